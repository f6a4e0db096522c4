"""SWAN's Figure 18 (§6.6): the traffic carried during updates, and the cost of updating seldom."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from statistics import fmean, median

import numpy as np
from matplotlib.figure import Figure

from controller.te.model import Allocation, Problem, rates
from controller.te.schemes import solve
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.study import COLOURS, NETWORKS, Study, draw_cdf, keyed, throughput

STEP_MINUTES = 5
PERIODS_MINUTES = (5, 10, 20, 30, 50, 75, 100)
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


def _losses(name: str, seed: int) -> list[tuple[int, float]]:
    return list(loss_by_period(loss_by_age(swan_study.study_of(name, seed))).items())


def measure(lab: Lab) -> Trial:
    """Find the traffic carried during updates, and the throughput lost by updating less often."""
    values: dict[str, float] = {}
    data: list[dict[str, object]] = []
    losses = lab.map(_losses, [(name, lab.repeat) for name in NETWORKS])
    for study, lost in zip(swan_study.studies(lab), map(dict, losses), strict=True):
        carried = []
        for change in study.changes(swan_study.updates_of(lab)):
            optimal = throughput(solve(study.problem(change.step, scheme="optimal")))
            carried.append(100 * sum(change.update.during.values()) / optimal)
        values |= keyed(study, during=median(carried), lost_10=lost[10], lost_100=lost[100])
        data += [{"network": study.name, "panel": "a", "carried_percent": c} for c in carried]
        data += [
            {"network": study.name, "panel": "b", "period_minutes": period, "loss_percent": loss}
            for period, loss in lost.items()
        ]
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw the CDF of traffic during updates, and the loss against the time between updates."""
    left, right = figure.subplots(1, 2)
    for name, label in NETWORKS.items():
        draw_cdf(left, column(select(data, network=name, panel="a"), "carried_percent"), name)
        rows = select(data, network=name, panel="b")
        means = [
            fmean(column(select(rows, period_minutes=period), "loss_percent"))
            for period in PERIODS_MINUTES
        ]
        right.plot(PERIODS_MINUTES, means, "o-", color=COLOURS[name], label=label)
    left.set_xlabel("Traffic carried during an update (% of optimal)")
    right.set(xlabel="Time between updates (minutes)", ylabel="Throughput lost (%)")
    right.legend(frameon=False)


EXPERIMENT = Experiment(
    shows="traffic during updates, and update frequency",
    mode="computed",
    inputs=(
        f"{swan_study.INPUTS} 24 updates (12 in quick mode), each at the rates held while "
        "splits move. For frequency, seven matrices over 95 minutes are each carried on the splits "
        "of every earlier one. Unmet demand is not carried over."
    ),
    findings=swan_study.on_each_network(
        Finding("during", "median traffic in updates, of optimal", "96%", "{:.1f}%", 93, 99),
        Finding("lost_10", "throughput lost, updating every 10 min", "5%", "{:.1f}%", 2.5, 7.5),
        Finding("lost_100", "throughput lost, updating every 100 min", "30%", "{:.1f}%", 15, 45),
    ),
    measure=measure,
    plot=plot,
    repeats=2,
)
