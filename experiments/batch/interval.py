"""The confidence interval of a mean."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Any

from scipy.special import stdtrit

CONFIDENCE = 0.95


def estimate(values: Sequence[float], confidence: float = CONFIDENCE) -> dict[str, Any]:
    """Return the `mean` of `n` independent values, and for two or more its `margin` by Student."""
    n, margin = len(values), None
    if n > 1:
        margin = float(stdtrit(n - 1, (1 + confidence) / 2)) * stdev(values) / math.sqrt(n)
    return {"mean": fmean(values), "margin": margin, "n": n}
