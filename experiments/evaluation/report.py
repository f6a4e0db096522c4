"""An evaluation's page, and its plots as PDF."""

import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.batch.job import Row
from experiments.evaluation import tables
from experiments.evaluation.tally import Tally
from experiments.report.colours import PALETTE
from experiments.report.page import render
from experiments.report.plots import DASHES, plain, save
from experiments.shown import cell

PAGE = "report.html"


def write_report(
    folder: Path, summary: Row, tally: Tally, worst: Mapping[str, Sequence[str]]
) -> None:
    """Write the page and a PDF of each plot. `worst` has commands for the worst cases."""
    figures = {name: _cdf(tally.spread[key], key) for key, name in tables.PLOTS.items()}
    figures["availability"] = _availability(summary)
    for name, figure in figures.items():
        save(figure, folder / f"{name}.pdf")
    cases = [
        tally.worst[scheme] | {"command": shlex.join(words)} for scheme, words in worst.items()
    ]
    page = render(
        "evaluation.html", summary=summary, tables=tables, figures=figures, worst=cases, cell=cell
    )
    (folder / PAGE).write_text(page, "utf-8", "replace")


def _cdf(by_scheme: Mapping[str, Counter[float]], measure: str) -> Figure:
    figure, axes = _figure(tables.LABELS[measure], "share of the cases")
    for (scheme, counts), style in zip(by_scheme.items(), _styles(), strict=False):
        if values := sorted(counts):
            shares = np.cumsum([counts[value] for value in values]) / counts.total()
            steps = [values[0], *values], [0, *shares]
            axes.step(*steps, where="post", label=plain(scheme), **style)
    if measure == "solve_seconds" and axes.lines:
        axes.set_xscale("log")
    axes.set_ylim(0, 1.02)
    return _with_legend(figure, axes)


def _availability(summary: Row) -> Figure:
    """The axis is in nines, as the field draws it."""
    figure, axes = _figure("load", "availability (%)")
    schemes = dict.fromkeys(row["scheme"] for row in summary["schemes"])

    def nines(availability: float) -> float:
        return float(-np.log10(max(1 - availability, 1e-7)))

    for scheme, style in zip(schemes, _styles(), strict=False):
        own = (row for row in summary["schemes"] if row["scheme"] == scheme)
        rows = sorted((row["load"], nines(row["availability"])) for row in own)
        axes.plot(*zip(*rows, strict=True), marker="o", label=plain(scheme), **style)
    most = nines(summary["probability_covered"])
    axes.axhline(most, color="0.6", linewidth=0.8, label="probability covered", zorder=0)
    ticks = range(int(most) + 2)
    axes.set_yticks(ticks, [f"{100 - 10.0 ** (2 - n):.{max(0, n - 2)}f}" for n in ticks])
    return _with_legend(figure, axes)


def _figure(across: str, up: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=across, ylabel=up)
    axes.grid(color="0.92")
    return figure, axes


def _styles() -> Iterator[dict[str, Any]]:
    return ({"color": c, "linestyle": d} for c, d in zip(cycle(PALETTE), cycle(DASHES)))


def _with_legend(figure: Figure, axes: Axes) -> Figure:
    if axes.lines:
        labels = [str(line.get_label()) for line in axes.lines]
        figure.legend(axes.lines, labels, loc="outside upper center", ncols=3, frameon=False)
    else:
        axes.text(0.5, 0.5, "no case has this figure", ha="center", transform=axes.transAxes)
    return figure
