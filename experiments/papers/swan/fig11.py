"""SWAN's Figure 11 (§5.2): each class through one update, staged and one-shot."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_line
from experiments.papers.harness.model import (
    Data,
    Experiment,
    Trial,
    effect,
    illustration,
    size,
)
from experiments.papers.swan.testbed_runs import testbed_run, testbed_scenario, with_elastic_times
from experiments.papers.swan.update_measures import ARMS, smoothed, update_window
from experiments.report.colours import CLASS_COLOURS
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.simulation.run import simulate
from testbed.measurement.fidelity import Array
from testbed.measurement.meter import INTERVAL_S
from topos.model import Flow, TrafficClass
from topos.networks.builtin import FIVE_DC_DUAL

INTERACTIVE, ELASTIC, BACKGROUND = TrafficClass
SMOOTHING = 5  # intervals: the depth of a dip is that of its worst half second
REACTION_S = 0.5  # two long round trips, in which senders learn of the last step's losses
BACK_OFF_S = 2  # how much longer a dip is still charged to the update
SMALLEST_MBPS = 50  # a slower flow has too few packets in half a second to show a dip
CLASS_DIP, FLOW_DIP = 0.2, 0.4  # the paper's
ELASTIC_FACTORS = (0.5, 0.75, 1, 1.25, 1.5, 1.75, 2)


@dataclass(frozen=True)
class RelativeThroughput:
    """Throughput through an update, relative to the rates that hosts are held to."""

    time_s: Array
    window_s: tuple[float, float]
    classes: dict[TrafficClass, Array]
    flows: dict[Flow, Array]

    def within(self, after_s: float = 0) -> NDArray[np.bool_]:
        """Return a mask of the samples from the update's start until `after_s` past its end."""
        start_s, end_s = self.window_s
        return (self.time_s > start_s - 1e-6) & (self.time_s < end_s + after_s - 1e-6)

    def shortfall(self, *classes: TrafficClass) -> float:
        """Return the share of throughput that the worst of `classes` loses over the update.

        It is a mean over the whole update, so that single packets do not decide it.
        """
        return max(1 - float(self.classes[cls][self.within()].mean()) for cls in classes)

    def depth(self, relative: Array) -> float:
        """Return the share lost in a curve's worst half second, in or just after the update."""
        return 1 - float(smoothed(relative, SMOOTHING)[self.within(BACK_OFF_S)].min())

    def worst_flow(self, cls: TrafficClass) -> Flow:
        """Return the flow of this class whose throughput dips deepest."""
        in_class = (flow for flow in self.flows if flow.cls is cls)
        return max(in_class, key=lambda flow: self.depth(self.flows[flow]))


def passage(results: Results, update: int = 0) -> RelativeThroughput:
    """Extract relative throughput through one of a run's updates, timed from its start.

    Hosts lower their rates before traffic moves and raise them afterwards. Neither counts here, so
    what is missing was lost to congestion.
    """
    traffic, host_s = results.scenario.traffic, results.scenario.control.periods.host_s
    start_s, end_s = update_window(results, results.records("update")[update]["time_s"])
    series = results.series.between(start_s, end_s + REACTION_S + BACK_OFF_S + 1)
    time_s, allowed = series.time_s - start_s, series.allowed_mbps
    held, moving = allowed.copy(), time_s > host_s - 1e-6
    held[moving] = np.minimum(allowed[moving], allowed[moving][0])
    # A flow whose rate has been raised must not hide the loss of another.
    received = series.received_mbps - np.clip(series.received_mbps - held, 0, allowed - held)
    members = {cls: np.array([entry.cls is cls for entry in traffic]) for cls in TrafficClass}
    return RelativeThroughput(
        time_s,
        (host_s, end_s - start_s + REACTION_S),
        {cls: received[:, of].sum(axis=1) / held[:, of].sum(axis=1) for cls, of in members.items()},
        {
            entry.flow: received[:, i] / held[:, i]
            for i, entry in enumerate(traffic)
            if held[:, i].min() >= SMALLEST_MBPS
        },
    )


def compare(staged: RelativeThroughput, one_shot: RelativeThroughput) -> Trial:
    """Return the shortfalls and dips of one update in both runs, with their curves."""
    values: dict[str, float] = {}
    data = []
    for arm, run in zip(ARMS, (staged, one_shot), strict=True):
        worst = {cls: run.flows[run.worst_flow(cls)] for cls in (ELASTIC, BACKGROUND)}
        values |= {
            f"{arm} any": run.shortfall(*TrafficClass),
            f"{arm} non-background": run.shortfall(INTERACTIVE, ELASTIC),
            f"{arm} class": max(run.depth(run.classes[cls]) for cls in worst),
            f"{arm} flow": max(map(run.depth, worst.values())),
        }
        curves = {cls.value: relative for cls, relative in run.classes.items()}
        curves |= {f"worst_{cls}_flow": relative for cls, relative in worst.items()}
        data += [
            {
                "updates": arm,
                "time_s": round(time_s, 3),
                "updating": int(updating),
                **{name: relative[row] for name, relative in curves.items()},
            }
            for row, (time_s, updating) in enumerate(zip(run.time_s, run.within(), strict=True))
        ]
    return Trial(values, data)


def fullest_link(results: Results) -> dict[str, float]:
    """Return the highest load over capacity that any order of switches gives, in any step."""
    steps = results.records("step")
    return {
        "peak": max(step["peak"] for step in steps),
        "peak_non_background": max(step["peak_non_background"] for step in steps),
    }


