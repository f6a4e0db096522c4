"""SWAN's Figure 13 (§6.3): what background flows get, against their max-min fair share."""

from collections.abc import Iterator
from itertools import product
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure

from controller.te.allocators.no_rate_control import PERIODS
from controller.te.model import Settings
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_points
from experiments.papers.harness.model import (
    Data,
    Experiment,
    Finding,
    Trial,
    effect,
    illustration,
    size,
)
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.admissible import (
    MPLS,
    OPTIMAL,
    READINGS,
    REPEATS,
    SWAN,
    Arm,
    Reading,
    admitted,
    follow,
    in_both_readings,
)
from experiments.papers.swan.study import NETWORKS, Study, on_stand_in
from experiments.report.colours import PALETTE
from topos.model import TrafficClass

OVERSUBSCRIPTION = 1.5
TOLERATED_PERCENT = 5
LIMITS_PERCENT = (0.5, 1, 2, 3, 5, 7.5, *range(10, 101, 5))
FAIR = Arm("fair", Settings(scheme="optimal", fairness="exact"))
# Each arm, and the one whose admissible traffic sets its load.
ARMS = {
    "swan": (SWAN, SWAN),
    "unfair": (Arm("SWAN with fairness off", Settings(fairness="none")), SWAN),
    "mpls": (MPLS, MPLS),
}


def deviations_percent(study: Study, arm: Arm, scale: float, intervals: int) -> list[float]:
    """How far each background flow is from its fair share, in intervals spread over the day."""
    day, deviations = study.traffic.scaled(scale), []
    for step in np.linspace(PERIODS, len(day), intervals, endpoint=False, dtype=int).tolist():
        matrices = [
            {
                flow: mbps * (OVERSUBSCRIPTION if flow.cls == TrafficClass.BACKGROUND else 1)
                for flow, mbps in day[each].items()
            }
            for each in range(step - PERIODS, step + 1)
        ]
        [got], [fair] = (follow(study, each, matrices) for each in (arm, FAIR))
        deviations += [
            100 * abs(got[flow] - share) / share
            for flow, share in fair.items()
            if flow.cls == TrafficClass.BACKGROUND and share > 0
        ]
    return deviations


def _beyond(study: Study, how: str, key: str, scale: float, intervals: int) -> Trial:
    arm, _ = ARMS[key]
    deviations = deviations_percent(study, arm, scale, intervals)
    beyond = {limit: 100 * fmean(each > limit for each in deviations) for limit in LIMITS_PERCENT}
    data = [
        {"reading": how, "scheme": arm.label, "deviation_percent": limit, "flows_percent": percent}
        for limit, percent in beyond.items()
    ]
    return Trial({f"{how} {key}": beyond[TOLERATED_PERCENT]}, data)


def measure(lab: Lab) -> Listing[Trial]:
    """Find the percentage of background flows over 5% off their fair share, for each scheme."""
    loads = yield from admitted(lab, OPTIMAL, SWAN, MPLS)

    def load(name: str, how: Reading, arm: Arm) -> float:
        """With waiting, only some hours were played, so take the same share of the day's most."""
        return loads[name, how, arm].scale / (
            loads[name, how, OPTIMAL].scale if how == "waits" else 1
        )

    cases = list(product(NETWORKS, READINGS, ARMS))
    grid = [
        (name, how, key, load(name, how, ARMS[key][1]), 1 if lab.quick else 4)
        for name, how, key in cases
    ]
    found = yield from swan_study.on_studies(lab, _beyond, grid)
    values, data = swan_study.joined([(c[0], trial) for c, trial in zip(grid, found, strict=True)])
    leads = {
        f"{name} {how} {key}_lead": values[f"{name} {how} mpls"] - values[f"{name} {how} {key}"]
        for name, how, key in cases
    }
    return Trial({**values, **leads}, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw the percentage of flows beyond each deviation, for each network and reading."""
    figure.set_size_inches(10, 7)
    panels = figure.subplots(2, 2, sharex=True, sharey=True).flatten()
    for axes, (how, name) in zip(panels, product(READINGS, NETWORKS), strict=True):
        for (arm, _), colour in zip(ARMS.values(), PALETTE, strict=False):
            rows = data.where(network=name, reading=how, scheme=arm.label)
            curve = rows.curve("deviation_percent", "flows_percent")
            axes.plot(*curve, color=colour, label=arm.label)
        axes.set(title=f"{NETWORKS[name]}, {READINGS[how]}", xlim=(0, 100))
        if name == swan_study.STAND_IN:
            paper_points(axes, [TOLERATED_PERCENT] * 2, [4, 20])
    figure.supxlabel("Deviation from the fair share (%)")
    figure.supylabel("Background flows that deviate more (%)")
    panels[1].legend(frameon=False)


def _judged_if_it_waits(*findings: Finding) -> Iterator[Finding]:
    why = (
        "Without waiting, a day's largest burst sets what a scheme admits. Half as much background "
        "again then seldom fills a link, where the paper means demand that cannot be met."
    )
    for each in in_both_readings(*findings):
        shown = illustration(each.key, each.claim, each.paper, each.form, why)
        yield each if each.key.startswith("waits") else shown


EXPERIMENT = Experiment(
    shows="flows over 5% off their fair share",
    mode="simulated",
    claim="SWAN gives nearly every background flow its max-min fair share, and MPLS TE does not.",
    inputs=(
        f"{swan_study.INPUTS} Each scheme gets the traffic that it admits in swan-fig12, under "
        "each reading, with half as much background again, in four intervals spread over the day. "
        "Fair shares are exact max-min rates over any path."
    ),
    findings=on_stand_in(
        *_judged_if_it_waits(
            effect(
                "swan_lead",
                "fewer flows are over 5% off under SWAN than under MPLS TE, in points",
                "16",
                "{:z.1f}",
                least=2,
                control=("unfair_lead", "SWAN with fairness off"),
                reason=(
                    "Where the control leads too, part of the lead comes from allocating "
                    "centrally, and not from SWAN's fairness."
                ),
            )
        ),
        *_judged_if_it_waits(
            size(
                "swan",
                "SWAN's flows that are over 5% off",
                "4%",
                "{:.1f}%",
                most=8,
                control=("unfair", "SWAN with fairness off"),
            ),
            size(
                "mpls",
                "MPLS TE's flows that are over 5% off",
                "20%",
                "{:.1f}%",
                least=10,
                most=30,
                control=("swan", "SWAN in its place"),
                reason=(
                    "MPLS TE is judged at the load that it admits, which depends on traffic "
                    "that the paper withholds."
                ),
            ),
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=REPEATS,
    takes_trace=True,
)
