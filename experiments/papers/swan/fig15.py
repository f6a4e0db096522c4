"""SWAN's Figure 15 (§6.4): how far links are oversubscribed in staged and one-shot updates."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from controller.distance import control_delays_s
from experiments.papers.harness.marks import paper_line
from experiments.papers.harness.model import (
    Data,
    Experiment,
    Trial,
    effect,
    illustration,
    size,
)
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.admissible import effort
from experiments.papers.swan.study import NETWORKS, STAND_IN, Change, Study
from experiments.papers.swan.update_timeline import Overload, overload
from experiments.report.colours import CLASS_COLOURS
from topos.model import Topology, TrafficClass

BOUND_PERCENT = 11.2  # the paper's s / (1 - s)
TRAFFIC = ("non-background", "background")
CURVES = (("one-shot", "background"), ("one-shot", "non-background"), ("staged", "background"))


def arms(topology: Topology, change: Change, delays_s: Mapping[str, float]) -> dict[str, Overload]:
    """Return the links' overload when one update is made "staged" and when it is "one-shot".

    Both have the same ends, and both first lower each flow to the smaller of its two rates.
    """
    update = change.update
    moves = [step.configuration for step in update.steps if step.kind == "move"]
    start = replace(change.before, labels=moves[0].labels) if moves else change.before
    smaller = {flow: min(mbps, update.after[flow]) for flow, mbps in change.old_rates.items()}
    return {
        "staged": overload(topology, [start, *moves], update.during, delays_s),
        "one-shot": overload(topology, [start, *moves[-1:]], smaller, delays_s),
    }


def worst(data: Data, updates: str, traffic: str, name: str = "over_percent") -> float:
    """Return the highest value in column `name`, for one way of updating and kind of traffic."""
    return float(max(data.where(updates=updates, traffic=traffic).column(name)))


def updates_beyond(data: Data, updates: str) -> int:
    """Return how many updates oversubscribe some link by more than `BOUND_PERCENT`."""
    rows = data.where(updates=updates, traffic="background")
    return len({row["matrix"] for row in rows if row["over_percent"] > BOUND_PERCENT})


def _overloads(study: Study, quick: bool) -> Trial:
    """Replay each update staged and one-shot, and find the worst overload of any link.

    There is a row for each link that an update overloads, and for one link if it overloads none.
    """
    count = effort(study.name, 24) if quick else len(study.traffic)
    delays_s, links = control_delays_s(study.topology, None), study.topology.links
    rows = Data(
        {
            "matrix": change.step,
            "updates": arm,
            "traffic": traffic,
            "link": f"{links[number].src} → {links[number].dst}",
            "links": len(links),
            "over_percent": 100 * float(peaks[number]),
            "excess_mb": float(excesses[number]),
        }
        for change in study.changes(min(count, len(study.traffic) - 1))
        for arm, found in arms(study.topology, change, delays_s).items()
        for traffic, peaks, excesses in zip(TRAFFIC, *found, strict=True)
        for number in np.flatnonzero(peaks).tolist() or [0]
    )
    values = {
        "staged_beyond": updates_beyond(rows, "staged"),
        "one_shot_beyond": updates_beyond(rows, "one-shot"),
        "staged": worst(rows, "staged", "background"),
        "protected": worst(rows, "staged", "non-background"),
        "one_shot": worst(rows, "one-shot", "background"),
        "exposed": worst(rows, "one-shot", "non-background"),
        "excess": worst(rows, "one-shot", "background", "excess_mb"),
        "staged_excess": worst(rows, "staged", "background", "excess_mb"),
    }
    return Trial(values, rows)


def plot(figure: Figure, data: Data) -> None:
    """Draw CCDFs of oversubscription and excess traffic, with a row for each network."""
    figure.set_size_inches(10, 6)
    grid = figure.subplots(2, 2, sharex="col", sharey=True)
    for panels, (name, label) in zip(grid, NETWORKS.items(), strict=True):
        for axes, measured in zip(panels, ("over_percent", "excess_mb"), strict=True):
            for updates, traffic in CURVES:
                rows = data.where(network=name, updates=updates, traffic=traffic)
                values = np.sort(rows.column(measured))
                cases = len({(row["repeat"], row["matrix"]) for row in rows}) * rows[0]["links"]
                at_least = np.arange(len(values), 0, -1) / cases
                cls = TrafficClass.BACKGROUND if traffic == "background" else TrafficClass.ELASTIC
                style, curve = "--" if updates == "staged" else "-", f"{updates}, {traffic}"
                axes.step(values, at_least, style, color=CLASS_COLOURS[cls], label=curve)
            axes.set(yscale="log", title=label)
        panels[0].set_ylabel("Share of links and\nupdates beyond")
    for percent in (11, 20, 60):
        paper_line(grid[list(NETWORKS).index(STAND_IN), 0], percent, vertical=True)
    grid[1, 0].set_title(f"{NETWORKS[STAND_IN]} (dotted: the paper's three maxima)")
    grid[1, 0].set_xlabel("Oversubscription (% of capacity)")
    grid[1, 1].set_xlabel("Excess traffic (MB)")
    grid[0, 1].legend(frameon=False)


_FULL_LINKS = "The control shows harm only when an update moves much traffic between full links."
_WORST = (
    "This is the worst of a day's updates on a stand-in. The paper's is the worst of a week on "
    "IDN, whose map and traffic it withholds."
)
EXPERIMENT = Experiment(
    shows="oversubscription and excess bytes in updates",
    mode="simulated",
    claim="One-shot updates oversubscribe links heavily, and staged ones keep within 11%.",
    inputs=(
        f"{swan_study.INPUTS} The load is what optimal routing admits. The controller plans the "
        "whole day's updates. Switches work in "
        "parallel at 2 ms a rule, after the delay from a central site. Each value is of the worst "
        "link in the worst update, so it grows with the number of updates; the paper has a week's."
    ),
    findings=swan_study.on_stand_in(
        effect(
            "staged_beyond",
            "staged updates in a day that oversubscribe a link by over 11%",
            "0",
            "{:.3g}",
            most=0,
            control=("one_shot_beyond", "one-shot updates"),
            reason=_FULL_LINKS,
        ),
        effect(
            "protected",
            "the most that they oversubscribe a link with non-background traffic",
            "0",
            "{:.1f}%",
            most=0,
            control=("exposed", "one-shot updates"),
            reason=_FULL_LINKS,
        ),
        size(
            "one_shot",
            "the most that one-shot updates oversubscribe a link",
            "60%",
            "{:.0f}%",
            least=30,
            most=90,
            control=("staged", "staged updates"),
            reason=_WORST,
        ),
        size(
            "exposed",
            "the same, counting only non-background traffic",
            "20%",
            "{:.0f}%",
            least=10,
            most=30,
            control=("protected", "staged updates"),
            reason=_WORST,
        ),
        size(
            "excess",
            "the most excess traffic on a link in a one-shot update",
            "100s of MB",
            "{:.0f} MB",
            least=100,
            most=1000,
            control=("staged_excess", "staged updates"),
            reason=_WORST,
        ),
        illustration(
            "staged_excess",
            "the same in a staged update",
            "not in the text",
            "{:.0f} MB",
            "Staging bounds how far a link is oversubscribed, and not for how long.",
        ),
    ),
    measure=swan_study.per_network(_overloads),
    plot=plot,
    repeats=4,
    takes_trace=True,
)
