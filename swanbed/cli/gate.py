"""`swanbed run --failures`: one table, and one test case for each failure."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from experiments.batch.job import Row
from experiments.batch.runner import check_workers
from experiments.gate import Gate, gate_of, run_gate, store_in
from experiments.output import print_json, stdout, table
from experiments.play import RunRequest
from experiments.report import tables
from swanbed.display import junit
from swanbed.display.terminal import progress
from swanbed.privileges import get_ready
from topos.errors import SwanbedError
from topos.text import counted, first_few


def play(
    request: RunRequest, which: str, at_s: float | None, out: Path | None, workers: int | None
) -> tuple[Gate, list[Row]]:
    """Play the scenario with each failure, into a new folder or one to resume."""
    gate = gate_of(request, which, at_s)
    real_clock = next(iter(gate.jobs.values())).on_real_clock
    check_workers(None, workers, real_clock)
    store = store_in(out or Path("runs", f"{request.scenario.name}-failures"))
    if not request.simulate:
        get_ready(virtual=not real_clock)
    with progress("failures") as on_progress:
        return gate, run_gate(gate, store, workers, on_progress)


def case_of(row: Row) -> junit.Case:
    """A failure's test case."""
    name, verdict = f"{junit.RUN}: {row['failure']} down", row["verdict"]
    if verdict == "met":
        return junit.Case(name, row["status"])
    return junit.Case(name, row["problem"], "failure" if verdict == "missed" else "error", verdict)


def show(request: RunRequest, at_s: float, rows: Sequence[Row], as_json: bool) -> None:
    """Print the failures, with the worst first."""
    mode = "simulated" if request.simulate else "emulated"
    if as_json:
        return print_json({"mode": mode, "at_s": at_s, "failures": rows})
    title = f"{request.scenario.name}, {mode}, with each failure from {at_s:g} s"
    lines = (
        [row["failure"], _verdict(row, bool(request.scenario.expect)), *_figures(row)]
        for row in rows
    )
    stdout().print(table(title, ["down", "expectations"], ["demand met", "outage"], lines))
    if kept := next((row["folder"] for row in rows if row["folder"]), None):
        told = f"\nThe runs that did not pass are in {Path(kept).parent}. See the worst with:"
        stdout().print(f"{told}\n  swanbed report {shlex.quote(kept)}", soft_wrap=True)


def _verdict(row: Row, expects: bool) -> str:
    if row["verdict"] == "missed":
        return f"missed: {', '.join(row['missed'])}"
    if row["verdict"] != "met":
        return str(row["verdict"])
    verdict = "met" if expects else "none"
    return verdict if row["status"] == "valid" else f"{verdict}, in a degraded run"


def _figures(row: Row) -> list[str]:
    if row["verdict"] == "failed":
        return ["", ""]
    outage = "no recovery" if row["outage_ms"] is None else f"{row['outage_ms']:,.0f} ms"
    return [tables.share(row["demand_met_percent"]), outage]


def require_passed(rows: Sequence[Row]) -> None:
    """Raise a SwanbedError unless the scenario met its expectations under every failure."""
    if bad := [row for row in rows if row["verdict"] != "met"]:
        raise SwanbedError(
            f"{len(bad)} of {counted(len(rows), 'failure')} did not pass "
            f"({first_few(row['failure'] for row in bad)}).\n"
            f"With {bad[0]['failure']} down: {bad[0]['problem']}"
        )
