"""One-way delays, kept as counts of packets so that any span of time has exact percentiles."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
TIME, ENTRY, DELAY, PACKETS = range(4)
"""The columns of a table of delays: when packets were sent, by whom, their delay, and how many."""


def rounded_ms(delay_ms: Array) -> Array:
    """Round to 0.1 ms, and from 100 ms on to three digits."""
    step = 10 ** (np.floor(np.log10(np.maximum(delay_ms, 10))) - 2)
    return np.asarray(np.round(np.round(delay_ms / step) * step, 1))


def tally(intervals: NDArray[np.int64], streams: NDArray[np.int64], delay_ms: Array) -> Array:
    """Return rows of interval, stream, rounded delay and packets, given those of each packet."""
    tenths = np.rint(10 * rounded_ms(delay_ms)).astype(np.int64).clip(max=(1 << 22) - 1)
    keys, counts = np.unique((intervals << 16 | streams) << 22 | tenths, return_counts=True)
    return np.column_stack([keys >> 38, keys >> 22 & 0xFFFF, (keys & (1 << 22) - 1) / 10, counts])


def percentile_ms(table: Array, groups: NDArray[np.int64], count: int, percent: float) -> Array:
    """Return for each of `count` groups the least delay that `percent` of its packets kept within.

    `groups` gives the group of each row of `table`. A group gets NaN if it has no packet, or
    if that delay is infinite, which stands for unknown.
    """
    order = np.lexsort((table[:, DELAY], groups))
    groups, delay_ms, packets = groups[order], table[order, DELAY], table[order, PACKETS]
    totals = np.bincount(groups, packets, count)
    shares = packets / totals[groups]  # so that a small group is not lost in a large one's sum
    running = np.cumsum(shares)
    first, after = (np.searchsorted(groups, np.arange(count), side) for side in ("left", "right"))
    place = np.searchsorted(running, np.r_[0, running][first] + percent / 100 - 1e-9)
    found = np.r_[delay_ms, np.nan][place.clip(first, np.maximum(after - 1, first))]
    return np.where((totals > 0) & np.isfinite(found), found, np.nan)
