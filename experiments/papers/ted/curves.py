"""TED's figures are distributions: rows of a panel, a series and a value, drawn as CDFs."""

from collections.abc import Callable, Iterable
from statistics import fmean
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from experiments.papers.harness.model import Data, column, select
from experiments.papers.ted.study import ALGORITHMS
from experiments.report.plots import PALETTE

STYLES = ("-", "--", "-.", ":", (0, (4, 3)), (0, (1, 3)))


class Panel(NamedTuple):
    """One panel of a figure: its title, its x-axis label, and whether it shows a CCDF."""

    title: str
    axis: str
    complementary: bool = False


def rows(panel: Panel, series: str, values: Iterable[float]) -> list[dict[str, Any]]:
    """Return a data row for each value of one curve in a panel."""
    return [{"panel": panel.title, "series": series, "value": value} for value in values]


def values(data: Data, panel: Panel, series: str) -> list[float]:
    """Return the values of one curve in a panel, as `rows` recorded them."""
    return column(select(data, panel=panel.title, series=series), "value")


def mean(data: Data, panel: Panel, series: str) -> float:
    """Return the mean of the values of one curve in a panel."""
    return fmean(values(data, panel, series))


def look(series: str, place: int) -> dict[str, Any]:
    """Return a curve's line style: fixed for a path algorithm, and otherwise chosen by `place`."""
    index = list(ALGORITHMS).index(series) if series in ALGORITHMS else place
    return {"label": series, "color": PALETTE[index], "linestyle": STYLES[index], "linewidth": 1.8}


def distributions(*panels: Panel) -> Callable[[Figure, Data], None]:
    """Return an experiment's `plot` function, which draws these panels side by side."""

    def plot(figure: Figure, data: Data) -> None:
        for axes, panel in zip(figure.subplots(1, len(panels)), panels, strict=True):
            names = dict.fromkeys(column(select(data, panel=panel.title), "series"))
            for place, series in enumerate(names):
                shown = [round(value, 6) for value in values(data, panel, series)]
                axes.ecdf(shown, complementary=panel.complementary, **look(series, place))
            axes.set_title(panel.title, fontsize="medium")
            axes.set(xlabel=panel.axis, ylim=(-0.02, 1.02))
            axes.set_ylabel("P(X > x)" if panel.complementary else "P(X ≤ x)")
            below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17)}
            axes.legend(frameon=False, fontsize="small", ncols=2, **below)

    return plot
