"""TED's figures are distributions: rows of a panel, a series and a value, drawn as CDFs."""

from collections import Counter
from collections.abc import Callable, Iterable
from statistics import fmean
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.papers.harness.marks import paper_points
from experiments.papers.harness.model import Data
from experiments.papers.ted.study import ALGORITHMS
from experiments.report.colours import PALETTE

STYLES = ("-", "--", "-.", ":", (0, (4, 3)), (0, (1, 3)))


class Panel(NamedTuple):
    """One panel of a figure: its title, its x-axis label, and whether it shows a CCDF."""

    title: str
    axis: str
    complementary: bool = False
    paper: tuple[float, float] | None = None
    """A point that the paper's text puts on one of the curves."""


def rows(panel: Panel, series: str, values: Iterable[float]) -> Data:
    """Return a data row for each value of one curve in a panel."""
    return Data({"panel": panel.title, "series": series, "value": value} for value in values)


def values(data: Data, panel: Panel, series: str) -> list[float]:
    """Return the values of one curve in a panel, as `rows` recorded them."""
    return data.where(panel=panel.title, series=series).column("value")


def mean(data: Data, panel: Panel, series: str) -> float:
    """Return the mean of the values of one curve in a panel."""
    return fmean(values(data, panel, series))


def look(series: str, place: int) -> dict[str, Any]:
    """Return a curve's line style: fixed for a path algorithm, and otherwise chosen by `place`."""
    index = list(ALGORITHMS).index(series) if series in ALGORITHMS else place
    return {"label": series, "color": PALETTE[index], "linestyle": STYLES[index], "linewidth": 1.8}


def draw(axes: Axes, data: Data, panel: Panel) -> None:
    """Draw one panel's curves, with all repeats pooled."""
    for place, series in enumerate(dict.fromkeys(data.where(panel=panel.title).column("series"))):
        # Equal values are merged, which keeps the vector plots small.
        counts = Counter(round(value, 3) for value in values(data, panel, series))
        style = look(series, place)
        axes.ecdf(list(counts), list(counts.values()), complementary=panel.complementary, **style)
    if panel.paper:
        paper_points(axes, panel.paper[:1], panel.paper[1:])
    axes.set(xlabel=panel.axis, ylim=(-0.02, 1.02))
    axes.set_ylabel("P(X > x)" if panel.complementary else "P(X ≤ x)")
    caption(axes, panel.title)


def caption(axes: Axes, title: str) -> None:
    """Give a panel its title, and a legend below it."""
    axes.set_title(title, fontsize="medium")
    axes.legend(
        frameon=False, fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.17)
    )


def distributions(*panels: Panel) -> Callable[[Figure, Data], None]:
    """Return an experiment's `plot` function, which draws these panels side by side."""

    def plot(figure: Figure, data: Data) -> None:
        for axes, panel in zip(figure.subplots(1, len(panels)), panels, strict=True):
            draw(axes, data, panel)

    return plot
