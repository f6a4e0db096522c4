"""What an experiment declares before it runs, and how its results are judged."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any, Literal

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab

Mode = Literal["emulated", "simulated", "computed"]
Verdict = Literal["reproduced", "differs", "not comparable"]
Data = Sequence[Mapping[str, Any]]
"""The rows of a CSV file."""


@dataclass(frozen=True)
class Finding:
    """One result that a paper reports, and the bounds within which ours reproduces it.

    With neither `least` nor `most`, our value is shown and not judged.
    """

    key: str
    claim: str
    paper: str
    form: str = "{:.3g}"
    least: float | None = None
    most: float | None = None

    @property
    def tolerance(self) -> str:
        """The bounds in words, such as "at least 95%", or "none"."""
        match [None if end is None else self.form.format(end) for end in (self.least, self.most)]:
            case [None, None]:
                return "none"
            case [None, most]:
                return f"at most {most}"
            case [least, None]:
                return f"at least {least}"
            case ends:
                return " to ".join(map(str, ends))

    def verdict(self, values: Sequence[float], trusted: bool) -> Verdict:
        """Judge the repeats' mean against the bounds. Untrusted values are "not comparable"."""
        if not (trusted and values) or (self.least is None and self.most is None):
            return "not comparable"
        least = -math.inf if self.least is None else self.least
        most = math.inf if self.most is None else self.most
        return "reproduced" if least <= fmean(values) <= most else "differs"

    def spread(self, values: Sequence[float]) -> str:
        """Format the repeats' values as their mean, range and count."""
        if not values:
            return "no result"
        mean, low, high = map(self.form.format, (fmean(values), min(values), max(values)))
        return f"{mean} ({low} to {high}, n = {len(values)})" if values[1:] else f"{mean} (n = 1)"


@dataclass(frozen=True)
class Trial:
    """One repeat: a value for the key of each finding, and the data behind the plot."""

    values: Mapping[str, float]
    data: Data


@dataclass(frozen=True)
class Experiment:
    """One figure or table of a paper: what it claims, and how to measure and plot it."""

    shows: str
    mode: Mode
    inputs: str
    """The inputs in words, saying which are stand-ins for data that the paper does not publish."""
    findings: tuple[Finding, ...]
    measure: Callable[[Lab], Trial]
    plot: Callable[[Figure, Data], None]
    """Gets the data of every repeat, with a column `repeat` that counts from 1."""
    repeats: int = 3


def select(data: Data, **equal: object) -> Data:
    """Return the rows whose columns have the given values."""
    return [row for row in data if all(row[key] == value for key, value in equal.items())]


def column(data: Data, name: str) -> list[Any]:
    """Return one column's value from each row."""
    return [row[name] for row in data]
