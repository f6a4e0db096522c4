"""SWAN's Figure 18 (§6.6): the traffic carried during updates, and the cost of updating seldom."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from statistics import fmean, median

import numpy as np
from matplotlib.figure import Figure

from controller.te.model import Allocation, Problem, rates
from controller.te.schemes import solve
from experiments.papers.harness.examples import throughput
from experiments.papers.harness.marks import paper_line, paper_points
from experiments.papers.harness.model import (
    Data,
    Experiment,
    Trial,
    effect,
    size,
)
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.study import COLOURS, NETWORKS, Study, draw_cdf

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


def _during(study: Study, quick: bool) -> Trial:
    """What each update lets hosts send, and what stopping each flow that it moves would."""
    rows = Data()
    for change in study.changes(swan_study.updates_of(quick) // 2):
        best = study.problem(change.step, scheme="optimal", fairness="none")
        optimal = throughput(solve(replace(best, demands=change.demands)))
        update, old = change.update, change.before.slots
        new = update.steps[-1].configuration.slots if update.steps else old
        unmoved = [mbps for flow, mbps in update.during.items() if old.get(flow) == new.get(flow)]
        carried, drained = (100 * sum(mbps) / optimal for mbps in (update.during.values(), unmoved))
        rows.append({"panel": "during", "carried_percent": carried, "drained_percent": drained})
    return Trial({k: median(rows.column(f"{k}_percent")) for k in ("carried", "drained")}, rows)


def _losses(study: Study, _quick: bool) -> Trial:
    """The traffic that is lost by updating less often."""
    lost = loss_by_period(loss_by_age(study))
    same = study.allocation(0)
    steady = 100 * (1 - throughput(on_old_splits(study.problem(0), same)) / throughput(same))
    rows = Data(
        {"panel": "seldom", "period_minutes": m, "loss_percent": x} for m, x in lost.items()
    )
    values = {f"throughput_{minutes}": percent for minutes, percent in lost.items()}
    return Trial(values | {"seldom": lost[100], "steady": steady}, rows)


def plot(figure: Figure, data: Data) -> None:
    """Draw the CDF of traffic during updates, and the loss against the time between updates."""
    left, right = figure.subplots(1, 2)
    for name, label in NETWORKS.items():
        draw_cdf(left, data.where(network=name, panel="during").column("carried_percent"), name)
        curve = data.where(network=name, panel="seldom").curve("period_minutes", "loss_percent")
        right.plot(*curve, "o-", color=COLOURS[name], label=label)
    paper_line(left, 96, vertical=True)
    paper_points(right, [10, 100], [5, 30])
    left.set_xlabel("Traffic carried during an update (% of optimal)")
    right.set(xlabel="Time between updates (minutes)", ylabel="Drop in throughput (%)")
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
        "admits. For frequency, splits stay while rates change every five minutes. The measure is "
        "the paper's, the drop in throughput. It is taken at that load, with no demand waiting."
    ),
    findings=swan_study.on_stand_in(
        effect(
            "seldom",
            "throughput lost by updating every 100 minutes",
            "30%",
            "{:z.1f}%",
            least=2,
            control=("steady", "traffic that does not change"),
            reason=_SHIFTS,
        ),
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
            "throughput_10",
            "throughput lost by updating every 10 minutes",
            "5%",
            "{:z.1f}%",
            least=2.5,
            most=7.5,
            control=("steady", "traffic that does not change"),
            reason=_SHIFTS,
        ),
        size(
            "throughput_100",
            "the size of the loss at 100 minutes",
            "30%",
            "{:z.1f}%",
            least=15,
            most=45,
            control=("throughput_10", "an update every 10 minutes"),
            reason=_SHIFTS,
        ),
    ),
    measure=swan_study.per_network(_during, _losses),
    plot=plot,
    repeats=6,
    takes_trace=True,
)
