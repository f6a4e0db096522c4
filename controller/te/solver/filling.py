"""Max-min fair rates by progressive filling: raise them all together until a limit stops each."""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Uses = tuple[NDArray[np.intp], NDArray[np.intp], Floats]
"""Three columns: a flow, a limit that it counts against, and its load there at a rate of 1."""


def uses_of(loads: Floats) -> Uses:
    """The uses in a matrix of loads with a row for each flow and a column for each limit."""
    flows, limits = np.nonzero(loads)
    return flows, limits, loads[flows, limits]


def fill(
    uses: Uses, room: Floats, high: Floats, low: Floats | None = None, weight: Floats | None = None
) -> Floats:
    """Each flow's rate, from `low` (0) up to `high`, with no limit's load above its `room`.

    Rates rise in proportion to `weight` (equal). One that starts higher waits for the others.
    """
    flows, limits, loads = uses
    rate = np.zeros(len(high)) if low is None else low.astype(float)
    weight = np.ones(len(high)) if weight is None else weight
    joins, unmet, level = rate / weight, rate < high, 0.0
    while unmet.any():
        level = max(level, joins[unmet].min())
        rising = unmet & (joins <= level)
        free = np.maximum(room - np.bincount(limits, loads * rate[flows], len(room)), 0)
        pace = np.bincount(limits, loads * (weight * rising)[flows], len(room))
        full_at = level + np.divide(free, pace, np.full(len(room), math.inf), where=pace > 0)
        stops_at = np.full(len(high), joins[unmet & ~rising].min(initial=math.inf))
        next_join = stops_at[0]
        np.minimum.at(stops_at, flows, full_at[limits])
        # A limit fills later as other flows settle, so a flow that fits under it now will fit.
        if (done := rising & (high <= weight * stops_at)).any():
            rate[done] = high[done]
        else:
            level = stops_at[rising].min()
            rate[rising] = np.clip(weight * level, rate, high)[rising]
            done = rising & (stops_at <= level) & (level < next_join)
        unmet &= ~done
    return rate


def share_max_min(total: float, demands: Sequence[float], weight: Sequence[float]) -> list[float]:
    """As `fill` for one limit, but quicker: a pair's rate among its services (SWAN §4.2)."""
    if len(weight) != len(demands) or not all(each > 0 for each in weight):
        raise ValueError("each demand needs one positive weight")
    order = sorted(range(len(demands)), key=lambda i: demands[i] / weight[i])
    # Summed from the end: subtracting from a total would lose small weights beside large ones.
    waiting = list(accumulate(weight[i] for i in reversed(order)))
    shares = [0.0] * len(demands)
    for i in order:
        shares[i] = min(demands[i], max(total, 0.0) * (weight[i] / waiting.pop()))
        total -= shares[i]
    return shares
