"""The two failovers that Kuijia's experiments compare, and how their losses are found and drawn."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain
from statistics import fmean, linear_regression
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.settings import Failover
from experiments.analysis.convergence import SMOOTHING_S, TOLERANCE_PACKETS, convergence_s
from experiments.analysis.impact import FAILURES, combined
from experiments.papers.harness.model import Data
from experiments.report.colours import PALETTE
from experiments.results import Results
from experiments.summary import TunnelHarm
from testbed.measurement.fidelity import Array
from topos.errors import SwanbedError
from topos.model import hops

ARMS: dict[Failover, str] = {"rescale": "rescaling", "kuijia": "Kuijia"}
COLOURS: dict[str, str] = {"rescale": PALETTE[1], "kuijia": PALETTE[0]}

LITTLE = 0.03  # the most throughput that counts as little loss
FEW = 0.02  # the most packets that count as few lost
VISIBLE = 0.05  # the least loss, of either, that counts as harm
THROUGHPUT, PACKETS = "throughput_loss_percent", "loss_percent"
BANDS_MBPS = (10, 25, 50, 100)
"""A flow has settled within 10% of its final rate, or within such a band. The first is judged."""

RESCALING, KUIJIA = "rescaling in Kuijia's place", "Kuijia in rescaling's place"


def tunnels_of(results: Results) -> Data:
    """Return a row for each failure and iperf flow. Raises SwanbedError if none was measured.

    A TCP flow has a convergence time for each of `BANDS_MBPS`, under `settled_key`.
    """
    failures = [event for event in results.summary["events"] if event["kind"] in FAILURES]
    if not failures or not all(event["impact"] for event in failures):
        raise SwanbedError(f"a failure's impact was not measured in {results.folder}")
    return Data(
        {"link": "-".join(event["link"]), **tunnel, **_settling(results, event["at_s"], tunnel)}
        | {"bottlenecks_s": sums_s}
        for event in failures
        if (impact := event["impact"])
        for sums_s in [_bottlenecks_s(results, event["at_s"], impact["tunnels"])]
        for tunnel in impact["tunnels"]
    )


def settled_key(band_mbps: float) -> str:
    """Return the name of the column that holds the convergence times for this band."""
    return f"within_{band_mbps:g}_mbps_s"


def _settling(results: Results, at_s: float, tunnel: TunnelHarm) -> dict[str, float | None]:
    """The usual band is some packets wide, and so would differ from one scale to another."""
    if tunnel["protocol"] != "tcp":
        return {}
    mbps = _after(results, at_s)[:, [tunnel["entry"]]]
    return {settled_key(band): _settled_s(results, mbps, band) for band in BANDS_MBPS}


def _bottlenecks_s(results: Results, at_s: float, tunnels: Sequence[TunnelHarm]) -> float | None:
    """When the victims' sum has settled on each link that they moved to, and the other flows' too.

    TCP flows that share a link keep trading their shares of it, long after those sums are steady.
    """
    shared = {hop for tunnel in tunnels for hop in hops(tuple(tunnel["moved_to"] or ()))}
    entries = defaultdict(list)
    for tunnel in tunnels:
        for hop in shared.intersection(hops(tuple(tunnel["moved_to"] or tunnel["path"]))):
            entries[hop, tunnel["group"] == "victim"].append(tunnel["entry"])
    mbps = _after(results, at_s)
    sums = [mbps[:, own].sum(axis=1) for own in entries.values()]
    return _settled_s(results, np.column_stack(sums), BANDS_MBPS[0]) if sums else 0


def _after(results: Results, at_s: float) -> Array:
    return results.series.between(at_s, results.scenario.next_event_s(at_s)).received_mbps


def _settled_s(results: Results, mbps: Array, band_mbps: float) -> float | None:
    per_band = SMOOTHING_S / results.interval_s / TOLERANCE_PACKETS
    return convergence_s(mbps, band_mbps * per_band, results.interval_s)


def touched(tunnels: Data) -> Data:
    """Return the rows of victims and of directly affected flows."""
    return Data(row for row in tunnels if row["group"] in ("victim", "direct"))


def loss(tunnels: Data, measure: str) -> float:
    """Return the share, from 0 to 1, that these tunnels lost together, or NaN if they were idle."""
    percent = cast(Mapping[str, Any], combined(cast(Sequence[TunnelHarm], tunnels)))[measure]
    return float("nan" if percent is None else percent / 100)


def by_demand(tunnels: Data, measure: str) -> list[float]:
    """Return the tunnels' `loss` at each demand, from the lowest demand to the highest."""
    demands = tunnels.distinct("demand_mbps")
    return [loss(tunnels.where(demand_mbps=demand), measure) for demand in demands]


def growth(tunnels: Data, measure: str) -> float:
    """Return how much the loss rises from the lowest demand to the highest, on a fitted line."""
    demands = tunnels.distinct("demand_mbps")
    slope = linear_regression(demands, by_demand(tunnels, measure)).slope
    return float(slope * (demands[-1] - demands[0]))


def as_data(*parts: Data) -> Data:
    """Return the rows of all parts, with their lists joined into text for a CSV cell."""
    lists = ("path", "moved_to", "slots")
    return Data(
        {**row, **{key: "-".join(map(str, row[key] or ())) for key in lists}}
        for row in chain(*parts)
    )


def paired_bars(axes: Axes, labels: Sequence[str], heights: dict[str, list[float]]) -> None:
    """Draw rescaling's and Kuijia's bar side by side at each label. `heights` is by arm."""
    for offset, (arm, name) in zip((-0.19, 0.19), ARMS.items(), strict=True):
        places = [place + offset for place in range(len(labels))]
        drawn = axes.bar(places, heights[arm], 0.38, color=COLOURS[arm], label=name)
        axes.bar_label(drawn, fmt="{:z.1f}", fontsize=8)
    axes.set_xticks(range(len(labels)), labels)
    axes.set_xlim(-0.8, len(labels) - 0.2)
    axes.margins(y=0.2)


def plot_losses(
    axes: Axes, tunnels: Data, measure: str, title: str, against: str = "demand_mbps"
) -> None:
    """Draw each arm's mean loss over the repeats, against "demand_mbps" or "scale"."""
    places = tunnels.distinct(against)

    def percent(rows: Data) -> float:
        repeats = set(rows.column("repeat"))
        return 100 * fmean([loss(rows.where(repeat=n), measure) for n in repeats] or [0])

    heights: dict[str, list[float]] = {
        arm: [percent(tunnels.where(failover=arm, **{against: place})) for place in places]
        for arm in ARMS
    }
    unit, name = (1, "Scale") if against == "scale" else (1000, "Demand of each pair (Gbit/s)")
    paired_bars(axes, [f"{place / unit:g}" for place in places], heights)
    what = "Throughput" if measure == THROUGHPUT else "Packet"
    axes.set(title=title, xlabel=name, ylabel=f"{what} loss (%)")


def same_failure(tunnels: Data, other: Data) -> Data:
    """Return the rows that have the failed link and the demand of the `other` rows."""
    return tunnels.where(link=other[0]["link"], demand_mbps=other[0]["demand_mbps"])


def scale_effect(usual: Data, higher: Data, measure: str) -> float:
    """Return the loss of the `higher` rows, less that of the same failure among the `usual`."""
    return loss(higher, measure) - loss(same_failure(usual, higher), measure)


def legend(figure: Figure) -> None:
    """Add one legend for all panels, outside them so that it hides no bar."""
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
