"""Kuijia's G-Scale testbed (§5.1): five pairs, and three links that fail one at a time."""

import random
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import permutations, product
from typing import Literal, NamedTuple

from controller.settings import Control, Failover
from controller.te.model import Installed, Problem
from controller.te.protection.rescale import crosses
from controller.te.schemes import find_tunnels, solve
from controller.te.splits.slots import fit_slots
from experiments.analysis.impact import classify
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data
from experiments.papers.kuijia.arms import ARMS, tunnels_of
from experiments.scenario import Entry, LinkEvent, Scenario, Share
from testbed.settings import Emulation
from topos.errors import SwanbedError
from topos.load import load_topology
from topos.model import Flow, Pair, TrafficClass, both_ways

NETWORK = load_topology("gscale")
DEMANDS_MBPS = (800, 1000, 1200, 1400, 1600)
MIDDLE_MBPS = 1200
LINKS = (("s2", "s3"), ("s7", "s9"), ("s10", "s11"))
NAMED_PAIRS = (("s3", "s1"), ("s2", "s7"))  # in the paper's Figure 15
WATCHED = ("s3", "s5")  # the link of its Figure 16
HIGH, LOW = TrafficClass.ELASTIC, TrafficClass.BACKGROUND
SLOT_MBPS = 100
DRAWS = 2000

INPUTS = (
    "G-Scale under `kuijia-te`, with links 2-3, 7-9 and 10-11 failing one at a time. The pairs are "
    "3 → 1 and 2 → 7, which the paper names, and three drawn anew for each repeat."
)


class Workload(NamedTuple):
    """The traffic of a series of runs: its protocol, classes and demands, and failure timing."""

    name: str
    protocol: Literal["tcp", "udp"]
    classes: dict[TrafficClass, float]  # each one's share of a pair's rate
    scale: float
    demands_mbps: tuple[int, ...]
    quick_demands_mbps: tuple[int, ...]
    up_s: float  # before each failure
    down_s: float


TCP = Workload("tcp", "tcp", {HIGH: 1}, 0.003, DEMANDS_MBPS, (MIDDLE_MBPS,), up_s=2, down_s=4)
UDP = Workload("udp", "udp", {HIGH: 1}, 0.004, DEMANDS_MBPS, (800, 1600), up_s=1, down_s=1.5)
TWO_CLASSES = TCP._replace(
    name="classes", classes={HIGH: 1 / 11, LOW: 10 / 11}, demands_mbps=(1200, 1600), down_s=2
)
QUICK_DOWN_S = 2.5


def time_down_s(lab: Lab, workload: Workload) -> float:
    """Return how long each failed link stays down, which quick mode caps."""
    return min(workload.down_s, QUICK_DOWN_S) if lab.quick else workload.down_s


