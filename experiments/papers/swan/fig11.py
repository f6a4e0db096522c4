"""SWAN's Figure 11 (§5.2): each class through one update, staged and one-shot."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from controller.settings import Control
from experiments.papers.harness.examples import split
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.swan.update_measures import ARMS, Arm, smoothed, update_window
from experiments.report.plots import CLASS_COLOURS
from experiments.results import Results
from experiments.scenario import Entry, Scenario, SplitEvent
from testbed.measurement.fidelity import Array
from testbed.measurement.meter import INTERVAL_S
from testbed.settings import Emulation
from topos.model import Flow, TrafficClass
from topos.networks.builtin import FIVE_DC_DUAL

INTERACTIVE, ELASTIC, BACKGROUND = TrafficClass
SETTLED_S, UPDATE_AT_S = 1, 5
SMOOTHING = 5  # intervals: the depth of a dip is that of its worst half second
BACK_OFF_S = 2  # how long after an update TCP's reaction is still charged to it

# Two neighbours of BA trade their links to it, and so do two of HK. All four links stay full, and
# no rate changes, so what throughput loses is the update's doing.
DETOURS = ("NY-FL-BA", "FL-NY-BA", "NY-LA-HK", "LA-NY-HK")
DEMANDS_MBPS = {INTERACTIVE: 100, ELASTIC: 700, BACKGROUND: 200}
MOST, LEAST = 0.9, 0.1  # both tunnels are in use at both ends, so the update only moves traffic
SLOW_SWITCHES_S = {"NY": 0.1, "LA": 0.4, "FL": 0.7}


def scenario(arm: Arm) -> Scenario:
    """Build a run in which one update moves most non-interactive traffic onto detours."""
    traffic: list[Entry] = []
    events = []
    for detour in DETOURS:
        src, _, dst = detour.split("-")
        direct = f"{src}-{dst}"
        for cls, mbps in DEMANDS_MBPS.items():
            before = split({direct: 1} if cls is INTERACTIVE else {direct: MOST, detour: LEAST})
            if cls is not INTERACTIVE:
                after = split({direct: LEAST, detour: MOST})
                events.append(SplitEvent(at_s=UPDATE_AT_S, entry=len(traffic), split=after))
            flow = Flow(src, dst, cls).to_json()
            traffic.append(Entry.model_validate({**flow, "demand_mbps": mbps, "split": before}))
    return Scenario(
        name=arm,
        topology=FIVE_DC_DUAL,
        duration_s=UPDATE_AT_S + (14 if arm == "staged" else 6),
        control=Control(updates=arm, slots=20),
        emulation=Emulation(slow_switches_s=SLOW_SWITCHES_S, probes=0),
        traffic=tuple(traffic),
        events=tuple(events),
    )


@dataclass(frozen=True)
class RelativeThroughput:
    """Throughput through an update, relative to its own mean before."""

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


def passage(results: Results) -> RelativeThroughput:
    """Extract each class's and flow's relative throughput from a run of `scenario`."""
    traffic = results.scenario.traffic
    series = results.series.between(SETTLED_S, results.scenario.duration_s)
    received, before_mbps = series.received_mbps, results.throughput_mbps(SETTLED_S, UPDATE_AT_S)
    members = {cls: np.array([entry.cls is cls for entry in traffic]) for cls in TrafficClass}
    return RelativeThroughput(
        series.time_s,
        update_window(results, UPDATE_AT_S),
        {
            cls: received[:, mask].sum(axis=1) / before_mbps[mask].sum()
            for cls, mask in members.items()
        },
        {entry.flow: received[:, i] / before_mbps[i] for i, entry in enumerate(traffic)},
    )


def compare(staged: RelativeThroughput, one_shot: RelativeThroughput) -> Trial:
    """Return the shortfalls of both runs and the dips of the one-shot run, with their curves."""
    worst = {cls: one_shot.flows[one_shot.worst_flow(cls)] for cls in (ELASTIC, BACKGROUND)}
    values = {
        "staged": staged.shortfall(INTERACTIVE, ELASTIC),
        "staged background": staged.shortfall(BACKGROUND),
        "one-shot": one_shot.shortfall(INTERACTIVE, ELASTIC),
        **{f"{cls} mean": one_shot.depth(one_shot.classes[cls]) for cls in worst},
        **{f"{cls} worst": one_shot.depth(relative) for cls, relative in worst.items()},
    }
    data = []
    for arm, run in zip(ARMS, (staged, one_shot), strict=True):
        curves = {cls.value: relative for cls, relative in run.classes.items()}
        curves |= {f"worst_{cls}_flow": run.flows[run.worst_flow(cls)] for cls in worst}
        data += [
            {
                "updates": arm,
                "time_s": round(time_s - UPDATE_AT_S, 3),
                "updating": int(updating),
                **{name: relative[row] for name, relative in curves.items()},
            }
            for row, (time_s, updating) in enumerate(zip(run.time_s, run.within(), strict=True))
        ]
    return Trial(values, data)


def measure(lab: Lab) -> Trial:
    """Emulate the update staged and one-shot, and compare what each costs in throughput."""
    return compare(*map(passage, lab.emulate_all([scenario(arm) for arm in ARMS])))


def plot(figure: Figure, data: Data) -> None:
    """Draw the first repeat's relative throughput by class, and for the worst one-shot flows."""
    figure.set_size_inches(12, 4.2)
    classes = {cls: cls.value for cls in TrafficClass}
    flows = {cls: f"worst_{cls}_flow" for cls in (ELASTIC, BACKGROUND)}
    panels = (
        ("(a) Staged, by class", "staged", classes),
        ("(b) One-shot, by class", "one-shot", classes),
        ("(c) One-shot, the worst flows", "one-shot", flows),
    )
    for axes, (title, arm, curves) in zip(figure.subplots(1, 3, sharey=True), panels, strict=True):
        rows = select(data, repeat=1, updates=arm)
        for cls, name in reversed(curves.items()):
            relative = smoothed(column(rows, name), SMOOTHING)
            axes.plot(column(rows, "time_s"), relative, color=CLASS_COLOURS[cls], label=cls)
        during = column(select(rows, updating=1), "time_s")
        axes.axvspan(during[0], during[-1] + INTERVAL_S, color="0.92", zorder=0, label="update")
        axes.set(title=title, xlabel="Time from the request (s)")
    figure.axes[0].set(ylabel="Throughput, relative to before", ylim=(0, 1.6))
    figure.axes[0].legend(frameon=False, loc="lower left")


