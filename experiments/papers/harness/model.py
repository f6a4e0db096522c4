"""What an experiment declares before it runs, and how its results are judged."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import Any, Literal, NamedTuple

from matplotlib.figure import Figure

from experiments.batch.interval import estimate
from experiments.papers.harness.lab import Lab, Listing
from topos.model import Topology

Mode = Literal["emulated", "simulated", "computed"]
Kind = Literal["effect", "size", "illustration"]
Verdict = Literal["reproduced", "differs", "inconclusive", "illustration", "not comparable"]
Place = Literal["inside", "outside", "across"]

CONFIDENCE = 0.9
"""Each end of such an interval is a one-sided test at 5%, as is usual in testing against bounds."""


def interval(values: Sequence[float]) -> tuple[float, float]:
    """Return the confidence interval of the values' mean, by Student's t. One value is a point."""
    if min(values) == max(values):
        return values[0], values[0]
    found = estimate(values, CONFIDENCE)
    return found["mean"] - found["margin"], found["mean"] + found["margin"]


@dataclass(frozen=True)
class Finding:
    """One claim of a paper, and the bounds within which our measure bears it out.

    With neither `least` nor `most`, our value is shown and not judged. `effect`, `size` and
    `illustration` are the usual ways to make one.
    """

    key: str
    claim: str
    paper: str
    form: str = "{:.3g}"
    least: float | None = None
    most: float | None = None
    kind: Kind = "size"
    control: tuple[str, str] | None = None
    """The same measure with the mechanism off, or the baseline in its place: the key of its value,
    and what was changed, such as "rescaling in Kuijia's place"."""
    reason: str = ""
    """Why the claim is not reproduced, if it is not, or why an illustration is not judged."""
    topic: str = ""
    """What the rows that test one claim on several inputs have in common. By default, the key."""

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

    def place(self, values: Sequence[float]) -> Place:
        """Say whether the values' interval is inside the bounds, outside them, or across one."""
        least = -math.inf if self.least is None else self.least
        most = math.inf if self.most is None else self.most
        low, high = interval(values)
        if least <= low and high <= most:
            return "inside"
        return "outside" if high < least or low > most else "across"

    def verdict(
        self, values: Sequence[float], trusted: bool, control: Sequence[float] = ()
    ) -> Verdict:
        """Judge the repeats' interval against the bounds. Untrusted values are "not comparable".

        A claim that has a control is reproduced only if the `control` values fail it.
        """
        if not (trusted and values):
            return "not comparable"
        if self.kind == "illustration":
            return "illustration"
        if self.least is None and self.most is None:
            return "not comparable"
        if (place := self.place(values)) == "outside":
            return "differs"
        controlled = self.control is None or (bool(control) and self.place(control) == "outside")
        return "reproduced" if place == "inside" and controlled else "inconclusive"

    def spread(self, values: Sequence[float]) -> str:
        """Format the repeats' values as their mean, range and count."""
        if not values:
            return "no result"
        mean, low, high = map(self.form.format, (fmean(values), min(values), max(values)))
        return f"{mean} ({low} to {high}, n = {len(values)})" if values[1:] else f"{mean} (n = 1)"


effect = partial(Finding, kind="effect")
"""Makes the claim that an effect is there: an ordering, or a bound that the baseline breaks."""
size = partial(Finding, kind="size")
"""Makes the claim that a figure matches the paper's."""


def illustration(key: str, claim: str, paper: str, form: str, reason: str = "") -> Finding:
    """Make a row that is shown and not judged, for example because it holds by construction."""
    return Finding(key, claim, paper, form, kind="illustration", reason=reason)


