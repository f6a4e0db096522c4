"""What Kuijia's victims pay (§5.3), which its Figures 12 and 13 measure."""

from statistics import fmean

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, select
from experiments.papers.kuijia import arms
from experiments.papers.kuijia.arms import ARMS
from experiments.papers.kuijia.gscale import INPUTS, Workload, sweep


def experiment(shows: str, workload: Workload, loss: str) -> Experiment:
    """Build the experiment that compares victims' losses. `loss` is `THROUGHPUT` or `PACKETS`."""

    def measure(lab: Lab) -> Trial:
        victims = select(sweep(lab, workload), group="victim")
        values: dict[str, float] = {
            arm: fmean(arms.by_demand(select(victims, failover=arm), loss)) for arm in ARMS
        }
        more = values["kuijia"] - values["rescale"]
        return Trial(values | {"more": more}, arms.as_data(victims))

    def plot(figure: Figure, data: Data) -> None:
        arms.plot_losses(figure.subplots(), data, loss, "Victims")
        arms.legend(figure)

    what = f"victims' {'throughput' if loss == arms.THROUGHPUT else 'packet'} loss"
    return Experiment(
        shows=shows,
        mode="emulated",
        inputs=INPUTS,
        findings=(
            *(
                Finding(arm, f"{name}: {what}, mean over the demands", "a plot only", "{:.1%}")
                for arm, name in ARMS.items()
            ),
            Finding("more", f"{what}: Kuijia's less rescaling's", "more", "{:+.1%}", least=0.01),
        ),
        measure=measure,
        plot=plot,
    )