def simulated_fullest_link(one_shot: Scenario, factor: float) -> dict[str, float]:
    """Simulate a run with `factor` times the elastic demand, and return its `fullest_link`."""
    with tempfile.TemporaryDirectory() as folder:
        run = with_elastic_times(one_shot, factor)
        results = simulate(run, Path(folder, "run"))
        return {"elastic_factor": factor, **fullest_link(results)}


def measure(lab: Lab) -> Listing[Trial]:
    """Emulate the testbed with both kinds of update, and take each measure's worst update."""
    staged, one_shot = yield from lab.emulate_all([testbed_run(lab, arm) for arm in ARMS])
    updates = range(len(one_shot.records("update")))
    trials = [compare(passage(staged, n), passage(one_shot, n)) for n in updates]
    values = {key: max(trial.values[key] for trial in trials) for key in trials[0].values}
    shown = max(trials, key=lambda trial: trial.values["one-shot class"])
    run = testbed_scenario("one-shot", lab.repeat, lab.quick)
    loads = yield from lab.map(simulated_fullest_link, [(run, each) for each in ELASTIC_FACTORS])
    return Trial(values | fullest_link(one_shot), [*shown.data, *loads])


def plot(figure: Figure, data: Data) -> None:
    """Draw the first repeat's worst update, and how full links could get at other demands."""
    figure.set_size_inches(10, 7)
    *timed, loads = figure.subplots(2, 2).flat
    classes = {cls: cls.value for cls in TrafficClass}
    flows = {cls: f"worst_{cls}_flow" for cls in (ELASTIC, BACKGROUND)}
    panels = (
        ("(a) Staged, by class", "staged", classes, 0),
        ("(b) One-shot, by class", "one-shot", classes, CLASS_DIP),
        ("(c) One-shot, the worst flows", "one-shot", flows, FLOW_DIP),
    )
    for axes, (title, arm, curves, dip) in zip(timed, panels, strict=True):
        rows = data.where(repeat=1, updates=arm)
        for cls, name in reversed(curves.items()):
            relative = smoothed(rows.column(name), SMOOTHING)
            axes.plot(rows.column("time_s"), relative, color=CLASS_COLOURS[cls], label=cls)
        during = rows.where(updating=1).column("time_s")
        axes.axvspan(during[0], during[-1] + INTERVAL_S, color="0.92", zorder=0, label="moving")
        paper_line(axes, 1 - dip)
        axes.set(title=title, xlabel="Time from the update's start (s)", ylim=(0, 1.3))
        axes.set_ylabel("Throughput over allowed rate")
    timed[0].legend(frameon=False, loc="lower left")
    _plot_loads(loads, Data(row for row in data if "elastic_factor" in row))


def _plot_loads(axes: Axes, rows: Data) -> None:
    for name, label, cls in (
        ("peak", "all traffic", BACKGROUND),
        ("peak_non_background", "non-background", ELASTIC),
    ):
        points = rows.column("elastic_factor"), rows.column(name)
        axes.plot(*points, "o", color=CLASS_COLOURS[cls], alpha=0.7, label=label)
    axes.axhline(1, color="0.5", lw=1, label="capacity")
    axes.set(title="(d) One-shot, in the worst order (simulated)", ylim=(0, None))
    axes.set(xlabel="Elastic demand, times that of the runs", ylabel="Fullest link's load")
    axes.legend(frameon=False, loc="lower right")


TOO_GENTLE = (
    "On our stand-in demands a one-shot update overloads links too little to do the paper's harm, "
    "however slow a switch is. Panel (d) shows that larger elastic demands would overload them "
    "more, and the paper withholds the size of its own."
)
STAGED = "staged updates in place of one-shot"

EXPERIMENT = Experiment(
    shows="each class through an update, staged and one-shot",
    claim=(
        "SWAN's staged updates harm no class, while one-shot updates cost elastic and background "
        "traffic 20% of their throughput, and some flows 40%."
    ),
    mode="emulated",
    network=FIVE_DC_DUAL,
    inputs=(
        "The staged run is that of `swan-fig10`, and the other differs only in its one-shot "
        "updates. Each row takes the worst of a run's three updates. Commands reach the switches "
        "after their propagation delay. The paper's 2 ms for each rule is not emulated, but the "
        "last row holds for any delays. Throughput is relative to the rates that hosts are held "
        "to, so lowering and raising them does not count. A shortfall is the mean loss from the "
        "first move until half a second after the last. A dip is the worst half second, up to "
        "2 s later, of elastic or background traffic."
    ),
    findings=(
        effect(
            "staged any",
            "staged: shortfall of the worst class",
            "no harm",
            "{:.1%}",
            control=("one-shot any", "one-shot updates in place of staged"),
            most=0.03,
            reason=TOO_GENTLE,
        ),
        effect(
            "one-shot non-background",
            "one-shot: shortfall of the worst non-background class",
            "harm",
            "{:.1%}",
            control=("staged non-background", STAGED),
            least=0.06,
            reason=TOO_GENTLE,
        ),
        *(
            # Within half of the paper's value, since its update is not published.
            size(
                f"one-shot {whose}",
                f"one-shot: dip of the worst {whose}",
                f"{dip:.0%}",
                "{:.0%}",
                control=(f"staged {whose}", STAGED),
                least=dip / 2,
                most=dip * 1.5,
                reason=TOO_GENTLE,
            )
            for whose, dip in (("class", CLASS_DIP), ("flow", FLOW_DIP))
        ),
        illustration(
            "peak_non_background",
            "one-shot: non-background load of the fullest link, in the worst order of switches",
            "not given",
            "{:.0%}",
            reason="Under 100%, no timing of the switches can congest elastic traffic.",
        ),
    ),
    measure=measure,
    plot=plot,
)
