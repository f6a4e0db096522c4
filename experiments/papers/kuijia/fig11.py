"""Kuijia's Figure 11 (§5.2): the packets that directly affected UDP flows lose."""

from functools import partial

from experiments.papers.harness.model import Experiment, effect
from experiments.papers.kuijia import benefit
from experiments.papers.kuijia.arms import FEW, PACKETS, RESCALING
from experiments.papers.kuijia.gscale import INPUTS, NETWORK, REPEATS, UDP
from experiments.papers.kuijia.senders import QUEUES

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
    measure=partial(benefit.measure_losses, workload=UDP, measure=PACKETS),
    plot=partial(benefit.plot_panels, workload=UDP, measure=PACKETS, group="direct", paper=FEW),
    repeats=REPEATS,
)