def _shortfall(key: str, whose: str, paper: str, **bound: float) -> Finding:
    return Finding(key, f"{whose}, shortfall", paper, "{:.1%}", **bound)


def _dip(key: str, whose: str, paper: float) -> Finding:
    """A finding that passes within ±50% of the paper's value, as its update is not published."""
    return Finding(key, f"{whose}, dip", f"{paper:.0%}", "{:.0%}", paper / 2, paper * 1.5)


EXPERIMENT = Experiment(
    shows="each class through one update, staged and one-shot",
    mode="emulated",
    inputs=(
        "A stand-in update on `5dc-dual`: four full links, each 10% interactive, 70% elastic and "
        "20% background TCP, trade 80% of the last two. Switches take 100, 400 and 700 ms over "
        "each change in both arms, because real ones differ by hundreds of ms. A shortfall is "
        "over the whole update; a dip is the worst half second."
    ),
    findings=(
        _shortfall("staged", "staged: worst non-background class", "no harm", most=0.03),
        _shortfall("staged background", "staged: background", "no harm", most=0.03),
        _shortfall("one-shot", "one-shot: worst non-background class", "harm", least=0.06),
        _dip("elastic mean", "one-shot: all elastic traffic", paper=0.2),
        _dip("background mean", "one-shot: all background traffic", paper=0.2),
        _dip("elastic worst", "one-shot: worst elastic flow", paper=0.4),
        _dip("background worst", "one-shot: worst background flow", paper=0.4),
    ),
    measure=measure,
    plot=plot,
)
