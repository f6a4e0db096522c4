"""A picture of a network, whose links show their capacity or their load in a run."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import TextToPath

from experiments.report.colours import PALETTE
from experiments.report.loads import Load
from experiments.report.plots import plain, save
from topos.layout import ASPECT, Points, positions
from topos.model import Link, Topology
from topos.text import counted

MOST_LABELS = 300
_MOST_IN_LEGEND = 6
_MOST_TO_AVOID = 60  # sites
_CLEAR_PT = 26
_BOWS = (0, 0.05, -0.05, 0.1, -0.1, 0.16, -0.16)  # of a link's length, the least first
_LINK_COLOUR = "#8A97A3"
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
# Greys, since colours stand for classes. Width says the same as shade.
_BANDS = (
    ("idle", "#C3CAD1", 0.9),
    ("peak under 50%", "#98A2AC", 1.7),
    ("50% to 95%", "#5C6670", 2.8),
    ("95% or more", "#14181C", 4.2),
)
_LIMITS = (1e-9, 0.5, 0.95)
MOST_FIGURES = 40  # the fullest links have their load written on them, where there is room


def draw(topology: Topology, path: Path) -> None:
    """Write a picture to `path`, in the format that its suffix names. Width shows capacity."""
    figure, axes, at, curves = _lay_out(topology)
    legend = _draw_capacities(axes, topology, curves) + _draw_sites(axes, topology, at)
    _label(axes, at, curves)
    if legend:
        figure.legend(handles=legend, loc="lower center", ncols=4, frameon=False, fontsize=9)
    save(figure, path)


def network_figure(topology: Topology, loads: Sequence[Load]) -> Figure:
    """Draw the network with each link styled by the peak load of its busier direction."""
    figure, axes, at, curves = _lay_out(topology)
    x, y = np.array(list(at.values())).T
    axes.scatter(x, y, _site_area(at), "#222222", linewidths=1.3, zorder=3)
    taken = _label(axes, at, curves)
    legend = _draw_loads(axes, loads, taken, {frozenset(k.pair): c for k, c in curves.items()})
    figure.legend(handles=legend, loc="lower center", ncols=5, frameon=False, fontsize=10)
    return figure


def _lay_out(topology: Topology) -> tuple[Figure, Axes, dict[str, Points], dict[Link, Points]]:
    """Return an empty figure, each site's place, and a line for one direction of each link."""
    width = min(24, max(8, 1.9 * math.sqrt(len(topology.sites))))
    figure = Figure((width, width / ASPECT + 1))
    # One unit of the axes is one point, so that labels can be measured against them.
    size = 72 * figure.get_size_inches()
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]))
    axes.set_axis_off()
    at = {
        site: np.array(place) * (size - (130, 130)) + (65, 70)
        for site, place in positions(topology).items()
    }
    links = {frozenset(link.pair): link for link in topology.links}.values()
    title = f"{plain(topology.name)}: {counted(len(at), 'site')}, {counted(len(links), 'link')}"
    axes.text(size[0] / 2, size[1] - 22, title, ha="center", fontsize=13)
    return figure, axes, at, {link: _curve(link, at) for link in links}


def _curve(link: Link, at: dict[str, Points]) -> Points:
    """A link's line. One that would graze another site, and seem to end there, bows away."""
    along = np.linspace(0, 1, 61 if len(at) <= MOST_LABELS else 11)[:, None]
    dx, dy = way = at[link.dst] - at[link.src]
    line = np.asarray(at[link.src] + along * way)
    if not 2 < len(at) <= _MOST_TO_AVOID:
        return line
    others = np.array([point for site, point in at.items() if site not in link.pair])
    bowed = [line + bow * 4 * along * (1 - along) * (-dy, dx) for bow in _BOWS]
    room = [np.linalg.norm(each[:, None] - others, axis=2).min() for each in bowed]
    return np.asarray(bowed[int(np.minimum(room, _CLEAR_PT).argmax())])


def _draw_capacities(axes: Axes, topology: Topology, curves: dict[Link, Points]) -> list[Line2D]:
    """Width shows capacity: that of the larger direction, and dashed if the other differs."""
    ways = [(link.capacity_mbps, topology.link.get((link.dst, link.src), None)) for link in curves]
    capacities = [max(mbps, back.capacity_mbps if back else 0) for mbps, back in ways]
    uneven = [back is None or back.capacity_mbps != mbps for mbps, back in ways]
    levels = sorted(set(capacities))
    ends = np.log([levels[0], levels[-1]]) if levels[1:] else None
    width = {
        c: 1.6 if ends is None else float(np.interp(np.log(c), ends, (0.8, 4))) for c in levels
    }
    lines = LineCollection(
        list(curves.values()),
        linewidths=[width[capacity] for capacity in capacities] or 1,
        linestyles=["--" if dashed else "-" for dashed in uneven] or "-",
        colors=_LINK_COLOUR,
    )
    axes.add_collection(lines)
    shown = levels if len(levels) <= _MOST_IN_LEGEND else [levels[0], levels[-1]]
    legend = [Line2D([], [], c=_LINK_COLOUR, lw=width[c], label=_rate(c)) for c in shown]
    if any(uneven):
        legend.append(Line2D([], [], c=_LINK_COLOUR, ls="--", label="directions differ"))
    return legend


