"""Kuijia's Figure 10 (§5.2): the throughput that directly affected TCP flows lose."""

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Trial, effect
from experiments.papers.kuijia import arms, benefit
from experiments.papers.kuijia.arms import LITTLE, RESCALING, THROUGHPUT
from experiments.papers.kuijia.gscale import INPUTS, NETWORK, TCP
from experiments.papers.kuijia.senders import QUEUES


def measure(lab: Lab) -> Trial:
    """Fail links under TCP, and find the throughput that directly affected flows lose."""
    return benefit.measure_losses(lab, TCP, THROUGHPUT)


def plot(figure: Figure, data: Data) -> None:
    """Draw throughput loss against demand, and against scale for one failure."""
    benefit.plot_panels(figure, data, TCP, THROUGHPUT)
    arms.legend(figure)


EXPERIMENT = Experiment(
    shows="the throughput that directly affected TCP loses",
    claim=(
        "TCP flows on the links that victims move to lose more throughput under rescaling as "
        "demand grows, and little under Kuijia."
    ),
    mode="emulated",
    network=NETWORK,
    inputs=(
        f"{INPUTS} Links 2-3, 7-9 and 10-11 each fail for {TCP.down_s:g} s, at scale "
        f"{TCP.virtual_scale:g}. Flows that share no link with the victims' new paths are left "
        f"out, as in the paper's plots. {QUEUES}"
    ),
    findings=(
        effect(
            "kuijia",
            "Kuijia: throughput loss of directly affected flows, at the worst demand",
            "little",
            "{:z.1%}",
            most=LITTLE,
            control=("rescale", RESCALING),
        ),
        *benefit.common_findings("throughput"),
    ),
    measure=measure,
    plot=plot,
)
