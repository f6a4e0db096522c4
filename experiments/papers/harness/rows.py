"""A row of the scorecard: one finding, its repeats' values, its control's, and the verdict."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from experiments.papers.harness.model import Finding, Trial, Verdict, interval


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
