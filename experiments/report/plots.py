"""Throughput over time, with the events marked, and how every figure is saved."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle, groupby
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from experiments.analysis.harm import most_hurt
from experiments.report.colours import CLASS_COLOURS, PALETTE
from experiments.report.verdict import emulated_how
from experiments.results import Results
from testbed.measurement.fidelity import Array, Series
from topos.model import TrafficClass

_CLASS_DASHES = dict(zip(TrafficClass, ("--", "-", "-."), strict=True))
_DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^vPX"
MOST_ENTRIES = len(MARKERS)
MOST_POINTS = 1000
FORMATS = ("pdf", "svg", "png")
_LABEL_ROWS = 4

Moment = tuple[float, str]


def plain(text: str, width: int = 48) -> str:
    """Users' text as a label: no mathematics, one line, and short enough to fit."""
    text = "".join(c if c.isprintable() else "?" for c in " ".join(text.split()))
    if len(text) > width:
        text = f"{text[: width // 2 - 1]}…{text[-width // 2 :]}"
    return text.replace("$", r"\$")


@contextmanager
def _drawing(svg_text: str) -> Iterator[None]:
    # Type 42: publishers refuse the default Type 3 fonts.
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42, "svg.fonttype": svg_text}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that has no font
        yield


def save(figure: Figure, *paths: Path) -> None:
    """Write `figure` to each path, in the format that its suffix names."""
    with _drawing("path"):
        for path in paths:
            key = "Software" if path.suffix.lower() == ".png" else "Creator"
            figure.savefig(path, dpi=120, metadata={key: "swanbed"})  # see topos.overwriting
            figure.set_layout_engine(None)  # laying out is half the work, and once is enough


def inline_svg(figure: Figure) -> Markup:
    """Return SVG for a page. Text stays text, which a browser can search and has more fonts for."""
    file, metadata = io.StringIO(), dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with _drawing("none"):
        figure.savefig(file, format="svg", metadata=metadata)  # which escapes the text
    svg = re.sub(r'<g id="[^"]*"', "<g", file.getvalue())  # the ids would repeat on a page
    return Markup(svg[svg.index("<svg") :])


def line_styles() -> Iterator[dict[str, Any]]:
    """Yield a style for each of several curves. Dashes tell them apart, as colours do."""
    return ({"color": c, "linestyle": d} for c, d in zip(cycle(PALETTE), cycle(_DASHES)))


