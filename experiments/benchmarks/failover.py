"""Every link of G-Scale fails in turn, under traffic between all pairs."""

import math
from collections.abc import Iterator
from itertools import permutations
from statistics import median
from typing import Any, Literal

from controller.settings import Control
from experiments.benchmarks.model import Metric, emulate
from experiments.loader.file import load_scenario
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.events import Event, KillEvent
from experiments.scenario.link_events import ImpairEvent, LinkEvent
from experiments.scenario.traffic import Entry
from testbed.settings import Emulation
from topos.load import load_topology
from topos.model import Pair

Failure = Literal["carrier", "blackhole", "lossy"]

DEMAND_MBPS = 20  # of each pair: so little that no failure fills a link
SETTLED_S = 0.8  # the end of each failure, in which every pair must be receiving
NO_CONTROLLER = [KillEvent(at_s=0, role="controller"), KillEvent(at_s=0, role="agent")]
NO_DELAY = Emulation(delay=False, scale=0.005)
DETECTION_S = Control().detection_s


def carrier_loss() -> Iterator[Metric]:
    """Yield the outages when links lose carrier, with failover by switches or the controller."""
    ours = _figures(_in_turn("failover", "carrier", 1.0, 1.1, NO_CONTROLLER))
    theirs = _in_turn("failover-by-controller", "carrier", 1.0, 1.1, [], failover_by="controller")
    for (figure, unit, value), (_, _, other) in zip(ours, _figures(theirs), strict=True):
        work = f"carrier loss, no controller: {figure}"
        yield Metric(work, value, unit, "by the controller", other)


def beside_propagation() -> Iterator[Metric]:
    """Yield how far outages exceed the failed link's delay, at full rate on the virtual clock.

    The packets that are on a link when it fails are lost, whatever the switches do.
    """
    emulation = Emulation(clock="virtual", scale=1)
    results = _in_turn("failover-virtual", "carrier", 0.6, 1.2, NO_CONTROLLER, emulation)
    beyond_ms = [
        math.inf if probe["outage_ms"] is None else probe["outage_ms"] - delay_ms
        for event in results.summary["events"]
        if event["kind"] == "link_down"
        for delay_ms in [results.scenario.topology.delay_ms(tuple(event["link"]))]
        for probe in event["probes"]
    ]
    work = "outage beyond the failed link's delay, no controller"
    yield Metric(f"{work}: median", median(beyond_ms), "ms")
    yield Metric(f"{work}: worst", max(beyond_ms, key=abs), "ms")


def blackholes() -> Iterator[Metric]:
    """Yield the outages when links drop all packets silently, beside the detection time."""
    # A BFD session that is down sends once a second, so a healed link is slow to return.
    results = _in_turn("blackhole", "blackhole", 1.0 + DETECTION_S, 3.2, NO_CONTROLLER)
    for work, unit, value in _figures(results):
        baseline = ("the detection time", 1000 * DETECTION_S) if unit == "ms" else ("", None)
        yield Metric(f"blackhole, no controller: {work}", value, unit, *baseline)


def false_alarms() -> Iterator[Metric]:
    """Yield how often BFD declares a healthy, loaded link down, at two detection times."""
    for detection_s, duration_s in ((DETECTION_S, 300), (0.05, 20)):
        loaded = load_scenario("gscale-failure").with_control(bfd=True, detection_s=detection_s)
        steady = {"name": "bfd", "events": (), "duration_s": duration_s}
        log = (emulate(loaded.model_copy(update=steady)).folder / "logs/ovs.log").read_text()
        # Open vSwitch logs even a change that is over before the controller could hear of it.
        alarms = log.count("BFD state change: up->")
        work = f"false alarms in {duration_s} s, detection {detection_s:g} s"
        yield Metric(work, alarms, "alarms")


def outage(failure: Failure, link: Pair, at_s: float, end_s: float) -> list[Event]:
    """Return the events that break a link in this way and mend it."""
    if failure == "carrier":
        down = LinkEvent(kind="link_down", at_s=at_s, link=link)
        return [down, LinkEvent(kind="link_up", at_s=end_s, link=link)]
    broken = ImpairEvent(kind=failure, at_s=at_s, link=link, loss=0.3 if failure == "lossy" else 1)
    return [broken, ImpairEvent(kind="heal", at_s=end_s, link=link)]


def _in_turn(
    name: str,
    failure: Failure,
    down_s: float,
    up_s: float,
    first: list[KillEvent],
    emulation: Emulation = NO_DELAY,
    **control: Any,
) -> Results:
    topology = load_topology("gscale")
    links = [link.pair for link in topology.links if link.src < link.dst]
    events: list[Event] = []
    for turn, link in enumerate(links):
        start_s = round(1 + turn * (down_s + up_s), 1)
        events += outage(failure, link, start_s, round(start_s + down_s, 1))
    scenario = Scenario(
        name=name,
        topology=topology,
        duration_s=events[-1].at_s + 0.5,
        # What an ingress has learned must lapse between one failure and the next.
        control=Control(reallocate=False, backups=0, failover_hold_s=1, **control),
        emulation=emulation,
        traffic=tuple(
            Entry(src=src, dst=dst, protocol="udp", demand_mbps=DEMAND_MBPS)
            for src, dst in permutations(topology.sites, 2)
        ),
        events=(*first, *events),
    )
    return emulate(scenario)


def _figures(results: Results) -> Iterator[tuple[str, str, float]]:
    events = [event for event in results.summary["events"] if event["kind"] != "kill"]
    outages = [
        math.inf if probe["outage_ms"] is None else probe["outage_ms"]
        for event in events[::2]
        for probe in event["probes"]
    ]
    yield "median outage", "ms", median(outages)
    yield "worst outage", "ms", max(outages)
    ends = (results.throughput_mbps(e["at_s"] - SETTLED_S, e["at_s"]) for e in events[1::2])
    lost = sum(int((mbps < DEMAND_MBPS / 2).sum()) for mbps in ends)
    yield "pairs under half their rate", "pairs", lost
