"""The networks, traffic and updates that SWAN's Figures 2 and 12 to 18 share (§6).

A parameter or field named `step` here is the index of a five-minute traffic matrix.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial, update_wrapper
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes

from controller.configuration import Configuration
from controller.planning import planner
from controller.settings import Control
from controller.te.model import Allocation, Problem, Tunnels
from controller.te.schemes import solve
from experiments.evaluation.admissible import upper_bound
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Data, Finding, Trial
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
    demands: Demands
    """The matrix, with the demand that has waited since earlier ones."""


@dataclass(eq=False)
class Study:
    """One network under one day's traffic. It caches its solutions, for figures to share."""

    name: str
    seed: int
    trace: Trace | None = None
    pairs: int | None = None
    """How many of the largest pairs send. None stands for all of them."""
    one_class: bool = False
    control: Control = CONTROL

    def __post_init__(self) -> None:
        self.topology, day = network_and_day(self.name, self.seed, self.trace)
        day = largest(day, self.pairs)
        start = self.seed * 7 * 12 % DAY_STEPS  # each seed starts at another time of day
        self._day = replace(day, mbps=np.roll(day.mbps, -start, axis=0))
        self._allocations: dict[tuple[int, float], Allocation] = {}
        self._changes: list[Change] = []

    @cached_property
    def tunnels(self) -> Tunnels:
        """Each pair's candidate tunnels."""
        return planner.candidates(self.topology, self.control, self._day.flows)

    @cached_property
    def traffic(self) -> Matrices:
        """The day, at the highest load that any scheme could admit."""
        day = self._day if self.one_class else in_classes(self._day, CLASSES)
        mean: Counter[Flow] = Counter()
        for flow, mbps in zip(day.flows, day.mbps.mean(axis=0).tolist(), strict=True):
            mean[Flow(*flow.pair)] += mbps
        start = sum(link.capacity_mbps for link in self.topology.links) / mean.total() / 5
        return day.scaled(upper_bound(self.topology, mean, start))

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


study_of = lru_cache(maxsize=6)(Study)


def on_studies(
    lab: Lab, function: Callable[..., T], grid: Iterable[tuple[Any, ...]]
) -> Listing[list[T]]:
    """Give `function(study, *arguments)` for each `(network's name, *arguments)` in `grid`."""
    job = update_wrapper(partial(_on_study, function), function)  # its name is part of a job's key
    return lab.map(job, [(lab.repeat, lab.trace, *cell) for cell in grid])


def _on_study(run: Callable[..., T], seed: int, trace: Trace | None, name: str, *rest: Any) -> T:
    """A worker makes each study itself, and keeps it for its next jobs."""
    return run(study_of(name, seed, trace), *rest)


def per_network(*parts: Callable[[Study, bool], Trial]) -> Callable[[Lab], Listing[Trial]]:
    """Return an experiment's `measure`, which joins `part(study, quick)` of each network."""

    def measure(lab: Lab) -> Listing[Trial]:
        trials: list[tuple[str, Trial]] = []
        for part in parts:
            found = yield from on_studies(lab, part, [(name, lab.quick) for name in NETWORKS])
            trials += zip(NETWORKS, found, strict=True)
        return joined(trials)

    return measure


def joined(trials: Sequence[tuple[str, Trial]]) -> Trial:
    """Join trials, each with its network's name, which goes before its keys and into its rows."""
    values, data = dict[str, float](), Data()
    for name in NETWORKS:
        for own_values, rows in (trial for network, trial in trials if network == name):
            values |= {f"{name} {key}": value for key, value in own_values.items()}
            data += ({"network": name, **row} for row in rows)
    return Trial(values, data)


def updates_of(quick: bool) -> int:
    """Return how many updates are measured, which is fewer in quick mode."""
    return 12 if quick else 24


def on_each_network(*findings: Finding) -> tuple[Finding, ...]:
    """Copy each finding for each network, with the network in its key and claim."""
    return tuple(_on(name, finding) for finding in findings for name in NETWORKS)


def on_stand_in(*findings: Finding) -> tuple[Finding, ...]:
    """Copy each finding for the stand-in alone, for figures that the paper gives only for IDN."""
    return tuple(_on(STAND_IN, finding) for finding in findings)


def _on(name: str, finding: Finding) -> Finding:
    control = finding.control and (f"{name} {finding.control[0]}", finding.control[1])
    claim = f"{NETWORKS[name]}: {finding.claim}"
    topic = finding.topic or finding.key
    return replace(finding, key=f"{name} {finding.key}", claim=claim, control=control, topic=topic)


def draw_cdf(axes: Axes, values: Sequence[float], name: str) -> None:
    """Draw the CDF of one value per update, in the colour of the network `name`."""
    axes.ecdf(values, color=COLOURS[name], label=NETWORKS[name])
    axes.set_ylabel("CDF over updates")