def _rate(mbps: float) -> str:
    return f"{mbps / 1000:.4g} Gbit/s" if mbps >= 1000 else f"{mbps:.4g} Mbit/s"


def _draw_loads(
    axes: Axes, loads: Sequence[Load], taken: Points, curves: dict[frozenset[str], Points]
) -> list[Line2D]:
    peaks = dict.fromkeys(curves, 0.0)
    for load in loads:
        peaks[frozenset(load.link.pair)] = max(peaks[frozenset(load.link.pair)], load.peak)
    legend = []
    for band, (label, colour, width) in enumerate(_BANDS):
        lines = [curves[pair] for pair, x in peaks.items() if bisect_right(_LIMITS, x) == band]
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=width), autolim=False)
        legend.append(Line2D([], [], color=colour, linewidth=width, label=label))
    faulty = {frozenset(load.link.pair) for load in loads if load.faults}
    cross: dict[str, Any] = {"marker": "X", "ms": 13, "mec": "white", "color": "#B00020"}
    for pair in filter(faulty.__contains__, curves):
        place = _free_place(pair, curves, taken, (7, 7), 0.25)
        place = curves[pair].mean(axis=0) if place is None else place
        axes.plot(*place, zorder=2.5, **cross)
        taken = np.vstack((taken, (*place, 7, 7)))
    if faulty:
        legend.append(Line2D([], [], ls="", label="had a fault", **cross))
    box = {"facecolor": "white", "edgecolor": "#5C6670", "boxstyle": "round,pad=0.2", "lw": 0.5}
    for pair in sorted(curves, key=lambda pair: -peaks[pair])[:MOST_FIGURES]:
        half = (_width_pt(text := f"{peaks[pair]:.0%}", 9) / 2 + 4, 8)
        if peaks[pair] and (spot := _free_place(pair, curves, taken, half, 0.5)) is not None:
            axes.text(spot[0], spot[1], text, ha="center", va="center", fontsize=9, bbox=box)
            taken = np.vstack((taken, (*spot, *half)))
    return legend


def _free_place(
    pair: frozenset[str],
    curves: dict[frozenset[str], Points],
    taken: Points,
    half: tuple[float, float],
    best: float,
) -> Points | None:
    """Where on a link a mark hides nothing, and can belong to no other link; near share `best`."""
    others = np.array([curve for other, curve in curves.items() if other != pair]).reshape(-1, 2)
    own = curves[pair]
    for place in own[np.argsort(abs(np.linspace(0, 1, len(own)) - best), kind="stable")]:
        hides = (abs(taken[:, :2] - place) < taken[:, 2:] + half).all(axis=1).any()
        if not hides and not (abs(others - place) < half).all(axis=1).any():
            return np.asarray(place)
    return None


def _site_area(at: dict[str, Points]) -> int:
    return 60 if len(at) <= MOST_LABELS else 12


def _draw_sites(axes: Axes, topology: Topology, at: dict[str, Points]) -> list[Line2D]:
    located = [n.latitude is not None and n.longitude is not None for n in topology.nodes]
    guessed = [any(located) and not known for known in located]
    x, y = np.array(list(at.values())).reshape(-1, 2).T
    fills = ["white" if hollow else PALETTE[0] for hollow in guessed]
    axes.scatter(x, y, _site_area(at), fills, edgecolors=PALETTE[0], linewidths=1.3, zorder=3)
    hollow = Line2D([], [], c=PALETTE[0], ls="", marker="o", mfc="white", label="no coordinates")
    return [hollow] if any(guessed) else []


def _label(axes: Axes, at: dict[str, Points], curves: dict[Link, Points]) -> Points:
    """Each name goes where it covers least. Returns the centres and half sizes of all that."""
    taken = np.array([(*point, 6, 6) for point in at.values()])
    if len(at) > MOST_LABELS:
        return taken
    font_pt = 11 if len(at) <= 20 else 9
    wires = np.array(list(curves.values())).reshape(-1, 2)
    for site, point in at.items():
        text = axes.text(0, 0, plain(site, 22), ha="center", va="center", fontsize=font_pt)
        text.set_bbox({"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5})
        half = np.array((_width_pt(text.get_text(), font_pt) / 2 + 1, font_pt * 0.6))
        centres = [point + (half + (7 if 0 in side else 4)) * side for side in _SIDES]
        costs = [
            9 * np.maximum(half + taken[:, 2:] - abs(taken[:, :2] - centre), 0).prod(axis=1).sum()
            + 2 * (abs(wires - centre) < half + 1).all(axis=1).sum()
            + (0 if half[0] < centre[0] < axes.get_xlim()[1] - half[0] else 900)
            for centre in centres
        ]
        x, y = centres[int(np.argmin(costs))]
        text.set_position((x, y))
        taken = np.vstack((taken, (x, y, *half)))
    return taken


def _width_pt(text: str, font_pt: int) -> float:
    if not text.isascii():
        return 0.7 * font_pt * len(text)  # measuring would warn of every missing glyph
    font = FontProperties(size=font_pt)
    return float(TextToPath().get_text_width_height_descent(text, font, ismath=False)[0])