class Data(list[Mapping[str, Any]]):
    """The rows of a CSV file. They need not all have the same columns."""

    def where(self, **equal: object) -> "Data":
        """Return the rows whose columns have the given values."""
        return Data(row for row in self if all(row.get(k) == value for k, value in equal.items()))

    def column(self, name: str) -> list[Any]:
        """Return one column's value from each row."""
        return [row[name] for row in self]

    def distinct(self, name: str) -> list[Any]:
        """Return the values that a column takes, in ascending order."""
        return sorted(set(self.column(name)))

    def mean(self, name: str) -> float:
        """Return the mean of a column."""
        return fmean(self.column(name))

    def curve(self, x: str, y: str) -> tuple[list[Any], list[float]]:
        """Return the values that column `x` takes, and the mean of column `y` at each."""
        return self.distinct(x), [self.where(**{x: at}).mean(y) for at in self.distinct(x)]


class Trial(NamedTuple):
    """One repeat: a value for the key of each finding and control, and the data behind the plot.

    One that a job returns has been through JSON, and so is a plain list of the two.
    """

    values: Mapping[str, float]
    data: Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Experiment:
    """One figure or table of a paper: what it claims, and how to measure and plot it."""

    shows: str
    mode: Mode
    inputs: str
    """The inputs in words, saying which are stand-ins for data that the paper does not publish."""
    findings: tuple[Finding, ...]
    measure: Callable[[Lab], Listing[Trial] | Trial]
    """Lists one repeat's jobs with the lab, if it has any, and then judges their results."""
    plot: Callable[[Figure, Data], None]
    """Gets the data of every repeat, with a column `repeat` that counts from 1."""
    repeats: int = 3
    """1 says that nothing in the experiment is random, so that one value can be judged."""
    claim: str = ""
    """What the paper claims with this figure, in a sentence."""
    network: Topology | None = None
    """The network to draw beside the plot, if it is small."""
    takes_trace: bool = False
    """Whether `measure` uses `lab.trace`, when there is one, in place of synthetic traffic."""


def row_of(finding: Finding, trials: Sequence[Trial], trusted: bool, exact: bool) -> dict[str, Any]:
    """Judge a finding by the trials. `exact` says that nothing is random, so one is enough."""
    values = [float(trial.values[finding.key]) for trial in trials]
    control_key, what = finding.control or (None, None)
    control = [float(trial.values[control_key]) for trial in trials] if control_key else []
    verdict = finding.verdict(values, trusted, control)
    single = len(values) == 1 and not exact
    if single and verdict in ("reproduced", "differs"):
        verdict = "inconclusive"
    row = {
        "key": finding.key,
        "topic": finding.topic or finding.key,
        "kind": finding.kind,
        "claim": finding.claim,
        "paper": finding.paper,
        "ours": finding.spread(values),
        **_figures(finding, values),
        "tolerance": finding.tolerance,
        "least": finding.least,
        "most": finding.most,
        "control": None,
        "verdict": verdict,
        "reason": _reason(finding, verdict, values, single),
    }
    if finding.control:
        fails = bool(control) and finding.place(control) == "outside"
        row["control"] = {"what": what, **_figures(finding, control), "fails": fails}
    return row


def _figures(finding: Finding, values: Sequence[float]) -> dict[str, Any]:
    if not values:
        return {"estimate": "no result", "mean": None, "interval": None, "values": []}
    mean, low, high = map(finding.form.format, (fmean(values), *interval(values)))
    return {
        "estimate": mean if low == high else f"{mean} ({low} to {high})",
        "mean": fmean(values),
        "interval": list(interval(values)) if values[1:] else None,
        "values": list(values),
    }


def _reason(finding: Finding, verdict: Verdict, values: Sequence[float], single: bool) -> str:
    """Say why a row is not reproduced: what the figures show, and then the experiment's reason."""
    if verdict in ("reproduced", "not comparable"):
        return ""
    if verdict != "inconclusive":
        return finding.reason
    if single:
        return f"The value is {finding.place(values)} the bounds, but one repeat gives no interval."
    if finding.place(values) == "across":
        return f"The interval crosses a bound. {finding.reason}".strip()
    return f"The control does not clearly fail the claim. {finding.reason}".strip()
