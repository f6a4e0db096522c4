"""A judged run in words: the closing table, and why it does not pass."""

from experiments.analysis.metrics import scheme_failure
from experiments.output import print_json, stdout
from experiments.results import Results
from experiments.summary import Bound, Judgement, Summary
from swanbed.display import terminal

NOTHING_EXPECTED: Judgement = {"verdict": "met", "checks": []}


def show_expectations(summary: Summary) -> None:
    """Print the table of the run's expectations, if it has any."""
    if not (judged := summary.get("expectations")):
        return
    words = ("outside", "within") if judged["verdict"] == "degraded" else ("MISSED", "met")
    rows = [(words[c["passed"]], c["name"], c["expected"], c["measured"]) for c in judged["checks"]]
    title = f"Expectations: {judged['verdict']}"
    stdout().print("", terminal.table(title, ("", "check", "expected", "measured"), (), rows))


def comparison(check: Bound) -> str:
    """Put one expectation's bounds and its measured value in a line."""
    return f"expected {check['expected']}; measured: {check['measured']}"


def degradation(summary: Summary) -> str:
    """Put the run's failed fidelity checks, with their details, in a line."""
    failed = (check for check in summary["fidelity"]["checks"] if not check["passed"])
    return "; ".join(f"{check['name']}: {check['detail']}" for check in failed)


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


def show(results: Results, as_json: bool) -> Summary:
    """Print a finished run as tables or JSON, with its warnings. Returns its summary."""
    if as_json:
        print_json(results.summary)
    else:
        terminal.show_results(results)
        show_expectations(results.summary)
    terminal.warn_if_cut_off(results.summary)
    terminal.warn_if_degraded(results.summary["fidelity"], results.scenario.emulation.is_virtual)
    return results.summary.copy()
