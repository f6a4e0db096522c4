"""Kuijia's Figure 14 (§5.4): who loses throughput when there are two priorities."""

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Data, Experiment, Trial, effect, illustration
from experiments.papers.kuijia import arms, gscale
from experiments.papers.kuijia.arms import ARMS, KUIJIA, LITTLE, RESCALING, THROUGHPUT, VISIBLE
from experiments.papers.kuijia.benefit import SCALE_ONLY
from experiments.papers.kuijia.gscale import GROWTH, HIGH, LOW, NETWORK, TWO_CLASSES

KINDS = {
    "low-priority victims": {"class": LOW, "group": "victim"},
    "low-priority directly affected": {"class": LOW, "group": "direct"},
    "high-priority victims": {"class": HIGH, "group": "victim"},
    "high-priority directly affected": {"class": HIGH, "group": "direct"},
}
LOW_VICTIMS, LOW_DIRECT, HIGH_VICTIMS, _ = KINDS


def measure(lab: Lab) -> Listing[Trial]:
    """Fail links under two classes of TCP, and find the throughput that each of `KINDS` loses."""
    tunnels, higher = yield from gscale.at_both_scales(lab, TWO_CLASSES)
    values = {}
    for arm in ARMS:
        for kind, which in KINDS.items():
            rows, again = (each.where(failover=arm, **which) for each in (tunnels, higher))
            values[f"{arm} {kind}"] = arms.loss(rows, THROUGHPUT)
            values[f"{arm} {kind} growth"] = arms.growth(rows, THROUGHPUT)
            values[f"{arm} {kind} scale"] = arms.scale_effect(rows, again, THROUGHPUT)
    return Trial(values, arms.as_data(tunnels, higher))


def plot(figure: Figure, data: Data) -> None:
    """Draw throughput loss against demand, with a panel for each of `KINDS`."""
    usual = data.where(workload=TWO_CLASSES.name)
    panels = figure.subplots(2, 2, sharey=True).flat
    for axes, (kind, which) in zip(panels, KINDS.items(), strict=True):
        arms.plot_losses(axes, usual.where(**which), THROUGHPUT, kind.capitalize())
        axes.set_ylabel("Throughput\nloss (%)")
        axes.label_outer()
    arms.legend(figure)


_RISE = "flows, from the lowest demand to the highest"
EXPERIMENT = Experiment(
    shows="who loses throughput, with two priorities",
    claim=(
        "With two priorities, rescaling costs all low-priority flows near a failure more as demand "
        "grows, while under Kuijia only the low-priority victims lose."
    ),
    mode="emulated",
    network=NETWORK,
    inputs=(
        "The pairs, allocation, queues and failing links are those of `kuijia-fig10`, at demands "
        "of 0.8 and 1.6 Gbit/s. Each flow is now two TCP connections, of high and low priority at "
        "1 : 10, so a pair has up to twelve. Each link fails for "
        f"{TWO_CLASSES.down_s:g} s at scale {TWO_CLASSES.virtual_scale:g}, and rates are those of "
        "the second half. Only victims and directly affected flows send."
    ),
    findings=(
        effect(
            f"kuijia {LOW_DIRECT}",
            f"Kuijia: throughput loss of {LOW_DIRECT} flows",
            "almost none",
            "{:z.1%}",
            most=LITTLE,
            control=(f"rescale {LOW_DIRECT}", RESCALING),
            reason=(
                "In the paper's own order of queues, high-priority victims rank above all "
                "low-priority flows. On a full link they must take their rate from those."
            ),
        ),
        effect(
            f"rescale {LOW_DIRECT} growth",
            f"rescaling: rise in the loss of {LOW_DIRECT} {_RISE}",
            "grows with demand",
            "{:+z.1%}",
            least=VISIBLE,
            control=(f"kuijia {LOW_DIRECT} growth", KUIJIA),
            reason=GROWTH,
        ),
        effect(
            f"kuijia {HIGH_VICTIMS}",
            f"Kuijia: throughput loss of {HIGH_VICTIMS}",
            "almost none",
            "{:z.1%}",
            most=LITTLE,
            control=(f"kuijia {LOW_VICTIMS}", "the victims of low priority in their place"),
        ),
        effect(
            f"rescale {LOW_VICTIMS} growth",
            f"rescaling: rise in the loss of low-priority victim {_RISE}",
            "grows with demand",
            "{:+z.1%}",
            least=VISIBLE,
            control=(f"rescale {HIGH_VICTIMS} growth", "the victims of high priority instead"),
            reason=GROWTH,
        ),
        illustration(
            f"rescale {LOW_DIRECT} scale",
            f"rescaling: change in the loss of {LOW_DIRECT} flows at scale "
            f"{TWO_CLASSES.higher_scale:g}, for link 2-3 at 1.6 Gbit/s",
            "not given",
            "{:+z.1%}",
            SCALE_ONLY,
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=gscale.REPEATS,
)
