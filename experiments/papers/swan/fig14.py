"""SWAN's Figure 14 (§6.4): more scratch makes for fewer steps, and costs throughput."""

from statistics import fmean

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from controller.te.model import Settings, step_limit
from controller.te.staging.exact import plan_update
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_points
from experiments.papers.harness.model import Data, Experiment, Trial, column, effect, select, size
from experiments.papers.harness.trace import Trace
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.admissible import effort, intervals_of, with_backlog
from experiments.papers.swan.study import CLASSES, COLOURS, NETWORKS, Study, keyed, throughput
from experiments.papers.swan.traffic import averaged
from topos.model import TrafficClass

SCRATCH_PERCENT = (0, 5, 10, 30, 50)
BACKGROUND_PERCENT = (0, 30, 60)
USUAL_PERCENT = round(100 * CLASSES[TrafficClass.BACKGROUND])
MIXES = [(scratch, USUAL_PERCENT) for scratch in (10, 30, 50)] + [(10, 0), (50, 0), (50, 30)]
"""The percentages of scratch and of background traffic at which the loss is measured."""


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
        "steps": step_limit(settings.scratch) + 1 if plan.lowered else len(plan.steps) - 1,
        "no_plan": int(bool(plan.lowered)),
        "loss_percent": 100 * (1 - throughput(after) / throughput(study.allocation(step, 0.0))),
    }


def most_steps(data: Data, percent: int) -> int:
    """Return the most steps that any update took at this percentage of scratch."""
    return int(max(column(select(data, scratch_percent=percent), "steps")))


def loss(data: Data, percent: int) -> float:
    """Return the mean percentage of traffic lost in the rows with this percentage of scratch."""
    return fmean(column(select(data, scratch_percent=percent), "loss_percent"))


def _updates(name: str, seed: int, trace: Trace | None, count: int) -> list[dict[str, object]]:
    study = swan_study.study_of(name, seed, trace)
    return [
        update_row(study, step, percent) | {"panel": "steps"}
        for percent in SCRATCH_PERCENT
        for step in range(1, effort(name, count) + 1)
    ]


def _losses(name: str, seed: int, trace: Trace | None, intervals: int) -> list[dict[str, object]]:
    """The admissible traffic that each of `MIXES` loses, against the usual one with no scratch."""
    study = swan_study.study_of(name, seed, trace)
    day = averaged(study.traffic.mbps, effort(name, intervals))

    def admits(scratch: int, background: int) -> float:
        mix = CLASSES | {TrafficClass.BACKGROUND: background / 100}
        mix[TrafficClass.ELASTIC] += 1 - sum(mix.values())
        mbps = day * [mix[flow.cls] / CLASSES[flow.cls] for flow in study.traffic.flows]
        return with_backlog(study, Settings(scratch=scratch / 100, fairness="none"), mbps)

    most = admits(0, USUAL_PERCENT)
    return [
        {
            "network": name,
            "panel": "loss",
            "scratch_percent": scratch,
            "background_percent": background,
            "loss_percent": 100 * (1 - admits(scratch, background) / most),
        }
        for scratch, background in MIXES
    ]


def measure(lab: Lab) -> Listing[Trial]:
    """Plan a series of updates at each scratch, and find what that scratch costs."""
    steps = yield from swan_study.per_network(lab, _updates, swan_study.updates_of(lab) // 3)
    losses = yield from swan_study.per_network(lab, _losses, intervals_of(lab))
    values = dict[str, float]()
    for name in NETWORKS:
        values |= keyed(name, **{f"steps_{s}": most_steps(steps[name], s) for s in SCRATCH_PERCENT})
        for scratch, background in MIXES:
            lost = loss(select(losses[name], background_percent=background), scratch)
            values |= keyed(name, **{f"loss_{scratch}_{background}": lost})
    return Trial(values, [row for name in NETWORKS for row in steps[name] + losses[name]])


def plot(figure: Figure, data: Data) -> None:
    """Draw steps and lost traffic against scratch, and the loss at 50% against the class mix."""
    steps, cost, mix = figure.subplots(1, 3)
    for name, label in NETWORKS.items():
        updates, losses = (select(data, network=name, panel=each) for each in ("steps", "loss"))
        style = {"marker": "o", "color": COLOURS[name], "label": label}
        steps.plot(SCRATCH_PERCENT, [most_steps(updates, s) for s in SCRATCH_PERCENT], **style)
        for percent in {row["scratch_percent"] for row in select(updates, no_plan=1)}:
            steps.annotate("  no plan", (percent, most_steps(updates, percent)), va="top")
        usual = select(losses, background_percent=USUAL_PERCENT)
        cost.plot((10, 30, 50), [loss(usual, s) for s in (10, 30, 50)], **style)
        by_mix = [loss(select(losses, background_percent=b), 50) for b in BACKGROUND_PERCENT]
        mix.plot(BACKGROUND_PERCENT, by_mix, **style)
    paper_points(steps, [10, 50], [3, 1])
    paper_points(cost, [10, 50, 50], [0, 25, 36])
    mix.axhspan(25, 36, color="grey", alpha=0.2)
    mix.sharey(cost)
    steps.set(xlabel="Scratch capacity (%)", ylabel="Most steps in an update", ylim=(0, None))
    steps.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    steps.legend(frameon=False)
    cost.set(xlabel="Scratch capacity (%)", ylabel="Admissible traffic lost (%)")
    cost.set_title(f"{USUAL_PERCENT}% background traffic")
    mix.set(xlabel="Background traffic (%)", title="50% scratch (the paper in grey)")


EXPERIMENT = Experiment(
    shows="steps and lost traffic against scratch",
    mode="computed",
    claim="With 10% of each link as scratch, updates take few steps and little traffic is lost.",
    inputs=(
        f"{swan_study.INPUTS} Steps are of 48 updates (8 on the stand-in) between exact splits, at "
        "the load that optimal routing admits. An update with no plan counts one step more than "
        "the planner tries. Loss is of admissible traffic as in swan-fig12, against no scratch, "
        "on 72 means of the day (12 on the stand-in). Other mixes trade background for elastic."
    ),
    findings=(
        *swan_study.on_each_network(
            effect(
                "loss_10_60",
                "traffic lost to 10% scratch",
                "negligible",
                "{:z.1f}%",
                most=2,
                control=("loss_10_0", "no background traffic to use the scratch"),
            )
        ),
        *swan_study.on_stand_in(
            size(
                "steps_10",
                "most steps in an update at 10% scratch",
                "1 to 3",
                "{:.2g}",
                most=3,
                control=("steps_0", "no scratch"),
                reason=(
                    "With no scratch, updates take no more steps, because the links on which "
                    "traffic moves have room anyway. How full IDN's links are is not published."
                ),
            ),
            size(
                "loss_50_60",
                "traffic lost to 50% scratch",
                "25 to 36%",
                "{:z.1f}%",
                least=20,
                most=41,
                control=("loss_10_60", "10% scratch"),
                reason=(
                    "Background traffic may use the scratch, and at 60% of all traffic it fills "
                    "even half of each link. The right panel shows that the paper's loss needs "
                    "about 30% background. The paper withholds its mix, and calls background the "
                    "largest class."
                ),
            ),
        ),
    ),
    measure=measure,
    plot=plot,
    takes_trace=True,
)
