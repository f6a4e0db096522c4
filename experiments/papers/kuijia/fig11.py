"""Kuijia's Figure 11 (§5.2): the packets that directly affected UDP flows lose."""

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_line
from experiments.papers.harness.model import Data, Experiment, Trial, effect
from experiments.papers.kuijia import arms, benefit
from experiments.papers.kuijia.arms import FEW, PACKETS, RESCALING
from experiments.papers.kuijia.gscale import INPUTS, NETWORK, REPEATS, UDP
from experiments.papers.kuijia.senders import QUEUES


def measure(lab: Lab) -> Listing[Trial]:
    """Fail links under UDP, and find the packets that aboriginal flows lose."""
    return benefit.measure_losses(lab, UDP, PACKETS)


def plot(figure: Figure, data: Data) -> None:
    """Draw packet loss against demand and scale, with the paper's bound for Kuijia."""
    benefit.plot_panels(figure, data, UDP, PACKETS, "direct")
    for axes in figure.axes[:2]:
        paper_line(axes, 100 * FEW)
    arms.legend(figure)


EXPERIMENT = Experiment(
    shows="the packets that directly affected UDP loses",
    claim=(
        "UDP flows on the links that victims move to lose under 2% of their packets with Kuijia, "
        "and far more with rescaling as demand grows."
    ),
    mode="emulated",
    network=NETWORK,
    inputs=(
        f"{INPUTS} The paper names no links for this figure, so those of its Table 4 fail in "
        f"turn, for {UDP.down_s:g} s each, at scale {UDP.virtual_scale:g}. {QUEUES}"
    ),
    findings=(
        effect(
            "kuijia",
            f"Kuijia: packet loss of directly affected flows, {benefit.AT_MOST_DEMAND}",
            "under 2%",
            "{:z.1%}",
            most=FEW,
            control=("rescale", RESCALING),
        ),
        effect(
            "kuijia worst",
            "Kuijia: packet loss of the worst aboriginal flow in any failure",
            "under 2%, almost always",
            "{:z.1%}",
            most=FEW,
            control=("rescale worst", RESCALING),
        ),
        *benefit.common_findings("packet"),
    ),
    measure=measure,
    plot=plot,
    repeats=REPEATS,
)
