"""The next period's interactive demand, from past usage (SWAN §4.2)."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, pstdev


def estimate(history: Sequence[float], window: int = 12) -> tuple[float, float]:
    """The expected and the inflated demand, given each period's mean usage, oldest first.

    The latest period predicts the next. The inflation is the mean plus two standard deviations of
    that predictor's last `window` errors. The paper does not say which error. This takes the
    signed one, usage less prediction, because only too low a prediction does harm: steady growth
    is then added in full, and a steady decline reserves nothing, where the absolute error would
    reserve as much as for growth.
    """
    if window < 1:
        raise ValueError("the window holds at least one error")
    if not history:
        return 0.0, 0.0
    expected = history[-1]
    errors = [used - predicted for predicted, used in pairwise(history[-window - 1 :])]
    inflation = fmean(errors) + 2 * pstdev(errors) if errors else 0.0
    return expected, expected + max(0.0, inflation)
