"""What directly affected flows lose (§5.2), which Kuijia's Figures 10 and 11 measure."""

from functools import partial

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_line
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, effect, illustration
from experiments.papers.kuijia import arms, gscale
from experiments.papers.kuijia.arms import ARMS, FEW, PACKETS, RESCALING, THROUGHPUT
from experiments.papers.kuijia.gscale import INPUTS, NETWORK, REPEATS, TCP, UDP, Workload
from experiments.papers.kuijia.senders import QUEUES

GROUPS = {"direct": "Directly affected", "victim": "Victims"}
SCALE_ONLY = (
    "It tells whether the scale matters, and tests no claim. In quick mode and on the real clock "
    "there is only one scale."
)
AT_MOST_DEMAND = f"at {gscale.DEMANDS_MBPS[-1] / 1000:g} Gbit/s"


def measure_losses(lab: Lab, workload: Workload, measure: str) -> Listing[Trial]:
    """Fail links, and find what aboriginal flows lose. `measure` is `THROUGHPUT` or `PACKETS`."""
    usual, higher = yield from gscale.at_both_scales(lab, workload)
    values: dict[str, float] = {}
    for arm in ARMS:
        rows = usual.where(failover=arm)
        direct, again = (each.where(failover=arm, group="direct") for each in (usual, higher))
        aboriginal = [row for row in rows if row["group"] != "victim"]
        values |= {
            arm: arms.by_demand(direct, measure)[-1],
            f"{arm} growth": arms.growth(direct, measure),
            f"{arm} total": arms.by_demand(arms.touched(rows), measure)[-1],
            f"{arm} worst": max(row[measure] or 0 for row in aboriginal) / 100,
            f"{arm} scale": arms.scale_effect(direct, again, measure),
        }
    return Trial(values, arms.as_data(usual, higher))


def plot_panels(
    figure: Figure, data: Data, workload: Workload, measure: str, group: str, paper: float = 0
) -> None:
    """Draw one group's loss against demand and against scale, and then that of both groups.

    `paper` is the paper's bound on that group's loss, if it gives one.
    """
    left, middle, right = figure.subplots(1, 3, sharey=True, width_ratios=[3, 2, 3])
    usual, name = data.where(workload=workload.name), GROUPS[group]
    arms.plot_losses(left, usual.where(group=group), measure, name)
    higher = data.where(workload=f"{workload.name}-higher")
    both = arms.same_failure(data.where(group=group), higher)
    title = f"{name}: 2-3 down,\n{both[0]['demand_mbps'] / 1000:g} Gbit/s"
    arms.plot_losses(middle, both, measure, title, against="scale")
    arms.plot_losses(right, arms.touched(usual), measure, "Victims and directly affected")
    for axes in (middle, right):
        axes.set_ylabel("")
    if paper:
        paper_line(left, 100 * paper)
        paper_line(middle, 100 * paper)
    arms.legend(figure)


def common_findings(what: str) -> tuple[Finding, ...]:
    """Return the rows that both figures have. `what` is "throughput" or "packet"."""
    return (
        effect(
            "rescale growth",
            f"rescaling: rise in the {what} loss of directly affected flows, from the lowest "
            "demand to the highest",
            "grows with demand",
            "{:+z.1%}",
            least=arms.VISIBLE,
            control=("kuijia growth", arms.KUIJIA),
            reason=gscale.GROWTH,
        ),
        *(
            illustration(
                f"{arm} total",
                f"{name}: {what} loss of victims and directly affected flows together, "
                f"{AT_MOST_DEMAND}",
                "not given",
                "{:z.1%}",
                "The paper does not add the two up.",
            )
            for arm, name in ARMS.items()
        ),
    )


FIG10 = Experiment(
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
            f"Kuijia: throughput loss of directly affected flows, {AT_MOST_DEMAND}",
            "little",
            "{:z.1%}",
            most=arms.LITTLE,
            control=("rescale", RESCALING),
        ),
        *common_findings("throughput"),
        illustration(
            "rescale scale",
            "rescaling: change in the directly affected flows' loss at scale 1, for link 2-3 at "
            "1.2 Gbit/s",
            "not given",
            "{:+z.1%}",
            SCALE_ONLY,
        ),
    ),
    measure=partial(measure_losses, workload=TCP, measure=THROUGHPUT),
    plot=partial(plot_panels, workload=TCP, measure=THROUGHPUT, group="direct"),
    repeats=REPEATS,
)

FIG11 = Experiment(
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
            f"Kuijia: packet loss of directly affected flows, {AT_MOST_DEMAND}",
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
        *common_findings("packet"),
    ),
    measure=partial(measure_losses, workload=UDP, measure=PACKETS),
    plot=partial(plot_panels, workload=UDP, measure=PACKETS, group="direct", paper=FEW),
    repeats=REPEATS,
)
