"""Max-min fair division of one quantity (SWAN §4.2: a pair's rate among its services)."""

from collections.abc import Sequence
from itertools import accumulate


def share_max_min(
    total: float, demands: Sequence[float], weights: Sequence[float] | None = None
) -> list[float]:
    """Divide `total` by water-filling. Demands may be infinite; weights are positive."""
    weight = [1.0] * len(demands) if weights is None else weights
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
