"""A panel for each measure: the grid's first key along the axis, and a series for the others."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.batch.interval import CONFIDENCE
from experiments.batch.job import Row
from experiments.report.colours import PALETTE
from experiments.report.plots import plain
from experiments.sweep.file import Sweep
from experiments.sweep.measures import MEASURES
from topos.model import TrafficClass

MARKERS = "os^Dv"
MOST_SERIES = len(PALETTE) * len(MARKERS)  # as many as look different
MOST_TICKS = 12


def figure_of(sweep: Sweep, points: Sequence[Row]) -> Figure | None:
    """Plot the means and confidence intervals of `points`; None if none has a valid run."""
    names = [name for name in MEASURES if any(point["measures"][name] for point in points)]
    if not names:
        return None
    if sum(name.endswith("_throughput_mbps") for name in names) == 1:  # one class is the total
        names = [name for name in names if not name.startswith(tuple(TrafficClass))]
    ticks: dict[str, int] = {}
    series = defaultdict(list)
    for point in points:
        first, *rest = list(point["point"].values()) or [""]
        series[tuple(rest)].append((ticks.setdefault(first, len(ticks)), point["measures"]))
    shown = list(series.items())[:MOST_SERIES]
    styles = [*zip(shown, cycle(PALETTE), cycle(MARKERS), strict=False)]

    columns = min(3, len(names))
    rows = math.ceil(len(names) / columns)
    figure = Figure((4 * max(2, columns), 2.9 * rows + 1 + len(shown) / 12), layout="constrained")
    labelled = list(ticks)[:: math.ceil(len(ticks) / MOST_TICKS)]
    labels = [plain(label, 24) for label in labelled]
    slanted = len(labels) * max(map(len, labels)) > 36
    for index, name in enumerate(names, 1):
        axes = figure.add_subplot(rows, columns, index)
        for n, ((_, members), colour, marker) in enumerate(styles):
            aside = 0.5 * ((n + 0.5) / len(shown) - 0.5)
            known = [(x + aside, each[name]) for x, each in members if each[name]]
            axes.errorbar(
                [x for x, _ in known],
                [each["mean"] for _, each in known],
                [math.nan if each["margin"] is None else each["margin"] for _, each in known],
                fmt=marker,
                color=colour,
                capsize=3,
                markersize=5,
            )
        top = max(1, axes.get_ylim()[1])
        axes.set(
            xlim=(-0.5, len(ticks) - 0.5), ylim=(-0.03 * top, 1.05 * top), ylabel=MEASURES[name]
        )
        axes.set_xlabel(plain("".join(sweep.grid[:1])))
        axes.set_xticks([ticks[label] for label in labelled], labels)
        axes.tick_params("x", labelrotation=40 if slanted else 0)
        axes.locator_params("y", nbins=4)  # ticks are most of the time to draw
        axes.grid(axis="y", alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    if sweep.grid[1:]:
        some = f" (the first {len(shown)} of {len(series)})" if len(series) > len(shown) else ""
        figure.legend(
            [Line2D([], [], color=colour, marker=marker, ls="") for _, colour, marker in styles],
            [f" {plain(', '.join(values), 36)}" for values, _ in shown],
            title=plain(", ".join(sweep.grid[1:]), 80) + some,
            loc="outside lower center",
            ncols=columns + 1,
            frameon=False,
        )
    valid = sum(point["valid"] for point in points)
    figure.suptitle(
        f"{plain(sweep.name, 32)}: {sweep.how}, {valid} valid runs of {len(sweep.runs)}\n"
        f"means, with {CONFIDENCE:.0%} confidence intervals where there are several runs"
    )
    return figure
