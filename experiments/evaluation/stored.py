"""An evaluation's `cases.csv` and `summary.json`."""

import csv
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from experiments.batch.job import Row
from experiments.upgrade import upgrade
from topos.overwriting import replacing
from topos.text import as_text, from_text

TABLE, SUMMARY, ROWS = "cases.csv", "summary.json", "evaluation-rows"
COLUMNS = (
    *("scheme", "matrix", "load", "failure", "probability", "demand_mbps", "delivered_mbps"),
    *("demand_met_percent", "max_utilisation", "optimal_utilisation", "mean_delay_ms", "stretch"),
    *("churn", "rules", "solve_seconds", "problem"),
)
TEXTS = ("scheme", "failure", "problem")


def is_evaluation(folder: Path) -> bool:
    """Whether `evaluate` has made this folder."""
    return (folder / TABLE).is_file() or (folder / ROWS).is_dir()


def read_summary(folder: Path) -> Row:
    """The summary, in today's form."""
    summary: Row = upgrade("evaluation", json.loads((folder / SUMMARY).read_bytes()))
    return summary


def write_cases(folder: Path, cases: Iterable[Row]) -> None:
    """Write the table, whole or not at all."""
    with replacing(folder / TABLE) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        writer.writerows((_written(case, name) for name in COLUMNS) for case in cases)


def read_cases(folder: Path) -> Iterator[Row]:
    """The rows of the table. An empty number is None."""
    with (folder / TABLE).open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            yield {name: _read(row[name], name) for name in COLUMNS}


def _written(case: Row, column: str) -> object:
    if isinstance(value := case[column], str):
        return as_text(value)
    return f"{value:.9g}" if isinstance(value, float) and column != "load" else value


def _read(text: str, column: str) -> object:
    if column in TEXTS:
        return from_text(text)
    return (int if column in ("matrix", "rules") else float)(text) if text else None
