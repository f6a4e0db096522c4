"""How long throughput takes to settle after an event."""

from collections.abc import Sequence

import numpy as np

from experiments.results import Results
from testbed.measurement import fidelity
from testbed.measurement.meter import INTERVAL_S

SMOOTHING_S = 0.5
TOLERANCE = 0.1
TOLERANCE_PACKETS = 10


def convergence_s(
    throughput: fidelity.Array, packet_mbps: float, interval_s: float = INTERVAL_S
) -> float | None:
    """How long until every column stays near its final level; None if one never settles.

    Rows are the intervals from an event to the next. The final level is the mean of the last
    quarter. "Near" is within 10% or ten packets, for each mean over the half second ahead.
    """
    width = max(1, round(SMOOTHING_S / interval_s))
    if len(throughput) < 2 * width:
        return None
    tail = max(width, len(throughput) // 4)
    final = throughput[-tail:].mean(axis=0)
    ahead = np.lib.stride_tricks.sliding_window_view(throughput, width, axis=0).mean(axis=2)
    allowed = np.maximum(TOLERANCE * final, TOLERANCE_PACKETS * packet_mbps / width)
    unsettled = np.flatnonzero((np.abs(ahead - final) > allowed).any(axis=1))
    settled = int(unsettled[-1]) + 1 if len(unsettled) else 0
    return round(settled * interval_s, 3) if settled <= len(throughput) - tail else None


def after_event(results: Results, at_s: float, entries: Sequence[int]) -> float | None:
    """Return the seconds that `entries` took to settle after the events at `at_s`, or None."""
    series = results.series.between(at_s, results.scenario.next_event_s(at_s))
    packet = fidelity.packet_mbps(results.summary["scale"])
    return convergence_s(series.received_mbps[:, list(entries)], packet, results.interval_s)
