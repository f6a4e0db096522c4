"""SWAN's Figure 11 (§5.2): each class through one update, staged and one-shot."""

from itertools import islice, product
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.settings import Updates
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_line
from experiments.papers.harness.model import Data, Experiment, Trial, effect, illustration, size
from experiments.papers.swan.testbed_runs import DEMANDS, QUEUE_MB
from experiments.papers.swan.testbed_updates import MOVES_AT_S, Move, moves
from experiments.papers.swan.update_measures import smoothed, update_window
from experiments.report.colours import CLASS_COLOURS, PALETTE
from experiments.results import Results
from experiments.scenario import Scenario
from testbed.measurement.fidelity import Array
from topos.errors import SwanbedError
from topos.model import TrafficClass
from topos.networks.builtin import FIVE_DC_DUAL

INTERACTIVE, ELASTIC, BACKGROUND = TrafficClass
ARMS: dict[str, Updates | None] = {"staged": "staged", "one-shot": "one-shot", "no update": None}
PLANNED = 24  # updates, for each load
LOADS = (0.7, 1, 1.4)
SMALL_MB = 0.1
SWEPT: tuple[tuple[Updates, float], ...] = (
    ("one-shot", QUEUE_MB),
    ("one-shot", SMALL_MB),
    ("staged", SMALL_MB),
)
QUICK_SCALE = 0.05
SMOOTHING = 5  # intervals: the depth of a dip is that of its worst half second
SMALLEST_MBPS = 50  # a slower flow has too few packets in half a second to show a dip
LITTLE, HARM = 0.03, 0.06
CLASS_DIP, FLOW_DIP = 0.2, 0.4  # the paper's


def curves_of(results: Results) -> dict[str, Array]:
    """Return throughput over what hosts may send, for each class that sends and the worst flow."""
    traffic = results.scenario.traffic
    if results.scenario.events:
        update_window(results, MOVES_AT_S)  # an update that did not finish cannot be judged
    received = results.series.between(0, results.scenario.duration_s).received_mbps
    held = np.array([entry.demand_mbps for entry in traffic])
    members = {cls: np.array([entry.cls is cls for entry in traffic]) for cls in TrafficClass}
    classes = {
        cls.value: received[:, of].sum(axis=1) / held[of].sum()
        for cls, of in members.items()
        if of.any()
    }
    return classes | {"flow": max((received / held).T[held >= SMALLEST_MBPS], key=dip)}


