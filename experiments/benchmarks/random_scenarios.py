"""Small, ordinary scenarios drawn from a seed: `random_scenario(7)` is the same every time."""

from random import Random
from typing import Any

from controller.settings import Control
from experiments.scenario import Scenario
from experiments.scenario.events import ControlEvent, DemandEvent, Event
from experiments.scenario.link_events import ImpairEvent, LinkEvent, SwitchEvent
from experiments.scenario.traffic import Entry
from testbed.settings import Emulation
from topos.model import Link, Node, Pair, Topology, TrafficClass

CAPACITIES_MBPS = (155, 400, 622, 1000, 1000, 1000, 2500)
DEMANDS_MBPS = (40, 100, 150, 300, 600, 900)
SCHEMES = ("swan", "swan", "ecmp", "shortest-path", "mpls-te", "swan-no-rate-control")
SCALES = (None, None, 0.002, 0.003, 0.004)
DURATION_S = 5


def random_scenario(seed: int) -> Scenario:
    """Three to six sites with unequal links, up to five entries, and up to three events."""
    rng = Random(seed)
    topology = _network(rng)
    traffic = tuple(_entry(rng, topology) for _ in range(rng.randint(1, 5)))
    settings: dict[str, Any] = {
        "scheme": rng.choice(SCHEMES),
        "failover": rng.choice(("kuijia", "kuijia", "rescale", "none")),
        "failover_by": rng.choice(("data-plane", "data-plane", "controller")),
        "updates": rng.choice(("staged", "staged", "one-shot")),
        "reallocate": rng.random() < 0.6,
    }
    return Scenario(
        name=f"random-{seed}",
        topology=topology,
        duration_s=DURATION_S,
        control=Control(**settings),
        emulation=Emulation(scale=rng.choice(SCALES), probes=rng.choice((0, 1, 4, 4))),
        traffic=traffic,
        events=tuple(_events(rng, topology, len(traffic))),
    )


def _network(rng: Random) -> Topology:
    """A tree, so that all sites are joined, and a few more links, so that some have a detour."""
    sites = tuple("ABCDEF"[: rng.randint(3, 6)])
    pairs: set[Pair] = {(rng.choice(sites[:n]), sites[n]) for n in range(1, len(sites))}
    for _ in range(rng.randint(1, 4)):
        ends = rng.sample(sites, 2)
        pairs.add((min(ends), max(ends)))
    links: list[Link] = []
    for a, b in sorted(pairs):
        mbps, ms = rng.choice(CAPACITIES_MBPS), rng.choice((1, 2, 5, 10, 25))
        links += [Link(a, b, mbps, ms), Link(b, a, mbps, ms)]
    return Topology("random", tuple(map(Node, sites)), tuple(links))


def _entry(rng: Random, topology: Topology) -> Entry:
    src, dst = rng.sample(topology.sites, 2)
    cls, protocol = rng.choice(list(TrafficClass)), rng.choice(("udp", "udp", "tcp"))
    entry = {"src": src, "dst": dst, "class": cls, "protocol": protocol}
    return Entry.model_validate(entry | {"demand_mbps": rng.choice(DEMANDS_MBPS)})


def _events(rng: Random, topology: Topology, entries: int) -> list[Event]:
    link, other = (rng.choice(topology.links).pair for _ in range(2))
    site, down = rng.choice(topology.sites), LinkEvent(kind="link_down", at_s=1, link=link)
    demand = DemandEvent(at_s=3, entry=rng.randrange(entries), demand_mbps=rng.choice(DEMANDS_MBPS))
    stories: list[list[Event]] = [
        [],
        [demand],
        [down],
        [down, demand],
        [down, LinkEvent(kind="link_up", at_s=3, link=link)],
        [down, LinkEvent(kind="link_down", at_s=rng.choice((1, 3)), link=other)],
        [down, ControlEvent(at_s=3, reallocate=rng.random() < 0.5)],
        [SwitchEvent(kind="switch_down", at_s=1, site=site)],
        [ImpairEvent(kind="blackhole", at_s=1, link=link, loss=1)],
        [
            ImpairEvent(kind="lossy", at_s=1, link=link, loss=0.05),
            ImpairEvent(kind="heal", at_s=3, link=link),
        ],
    ]
    return rng.choice(stories)
