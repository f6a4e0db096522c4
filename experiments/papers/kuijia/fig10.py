"""Kuijia's Figure 10 (§5.2): the throughput that directly affected TCP flows lose."""

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, select
from experiments.papers.kuijia import arms
from experiments.papers.kuijia.arms import ARMS, LITTLE, THROUGHPUT, VISIBLE
from experiments.papers.kuijia.gscale import INPUTS, TCP, sweep


def measure(lab: Lab) -> Trial:
    """Fail links under TCP, and find the most throughput that aboriginal traffic loses."""
    aboriginal = [row for row in sweep(lab, TCP) if row["group"] != "victim"]
    values: dict[str, float] = {}
    for arm in ARMS:
        rows = select(aboriginal, failover=arm)
        values[arm] = max(arms.by_demand(select(rows, group="direct"), THROUGHPUT))
        values[f"{arm} kept"] = 1 - max(arms.by_demand(rows, THROUGHPUT))
        values[f"{arm} worst"] = 1 - max(row[THROUGHPUT] or 0 for row in rows) / 100
    return Trial(values, arms.as_data(aboriginal))


def plot(figure: Figure, data: Data) -> None:
    """Draw throughput loss against demand, for directly affected and other aboriginal traffic."""
    direct, others = figure.subplots(1, 2, sharey=True)
    arms.plot_losses(direct, select(data, group="direct"), THROUGHPUT, "Directly affected")
    rest = [row for row in data if row["group"] != "direct"]
    arms.plot_losses(others, rest, THROUGHPUT, "Indirectly affected and unaffected")
    arms.legend(figure)


_LOSS = "throughput loss of directly affected flows, at the worst demand"
_KEPT = "all aboriginal flows together keep, at the worst demand"
_WORST = "the worst aboriginal tunnel of any failure keeps"
EXPERIMENT = Experiment(
    shows="the throughput that directly affected TCP loses",
    mode="emulated",
    inputs=INPUTS,
    findings=(
        Finding("kuijia", f"Kuijia: {_LOSS}", "little", "{:z.1%}", most=LITTLE),
        Finding("rescale", f"rescaling: {_LOSS}", "grows with demand", "{:z.1%}", least=VISIBLE),
        Finding("kuijia kept", f"Kuijia: {_KEPT}", "nearly all", "{:.1%}", least=1 - LITTLE),
        Finding("kuijia worst", f"Kuijia: {_WORST}", "not given", "{:.1%}"),
        Finding("rescale worst", f"rescaling: {_WORST}", "not given", "{:.1%}"),
    ),
    measure=measure,
    plot=plot,
)