def dip(relative: Array) -> float:
    """Return the share that a curve loses in its worst half second."""
    return 1 - float(smoothed(relative, SMOOTHING)[SMOOTHING // 2 : -(SMOOTHING // 2)].min())


def _scenario(lab: Lab, move: Move, arm: Updates | None, queue_mb: float, more: str) -> Scenario:
    scale = QUICK_SCALE if lab.quick else 1
    run = move.scenario(arm)
    if lab.virtual:  # the real clock's scale would leave these queues a few packets
        run = run.with_emulation(queue_bytes=round(queue_mb * 1e6 * scale))
    return lab.at_virtual_scale(run.model_copy(update={"name": run.name + more}), scale)


def measure(lab: Lab) -> Listing[Trial]:
    """Emulate one update in each of `ARMS`, and the worst update of each load at each queue."""
    loads = LOADS[1:2] if lab.quick else LOADS
    planned = {load: list(islice(moves(lab.repeat, load), PLANNED)) for load in loads}
    if not (staged := [move for move in planned[1] if move.needs_staging]):
        raise SwanbedError(f"none of {PLANNED} updates needs staging")
    worst = {load: max(own, key=_excess_mb) for load, own in planned.items()}
    cells = [(load, *cell) for load, cell in product(loads, SWEPT)]
    every = yield from lab.emulate_all(
        [_scenario(lab, staged[0], updates, QUEUE_MB, "") for updates in ARMS.values()]
        + [
            _scenario(lab, worst[load].on_worst_link(), arm, mb, f"-load{load:g}-{mb:g}MB")
            for load, arm, mb in cells
        ]
    )
    values = {"share": len(staged) / PLANNED, "excess": _excess_mb(worst[1])}
    data = Data()
    for arm, results in zip(ARMS, every, strict=False):
        curves = curves_of(results)
        values |= {f"{arm} {name}": dip(curve) for name, curve in curves.items()}
        values[f"{arm} class"] = max(dip(curves[cls]) for cls in TrafficClass)
        time_s = results.series.between(0, results.scenario.duration_s).time_s - MOVES_AT_S
        data += (
            {"run": arm, "time_s": at_s, **{name: own[row] for name, own in curves.items()}}
            for row, at_s in enumerate(time_s)
        )
    for (load, arm, mb), results in zip(cells, every[len(ARMS) :], strict=True):
        drops = sum(sample.drops for sample in results.links if sample.time_s >= 0)
        found = {"drops": drops, "dip": dip(curves_of(results)["flow"])}
        data.append({"run": "sweep", "load": load, "updates": arm, "queue_mb": mb, **found})
    for arm, mb in SWEPT:
        values[f"{arm} {mb:g} drops"] = data.where(updates=arm, queue_mb=mb).mean("drops")
    return Trial(values, data)


def _excess_mb(move: Move) -> float:
    return max(move.excess_mb.values())


def plot(figure: Figure, data: Data) -> None:
    """Draw the first repeat's update in each arm, and the harm against load and queue."""
    figure.set_size_inches(10, 7)
    grid = figure.add_gridspec(2, 1)
    upper, lower = (figure.add_subfigure(grid[row]) for row in range(2))
    colours = {cls.value: colour for cls, colour in CLASS_COLOURS.items()} | {"flow": "0.5"}
    for axes, arm in zip(upper.subplots(1, len(ARMS), sharey=True), ARMS, strict=True):
        rows = data.where(repeat=1, run=arm)
        for name, colour in reversed(colours.items()):
            label = "the worst flow" if name == "flow" else name
            axes.plot(rows.column("time_s"), rows.column(name), color=colour, label=label)
        if arm == "one-shot":
            paper_line(axes, 1 - CLASS_DIP)
            axes.legend(frameon=False, loc="lower left")
        axes.set(title=arm.capitalize(), xlabel="Time from the update (s)", ylim=(0, 1.3))
    upper.axes[0].set_ylabel("Throughput over allowed rate")
    left, right = lower.subplots(1, 2)
    _plot_sweep(left, data.where(run="sweep"), "drops", "Packets dropped")
    _plot_sweep(right, data.where(run="sweep"), "dip", "Dip of the worst flow")
    right.yaxis.set_major_formatter("{x:.0%}")
    lower.suptitle("The worst update of each repeat, on its worst link")
    lower.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _plot_sweep(axes: Axes, sweep: Data, column: str, name: str) -> None:
    loads = sweep.distinct("load")
    for turn, (arm, mb) in enumerate(SWEPT):
        own = [sweep.where(updates=arm, queue_mb=mb, load=load).column(column) for load in loads]
        places = np.arange(len(loads)) + 0.27 * (turn - 1)
        label = f"{arm}, queues of {mb:g} MB"
        axes.bar(places, list(map(fmean, own)), 0.27, color=PALETTE[turn], label=label)
        axes.plot(places, own, "k.", ms=4)
    axes.set_xticks(range(len(loads)), [f"{load:g}" for load in loads])
    axes.set(xlabel="Interactive and elastic demand, times what just fits", ylabel=name)


ABSORBED = (
    "At 2 ms a rule the switches differ for under 0.1 s, and what arrives above capacity in that "
    "time fits in the paper's queues. The last rows and the lower panels show when it does not. "
    "The paper does not say how long its testbed's switches took; swan-fig4 has a slow one."
)
STAGED = "a staged update"
_BESIDE = "These show why one shot does the harm that it does."

EXPERIMENT = Experiment(
    shows="each class through an update, staged and one-shot",
    claim=(
        "SWAN's staged updates harm no class, while one-shot updates cost elastic and background "
        "traffic 20% of their throughput, and some flows 40%."
    ),
    mode="emulated",
    network=FIVE_DC_DUAL,
    inputs=(
        f"{DEMANDS} Each repeat plans {PLANNED} updates, and emulates the first that needs staging "
        f"at scale 1, with queues of {QUEUE_MB} MB and 2 ms a rule. Throughout, hosts send the "
        "lesser of their old and new rates. A dip is the share of that which the worst half second "
        "loses. The sweep plans as many at each of three loads, takes the update that overloads a "
        "link most in the model of swan-fig15, and emulates the flows of that link alone."
    ),
    findings=(
        *(
            effect(key, claim, "none", "{:z.1%}", most=LITTLE, control=control, reason=ABSORBED)
            for key, claim, control in (
                ("staged class", "staged: dip of the worst class", ("one-shot class", "one shot")),
                (
                    "one-shot interactive",
                    "one-shot: dip of interactive traffic",
                    ("one-shot background", "background traffic in its place"),
                ),
            )
        ),
        *(
            effect(
                f"one-shot {cls}",
                f"one-shot: dip of {cls} traffic",
                "harm",
                "{:z.1%}",
                control=(f"staged {cls}", STAGED),
                least=HARM,
                reason=ABSORBED,
                topic="harm",
            )
            for cls in (ELASTIC, BACKGROUND)
        ),
        *(
            # Within half of the paper's value, since its update is not published.
            size(
                f"one-shot {whose}",
                f"one-shot: dip of the worst {whose}",
                f"{paper:.0%}",
                "{:z.1%}",
                control=(f"staged {whose}", STAGED),
                least=paper / 2,
                most=paper * 1.5,
                reason=ABSORBED,
            )
            for whose, paper in (("class", CLASS_DIP), ("flow", FLOW_DIP))
        ),
        *(
            illustration(key, claim, "not given", form, _BESIDE)
            for key, claim, form in (
                ("no update class", "no update: dip of the worst class", "{:z.1%}"),
                ("no update flow", "no update: dip of the worst flow", "{:z.1%}"),
                ("share", "updates that need staging", "{:.0%}"),
                ("excess", "the most that one shot sends above capacity, simulated", "{:.2f} MB"),
                *(
                    (
                        f"{arm} {mb:g} drops",
                        f"sweep: packets dropped, {arm} with queues of {mb:g} MB",
                        "{:.0f}",
                    )
                    for arm, mb in SWEPT
                ),
            )
        ),
    ),
    measure=measure,
    plot=plot,
)
