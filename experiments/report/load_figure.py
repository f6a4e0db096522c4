"""The picture of `topo --draw`, with peak load in place of capacity."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.report.loads import Load
from experiments.report.topology_figure import figure_of
from topos.layout import Points
from topos.model import Topology

# Greys, since colours stand for classes. Width says the same as shade.
_BANDS = (
    ("idle", "#C3CAD1", 0.9),
    ("peak under 50%", "#98A2AC", 1.7),
    ("50% to 95%", "#5C6670", 2.8),
    ("95% or more", "#14181C", 4.2),
)
_LIMITS = (1e-9, 0.5, 0.95)
MOST_FIGURES = 40  # links that can each have their load written on them
_LABEL_PLACES = (0.5, 0.4, 0.6, 0.3, 0.7)


def network_figure(topology: Topology, loads: Sequence[Load]) -> Figure:
    """Draw the network with each link styled by the peak load of its busier direction."""
    figure = figure_of(topology)
    axes = figure.axes[0]
    by_capacity, sites = axes.collections
    ends = {frozenset(link.pair): None for link in topology.links}
    curves = dict(zip(ends, (np.asarray(p.vertices) for p in by_capacity.get_paths()), strict=True))
    for artist in (by_capacity, *figure.legends):
        artist.remove()
    sites.set_color("#222222")

    peaks = dict.fromkeys(curves, 0.0)
    for load in loads:
        peaks[frozenset(load.link.pair)] = max(peaks[frozenset(load.link.pair)], load.peak)
    legend = []
    for band, (label, colour, width) in enumerate(_BANDS):
        lines = [curves[pair] for pair, x in peaks.items() if bisect_right(_LIMITS, x) == band]
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=width), autolim=False)
        legend.append(Line2D([], [], color=colour, linewidth=width, label=label))
    failed = {frozenset(load.link.pair) for load in loads if load.failed}
    cross: dict[str, Any] = {"marker": "X", "ms": 13, "mec": "white", "color": "#B00020"}
    for pair in failed:
        axes.plot(*_along(curves[pair], 0.22), zorder=2.5, **cross)
    legend += [Line2D([], [], ls="", label="failed", **cross)] * bool(failed)
    box = {"facecolor": "white", "edgecolor": "#5C6670", "boxstyle": "round,pad=0.2", "lw": 0.5}
    taken = list(np.asarray(sites.get_offsets()))
    for pair in (pair for pair in curves if peaks[pair] and len(curves) <= MOST_FIGURES):
        places = (_along(curves[pair], share) for share in _LABEL_PLACES)
        taken.append(max(places, key=lambda at: min(40, np.hypot(*(taken - at).T).min())))
        x, y = taken[-1]
        axes.text(x, y, f"{peaks[pair]:.0%}", ha="center", va="center", fontsize=9, bbox=box)
    figure.legend(handles=legend, loc="lower center", ncols=5, frameon=False, fontsize=10)
    return figure


def _along(curve: Points, share: float) -> Points:
    return np.asarray(curve[round(share * (len(curve) - 1))])
