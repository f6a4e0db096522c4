"""SWAN's Figure 13 (§6.3): what background flows get, against their max-min fair share."""

from statistics import fmean

import numpy as np
from matplotlib.figure import Figure

from controller.te.allocators.no_rate_control import PERIODS
from controller.te.model import Settings
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_points
from experiments.papers.harness.model import Data, Experiment, Trial, effect, size
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.admissible import MPLS, SWAN, Arm, admitted, follow, intervals_of
from experiments.papers.swan.study import NETWORKS, Study, on_each_network, on_stand_in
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


def _beyond(study: Study, key: str, scale: float, intervals: int) -> Trial:
    arm, _ = ARMS[key]
    deviations = deviations_percent(study, arm, scale, intervals)
    beyond = {limit: 100 * fmean(each > limit for each in deviations) for limit in LIMITS_PERCENT}
    data = [
        {"scheme": arm.label, "deviation_percent": limit, "flows_percent": percent}
        for limit, percent in beyond.items()
    ]
    return Trial({key: beyond[TOLERATED_PERCENT]}, data)


def measure(lab: Lab) -> Listing[Trial]:
    """Find the percentage of background flows over 5% off their fair share, for each scheme."""
    admitted_scale = yield from admitted(lab, SWAN, MPLS)
    grid = [
        (name, key, admitted_scale[name, loaded_as], intervals_of(lab.quick) // 3)
        for name in NETWORKS
        for key, (_, loaded_as) in ARMS.items()
    ]
    found = yield from swan_study.on_studies(lab, _beyond, grid)
    values, data = swan_study.joined([(c[0], trial) for c, trial in zip(grid, found, strict=True)])
    leads = {f"{n} {key}_lead": values[f"{n} mpls"] - values[f"{n} {key}"] for n, key, *_ in grid}
    return Trial({**values, **leads}, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw the percentage of flows beyond each deviation, with a panel for each network."""
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (name, network) in zip(panels, NETWORKS.items(), strict=True):
        for (arm, _), colour in zip(ARMS.values(), PALETTE, strict=False):
            rows = data.where(network=name, scheme=arm.label)
            curve = rows.curve("deviation_percent", "flows_percent")
            axes.plot(*curve, color=colour, label=arm.label)
        axes.set(title=network, xlabel="Deviation from the fair share (%)", xlim=(0, 100))
    paper_points(panels[1], [TOLERATED_PERCENT] * 2, [4, 20])
    panels[0].set(ylabel="Background flows that deviate more (%)", ylim=(0, None))
    panels[1].legend(frameon=False)


EXPERIMENT = Experiment(
    shows="flows over 5% off their fair share",
    mode="simulated",
    claim="SWAN gives nearly every background flow its max-min fair share, and MPLS TE does not.",
    inputs=(
        f"{swan_study.INPUTS} Each scheme gets the traffic that it admits in swan-fig12, with "
        "half as much background again, in four intervals spread over the day. Fair shares are "
        "exact max-min rates over any path."
    ),
    findings=(
        *on_each_network(
            effect(
                "swan_lead",
                "fewer flows are over 5% off under SWAN than under MPLS TE, in points",
                "16",
                "{:z.1f}",
                least=2,
                control=("unfair_lead", "SWAN with fairness off"),
                reason=(
                    "MPLS TE is judged at the load that it admits, which varies widely with the "
                    "traffic (swan-fig12). At a low load few flows compete, so few are treated "
                    "unfairly."
                ),
            )
        ),
        *on_stand_in(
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
                    "MPLS TE is judged at the load that it admits, which depends on traffic that "
                    "the paper withholds."
                ),
            ),
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=swan_study.DAYS,
    takes_trace=True,
)
