"""Measures of what an update does to traffic."""

import math
from collections.abc import Sequence

import numpy as np

from experiments.results import Results
from testbed.measurement.fidelity import Array
from testbed.measurement.meter import INTERVAL_S
from topos.errors import SwanbedError


def update_window(results: Results, asked_s: float) -> tuple[float, float]:
    """Return the start and end, in seconds, of the update that was asked for at `asked_s`.

    It runs from the plan to the last confirmed step, widened to whole sampling intervals.
    Raises SwanbedError if the update did not finish.
    """
    plans = results.records("update", asked_s)
    next_s = plans[1]["time_s"] if plans[1:] else math.inf
    steps = results.records("step", asked_s, next_s)
    if not (plans and steps and steps[-1]["step"] == steps[-1]["of"]):
        raise SwanbedError(f"the update did not finish within the run in {results.folder}")
    start = math.floor(plans[0]["time_s"] / INTERVAL_S)
    end = math.ceil(steps[-1]["time_s"] / INTERVAL_S)
    return round(start * INTERVAL_S, 6), round(end * INTERVAL_S, 6)


def smoothed(values: Sequence[float] | Array, width: int) -> Array:
    """Centred means of `width` samples, or of as many as there are near the ends."""
    window = np.ones(min(width, len(values)))
    counts = np.convolve(np.ones(len(values)), window, "same")
    return np.asarray(np.convolve(values, window, "same") / counts)
