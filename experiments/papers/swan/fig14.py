"""SWAN's Figure 14 (§6.4): more scratch makes for fewer steps, and costs throughput."""

from statistics import fmean

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from controller.te.staging.exact import plan_update
from controller.te.staging.transition import step_limit
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.study import COLOURS, NETWORKS, Study, keyed, throughput
from experiments.report.plots import PALETTE

SCRATCH_PERCENT = (0, 5, 10, 30, 50)
DISTRIBUTIONS = (5, 10, 30)


def update_row(study: Study, step: int, percent: int) -> dict[str, object]:
    """Plan the update to matrix `step` at `percent` scratch, and return its steps and loss.

    An update with no plan at its full rates counts as one step more than the planner tries.
    """
    scratch = percent / 100
    before, after = study.allocation(step - 1, scratch), study.allocation(step, scratch)
    settings = study.problem(step, scratch=scratch).settings
    plan = plan_update(study.topology, before, after, settings)
    return {
        "network": study.name,
        "scratch_percent": percent,
        "matrix": step,
        "steps": step_limit(settings) + 1 if plan.lowered else len(plan.steps) - 1,
        "no_plan": int(bool(plan.lowered)),
        "loss_percent": 100 * (1 - throughput(after) / throughput(study.allocation(step, 0.0))),
    }


def most_steps(data: Data, percent: int) -> int:
    """Return the most steps that any update took at this percentage of scratch."""
    return int(max(column(select(data, scratch_percent=percent), "steps")))


def loss(data: Data, percent: int) -> float:
    """Return the mean percentage of throughput lost at this percentage of scratch."""
    return fmean(column(select(data, scratch_percent=percent), "loss_percent"))


def _updates(name: str, seed: int, percent: int, count: int) -> list[dict[str, object]]:
    study = swan_study.study_of(name, seed)
    return [update_row(study, interval, percent) for interval in range(1, count + 1)]


def measure(lab: Lab) -> Trial:
    """Plan a series of updates at each scratch, and report steps and loss at 10% and 50%."""
    values, count = dict[str, float](), swan_study.updates_of(lab) // 3
    cells = [(name, lab.repeat, percent, count) for name in NETWORKS for percent in SCRATCH_PERCENT]
    data = [row for rows in lab.map(_updates, cells) for row in rows]
    for name in NETWORKS:
        rows = select(data, network=name)
        values |= keyed(
            name,
            steps_10=most_steps(rows, 10),
            loss_10=loss(rows, 10),
            steps_50=most_steps(rows, 50),
            loss_50=loss(rows, 50),
        )
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw steps and lost throughput against scratch, and each network's histogram of steps."""
    axes = figure.subplot_mosaic([["steps", "gscale"], ["loss", "idn-stand-in"]])
    most = max(column([row for row in data if row["scratch_percent"] in DISTRIBUTIONS], "steps"))
    for name, label in NETWORKS.items():
        rows = select(data, network=name)
        for panel, measured in (("steps", most_steps), ("loss", loss)):
            series = [measured(rows, percent) for percent in SCRATCH_PERCENT]
            axes[panel].plot(SCRATCH_PERCENT, series, "o-", color=COLOURS[name], label=label)
        for percent in {row["scratch_percent"] for row in select(rows, no_plan=1)}:
            axes["steps"].annotate("  no plan", (percent, most_steps(rows, percent)), va="top")
        for place, percent in enumerate(DISTRIBUTIONS):
            steps = column(select(rows, scratch_percent=percent), "steps")
            axes[name].bar(
                [count + (place - 1) / 4 for count in range(1, most + 1)],
                [steps.count(count) / len(steps) for count in range(1, most + 1)],
                1 / 4,
                color=PALETTE[2 + place],
                label=f"s = {percent}%",
            )
        axes[name].set(title=label, ylabel="Share of updates", xticks=range(1, most + 1))
    axes["steps"].set(ylabel="Most steps", ylim=(0, None))
    axes["steps"].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes["loss"].set(xlabel="Scratch capacity s (%)", ylabel="Throughput lost (%)")
    axes["idn-stand-in"].set_xlabel("Steps")
    for panel in ("steps", "gscale"):
        axes[panel].legend(frameon=False)


EXPERIMENT = Experiment(
    shows="steps and lost throughput against scratch",
    mode="computed",
    inputs=(
        f"{swan_study.INPUTS} Eight updates (four in quick mode) at each scratch, between exact "
        "splits. The loss is against no scratch."
    ),
    findings=swan_study.on_each_network(
        Finding("steps_10", "most steps at 10% scratch", "1 to 3", "{:.2g}", 1, 3),
        Finding("loss_10", "throughput lost at 10% scratch", "negligible", "{:z.1f}%", most=2),
        Finding("steps_50", "most steps at 50% scratch", "1", "{:.2g}", most=1),
        Finding("loss_50", "throughput lost at 50% scratch", "25 to 36%", "{:.1f}%", 20, 41),
    ),
    measure=measure,
    plot=plot,
    repeats=2,
)
