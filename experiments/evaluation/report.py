"""An evaluation's page, and its plots as PDF."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.batch.job import Row
from experiments.evaluation import tables
from experiments.evaluation.tally import Tally
from experiments.report.page import render
from experiments.report.plots import line_styles, plain, save
from experiments.results import REPORT
from experiments.shown import cell


def write_report(folder: Path, summary: Row, tally: Tally, worst: Sequence[Row]) -> None:
    """Write the page and a PDF of each plot. Each of the `worst` cases has its `command`."""
    figures = {name: _figure(_cdf, tally.spread[key], key) for key, name in tables.PLOTS.items()}
    figures["availability"] = _figure(_availability, summary)
    for name, figure in figures.items():
        save(figure, folder / f"{name}.pdf")
    page = render(
        "evaluation.html", summary=summary, tables=tables, figures=figures, worst=worst, cell=cell
    )
    (folder / REPORT).write_text(page, "utf-8", "replace")


def _cdf(axes: Axes, by_scheme: Mapping[str, Counter[float]], measure: str) -> None:
    for (scheme, counts), style in zip(by_scheme.items(), line_styles(), strict=False):
        if values := sorted(counts):
            shares = np.cumsum([counts[value] for value in values]) / counts.total()
            steps = [values[0], *values], [0, *shares]
            axes.step(*steps, where="post", label=plain(scheme), **style)
    if measure == "solve_seconds" and axes.lines:
        axes.set_xscale("log")
    axes.set(xlabel=tables.LABELS[measure], ylabel="share of the cases", ylim=(0, 1.02))


def _availability(axes: Axes, summary: Row) -> None:
    """The axis is in nines, as the field draws it."""
    axes.set(xlabel="load", ylabel="availability (%)")
    schemes = dict.fromkeys(row["scheme"] for row in summary["schemes"])

    def nines(availability: float) -> float:
        return float(-np.log10(max(1 - availability, 1e-7)))

    for scheme, style in zip(schemes, line_styles(), strict=False):
        own = (row for row in summary["schemes"] if row["scheme"] == scheme)
        rows = sorted((row["load"], nines(row["availability"])) for row in own)
        axes.plot(*zip(*rows, strict=True), marker="o", label=plain(scheme), **style)
    most = nines(summary["probability_covered"])
    axes.axhline(most, color="0.6", linewidth=0.8, label="probability covered", zorder=0)
    ticks = range(int(most) + 2)
    axes.set_yticks(ticks, [f"{100 - 10.0 ** (2 - n):.{max(0, n - 2)}f}" for n in ticks])


def _figure(draw: Callable[..., None], *data: Any) -> Figure:
    """Return a figure with what `draw(axes, *data)` plots, and its legend."""
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.grid(color="0.92")
    draw(axes, *data)
    if axes.lines:
        labels = [str(line.get_label()) for line in axes.lines]
        figure.legend(axes.lines, labels, loc="outside upper center", ncols=3, frameon=False)
    else:
        axes.text(0.5, 0.5, "no case has this figure", ha="center", transform=axes.transAxes)
    return figure
