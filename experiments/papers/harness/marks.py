"""How a paper's own values are marked on our plots, so that they look the same on all."""

from collections.abc import Sequence

from matplotlib.axes import Axes

LABEL = "the paper"


def paper_points(axes: Axes, x: Sequence[float], y: Sequence[float]) -> None:
    """Mark the paper's values as black diamonds."""
    axes.plot(x, y, "D", color="black", mfc="white", mew=1.5, ms=6, zorder=5, label=_label(axes))


def paper_line(axes: Axes, value: float, vertical: bool = False) -> None:
    """Mark one value of the paper as a dotted black line across the panel."""
    draw = axes.axvline if vertical else axes.axhline
    draw(value, color="black", linestyle=":", linewidth=1.5, zorder=5, label=_label(axes))


def _label(axes: Axes) -> str | None:
    """Name the marks once in a panel's legend."""
    return None if LABEL in axes.get_legend_handles_labels()[1] else LABEL
