"""Kuijia's Figure 14 (§5.4): who loses throughput when there are two priorities."""

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, select
from experiments.papers.kuijia import arms
from experiments.papers.kuijia.arms import ARMS, LITTLE, THROUGHPUT, VISIBLE
from experiments.papers.kuijia.gscale import HIGH, INPUTS, LOW, TWO_CLASSES, sweep

KINDS = {
    "low-priority victims": {"class": LOW, "group": "victim"},
    "low-priority directly affected": {"class": LOW, "group": "direct"},
    "high-priority victims": {"class": HIGH, "group": "victim"},
    "high-priority directly affected": {"class": HIGH, "group": "direct"},
}


def measure(lab: Lab) -> Trial:
    """Fail links under two classes of TCP, and find the throughput that each of `KINDS` loses."""
    tunnels = sweep(lab, TWO_CLASSES)
    values = {
        f"{arm} {kind}": arms.loss(select(tunnels, failover=arm, **which), THROUGHPUT)
        for arm in ARMS
        for kind, which in KINDS.items()
    }
    return Trial(values, arms.as_data(tunnels))


def plot(figure: Figure, data: Data) -> None:
    """Draw throughput loss against demand, with a panel for each of `KINDS`."""
    for axes, (kind, which) in zip(
        figure.subplots(2, 2, sharey=True).flat, KINDS.items(), strict=True
    ):
        arms.plot_losses(axes, select(data, **which), THROUGHPUT, kind.capitalize())
        axes.set_ylabel("Throughput\nloss (%)")
        axes.label_outer()
    arms.legend(figure)


def _finding(arm: str, name: str, kind: str) -> Finding:
    key, claim = f"{arm} {kind}", f"{name}: throughput loss, {kind}"
    if kind == "low-priority victims" or (arm == "rescale" and kind.startswith("low")):
        return Finding(key, claim, "grows with demand", "{:z.1%}", least=VISIBLE)
    return Finding(key, claim, "almost none", "{:z.1%}", most=LITTLE)


EXPERIMENT = Experiment(
    shows="who loses throughput, with two priorities",
    mode="emulated",
    inputs=f"{INPUTS} High priority is elastic and low is background, at 1 : 10.",
    findings=tuple(_finding(arm, name, kind) for arm, name in ARMS.items() for kind in KINDS),
    measure=measure,
    plot=plot,
)
