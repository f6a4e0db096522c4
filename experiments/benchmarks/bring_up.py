"""How long a network takes to come up: G-Scale beside stock Mininet, and 50 sites."""

import math
import statistics
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from controller.te.model import Problem
from controller.te.schemes import solve
from experiments.benchmarks.model import Metric, Race, emulate, is_valid, summed_up, timed
from experiments.benchmarks.networks import routed
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.link_events import LinkEvent
from experiments.scenario.traffic import Entry
from testbed.machine.sandbox import Sandbox
from testbed.messages import Message
from topos.load import load_topology
from topos.model import Pair, Topology, hops
from topos.traffic import gravity

REPEATS = 5
LARGE = "topohub:sndlib/germany50"
LARGE_SEEDS = 3
PAIRS = 50
PAIR_MBPS = 100


def gscale() -> Iterator[Metric]:
    """Yield the time to build G-Scale, carry a packet and take it down, beside stock Mininet's."""
    rounds = [
        {way: timed(up_and_down, way)[0] for way in ("stock", "network", "whole")}
        for _ in range(REPEATS)
    ]
    for way, what in (("network", "the network"), ("whole", "with the control plane and iperf3")):
        races = [Race(each[way], each["stock"]) for each in rounds]
        yield summed_up(f"G-Scale up and down, {what}", "stock Mininet", races)


def up_and_down(way: str) -> list[Message]:
    """Run one of the ways of `first_packet` in a sandbox, and return the messages that it sent."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Sandbox("experiments.benchmarks.first_packet", [way, folder], Path(folder, "log")) as box,
    ):
        return list(box.messages(120))


def fifty_sites() -> Iterator[Metric]:
    """Yield the validity, start-up time and memory of 50-site runs through a failure."""
    with warnings.catch_warnings(action="ignore"):  # that its capacities are the default
        topology = load_topology(LARGE)
    scenarios = (through_a_failure(topology, seed) for seed in range(LARGE_SEEDS))
    start_ups_s, runs = zip(*map(_time_to_zero, scenarios), strict=True)
    memories_mb = [run.summary["memory_mb"] or math.nan for run in runs]
    valid = len([run for run in runs if is_valid(run)])
    yield Metric("50 sites through a link failure: valid", valid, "runs", "all", LARGE_SEEDS)
    yield Metric("50 sites: median time until every flow sends", statistics.median(start_ups_s))
    yield Metric("50 sites: worst time until every flow sends", max(start_ups_s))
    yield Metric("50 sites: most memory", max(memories_mb), "MB")


def through_a_failure(topology: Topology, seed: int) -> Scenario:
    """Build a run of a gravity matrix's largest pairs, a fifth TCP, whose busiest link fails."""
    demands = gravity(topology, PAIRS * PAIR_MBPS, seed, pairs=PAIRS)
    loads = Counter[Pair]()
    for rates in solve(routed(Problem(topology, demands, {}))).values():
        for path, mbps in rates.items():
            loads.update(dict.fromkeys(hops(path), round(mbps)))
    return Scenario(
        name="fifty-sites",
        topology=topology,
        duration_s=12,
        traffic=tuple(
            Entry(src=f.src, dst=f.dst, protocol="udp" if n % 5 else "tcp", demand_mbps=mbps)
            for n, (f, mbps) in enumerate(demands.items())
        ),
        events=(LinkEvent(kind="link_down", at_s=4, link=loads.most_common(1)[0][0]),),
    )


def _time_to_zero(scenario: Scenario) -> tuple[float, Results]:
    zeros = []

    def note(message: Message) -> None:
        if message["kind"] == "progress":
            zeros.append(time.monotonic() - message["time_s"])

    began = time.monotonic()
    results = emulate(scenario, on_message=note)
    return min(zeros) - began, results
