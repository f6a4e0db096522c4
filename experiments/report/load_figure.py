"""The picture of `topo --draw`, with peak load in place of capacity."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.report.loads import Load
from experiments.report.plots import PALETTE
from experiments.report.topology_figure import figure_of
from topos.model import Topology

# Width says the same as colour, for readers who cannot tell colours apart.
_BANDS = (
    ("idle", "#C3CAD1", 0.9),
    ("peak under 50%", PALETTE[5], 1.7),
    ("50% to 95%", PALETTE[0], 2.8),
    ("95% or more", PALETTE[1], 4.2),
)
_LIMITS = (1e-9, 0.5, 0.95)


def network_figure(topology: Topology, loads: Sequence[Load]) -> Figure:
    """Draw the network with each link styled by the peak load of its busier direction."""
    figure = figure_of(topology)
    axes = figure.axes[0]
    by_capacity, sites = axes.collections
    at = dict(zip(topology.sites, np.asarray(sites.get_offsets()), strict=True))
    for artist in (by_capacity, *figure.legends):
        artist.remove()
    sites.set_color("#222222")

    peaks: dict[tuple[str, ...], float] = defaultdict(float)
    for load in loads:
        ends = tuple(sorted(load.link.pair))
        peaks[ends] = max(peaks[ends], load.peak)
    legend = []
    for band, (label, colour, width) in enumerate(_BANDS):
        lines = [(at[a], at[b]) for (a, b), x in peaks.items() if bisect_right(_LIMITS, x) == band]
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=width), autolim=False)
        legend.append(Line2D([], [], color=colour, linewidth=width, label=label))
    if failed := sorted({tuple(sorted(load.link.pair)) for load in loads if load.failed}):
        cross: dict[str, Any] = {"marker": "X", "ms": 13, "mec": "white", "markevery": [1]}
        for a, b in failed:
            x, y = np.linspace(at[a], at[b], 3).T
            (line,) = axes.plot(x, y, "k--", linewidth=1.2, zorder=2.5, label="failed", **cross)
        legend.append(line)
    figure.legend(handles=legend, loc="lower center", ncols=5, frameon=False, fontsize=10)
    return figure