def control(demand_mbps: int) -> Control:
    """Return settings with one slot for each 100 Mbit/s of demand, and no reallocation."""
    return Control(scheme="kuijia-te", scratch=0, slots=demand_mbps // SLOT_MBPS, reallocate=False)


def allocate(pairs: Sequence[Pair], demand_mbps: int) -> Installed:
    """Return the rates and slots that `kuijia-te` installs when each pair has this demand."""
    settings = control(demand_mbps)
    demands = {Flow(*pair): float(demand_mbps) for pair in pairs}
    allocation = solve(Problem(NETWORK, demands, find_tunnels(NETWORK, pairs, settings), settings))
    return fit_slots(NETWORK, allocation, settings, settings.slots, {})


@cache
def draw_pairs(seed: int) -> tuple[Pair, ...]:
    """Return the two named pairs and three random ones, such that every failure has victims.

    A draw is judged by its allocations alone. Raises SwanbedError if no draw will do.
    """
    generator = random.Random(seed)
    others = [(a, b) for a, b in permutations(NETWORK.sites, 2) if (a, b) not in NAMED_PAIRS]
    tunnels = find_tunnels(NETWORK, others, control(MIDDLE_MBPS))
    # The named pairs use the first link. Few pairs use the others, so each gets one that may.
    users = [
        [
            pair
            for pair in others
            if any(crosses(path, both_ways([link])) for path in tunnels[pair][:2])
        ]
        for link in LINKS[1:]
    ]
    for _ in range(DRAWS):
        pairs = (*NAMED_PAIRS, *map(generator.choice, (*users, others)))
        if len(set(pairs)) == len(pairs) and all(_tells(pairs, demand) for demand in DEMANDS_MBPS):
            return pairs
    raise SwanbedError(f"none of {DRAWS} draws of pairs has traffic on every link that fails")


def _tells(pairs: Sequence[Pair], demand_mbps: int) -> bool:
    """Every pair sends, each failure has victims, and some traffic is directly affected."""
    installed = allocate(pairs, demand_mbps)
    failures = [classify(installed.slots, (), both_ways([link])) for link in LINKS]
    watched = any(p.group == "direct" and crosses(p.path, [WATCHED]) for p in failures[0])
    return (
        min(installed.rates.values()) >= SLOT_MBPS
        and all(any(part.group == "victim" for part in parts) for parts in failures)
        and any(part.group == "direct" for parts in failures for part in parts)
        and (watched or demand_mbps != MIDDLE_MBPS)
    )


def scenario(
    lab: Lab, workload: Workload, arm: Failover, demand_mbps: int, links: Sequence[Pair] = LINKS
) -> Scenario:
    """Build a run in which `links` fail in turn, under one failover and one demand.

    Each pair asks for just what it is allocated, as the paper's iperf flows do. If it asked for
    more, its aboriginal connections would take up what its victims give up.
    """
    installed = allocate(draw_pairs(lab.repeat), demand_mbps)
    traffic = tuple(
        Entry(
            **flow._replace(cls=cls)._asdict(),
            protocol=workload.protocol,
            demand_mbps=share * installed.rates[flow],
            split=tuple(Share(path=p, share=n / len(slots)) for p, n in Counter(slots).items()),
        )
        for flow, slots in installed.slots.items()
        for cls, share in workload.classes.items()
    )
    up_s, down_s = workload.up_s, time_down_s(lab, workload)
    events = []
    for turn, link in enumerate(links):
        at_s = round(up_s + turn * (down_s + up_s), 1)
        events.append(LinkEvent(kind="link_down", at_s=at_s, link=link))
        events.append(LinkEvent(kind="link_up", at_s=round(at_s + down_s, 1), link=link))
    only = links[0] if len(links) == 1 else ()
    return Scenario(
        name="-".join((workload.name, str(demand_mbps), *only, arm)),
        topology=NETWORK,
        duration_s=events[-1].at_s,
        control=control(demand_mbps),
        emulation=Emulation(scale=workload.scale, delay=False, probes=0),
        traffic=traffic,
        events=tuple(events[:-1]),
    ).with_control(failover=arm)


def sweep(
    lab: Lab,
    workload: Workload,
    demands_mbps: Sequence[int] = (),
    links: Sequence[Pair] = LINKS,
    slower: float = 1,
) -> Data:
    """Emulate the failures, and return a row for each demand, arm, failure and tunnel.

    An empty `demands_mbps` means the workload's own. `slower` divides the scale.
    """
    usual = workload.quick_demands_mbps if lab.quick else workload.demands_mbps
    # Starved TCP backs off for seconds after a repair, and would spoil the next failure's baseline.
    runs = [[link] for link in links] if workload.protocol == "tcp" else [list(links)]
    grid = list(product(demands_mbps or usual, ARMS, runs))
    scenarios = [scenario(lab, workload, arm, demand, failing) for demand, arm, failing in grid]
    return [
        {"scale": results.summary["scale"], "demand_mbps": demand, "failover": arm, **tunnel}
        for (demand, arm, _), results in zip(grid, lab.emulate_all(scenarios, slower), strict=True)
        for tunnel in tunnels_of(results)
    ]
