"""Kuijia's G-Scale testbed (§5.1): five pairs, and three links that fail one at a time."""

import random
from collections.abc import Sequence
from functools import cache
from itertools import permutations, product
from typing import Literal, NamedTuple

from controller.settings import Control, Failover
from controller.te.model import Allocation, rates
from controller.te.protection import crosses
from controller.te.schemes import find_tunnels
from experiments.analysis.impact import classify, idle_slots
from experiments.papers.harness.examples import problem_of
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Data
from experiments.papers.kuijia import senders
from experiments.papers.kuijia.arms import ARMS, tunnels_of
from experiments.papers.kuijia.centre import central_allocation
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.traffic import Entry
from topos.errors import SwanbedError
from topos.load import load_topology
from topos.model import Flow, Pair, TrafficClass, both_ways

NETWORK = load_topology("gscale")
DEMANDS_MBPS = (800, 1200, 1600)
MIDDLE_MBPS = 1200
LINKS = (("s2", "s3"), ("s7", "s9"), ("s10", "s11"))
NAMED_PAIRS = (("s3", "s1"), ("s2", "s7"))  # in the paper's Figure 15
HIGH, LOW = TrafficClass.ELASTIC, TrafficClass.BACKGROUND
TE = Control(scheme="kuijia-te")
DRAWS = 2000
LEAST_PAIR_MBPS = 100

INPUTS = (
    "Five pairs on G-Scale want 0.8, 1.2 or 1.6 Gbit/s each: 3 → 1 and 2 → 7, which the paper "
    "names, and three drawn for each repeat so that every failure has victims. They send an "
    "interior-point solver's allocation, as two flows on each tunnel."
)
GROWTH = (
    "The paper does not publish its pairs, and the rise turns on them. Where pairs fill their "
    "links at the lowest demand, more demand leaves the allocation as it was."
)
SAME_RUNS = "The runs are those of `kuijia-{}`."


class Workload(NamedTuple):
    """The traffic of a series of runs: its protocol, classes and demands, and failure timing."""

    name: str
    protocol: Literal["tcp", "udp"]
    classes: dict[TrafficClass, float]  # each one's share of a pair's rate
    scale: float  # on the real clock
    demands_mbps: tuple[int, ...]
    up_s: float  # before each failure
    down_s: float
    virtual_scale: float = 0.05
    higher_scale: float = 1  # of the one failure that tells whether the scale matters
    touched_only: bool = False  # whether only victims and directly affected flows send
    priority_queues: bool = True


ENDS = (800, 1600)
TCP = Workload("tcp", "tcp", {HIGH: 1}, 0.003, DEMANDS_MBPS, 1, 20, touched_only=True)
UDP = Workload("udp", "udp", {HIGH: 1}, 0.004, DEMANDS_MBPS, 0.6, 1, virtual_scale=0.1)
TWO_CLASSES = TCP._replace(
    name="classes",
    classes={HIGH: 1 / 11, LOW: 10 / 11},
    demands_mbps=ENDS,
    down_s=4,
    higher_scale=0.25,
)
QUICK_DOWN_S = 2.5
REPEATS = 5  # each with its own draw of pairs; one count, since the figures share their runs


def time_down_s(lab: Lab, workload: Workload) -> float:
    """Return how long each failed link stays down, which quick mode caps."""
    return min(workload.down_s, QUICK_DOWN_S) if lab.quick else workload.down_s


def demands_of(lab: Lab, workload: Workload) -> tuple[int, ...]:
    """Return the demands of a sweep, in Mbit/s a pair."""
    return ENDS if lab.quick else workload.demands_mbps


def links_of(lab: Lab) -> Sequence[Pair]:
    """Return the links that fail. Quick mode fails only the first."""
    return LINKS[:1] if lab.quick else LINKS


@cache
def tunnel_rates(pairs: tuple[Pair, ...], demand_mbps: int) -> Allocation:
    """Return the Mbit/s on each pair's three tunnels, when each pair has this demand."""
    demands = {Flow(*pair): float(demand_mbps) for pair in pairs}
    return central_allocation(problem_of(NETWORK, demands, TE))


def traffic_of(allocation: Allocation, workload: Workload) -> list[Entry]:
    """Return the paper's iperf flows: two on each tunnel in use, for each class."""
    return [
        entry
        for flow, tunnels in allocation.items()
        for cls, share in workload.classes.items()
        for slots_mbps in [[share * mbps for mbps in senders.two_on_each(tunnels)]]
        for entry in senders.entries(flow._replace(cls=cls), tunnels, slots_mbps, workload.protocol)
    ]


def groups_of(traffic: Sequence[Entry], link: Pair) -> list[str]:
    """Return the group that each entry is in when `link` fails, such as "victim"."""
    # Each of a flow's three tunnels has two of its six slots.
    splits = {e.flow: tuple(s.path for s in e.split or () for _ in range(2)) for e in traffic}
    parts = classify(splits, (), both_ways([link]), idle=idle_slots(splits, traffic))
    groups: dict[tuple[Flow, int | None], str] = {
        (part.flow, slot): part.group for part in parts for slot in part.slots
    }
    return [groups[entry.flow, entry.slot] for entry in traffic]


