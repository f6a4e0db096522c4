"""A judged run in words: what it measured, and why it does not pass."""

from experiments.analysis.metrics import failed_checks, scheme_failure
from experiments.summary import Bound, Judgement, Summary

NOTHING_EXPECTED: Judgement = {"verdict": "met", "checks": []}


def comparison(check: Bound) -> str:
    """Put one expectation's bounds and its measured value in a line."""
    return f"expected {check['expected']}; measured: {check['measured']}"


def degradation(summary: Summary) -> str:
    """Put the run's failed fidelity checks, with their details, in a line."""
    return "; ".join(f"{name}: {why}" for name, why in failed_checks(summary["fidelity"]).items())


def failure_reason(summary: Summary, allowance: str = "--allow-degraded") -> str | None:
    """Return why the run does not pass, or None. `allowance` names the flag to waive fidelity."""
    judged = summary.get("expectations", NOTHING_EXPECTED)
    if why := scheme_failure(summary["fidelity"]):
        return f"the run was degraded: {why}"
    if judged["verdict"] == "degraded":
        remedy = "Run it at a lower scale" if "try_scale" in summary["fidelity"] else "Mend that"
        return (
            f"the run was degraded, so its expectations were not judged ({degradation(summary)}). "
            f"{remedy}, or judge it anyway with {allowance}"
        )
    if judged["verdict"] == "missed":
        missed = [f"  {c['name']}: {comparison(c)}" for c in judged["checks"] if not c["passed"]]
        return "\n".join([f"missed {len(missed)} of {len(judged['checks'])} expectations", *missed])
    return None
