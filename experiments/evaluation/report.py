"""An evaluation's page, and its plots as PDF."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.batch.job import Row
from experiments.evaluation import tables
from experiments.evaluation.stored import TABLE, is_evaluation, read_cases, read_summary
from experiments.evaluation.tally import UTILISATION, Tally
from experiments.loader.consent import in_words
from experiments.report import page as runs
from experiments.report.plots import MARKERS, line_styles, plain, save
from experiments.results import REPORT, reporting_damage
from experiments.shown import cell
from topos.errors import InputError
from topos.overwriting import FOLDER_PICTURE, PAGE, PICTURE, check_replaceable, replacing

Styles = Mapping[str, Mapping[str, Any]]

COLUMN_INCHES = 3.33  # of ACM's and USENIX's two-column pages


def export(folders: Sequence[Path], out: Path | None, formats: Sequence[str]) -> runs.Exported:
    """Write the report of an evaluation again from its table, or else that of some runs."""
    if not any(map(is_evaluation, folders)):
        return runs.export(folders, out, formats)
    folder, *others = folders
    if others:
        raise InputError("an evaluation has a report of its own, so give its folder alone")
    with runs.writing(folders, out, formats) as page:
        with reporting_damage(folder):
            summary = read_summary(folder)
            tally = Tally(independent=summary["model"] is not None)
            if sum(1 for _ in map(tally.add, read_cases(folder))) != summary["cases"]:
                raise InputError(f"{folder / TABLE} lacks some cases; give its command again")
            summary |= tally.figures()
        page.parent.mkdir(parents=True, exist_ok=True)
        return runs.Exported(page, write_report(folder, summary, tally, page, formats), [])


def write_report(
    folder: Path, summary: Row, tally: Tally, page: Path | None = None, formats: Sequence[str] = ()
) -> list[Path]:
    """Write the page, and beside it each plot as PDF and in `formats`. Returns the plots' files."""
    check_replaceable(page := page or folder / REPORT, PAGE)
    styles = _styles(dict.fromkeys(row["scheme"] for row in summary["schemes"]))
    plots = {name: key for key, name in tables.PLOTS.items()}
    plots |= {"utilisation": UTILISATION} if summary["optimum"] == "none" else {}
    with rc_context({"font.size": 8, "lines.linewidth": 1.1, "lines.markersize": 4}):
        figures = {
            name: _figure(_cdf, styles, tally.spread[key], key) for name, key in plots.items()
        }
        figures["availability"] = _figure(_availability, styles, summary)
        kinds, stem = (
            dict.fromkeys(("pdf", *formats)),
            "" if page == folder / REPORT else f"{page.stem}-",
        )
        files = {name: [page.with_name(f"{stem}{name}.{to}") for to in kinds] for name in figures}
        for file in (written := list(chain(*files.values()))):
            check_replaceable(file, PICTURE if stem else FOLDER_PICTURE)
        for name, figure in figures.items():
            save(figure, *files[name])
        worst = [case | {"command": _command(folder, case)} for case in tally.worst.values()]
        values = {"summary": summary, "tables": tables, "figures": figures, "worst": worst}
        text = runs.render("evaluation.html", **values, stem=stem, cell=cell)
    with replacing(page) as draft:
        draft.write_text(text, "utf-8", "replace")
    return written


def _command(folder: Path, case: Row) -> str | None:
    """The command that sends the case's packets, if the folder has its scenario."""
    if not (file := folder / f"case-{case['row']}.yaml").is_file():
        return None
    control = re.search(r"^control:.*?^traffic:", file.read_text("utf-8", "replace"), re.M | re.S)
    own = in_words(re.findall(r"\bscheme:\s+'?([^,}'\n]+)", control[0]) if control else ())
    return shlex.join(
        ["swanbed", "run", str(file), "--clock", "virtual", *["--allow-code"] * len(own)]
    )


def _styles(schemes: Iterable[str]) -> Styles:
    """Each scheme's line. Its dashes and its marker tell it from the others in grey too."""
    own = zip(schemes, line_styles(), cycle(MARKERS), strict=False)
    return {
        s: style | {"marker": m, "fillstyle": "none", "label": plain(s, 24)} for s, style, m in own
    }


def _cdf(axes: Axes, styles: Styles, by_scheme: Mapping[str, Counter[float]], measure: str) -> None:
    for number, (scheme, style) in enumerate(styles.items()):
        if values := sorted(counts := by_scheme.get(scheme, Counter())):
            shares = np.cumsum([counts[value] for value in values]) / counts.total()
            # Markers are at heights of their own, so that curves that coincide all show.
            marks = (np.arange(3) + (number + 0.5) / len(styles)) / 3
            heights = np.union1d([0, *shares], marks)
            at = np.take(values, np.searchsorted(shares, heights), mode="clip")
            marked = np.searchsorted(heights, marks).tolist()
            axes.step(at, heights, where="post", markevery=marked, **style)
    if measure == "solve_seconds" and axes.lines:
        axes.set_xscale("log")
    axes.set(xlabel=tables.LABELS[measure], ylabel="share of the cases", ylim=(0, 1.02))


def _availability(axes: Axes, styles: Styles, summary: Row) -> None:
    """The axis is in nines, as the field draws it."""
    axes.set(xlabel="load", ylabel="availability (%)")

    def nines(availability: float) -> float:
        return float(-np.log10(max(1 - availability, 1e-7)))

    for scheme, style in styles.items():
        own = (row for row in summary["schemes"] if row["scheme"] == scheme)
        rows = sorted((row["load"], nines(row["availability"])) for row in own)
        axes.plot(*zip(*rows, strict=True), **style)
    most = nines(summary["probability_covered"])
    axes.axhline(most, color="0.6", linewidth=0.8, label="probability covered", zorder=0)
    ticks = range(int(most) + 2)
    axes.set_yticks(ticks, [f"{100 - 10.0 ** (2 - n):.{max(0, n - 2)}f}" for n in ticks])


def _figure(draw: Callable[..., None], *data: Any) -> Figure:
    """Return a figure with what `draw(axes, *data)` plots, and its legend."""
    figure = Figure(figsize=(COLUMN_INCHES, 2.5), layout="constrained")
    axes = figure.subplots()
    axes.grid(color="0.92")
    draw(axes, *data)
    if axes.lines:
        labels = [str(line.get_label()) for line in axes.lines]
        columns = int(np.clip(54 // (max(map(len, labels)) + 6), 1, 3))
        figure.legend(
            axes.lines,
            labels,
            loc="outside upper center",
            ncols=columns,
            frameon=False,
            columnspacing=1,
        )
        figure.set_figheight(2.1 + 0.17 * -(-len(labels) // columns))
    else:
        axes.text(0.5, 0.5, "no case has this figure", ha="center", transform=axes.transAxes)
    return figure