@cache
def draw_pairs(seed: int) -> tuple[Pair, ...]:
    """Return the two named pairs and three random ones, such that every failure has victims.

    A draw is judged by its allocations alone. Raises SwanbedError if no draw will do.
    """
    generator = random.Random(seed)
    others = [(a, b) for a, b in permutations(NETWORK.sites, 2) if (a, b) not in NAMED_PAIRS]
    tunnels = find_tunnels(NETWORK, others, TE)
    # The named pairs use the first link. Few pairs use the others, so each gets one that may.
    users = [
        [pair for pair in others if any(crosses(path, down) for path in tunnels[pair][:2])]
        for down in (both_ways([link]) for link in LINKS[1:])
    ]
    for _ in range(DRAWS):
        pairs = (*NAMED_PAIRS, *map(generator.choice, (*users, others)))
        if len(set(pairs)) == len(pairs) and all(_tells(pairs, demand) for demand in DEMANDS_MBPS):
            return pairs
    raise SwanbedError(f"none of {DRAWS} draws of pairs has traffic on every link that fails")


def _tells(pairs: tuple[Pair, ...], demand_mbps: int) -> bool:
    """Every pair sends, and each failure has victims and directly affected flows."""
    allocation = tunnel_rates(pairs, demand_mbps)
    traffic = traffic_of(allocation, TCP)
    return min(rates(allocation).values()) >= LEAST_PAIR_MBPS and all(
        {"victim", "direct"} <= set(groups_of(traffic, link)) for link in LINKS
    )


class Run(NamedTuple):
    """One run, in which `links` fail in turn under one failover and one demand."""

    workload: Workload
    arm: Failover
    demand_mbps: int
    links: Sequence[Pair]


def scenario(lab: Lab, run: Run) -> Scenario:
    """Build a run's scenario, with this repeat's pairs."""
    workload, arm, demand_mbps, links = run
    traffic = traffic_of(tunnel_rates(draw_pairs(lab.repeat), demand_mbps), workload)
    if workload.touched_only:
        # With no failover nothing moves, so only the victims are touched.
        touched = {"victim"} if arm == "none" else {"victim", "direct"}
        groups = zip(*(groups_of(traffic, link) for link in links), strict=True)
        traffic = [e for e, own in zip(traffic, groups, strict=True) if touched.intersection(own)]
    only = links[0] if len(links) == 1 else ()
    name = "-".join((workload.name, str(demand_mbps), *only, arm))
    made = (
        senders.failure_run(arm, NETWORK, traffic, links, workload.up_s, time_down_s(lab, workload))
        .with_emulation(scale=workload.scale, priority_queues=workload.priority_queues)
        .model_copy(update={"name": name})
    )
    return senders.on_clock(lab, made, workload.virtual_scale)


def runs_of(workload: Workload, demands_mbps: Sequence[int], links: Sequence[Pair]) -> list[Run]:
    """Return the runs of both arms at each demand, in which `links` fail."""
    # Starved TCP backs off for seconds after a repair, and would spoil the next failure's baseline.
    failing = [[link] for link in links] if workload.protocol == "tcp" else [list(links)]
    grid = product(demands_mbps, ARMS, failing)
    return [Run(workload, arm, demand, own) for demand, arm, own in grid]


def point_mbps(lab: Lab, workload: Workload) -> int:
    """Return the demand at which the failure of 2-3 is run again, with one thing changed."""
    demands = demands_of(lab, workload)
    return MIDDLE_MBPS if MIDDLE_MBPS in demands else demands[-1]


def at_both_scales(
    lab: Lab, workload: Workload, controls: Sequence[Run] = ()
) -> Listing[tuple[Data, Data]]:
    """Emulate the failures and the `controls`, and then 2-3's at one demand and a higher scale.

    Each of the two has a row for each run, failure and iperf flow. Quick mode and the real clock
    have only one scale, so there the usual run stands in for the second.
    """
    usual = [*runs_of(workload, demands_of(lab, workload), links_of(lab)), *controls]
    name = f"{workload.name}-higher"
    if lab.virtual and not lab.quick:
        scale = workload.higher_scale
        workload = workload._replace(name=name, virtual_scale=scale, touched_only=True)
    higher = runs_of(workload, [point_mbps(lab, workload)], LINKS[:1])
    every = yield from lab.emulate_all([scenario(lab, run) for run in (*usual, *higher)])
    again = Data({**row, "workload": name} for row in _rows(higher, every[len(usual) :]))
    return _rows(usual, every[: len(usual)]), again


def _rows(runs: Sequence[Run], every: Sequence[Results]) -> Data:
    return Data(
        {"workload": run.workload.name, "scale": results.summary["scale"]}
        | {"demand_mbps": run.demand_mbps, "failover": run.arm, **tunnel}
        for run, results in zip(runs, every, strict=True)
        for tunnel in tunnels_of(results)
    )
