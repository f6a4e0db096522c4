"""Kuijia's Figure 11 (§5.2): the packets that directly affected UDP flows lose."""

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, select
from experiments.papers.kuijia import arms
from experiments.papers.kuijia.arms import ARMS, FEW, PACKETS, VISIBLE
from experiments.papers.kuijia.gscale import INPUTS, UDP, sweep


def measure(lab: Lab) -> Trial:
    """Fail links under UDP, and find the highest packet loss of aboriginal traffic."""
    aboriginal = [row for row in sweep(lab, UDP) if row["group"] != "victim"]
    values: dict[str, float] = {}
    for arm in ARMS:
        rows = select(aboriginal, failover=arm)
        values[arm] = max(arms.by_demand(select(rows, group="direct"), PACKETS))
        values[f"{arm} worst"] = max(row[PACKETS] or 0 for row in rows) / 100
    return Trial(values, arms.as_data(aboriginal))


def plot(figure: Figure, data: Data) -> None:
    """Draw packet loss against demand, for directly affected and other aboriginal traffic."""
    direct, others = figure.subplots(1, 2, sharey=True)
    arms.plot_losses(direct, select(data, group="direct"), PACKETS, "Directly affected")
    rest = [row for row in data if row["group"] != "direct"]
    arms.plot_losses(others, rest, PACKETS, "Indirectly affected and unaffected")
    arms.legend(figure)


_LOSS = "packet loss of directly affected flows, at the worst demand"
_WORST = "packet loss of the worst aboriginal tunnel of any failure"
EXPERIMENT = Experiment(
    shows="the packets that directly affected UDP loses",
    mode="emulated",
    inputs=INPUTS,
    findings=(
        Finding("kuijia", f"Kuijia: {_LOSS}", "under 2%", "{:.1%}", most=FEW),
        Finding("rescale", f"rescaling: {_LOSS}", "much higher", "{:.1%}", least=VISIBLE),
        Finding("kuijia worst", f"Kuijia: {_WORST}", "under 2%, almost always", "{:.1%}", most=FEW),
        Finding("rescale worst", f"rescaling: {_WORST}", "much higher", "{:.1%}", least=VISIBLE),
    ),
    measure=measure,
    plot=plot,
)
