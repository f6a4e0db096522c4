"""The networks, traffic and updates that SWAN's Figures 2 and 12 to 18 share (§6).

A parameter or field named `step` here is the index of a five-minute traffic matrix.
"""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from matplotlib.axes import Axes

from controller.configuration import Configuration
from controller.planning import planner
from controller.settings import Control
from controller.te.model import Allocation, Problem, rates
from controller.te.schemes import find_tunnels, solve
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Finding
from experiments.report.plots import PALETTE
from topos.capacities import with_capacities
from topos.model import Flow, Topology, TrafficClass, both_ways
from topos.networks.builtin import GSCALE
from topos.networks.idn import IDN_STAND_IN
from topos.workloads import Matrices, daily

NETWORKS = {"gscale": "G-Scale", "idn-stand-in": "IDN stand-in"}
COLOURS = dict(zip(NETWORKS, PALETTE, strict=False))
CLASSES = dict(zip(TrafficClass, (0.1, 0.6, 0.3), strict=True))
PAIRS = 150
DAY_STEPS = 288
CARRIED = 0.9
"""The share of the mean matrix that fits the network. It sets the load."""
CONTROL = Control(failover="none")
INPUTS = (
    "G-Scale with gravity capacities and all 132 pairs, and a stand-in for IDN with its "
    f"{PAIRS} largest pairs. Synthetic five-minute matrices, 10% interactive, 60% elastic and 30% "
    "background, scaled so that 90% of their mean fits. 15 tunnels a pair."
)


@dataclass(frozen=True)
class Change:
    """One update, as the controller plans it."""

    step: int
    before: Configuration
    old_rates: Mapping[Flow, float]
    update: planner.Update
    planning_s: float
    """Measured: all of the controller's work after the allocation."""


class Study:
    """One network under one day's traffic. It caches its solutions, for figures to share."""

    def __init__(
        self,
        name: str,
        seed: int,
        pairs: int = PAIRS,
        classes: Mapping[TrafficClass, float] | None = CLASSES,
        control: Control = CONTROL,
    ) -> None:
        self.name = name
        self.topology, day = _network_and_day(name, seed, pairs, classes)
        every_pair = sorted(both_ways(flow.pair for flow in day.flows))
        self.tunnels = find_tunnels(self.topology, every_pair, control)
        # Each seed starts at another time of day.
        start = seed * 7 * 12 % DAY_STEPS
        self._day = replace(day, mbps=np.roll(day.mbps, -start, axis=0))
        self._allocations: dict[tuple[int, float], Allocation] = {}
        self._changes: list[Change] = []

    @cached_property
    def traffic(self) -> Matrices:
        """The day, at the load where `CARRIED` of its mean fits the tunnels."""
        mean: Counter[Flow] = Counter()
        for flow, mbps in zip(self._day.flows, self._day.mbps.mean(axis=0).tolist(), strict=True):
            mean[Flow(*flow.pair)] += mbps
        settings = CONTROL.model_copy(update={"scratch": 0.0, "fairness": "none"})
        low, high = 0.0, sum(link.capacity_mbps for link in self.topology.links) / mean.total()
        for _ in range(10):
            scale = (low + high) / 2
            demands = {flow: mbps * scale for flow, mbps in mean.items()}
            carried = throughput(solve(Problem(self.topology, demands, self.tunnels, settings)))
            low, high = (scale, high) if carried >= CARRIED * scale * mean.total() else (low, scale)
        return self._day.scaled((low + high) / 2)

    def problem(self, step: int, **settings: object) -> Problem:
        """Return the problem for matrix `step`, with `settings` overriding those of `CONTROL`."""
        control = CONTROL.model_copy(update=settings)
        return Problem(self.topology, self.traffic[step], self.tunnels, control)

    def allocation(self, step: int, scratch: float = CONTROL.scratch) -> Allocation:
        """Return SWAN's allocation for matrix `step`, with this share of each link as scratch."""
        if (step, scratch) not in self._allocations:
            self._allocations[step, scratch] = solve(self.problem(step, scratch=scratch))
        return self._allocations[step, scratch]

    def changes(self, count: int) -> Sequence[Change]:
        """Return the day's first `count` updates under `CONTROL`, which are cached."""
        if len(self._changes) < count:
            self._changes = list(self.follow(CONTROL, count))
        return self._changes[:count]

    def follow(self, control: Control, count: int) -> Iterator[Change]:
        """The controller's update for each of `count` matrices, from the one before it."""
        current, old_rates = Configuration(), dict[Flow, float]()
        for interval in range(count + 1):
            demands = self.traffic[interval]
            started = time.perf_counter()
            update = planner.plan(self.topology, control, current, old_rates, demands, {})
            planning_s = time.perf_counter() - started - update.solve_seconds
            if interval:
                yield Change(interval, current, old_rates, update, planning_s)
            current = update.steps[-1].configuration if update.steps else current
            old_rates = update.after


def _network_and_day(
    name: str, seed: int, pairs: int, classes: Mapping[TrafficClass, float] | None
) -> tuple[Topology, Matrices]:
    if name == GSCALE.name:
        day = daily(GSCALE, 1e6, DAY_STEPS, seed, classes, pairs)
        return with_capacities(GSCALE, "gravity", seed, day), day
    # The stand-in has its capacities, so here the traffic follows them: major sites send more.
    size: dict[str, float] = dict.fromkeys(IDN_STAND_IN.sites, 0.0)
    for link in IDN_STAND_IN.links:
        size[link.src] += link.capacity_mbps
    return IDN_STAND_IN, daily(IDN_STAND_IN, 1e6, DAY_STEPS, seed, classes, pairs, sizes=size)


def study_of(name: str, seed: int) -> Study:
    """Return this process's cached study, so that a worker needs only a network's name and seed."""
    return _study(name, seed)


def studies(lab: Lab) -> list[Study]:
    """Return a study of each network, seeded by the lab's repeat."""
    return [_study(name, lab.repeat) for name in NETWORKS]


@lru_cache(maxsize=8)
def _study(name: str, seed: int) -> Study:
    return Study(name, seed)


def updates_of(lab: Lab) -> int:
    """Return how many updates are measured, which is fewer in quick mode."""
    return 12 if lab.quick else 24


def throughput(allocation: Allocation) -> float:
    """Return the allocation's total rate in Mbit/s."""
    return sum(rates(allocation).values())


def on_each_network(*findings: Finding) -> tuple[Finding, ...]:
    """Copy each finding for each network, with the network in its key and claim."""
    return tuple(
        replace(finding, key=f"{name} {finding.key}", claim=f"{label}: {finding.claim}")
        for finding in findings
        for name, label in NETWORKS.items()
    )


def keyed(study: Study | str, **values: float) -> dict[str, float]:
    """Prefix each key with the network's name, to match the findings of `on_each_network`."""
    name = study if isinstance(study, str) else study.name
    return {f"{name} {key}": value for key, value in values.items()}


def draw_cdf(axes: Axes, values: Sequence[float], name: str) -> None:
    """Draw the CDF of one value per update, in the colour of the network `name`."""
    axes.ecdf(values, color=COLOURS[name], label=NETWORKS[name])
    axes.set_ylabel("CDF over updates")
