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
    legend = _draw_links(axes, topology, links, at) + _draw_sites(axes, topology, at)
    if count <= MOST_LABELS:
        _label(axes, at, links, 11 if count <= 20 else 9)
    if legend:
        figure.legend(handles=legend, loc="lower center", ncols=4, frameon=False, fontsize=9)
    title = f"{plain(topology.name)}: {_many(count, 'site')}, {_many(len(links), 'link')}"
    axes.text(size[0] / 2, size[1] - 22, title, ha="center", fontsize=13)
    return figure


def _many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _draw_links(
    axes: Axes, topology: Topology, links: list[Link], at: dict[str, Points]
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
        [(at[link.src], at[link.dst]) for link in links],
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


def _label(axes: Axes, at: dict[str, Points], links: list[Link], font_pt: int) -> None:
    """Each name goes on the side of its site where it covers least."""
    along = np.linspace(0, 1, 60)[:, None]
    wires = np.array([at[k.src] + along * (at[k.dst] - at[k.src]) for k in links]).reshape(-1, 2)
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
