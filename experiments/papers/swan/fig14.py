"""SWAN's Figure 14 (§6.4): more scratch makes for fewer steps, and costs throughput."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from controller.te.model import Settings, step_limit
from controller.te.staging.exact import plan_update
from experiments.papers.harness.examples import throughput
from experiments.papers.harness.marks import paper_points
from experiments.papers.harness.model import Data, Experiment, Trial, effect, size
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.admissible import effort, intervals_of, with_backlog
from experiments.papers.swan.study import CLASSES, COLOURS, NETWORKS, Study
from experiments.papers.swan.traffic import averaged
from topos.model import TrafficClass

SCRATCH_PERCENT = (0, 5, 10, 30, 50)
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
        "scratch_percent": percent,
        "matrix": step,
        "steps": step_limit(settings.scratch) + 1 if plan.lowered else len(plan.steps) - 1,
        "no_plan": int(bool(plan.lowered)),
        "loss_percent": 100 * (1 - throughput(after) / throughput(study.allocation(step, 0.0))),
        "panel": "steps",
    }


def most_steps(data: Data, percent: int) -> int:
    """Return the most steps that any update took at this percentage of scratch."""
    return int(max(data.where(scratch_percent=percent).column("steps")))


def _updates(study: Study, quick: bool) -> Trial:
    """The most steps in a series of updates, at each scratch."""
    steps = range(1, effort(study.name, swan_study.updates_of(quick) // 3) + 1)
    data = Data(update_row(study, step, percent) for percent in SCRATCH_PERCENT for step in steps)
    return Trial({f"steps_{s}": most_steps(data, s) for s in SCRATCH_PERCENT}, data)


def _losses(study: Study, quick: bool) -> Trial:
    """The admissible traffic that each of `MIXES` loses, against the usual one with no scratch."""
    day = averaged(study.traffic.mbps, effort(study.name, intervals_of(quick)))

    def admits(scratch: int, background: int) -> float:
        mix = CLASSES | {TrafficClass.BACKGROUND: background / 100}
        mix[TrafficClass.ELASTIC] += 1 - sum(mix.values())
        mbps = day * [mix[flow.cls] / CLASSES[flow.cls] for flow in study.traffic.flows]
        return with_backlog(study, Settings(scratch=scratch / 100, fairness="none"), mbps)

    most = admits(0, USUAL_PERCENT)
    lost = {mix: 100 * (1 - admits(*mix) / most) for mix in MIXES}
    data = [
        {"panel": "loss", "scratch_percent": s, "background_percent": b, "loss_percent": percent}
        for (s, b), percent in lost.items()
    ]
    return Trial({f"loss_{s}_{b}": percent for (s, b), percent in lost.items()}, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw steps and lost traffic against scratch, and the loss at 50% against the class mix."""
    steps, cost, mix = figure.subplots(1, 3)
    for name, label in NETWORKS.items():
        updates, losses = (data.where(network=name, panel=each) for each in ("steps", "loss"))
        style = {"marker": "o", "color": COLOURS[name], "label": label}
        steps.plot(SCRATCH_PERCENT, [most_steps(updates, s) for s in SCRATCH_PERCENT], **style)
        for percent in updates.where(no_plan=1).distinct("scratch_percent"):
            steps.annotate("  no plan", (percent, most_steps(updates, percent)), va="top")
        usual = losses.where(background_percent=USUAL_PERCENT)
        cost.plot(*usual.curve("scratch_percent", "loss_percent"), **style)
        half = losses.where(scratch_percent=50)
        mix.plot(*half.curve("background_percent", "loss_percent"), **style)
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
        "on 48 means of the day (8 on the stand-in). Other mixes trade background for elastic."
    ),
    findings=swan_study.on_stand_in(
        effect(
            "loss_10_60",
            "traffic lost to 10% scratch",
            "negligible",
            "{:z.1f}%",
            most=2,
            control=("loss_10_0", "no background traffic to use the scratch"),
        ),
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
    measure=swan_study.per_network(_updates, _losses),
    plot=plot,
    takes_trace=True,
)
