"""What directly affected flows lose (§5.2), which Kuijia's Figures 10 and 11 measure."""

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Finding, Trial, effect, illustration, select
from experiments.papers.kuijia import arms
from experiments.papers.kuijia.arms import ARMS, KUIJIA, VISIBLE
from experiments.papers.kuijia.gscale import Workload, at_higher_scale, sweep

NO_NUMBER = "The paper gives a plot, and no number in its text."
SCALE_ONLY = "It tells whether the scale matters, and tests no claim."


def measure_losses(lab: Lab, workload: Workload, measure: str) -> Trial:
    """Fail links, and find what aboriginal flows lose. `measure` is `THROUGHPUT` or `PACKETS`."""
    higher = select(at_higher_scale(lab, workload), group="direct")
    aboriginal = [row for row in sweep(lab, workload) if row["group"] != "victim"]
    values = {}
    for arm in ARMS:
        rows = select(aboriginal, failover=arm)
        direct = select(rows, group="direct")
        values |= {
            arm: max(arms.by_demand(direct, measure)),
            f"{arm} growth": arms.growth(direct, measure),
            f"{arm} overall": arms.loss(direct, measure),
            f"{arm} worst": max(row[measure] or 0 for row in rows) / 100,
            f"{arm} scale": arms.scale_effect(direct, select(higher, failover=arm), measure),
        }
    return Trial(values, arms.as_data([*aboriginal, *higher]))


def plot_panels(figure: Figure, data: Data, workload: Workload, measure: str) -> None:
    """Draw the directly affected flows' loss against demand, and against scale for one failure."""
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    direct = select(data, group="direct")
    arms.plot_losses(left, select(direct, workload=workload.name), measure, "Directly affected")
    both = arms.at_both_scales(direct)
    title = f"2-3 down, {both[0]['demand_mbps'] / 1000:g} Gbit/s"
    arms.plot_losses(right, both, measure, title, against="scale")
    right.set_ylabel("")


def common_findings(what: str) -> tuple[Finding, ...]:
    """Return the rows that both figures have. `what` is "throughput" or "packet"."""
    loss = f"{what} loss of directly affected flows"
    return (
        effect(
            "rescale growth",
            f"rescaling: rise in the {loss}, from the lowest demand to the highest",
            "grows with demand",
            "{:+z.1%}",
            least=VISIBLE,
            control=("kuijia growth", KUIJIA),
        ),
        *(
            illustration(
                f"{arm} overall",
                f"{name}: {loss}, over all demands and failures",
                "a plot only",
                "{:z.1%}",
                NO_NUMBER,
            )
            for arm, name in ARMS.items()
        ),
        illustration(
            "rescale scale",
            "rescaling: change in that loss at scale 1, for link 2-3 at 1.2 Gbit/s",
            "not given",
            "{:+z.1%}",
            SCALE_ONLY,
        ),
    )
