"""Tables and a plot that put several runs side by side."""

import json
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from pathlib import PurePath
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from pydantic_core import to_jsonable_python

from experiments.report import plots, tables
from experiments.report.tables import ABSENT, Cells, Table
from experiments.results import Results
from topos import units
from topos.model import TrafficClass


def run_names(runs: Sequence[Results]) -> list[str]:
    """Each folder's name, with as many of its parents as tell it from the others."""
    paths = [run.folder.resolve().parts for run in runs]
    depth = 1
    while len({path[-depth:] for path in paths}) < len(set(paths)):
        depth += 1
    return [f"{number}: {'/'.join(path[-depth:])}" for number, path in enumerate(paths, 1)]


def totals(figures: Sequence[Mapping[str, str]]) -> Table:
    """Tabulate each run's headline figures, from `verdict.totals`, with a column for each run."""
    keys = list(dict.fromkeys(key for each in figures for key in each))
    rows = [(key, *(each.get(key, ABSENT) for each in figures)) for key in keys]
    return Table("Totals (nominal, mean over each run)", ("measure",), _heads(figures), rows)


def differences(runs: Sequence[Results]) -> Table:
    """Tabulate the settings and inputs that are not the same in all the runs."""
    inputs = [_inputs(run) for run in runs]
    rows = [
        (key, *(each[key] for each in inputs))
        for key in inputs[0]
        if len({each[key] for each in inputs}) > 1
    ]
    for key in ("topology", "traffic", "events"):
        parts = [getattr(run.scenario, key) for run in runs]
        firsts = [parts.index(part) for part in parts]
        if any(firsts):
            cells = ("its own" if n == i else f"as run {n + 1}" for i, n in enumerate(firsts))
            rows.append((key, *cells))
    return Table("What differs", ("input",), _heads(runs), rows or [("nothing", *[""] * len(runs))])


def _inputs(run: Results) -> dict[str, str]:
    scenario = run.scenario
    inputs: dict[str, Any] = {key: run.summary[key] for key in ("mode", "scale")}
    inputs |= {"network": scenario.topology.name, "duration_s": scenario.duration_s}
    for section in ("control", "emulation", "simulation"):
        # Not the model's dump, which leaves out some of the settings that are at their default.
        settings = to_jsonable_python(dict(getattr(scenario, section)))
        inputs |= {f"{section}.{key}": it for key, it in settings.items() if key != "scale"}
    inputs["control.scheme"] = PurePath(scenario.controller_name).name
    inputs["the scheme's code"] = run.summary["versions"].get("scheme", ABSENT)
    if run.summary["mode"] == "emulated":  # the one that it used
        inputs["emulation.clock"] = run.summary["clock"]
    return {key: _text(value) for key, value in inputs.items()}


def _text(value: object) -> str:
    if value is None:
        return "default"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def side_by_side(
    runs: Sequence[Results],
    make: Callable[[Results, int], Table],
    most: int,
    keep: Cells,
) -> Table:
    """Join the table that `make` gives for each run, with those columns of `keep` that any has.

    Of too many rows, each run has an equal say in which stay. Rows with a time are in its order.
    """
    each = [make(run, 10**9) for run in runs]
    widest = max(each, key=lambda table: len(table.numbers))
    width, keep = len(widest.words), [column for column in keep if column in widest.numbers]
    joined: dict[tuple[Cells, int], dict[int, dict[str, str]]] = {}
    for number, table in enumerate(each):
        seen: Counter[Cells] = Counter()  # two traffic entries may share a pair and class
        for row in table.rows:
            seen[key := tuple(row[:width])] += 1
            joined.setdefault((key, seen[key]), {})[number] = dict(
                zip(table.numbers, row[width:], strict=True)
            )
    kept: Sequence[tuple[Cells, int]] = list(joined)
    if kept[most:]:
        chosen = zip_longest(*(make(run, most).rows for run in runs))
        names = list(dict.fromkeys(tuple(row[:width]) for rows in chosen for row in rows if row))
        kept = [(name, n) for name in names for n in range(1, most) if (name, n) in joined][:most]
    if widest.words[0] == "at":
        kept = sorted(kept, key=lambda key: units.time_s(key[0][0]))
    rows = [
        (*key[0], *(joined[key].get(n, {}).get(c, ABSENT) for c in keep for n in range(len(runs))))
        for key in kept
    ]
    more = tables.rest(len(joined), most, "rows")
    return Table(widest.title, widest.words, _heads(runs) * len(keep), rows, more, keep)


def _heads(runs: Sequence[object]) -> list[str]:
    return [f"run {number}" for number in range(1, len(runs) + 1)]


def comparison_figure(runs: Sequence[Results]) -> Figure:
    """A panel for each class, and one for loss, with a curve for each run."""
    classes = [cls for cls in TrafficClass if any(cls in run.classes for run in runs)]
    height = 2.6 + 1.6 * len(classes) + 0.25 * math.ceil(len(runs) / 2)
    figure = Figure((11, height), layout="constrained")
    panels = figure.subplots(len(classes) + 1, sharex=True)
    duration_s = max(run.scenario.duration_s for run in runs)
    legend = []
    for run, name, style in zip(runs, run_names(runs), plots.line_styles(), strict=False):
        style["linewidth"] = 1.4
        series = run.series.between(0, math.inf)
        time_s = series.time_s + run.interval_s / 2
        for axes, cls in zip(panels, classes, strict=False):
            if mine := run.classes.get(cls):
                mbps = series.received_mbps[:, mine].sum(axis=1)
                axes.plot(*plots.thinned(time_s, mbps), **style)
        panels[-1].plot(*plots.thinned(time_s, plots.loss_percent(series, slice(None))), **style)
        label = f"{plots.plain(name, 36)} ({plots.provenance(run)})"
        legend.append(Line2D([], [], label=label, **style))
    for axes, cls in zip(panels, classes, strict=False):
        axes.set_ylabel(f"{cls.capitalize()}\n(Mbit/s)")
    moments = sorted({m for run in runs for m in plots.moments(run)})
    plots.finish_timeline(panels, duration_s, moments)
    figure.legend(handles=legend, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure
