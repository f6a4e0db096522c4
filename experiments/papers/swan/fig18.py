"""SWAN's Figure 18 (§6.6): the traffic carried during updates, and the cost of updating seldom."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from statistics import fmean, median
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from controller.te.model import Allocation, Problem, Settings, rates
from controller.te.schemes import solve
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_line, paper_points
from experiments.papers.harness.model import (
    Data,
    Experiment,
    Trial,
    column,
    effect,
    illustration,
    select,
    size,
)
from experiments.papers.harness.trace import Trace
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.admissible import effort, with_backlog
from experiments.papers.swan.study import COLOURS, NETWORKS, Study, draw_cdf, keyed, throughput

STEP_MINUTES = 5
PERIODS_MINUTES = (5, 10, 20, 30, 50, 75, 100)
ADMISSIBLE_MINUTES = (5, 10, 100)
MATRICES = (0, 1, 2, 3, 7, 12, 19)
"""Each matrix here is carried on the splits of each earlier one: ages of 1 to 19 intervals."""


def on_old_splits(problem: Problem, old: Allocation) -> Allocation:
    """Allocate rates for `problem` with each flow's split fixed as it was in `old`.

    A flow that had no rate stays on its first tunnel.
    """
    pinned = {
        flow: {path: mbps / total for path, mbps in old[flow].items() if mbps > 0}
        if total > 0
        else {problem.tunnels[flow.pair][0]: 1.0}
        for flow, total in rates(old).items()
    }
    return solve(replace(problem, pinned=pinned))


def loss_by_period(by_age: dict[int, float]) -> dict[int, float]:
    """Turn loss by the age of splits into mean loss by the minutes between updates."""
    ages, losses = zip((0, 0.0), *sorted(by_age.items()), strict=True)
    return {
        minutes: float(np.interp(range(minutes // STEP_MINUTES), ages, losses).mean())
        for minutes in PERIODS_MINUTES
    }


def loss_by_age(study: Study) -> dict[int, float]:
    """Return the mean percentage of throughput lost on old splits, by their age in intervals."""
    losses = defaultdict(list)
    for old, now in combinations(MATRICES, 2):
        stale = on_old_splits(study.problem(now), study.allocation(old))
        losses[now - old].append(100 * (1 - throughput(stale) / throughput(study.allocation(now))))
    return {age: fmean(percents) for age, percents in losses.items()}


def _during(name: str, seed: int, trace: Trace | None, count: int) -> list[dict[str, object]]:
    """What each update lets hosts send, and what stopping each flow that it moves would."""
    study, rows = swan_study.study_of(name, seed, trace), list[dict[str, object]]()
    for change in study.changes(count):
        best = study.problem(change.step, scheme="optimal", fairness="none")
        optimal = throughput(solve(replace(best, demands=change.demands)))
        update, old = change.update, change.before.slots
        new = update.steps[-1].configuration.slots if update.steps else old
        unmoved = [mbps for flow, mbps in update.during.items() if old.get(flow) == new.get(flow)]
        rows.append(
            {
                "network": name,
                "panel": "during",
                "carried_percent": 100 * sum(update.during.values()) / optimal,
                "drained_percent": 100 * sum(unmoved) / optimal,
            }
        )
    return rows


def _losses(name: str, seed: int, trace: Trace | None, count: int) -> list[dict[str, Any]]:
    study = swan_study.study_of(name, seed, trace)
    mbps, settings = study.traffic.mbps[: effort(name, count)], Settings(fairness="none")
    admits = {
        minutes: with_backlog(study, settings, mbps, minutes // STEP_MINUTES)
        for minutes in ADMISSIBLE_MINUTES
    }
    steady = np.tile(mbps.mean(axis=0), (2, 1))
    kept, renewed = (with_backlog(study, settings, steady, hold) for hold in (20, 1))
    lost = {
        "steady": {100: 100 * (1 - kept / renewed)},
        "admissible": {m: 100 * (1 - each / admits[STEP_MINUTES]) for m, each in admits.items()},
        "throughput": loss_by_period(loss_by_age(study)),
    }
    return [
        {"network": name, "panel": panel, "period_minutes": minutes, "loss_percent": percent}
        for panel, by_period in lost.items()
        for minutes, percent in by_period.items()
    ]


def measure(lab: Lab) -> Listing[Trial]:
    """Find the traffic carried during updates, and the traffic lost by updating less often."""
    during = yield from swan_study.per_network(lab, _during, swan_study.updates_of(lab) // 2)
    losses = yield from swan_study.per_network(lab, _losses, 20 if lab.quick else 40)
    values: dict[str, float] = {}
    for name in NETWORKS:
        for key in ("carried", "drained"):
            values[f"{name} {key}"] = median(column(during[name], f"{key}_percent"))
        for row in losses[name]:
            values[f"{name} {row['panel']}_{row['period_minutes']}"] = row["loss_percent"]
        values |= keyed(name, seldom=values[f"{name} admissible_100"])
    return Trial(values, [row for name in NETWORKS for row in during[name] + losses[name]])


def plot(figure: Figure, data: Data) -> None:
    """Draw the CDF of traffic during updates, and the loss against the time between updates."""
    left, right = figure.subplots(1, 2)
    for name, label in NETWORKS.items():
        draw_cdf(left, column(select(data, network=name, panel="during"), "carried_percent"), name)
        for panel, style in (("admissible", "o-"), ("throughput", "s--")):
            rows = select(data, network=name, panel=panel)
            periods = sorted(set(column(rows, "period_minutes")))
            means = [fmean(column(select(rows, period_minutes=p), "loss_percent")) for p in periods]
            right.plot(periods, means, style, color=COLOURS[name], label=f"{label}, {panel}")
    paper_line(left, 96, vertical=True)
    paper_points(right, [10, 100], [5, 30])
    left.set_xlabel("Traffic carried during an update (% of optimal)")
    right.set(xlabel="Time between updates (minutes)", ylabel="Traffic lost (%)")
    left.legend(frameon=False)
    right.legend(frameon=False)


_SHIFTS = (
    "The loss follows how fast the traffic shifts between pairs. The paper withholds its traffic."
)
EXPERIMENT = Experiment(
    shows="traffic during updates, and update frequency",
    mode="computed",
    claim="SWAN carries nearly all traffic during an update, and loses much by updating seldom.",
    inputs=(
        f"{swan_study.INPUTS} The controller plans 12 updates at the load that optimal routing "
        "admits. For frequency, splits stay while rates change every five minutes. The loss is of "
        "admissible traffic as in swan-fig12, over 200 minutes (20 hours on G-Scale). The paper "
        "may instead mean throughput at one load, so that is shown too, with no demand waiting."
    ),
    findings=(
        *swan_study.on_each_network(
            effect(
                "admissible_100",
                "traffic lost by updating every 100 minutes",
                "30%",
                "{:z.1f}%",
                least=2,
                control=("steady_100", "traffic that does not change"),
                reason=_SHIFTS,
            )
        ),
        *swan_study.on_stand_in(
            size(
                "carried",
                "median traffic during an update, of optimal",
                "96%",
                "{:.1f}%",
                least=93,
                most=99,
                control=("drained", "every flow that moves is stopped meanwhile"),
                reason=(
                    "During an update each flow keeps to the lower of its old and new rates, so "
                    "the figure follows how much the traffic changes in five minutes. The paper "
                    "withholds its traffic."
                ),
            ),
            size(
                "admissible_10",
                "traffic lost by updating every 10 minutes",
                "5%",
                "{:z.1f}%",
                least=2.5,
                most=7.5,
                control=("steady_100", "traffic that does not change"),
                reason=_SHIFTS,
            ),
            size(
                "seldom",
                "the size of the loss at 100 minutes",
                "30%",
                "{:z.1f}%",
                least=15,
                most=45,
                control=("admissible_10", "an update every 10 minutes"),
                reason=_SHIFTS,
            ),
            illustration(
                "throughput_100",
                "throughput lost at one load, updating every 100 minutes",
                "30%",
                "{:z.1f}%",
                "This is the other reading of the paper's measure.",
            ),
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=swan_study.DAYS,
    takes_trace=True,
)
