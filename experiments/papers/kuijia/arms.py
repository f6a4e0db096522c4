"""The two failovers that Kuijia's experiments compare, and how their losses are found and drawn."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.settings import Failover
from experiments.analysis.impact import FAILURES, combined
from experiments.papers.harness.model import Data, column, select
from experiments.report.plots import PALETTE
from experiments.results import Results
from experiments.summary import TunnelHarm
from topos.errors import SwanbedError

ARMS: dict[Failover, str] = {"rescale": "rescaling", "kuijia": "Kuijia"}
COLOURS: dict[str, str] = {"rescale": PALETTE[1], "kuijia": PALETTE[0]}

LITTLE = 0.03  # the most throughput that counts as little loss
FEW = 0.02  # the most packets that count as few lost
VISIBLE = 0.05  # the least loss, of either, that counts as harm
THROUGHPUT, PACKETS = "throughput_loss_percent", "loss_percent"


def tunnels_of(results: Results) -> list[dict[str, Any]]:
    """Return a row for each failure and tunnel. Raises SwanbedError if no impact was measured."""
    failures = [event for event in results.summary["events"] if event["kind"] in FAILURES]
    if not failures or not all(event["impact"] for event in failures):
        raise SwanbedError(f"a failure's impact was not measured in {results.folder}")
    return [
        {"link": "-".join(event["link"]), **tunnel}
        for event in failures
        if (impact := event["impact"])
        for tunnel in impact["tunnels"]
    ]


def together(tunnels: Data) -> Mapping[str, Any]:
    """Return the figures of some rows of `tunnels_of` as one."""
    return combined(cast(Sequence[TunnelHarm], tunnels))


def loss(tunnels: Data, measure: str) -> float:
    """Return the share, from 0 to 1, that these tunnels lost together, or NaN if they were idle."""
    percent = together(tunnels)[measure]
    return float("nan" if percent is None else percent / 100)


def by_demand(tunnels: Data, measure: str) -> list[float]:
    """Return the tunnels' `loss` at each demand, from the lowest demand to the highest."""
    demands = sorted(set(column(tunnels, "demand_mbps")))
    return [loss(select(tunnels, demand_mbps=demand), measure) for demand in demands]


def as_data(tunnels: Data) -> Data:
    """Return the rows with their lists joined into text, which a CSV cell can hold."""
    return [
        {
            **row,
            **{key: "-".join(map(str, row[key] or ())) for key in ("path", "moved_to", "slots")},
        }
        for row in tunnels
    ]


def paired_bars(axes: Axes, labels: Sequence[str], heights: dict[str, list[float]]) -> None:
    """Draw rescaling's and Kuijia's bar side by side at each label. `heights` is by arm."""
    for offset, (arm, name) in zip((-0.19, 0.19), ARMS.items(), strict=True):
        places = [place + offset for place in range(len(labels))]
        drawn = axes.bar(places, heights[arm], 0.38, color=COLOURS[arm], label=name)
        axes.bar_label(drawn, fmt="{:z.1f}", fontsize=8)
    axes.set_xticks(range(len(labels)), labels)
    axes.set_xlim(-0.8, len(labels) - 0.2)
    axes.margins(y=0.2)


def plot_losses(axes: Axes, tunnels: Data, measure: str, title: str) -> None:
    """Each arm's loss against demand, as the mean over the repeats."""
    demands = sorted(set(column(tunnels, "demand_mbps")))

    def percent(rows: Data) -> float:
        repeats = set(column(rows, "repeat"))
        return 100 * fmean([loss(select(rows, repeat=n), measure) for n in repeats] or [0])

    heights: dict[str, list[float]] = {
        arm: [percent(select(tunnels, failover=arm, demand_mbps=demand)) for demand in demands]
        for arm in ARMS
    }
    paired_bars(axes, [f"{demand / 1000:.1f}" for demand in demands], heights)
    what = "Throughput" if measure == THROUGHPUT else "Packet"
    axes.set(title=title, xlabel="Demand of each pair (Gbit/s)", ylabel=f"{what} loss (%)")


def legend(figure: Figure) -> None:
    """Add one legend for all panels, outside them so that it hides no bar."""
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False
    )