def thinned(time_s: Array, values: Array) -> tuple[Array, Array]:
    """Cut a curve to MOST_POINTS, keeping local extremes so that a short outage still shows."""
    if len(values) <= MOST_POINTS:
        return time_s, values
    stretches = np.array_split(np.arange(len(values)), MOST_POINTS // 2)
    kept = np.unique([(s[values[s].argmin()], s[values[s].argmax()]) for s in stretches])
    return time_s[kept], values[kept]


def loss_percent(series: Series, entries: list[int] | slice) -> Array:
    """Return the packet loss of `entries` together, for each interval."""
    lost, sent = (column[:, entries].sum(axis=1) for column in (series.lost, series.sent))
    return np.asarray(100 * lost / np.where(sent > 0, sent, 1))


def provenance(results: Results) -> str:
    """Say how the run was made and its fidelity, as in "emulated at scale 0.01, valid"."""
    summary, how = results.summary, "simulated"
    if summary["mode"] == "emulated":
        how = f"emulated {emulated_how(summary['scale'], results.scenario.emulation.is_virtual)}"
    return f"{how}, {plain(summary['fidelity']['verdict'])}"


def throughput_figure(results: Results) -> Figure:
    """Plot throughput by class and by flow, delay and loss, with the events marked."""
    scenario, series = results.scenario, results.series.between(0, math.inf)
    time_s = series.time_s + results.interval_s / 2
    heights = (3, 3, 2, 1.5) if len(results.delays) else (3, 3, 1.5)
    figure = Figure((11, 0.9 * sum(heights)), layout="constrained")
    by_class, by_entry, *delay, loss = figure.subplots(
        len(heights), sharex=True, height_ratios=heights
    )
    medians, tails = map(results.delay_series_ms, (50, 99))
    for cls, mine in results.classes.items():
        colour, dashes = CLASS_COLOURS[cls], _CLASS_DASHES[cls]
        style: dict[str, Any] = {"color": colour, "linestyle": dashes, "label": cls}
        by_class.plot(*thinned(time_s, series.received_mbps[:, mine].sum(axis=1)), **style)
        loss.plot(*thinned(time_s, loss_percent(series, mine)), **style)
    some = len(scenario.traffic) > MOST_ENTRIES
    hurt = most_hurt(results) if some else []
    shown = (hurt or np.argsort(-series.received_mbps.max(axis=0)).tolist())[:MOST_ENTRIES]
    for turn, index in enumerate(sorted(shown)):
        entry = scenario.traffic[index]
        # The space is for a name that begins with "_", which would hide the label.
        label = f" {plain(entry.src, 14)} → {plain(entry.dst, 14)} {entry.cls}"
        mbps = series.received_mbps[:, index]
        style = {"color": CLASS_COLOURS[entry.cls], "lw": 1.2, "ms": 5, "mfc": "white"}
        style |= {"marker": MARKERS[turn], "markevery": (0.017 * turn, 0.12)}
        by_entry.plot(*thinned(time_s, mbps), label=label, **style)
        for axes in delay:
            _draw_delay(axes, time_s, medians[:, index], tails[:, index], style)
    for axes in delay:
        note = "Lines: median\nShaded: up to the\n99th percentile"
        if results.summary["mode"] == "simulated":
            note += "\nThe simulator omits\nwaits in queues."
        axes.text(1.015, 1, note, transform=axes.transAxes, va="top", fontsize=9)
        axes.set_ylabel("One-way\ndelay (ms)")

    which = f"{'Most hurt' if hurt else 'Largest'} {len(shown)} of {len(scenario.traffic)} flows"
    title = which if some else "Flows"
    for axes, heading in ((by_class, "Classes"), (by_entry, title)):
        axes.legend(
            title=heading, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9
        )
        axes.set_ylabel("Received (Mbit/s)")
    finish_timeline((by_class, by_entry, *delay, loss), scenario.duration_s, moments(results))
    figure.suptitle(
        f"{plain(scenario.name, 32)}: {plain(Path(scenario.controller_name).name, 20)} "
        f"on {plain(scenario.topology.name, 20)}, {provenance(results)}"
    )
    return figure


def _draw_delay(
    axes: Axes, time_s: Array, median: Array, tail: Array, style: dict[str, Any]
) -> None:
    """Each point of a long run shows the highest of the intervals that it stands for."""
    starts = np.arange(0, len(time_s), math.ceil(len(time_s) / MOST_POINTS))
    median, tail = (np.fmax.reduceat(each, starts) for each in (median, tail))
    timed = np.flatnonzero(~np.isnan(median))
    marked = timed[len(timed) // 12 :: len(timed) // 6 + 1].tolist()
    axes.plot(time_s[starts], median, **style | {"markevery": marked})
    axes.fill_between(time_s[starts], median, tail, color=style["color"], alpha=0.2, lw=0)


def moments(results: Results) -> list[Moment]:
    """The events up to where the run ended, with one label for those at one time."""
    scenario, end_s = results.scenario, results.measured_s
    groups = (list(group) for _, group in groupby(scenario.events, lambda event: event.at_s))
    return [
        (first.at_s, plain(first.describe(scenario), 36) + (f" +{len(more)}" if more else ""))
        for first, *more in groups
        if first.at_s <= end_s
    ]


def finish_timeline(panels: Sequence[Axes], duration_s: float, events: Sequence[Moment]) -> None:
    """Add the time axis, grid and event marks to stacked panels, the last of which shows loss."""
    unit, unit_s = (
        ("h", 3600) if duration_s > 18000 else ("min", 60) if duration_s > 600 else ("s", 1)
    )
    ticks = MaxNLocator(9, steps=(1, 2, 5, 10)).tick_values(0, duration_s / unit_s)
    loss = panels[-1]
    loss.set_xticks([tick * unit_s for tick in ticks])
    loss.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{seconds / unit_s:g}"))
    loss.set(xlabel=f"Time ({unit})", ylabel="Loss (%)", xlim=(0, duration_s))
    for axes in panels:
        axes.set_ylim(0, max(1 if axes is loss else 0, 1.05 * axes.get_ylim()[1]))
        axes.ticklabel_format(axis="y", style="plain", useOffset=False)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        times = [at_s for at_s, _ in events]
        axes.vlines(times, *axes.get_ylim(), colors="black", linestyles=":", linewidth=1)
    _label_events(panels[0], duration_s, events)


def _label_events(axes: Axes, duration_s: float, events: Sequence[Moment]) -> None:
    """A label starts at its line, or near the right edge ends there. With no room it is dropped."""
    free_from = [-math.inf] * _LABEL_ROWS  # in widths of the axes
    for at_s, text in events:
        at, width = at_s / duration_s, 0.0115 * (len(text) + 3)
        leftward = at + width > 1.05 and at > width
        start = at - width if leftward else at
        row = next((row for row, free in enumerate(free_from) if free < start), None)
        if row is not None:
            free_from[row] = start + width
            axes.annotate(
                f"{text} ▾" if leftward else f"▾ {text}",
                (at, 1),
                (2.3 if leftward else -2.3, 4 + 12 * row),
                xycoords="axes fraction",
                textcoords="offset points",
                ha="right" if leftward else "left",
                fontsize=9,
            )
