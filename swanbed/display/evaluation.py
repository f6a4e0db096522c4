"""An evaluation in the terminal."""

from collections.abc import Sequence
from pathlib import Path

from experiments.batch.job import Row
from experiments.evaluation import tables
from experiments.evaluation.run import Evaluation
from experiments.evaluation.stored import TABLE
from experiments.output import print_json, stdout, table, warn
from experiments.shown import cell

_IN_THE_REPORT_ONLY = ("churn", "solving (s)", "rules")  # so that the rest fits a terminal


def show(evaluation: Evaluation, scenarios: Sequence[Path], as_json: bool) -> None:
    """Print the summary and where the files are, and warn of schemes that failed."""
    summary, folder = evaluation.summary, evaluation.folder
    used = "utilisation / optimum" if summary["optimum"] == "none" else "utilisation"
    hidden = (*_IN_THE_REPORT_ONLY, used)
    if as_json:
        print_json(summary | {"folder": str(folder), "scenarios": list(map(str, scenarios))})
    else:
        stdout().print(" ".join(tables.method(summary)))
        _print(tables.title(summary), tables.means(summary), hidden)
        stdout().print(tables.coverage(summary) + "\n")
        if summary["differences"]:
            _print(tables.differences_title(summary), tables.differences(summary), hidden)
        files = (folder / TABLE, folder / "report.html", *scenarios)
        stdout().print("\n".join(map(str, files)), soft_wrap=True)
    for scheme, problem in summary["problems"].items():
        count = sum(row["failed"] for row in summary["schemes"] if row["scheme"] == scheme)
        warn(f"{scheme} failed on {count:,} of its cases. The first: {problem}")


def _print(title: str, rows: Sequence[Row], hidden: Sequence[str]) -> None:
    first, *numbers = (heading for heading in rows[0] if heading not in hidden)
    cells = ([cell(row[heading]) for heading in (first, *numbers)] for row in rows)
    stdout().print(table(title, [first], numbers, cells))
