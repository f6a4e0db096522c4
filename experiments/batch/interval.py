"""The confidence interval of a mean."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Any

import numpy as np
from scipy.special import stdtrit

CONFIDENCE = 0.95
COSINES = 3


def estimate(values: Sequence[float], confidence: float = CONFIDENCE) -> dict[str, Any]:
    """Return the `mean` of `n` independent values, and for two or more its `margin` by Student."""
    n, margin = len(values), None
    if n > 1:
        margin = float(stdtrit(n - 1, (1 + confidence) / 2)) * stdev(values) / math.sqrt(n)
    return {"mean": fmean(values), "margin": margin, "n": n}


def estimate_of_series(values: Sequence[float], confidence: float = CONFIDENCE) -> dict[str, Any]:
    """As `estimate`, for values in order of time, of which neighbours may be alike.

    The variance of the mean is taken from the series' slowest few cosines, which are nearly
    independent even if its values are not. Each is one degree of freedom.
    """
    if (n := len(values)) <= COSINES + 1:  # all of its cosines give Student's own interval
        return estimate(values, confidence)
    cosines = np.cos(np.pi * np.outer(np.arange(1, COSINES + 1), np.arange(n) + 0.5) / n)
    error = math.sqrt(2 * np.mean((cosines @ (np.array(values) - fmean(values))) ** 2)) / n
    margin = float(stdtrit(COSINES, (1 + confidence) / 2)) * error
    return {"mean": fmean(values), "margin": margin, "n": n}
