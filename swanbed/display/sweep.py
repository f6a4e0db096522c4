"""A finished sweep in the terminal, and as JUnit's test cases."""

from rich.table import Table

from experiments.batch.job import Row
from experiments.output import stdout, table, warn
from experiments.sweep.file import Sweep
from experiments.sweep.measures import MEASURES
from swanbed.display import junit
from topos.errors import SwanbedError

SHOWN = ("wanted_mbps", "throughput_mbps", "demand_met_percent", "loss_percent")
_OUTCOMES = {"failed": "failed", "missed": "missed", "degraded": "degraded, so not judged"}


def _point(plan: Sweep, row: Row) -> str:
    return ", ".join(f"{key}={row[key]}" for key in plan.grid) or "the only point"


def case_of(plan: Sweep, row: Row) -> junit.Case:
    """A run's test case. As in `run`, a degraded one passes if nothing is expected of it."""
    counts = "".join(f", {key} {row[key]}" for key in ("seed", "repeat") if row[key] is not None)
    name = f"{junit.RUN}: {_point(plan, row)}{counts}"
    kind = "failed" if row["status"] == "failed" else row["expectations"]
    if kind not in _OUTCOMES:
        return junit.Case(name, f"{plan.mode}, {row['status']}")
    text = ": ".join(filter(None, (_OUTCOMES[kind], row["problem"])))
    return junit.Case(name, text, "failure" if kind == "missed" else "error", kind)


def show(plan: Sweep, result: Row) -> None:
    """Print each point's means or each file's marks, and where the files are."""
    expected = plan.expectations
    stdout().print(
        _marks(plan, result, expected) if plan.marks and expected else _means(plan, result)
    )
    stdout().print(f"\n{result['ran']} run now, {result['skipped']} kept from before.")
    stdout().print("\n".join([result["table"], *result["plots"]]), soft_wrap=True)


def _marks(plan: Sweep, result: Row, expected: int) -> Table:
    rows = (
        [
            *(row[key] for key in plan.grid),
            row["status"],
            row["met"],
            f"{row['expectations_met']} of {expected}",
        ]
        for row in result["rows"]
    )
    title = f"{plan.name}, {plan.how}: the expectations that each run met"
    return table(title, [*plan.grid, "status", "met"], ["in all"], rows)


def _means(plan: Sweep, result: Row) -> Table:
    rows = (
        [
            *point["point"].values(),
            f"{point['valid']} of {point['runs']}",
            *(_interval(point["measures"][name]) for name in SHOWN),
        ]
        for point in result["points"]
    )
    title = f"{plan.name}, {plan.how}: means and 95% confidence intervals"
    return table(title, plan.grid, ["valid", *(MEASURES[name] for name in SHOWN)], rows)


def _interval(estimate: Row | None) -> str:
    if estimate is None:
        return "none"
    digits = 0 if estimate["mean"] >= 99.995 else 2  # so that four columns fit a terminal
    margin = "" if estimate["margin"] is None else f" ± {estimate['margin']:.{digits}f}"
    return f"{estimate['mean']:.{digits}f}{margin}"


def report_problems(plan: Sweep, result: Row) -> None:
    """Warn of retries, and raise a SwanbedError if a run failed or missed an expectation."""
    rows = result["rows"]
    if again := sum(row["degraded_at_scale"] is not None for row in rows):
        warn(
            f"{again} of {len(rows)} runs were degraded and tried again; "
            f"{result['degraded']} stayed degraded, and are left out of the means"
        )
    problems = []
    if failed := [row for row in rows if row["status"] == "failed"]:
        problems.append(
            f"{len(failed)} of {len(rows)} runs failed, and the same command tries them again. "
            f"{result['table']} gives each reason. The first: {failed[0]['problem']}"
        )
    if unmet := [row for row in rows if row["expectations"] in ("missed", "degraded")]:
        problems.append(f"{len(unmet)} of {len(rows)} runs did not meet their expectations:")
        by_point = {_point(plan, row): case_of(plan, row).text for row in unmet}
        problems += (f"  {point}: {text}" for point, text in by_point.items())
    if problems:
        raise SwanbedError("\n".join(problems))
