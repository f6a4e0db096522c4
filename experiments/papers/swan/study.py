"""The networks, traffic and updates that SWAN's Figures 2 and 12 to 18 share (§6).

A parameter or field named `step` here is the index of a five-minute traffic matrix.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes

from controller.configuration import Configuration
from controller.planning import planner
from controller.settings import Control
from controller.te.model import Allocation, Problem, rates
from controller.te.schemes import solve
from experiments.evaluation.admissible import upper_bound
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Finding
from experiments.papers.harness.trace import DAY_STEPS, Trace
from experiments.papers.swan.traffic import in_classes, largest, network_and_day
from experiments.report.colours import PALETTE
from topos.model import Demands, Flow, Matrices, TrafficClass

T = TypeVar("T")
STAND_IN = "idn-stand-in"
NETWORKS = {"gscale": "G-Scale", STAND_IN: "IDN stand-in"}
COLOURS = dict(zip(NETWORKS, PALETTE, strict=False))
CLASSES = dict(zip(TrafficClass, (0.1, 0.3, 0.6), strict=True))
"""The paper says only that background is the largest class. Figure 14 shows the mix's effect."""
PAIRS: int | None = None
"""How many of the largest pairs send. None stands for all of them."""
DAYS = 6
"""Repeats for the figures that a day's largest burst decides, which vary most."""
CONTROL = Control(failover="none")
INPUTS = (
    "G-Scale with gravity capacities, and a stand-in for IDN. All pairs send a day of five-minute "
    "matrices: 10% interactive, 30% elastic and 60% background."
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
    demands: Demands = field(default_factory=dict)
    """The matrix, with the demand that has waited since earlier ones."""


class Study:
    """One network under one day's traffic. It caches its solutions, for figures to share."""

    def __init__(
        self,
        name: str,
        seed: int,
        pairs: int | None = PAIRS,
        classes: Mapping[TrafficClass, float] | None = CLASSES,
        control: Control = CONTROL,
        trace: Trace | None = None,
    ) -> None:
        self.name = name
        self.topology, day = network_and_day(name, seed, trace)
        day = largest(day, pairs)
        self.tunnels = planner.candidates(self.topology, control, day.flows)
        # Each seed starts at another time of day.
        start = seed * 7 * 12 % DAY_STEPS
        day = replace(day, mbps=np.roll(day.mbps, -start, axis=0))
        self._day = in_classes(day, classes) if classes else day
        self._allocations: dict[tuple[int, float], Allocation] = {}
        self._changes: list[Change] = []

    @cached_property
    def traffic(self) -> Matrices:
        """The day, at the highest load that any scheme could admit."""
        mean: Counter[Flow] = Counter()
        for flow, mbps in zip(self._day.flows, self._day.mbps.mean(axis=0).tolist(), strict=True):
            mean[Flow(*flow.pair)] += mbps
        start = sum(link.capacity_mbps for link in self.topology.links) / mean.total() / 5
        return self._day.scaled(upper_bound(self.topology, mean, start))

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
        """The controller's update for each of `count` matrices. Unmet demand carries over."""
        current, old_rates, unmet = Configuration(), dict[Flow, float](), dict[Flow, float]()
        for interval in range(count + 1):
            demands = {f: mbps + unmet.get(f, 0.0) for f, mbps in self.traffic[interval].items()}
            started = time.perf_counter()
            update = planner.plan(self.topology, control, current, old_rates, demands, {})
            planning_s = time.perf_counter() - started - update.solve_seconds
            if interval:
                yield Change(interval, current, old_rates, update, planning_s, demands)
            current = update.steps[-1].configuration if update.steps else current
            old_rates, unmet = update.after, left_over(demands, update.after)


def left_over(demands: Demands, carried: Demands) -> dict[Flow, float]:
    """Return the Mbit/s of each flow that wait for the next interval. Interactive ones do not."""
    waiting = (flow for flow in demands if flow.cls != TrafficClass.INTERACTIVE)
    return {flow: max(0.0, demands[flow] - carried.get(flow, 0.0)) for flow in waiting}


@lru_cache(maxsize=6)
def study_of(name: str, seed: int, trace: Trace | None = None) -> Study:
    """Return this process's cached study, so that a worker needs only these arguments."""
    return Study(name, seed, trace=trace)


def per_network(lab: Lab, function: Callable[..., T], *arguments: Any) -> Listing[dict[str, T]]:
    """Return `function(name, seed, trace, *arguments)` for each network, by its name."""
    cells = [(name, lab.repeat, lab.trace, *arguments) for name in NETWORKS]
    found = yield from lab.map(function, cells)
    return dict(zip(NETWORKS, found, strict=True))


def updates_of(lab: Lab) -> int:
    """Return how many updates are measured, which is fewer in quick mode."""
    return 12 if lab.quick else 24


def throughput(allocation: Allocation) -> float:
    """Return the allocation's total rate in Mbit/s."""
    return sum(rates(allocation).values())


def on_each_network(*findings: Finding) -> tuple[Finding, ...]:
    """Copy each finding for each network, with the network in its key and claim."""
    return tuple(_on(name, finding) for finding in findings for name in NETWORKS)


def on_stand_in(*findings: Finding) -> tuple[Finding, ...]:
    """Copy each finding for the stand-in alone, for figures that the paper gives only for IDN."""
    return tuple(_on(STAND_IN, finding) for finding in findings)


def _on(name: str, finding: Finding) -> Finding:
    control = finding.control and replace(finding.control, key=f"{name} {finding.control.key}")
    claim = f"{NETWORKS[name]}: {finding.claim}"
    return replace(finding, key=f"{name} {finding.key}", claim=claim, control=control)


def keyed(study: Study | str, **values: float) -> dict[str, float]:
    """Prefix each key with the network's name, to match the findings of `on_each_network`."""
    name = study if isinstance(study, str) else study.name
    return {f"{name} {key}": value for key, value in values.items()}


def draw_cdf(axes: Axes, values: Sequence[float], name: str) -> None:
    """Draw the CDF of one value per update, in the colour of the network `name`."""
    axes.ecdf(values, color=COLOURS[name], label=NETWORKS[name])
    axes.set_ylabel("CDF over updates")
