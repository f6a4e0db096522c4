"""SWAN's Figure 13 (§6.3): what background flows get, against their max-min fair share."""

from statistics import fmean

from matplotlib.figure import Figure

from controller.te.model import Settings
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.swan.admissible import (
    INPUTS,
    MPLS,
    SWAN,
    Arm,
    admitted,
    follow,
    intervals_of,
    window,
)
from experiments.papers.swan.study import NETWORKS, Study, keyed, on_each_network, study_of
from experiments.report.plots import PALETTE
from topos.model import TrafficClass

OVERSUBSCRIPTION = 1.5
TOLERATED_PERCENT = 5
FAIR = Arm("fair", Settings(scheme="optimal", fairness="exact"))
# Each arm, and the one whose admissible traffic sets its load.
ARMS = {
    "swan": (Arm("SWAN", Settings()), SWAN),
    "exact": (Arm("SWAN, exact fairness", Settings(fairness="exact")), SWAN),
    "mpls": (MPLS, MPLS),
}


def deviations_percent(study: Study, arm: Arm, scale: float, intervals: int) -> list[float]:
    """How far each background flow is from its fair share, in each interval."""
    matrices = [
        {
            flow: mbps * (OVERSUBSCRIPTION if flow.cls == TrafficClass.BACKGROUND else 1)
            for flow, mbps in matrix.items()
        }
        for matrix in window(study, intervals, scale)
    ]
    runs = (follow(study, each, matrices, carry_over=False) for each in (arm, FAIR))
    return [
        100 * abs(got[flow] - share) / share
        for got, fair in zip(*runs, strict=True)
        for flow, share in fair.items()
        if flow.cls == TrafficClass.BACKGROUND and share > 0
    ]


def _deviations(name: str, seed: int, arm: Arm, scale: float, intervals: int) -> list[float]:
    return deviations_percent(study_of(name, seed), arm, scale, intervals)


def measure(lab: Lab) -> Trial:
    """Find the percentage of background flows over 5% off their fair share, for each scheme."""
    values, data, admitted_scale = dict[str, float](), [], admitted(lab, SWAN, MPLS)
    grid = [(name, key, *arms) for name in NETWORKS for key, arms in ARMS.items()]
    cells = [
        (name, lab.repeat, arm, admitted_scale[name, loaded_as], intervals_of(lab))
        for name, _, arm, loaded_as in grid
    ]
    for (name, key, arm, _), deviations in zip(grid, lab.map(_deviations, cells), strict=True):
        values |= keyed(name, **{key: 100 * fmean(each > TOLERATED_PERCENT for each in deviations)})
        data += [
            {"network": name, "scheme": arm.label, "deviation_percent": round(each, 4)}
            for each in deviations
        ]
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw the percentage of flows beyond each deviation, with a panel for each network."""
    panels = figure.subplots(1, 2, sharey=True)
    limits = [halves / 2 for halves in range(1, 201)]
    for axes, (name, network) in zip(panels, NETWORKS.items(), strict=True):
        for (arm, _), colour in zip(ARMS.values(), PALETTE, strict=False):
            deviations = column(select(data, network=name, scheme=arm.label), "deviation_percent")
            beyond = [100 * fmean(each > limit for each in deviations) for limit in limits]
            axes.plot(limits, beyond, color=colour, label=arm.label)
        axes.axvline(TOLERATED_PERCENT, color="grey", linestyle=":")
        axes.set(title=network, xlabel="Deviation from the fair share (%)", xlim=(0, 100))
    panels[0].set(ylabel="Background flows that deviate more (%)", ylim=(0, None))
    panels[1].legend(frameon=False)


EXPERIMENT = Experiment(
    shows="flows over 5% off their fair share",
    mode="simulated",
    inputs=(
        f"{INPUTS} Each scheme gets the traffic that it admits in swan-fig12, with half as much "
        "background again and no carry-over. Fair shares are exact max-min rates over any path."
    ),
    findings=on_each_network(
        Finding("swan", "SWAN's flows over 5% off", "4% (IDN)", "{:.1f}%", most=8),
        Finding("mpls", "MPLS TE's flows over 5% off", "20% (IDN)", "{:.1f}%", least=10, most=30),
        Finding("exact", "the same for SWAN with exact fairness", "not given", "{:.1f}%"),
    ),
    measure=measure,
    plot=plot,
)
