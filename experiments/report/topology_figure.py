"""A picture of a network."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import TextToPath

from experiments.report.plots import PALETTE, plain, save
from topos.layout import ASPECT, Points, positions
from topos.model import Link, Topology

MOST_LABELS = 300
_MOST_IN_LEGEND = 6
_MOST_TO_AVOID = 60  # sites
_CLEAR_PT = 26
_BOWS = (0, 0.05, -0.05, 0.1, -0.1, 0.16, -0.16)  # of a link's length, the least first
_LINK_COLOUR = "#8A97A3"
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))


def draw(topology: Topology, path: Path) -> None:
    """Write a picture of the network to `path`, in the format that its suffix names."""
    save(figure_of(topology), path)


def figure_of(topology: Topology) -> Figure:
    """Draw the network's sites and links, with line width showing capacity."""
    count = len(topology.sites)
    width = min(24, max(8, 1.9 * math.sqrt(count)))
    figure = Figure((width, width / ASPECT + 1))
    # One unit of the axes is one point, so that labels can be measured against them.
    size = 72 * figure.get_size_inches()
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]))
    axes.set_axis_off()
    at = {
        site: np.array(place) * (size - (130, 130)) + (65, 70)
        for site, place in positions(topology).items()
    }
    links = list({frozenset(link.pair): link for link in topology.links}.values())
    curves = _curves(links, at)
    legend = _draw_links(axes, topology, links, curves) + _draw_sites(axes, topology, at)
    if count <= MOST_LABELS:
        _label(axes, at, curves, 11 if count <= 20 else 9)
    if legend:
        figure.legend(handles=legend, loc="lower center", ncols=4, frameon=False, fontsize=9)
    title = f"{plain(topology.name)}: {_many(count, 'site')}, {_many(len(links), 'link')}"
    axes.text(size[0] / 2, size[1] - 22, title, ha="center", fontsize=13)
    return figure


def _many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _curves(links: list[Link], at: dict[str, Points]) -> list[Points]:
    """Each link's line. One that would graze another site, and seem to end there, bows away."""
    along = np.linspace(0, 1, 61 if len(at) <= MOST_LABELS else 11)[:, None]
    curves = []
    for link in links:
        line, (dx, dy) = (
            at[link.src] + along * (at[link.dst] - at[link.src]),
            at[link.dst] - at[link.src],
        )
        if 2 < len(at) <= _MOST_TO_AVOID:
            others = np.array([point for site, point in at.items() if site not in link.pair])
            bowed = [line + bow * 4 * along * (1 - along) * (-dy, dx) for bow in _BOWS]
            room = [np.linalg.norm(each[:, None] - others, axis=2).min() for each in bowed]
            line = bowed[int(np.minimum(room, _CLEAR_PT).argmax())]
        curves.append(line)
    return curves


def _draw_links(
    axes: Axes, topology: Topology, links: list[Link], curves: list[Points]
) -> list[Line2D]:
    """Width shows capacity: that of the larger direction, and dashed if the other differs."""
    ways = [(link.capacity_mbps, topology.link.get((link.dst, link.src), None)) for link in links]
    capacities = [max(mbps, back.capacity_mbps if back else 0) for mbps, back in ways]
    uneven = [back is None or back.capacity_mbps != mbps for mbps, back in ways]
    levels = sorted(set(capacities))
    ends = np.log([levels[0], levels[-1]]) if levels[1:] else None
    width = {
        c: 1.6 if ends is None else float(np.interp(np.log(c), ends, (0.8, 4))) for c in levels
    }
    lines = LineCollection(
        curves,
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


def _draw_sites(axes: Axes, topology: Topology, at: dict[str, Points]) -> list[Line2D]:
    located = [n.latitude is not None and n.longitude is not None for n in topology.nodes]
    guessed = [any(located) and not known for known in located]
    x, y = np.array(list(at.values())).reshape(-1, 2).T
    fills = ["white" if hollow else PALETTE[0] for hollow in guessed]
    area = 60 if len(at) <= MOST_LABELS else 12
    axes.scatter(x, y, area, fills, edgecolors=PALETTE[0], linewidths=1.3, zorder=3)
    hollow = Line2D([], [], c=PALETTE[0], ls="", marker="o", mfc="white", label="no coordinates")
    return [hollow] * any(guessed)


def _label(axes: Axes, at: dict[str, Points], curves: list[Points], font_pt: int) -> None:
    """Each name goes on the side of its site where it covers least."""
    wires = np.array(curves).reshape(-1, 2)
    taken = np.array([(*point, 6, 6) for point in at.values()])  # centres and half sizes
    for site, point in at.items():
        text = axes.text(0, 0, plain(site, 22), ha="center", va="center", fontsize=font_pt)
        text.set_bbox({"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5})
        half = np.array((_width_pt(text.get_text(), font_pt) / 2 + 1, font_pt * 0.6))
        centres = [point + (half + (7 if 0 in side else 4)) * side for side in _SIDES]
        costs = [
            np.maximum(half + taken[:, 2:] - abs(taken[:, :2] - centre), 0).prod(axis=1).sum()
            + 2 * (abs(wires - centre) < half + 1).all(axis=1).sum()
            + 100 * (not half[0] < centre[0] < axes.get_xlim()[1] - half[0])
            for centre in centres
        ]
        x, y = centres[int(np.argmin(costs))]
        text.set_position((x, y))
        taken = np.vstack((taken, (x, y, *half)))


def _width_pt(text: str, font_pt: int) -> float:
    if not text.isascii():
        return 0.7 * font_pt * len(text)  # measuring would warn of every missing glyph
    font = FontProperties(size=font_pt)
    return float(TextToPath().get_text_width_height_descent(text, font, ismath=False)[0])
