"""Kuijia's Figure 10 (§5.2): the throughput that directly affected TCP flows lose."""

from functools import partial

from experiments.papers.harness.model import Experiment, effect, illustration
from experiments.papers.kuijia import benefit
from experiments.papers.kuijia.arms import LITTLE, RESCALING, THROUGHPUT
from experiments.papers.kuijia.gscale import INPUTS, NETWORK, REPEATS, TCP
from experiments.papers.kuijia.senders import QUEUES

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
        f"{TCP.virtual_scale:g}. Flows that the failure does not touch directly are left "
        f"out. {QUEUES}"
    ),
    findings=(
        effect(
            "kuijia",
            f"Kuijia: throughput loss of directly affected flows, {benefit.AT_MOST_DEMAND}",
            "little",
            "{:z.1%}",
            most=LITTLE,
            control=("rescale", RESCALING),
        ),
        *benefit.common_findings("throughput"),
        illustration(
            "rescale scale",
            "rescaling: change in the directly affected flows' loss at scale 1, for link 2-3 at "
            "1.2 Gbit/s",
            "not given",
            "{:+z.1%}",
            benefit.SCALE_ONLY,
        ),
    ),
    measure=partial(benefit.measure_losses, workload=TCP, measure=THROUGHPUT),
    plot=partial(benefit.plot_panels, workload=TCP, measure=THROUGHPUT, group="direct"),
    repeats=REPEATS,
)
