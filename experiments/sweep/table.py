"""The table of a sweep, with a row for each run, and the confidence intervals of its points."""

import csv
import io
from collections import defaultdict
from collections.abc import Callable, Sequence
from statistics import fmean

from experiments.batch.interval import estimate
from experiments.batch.job import Row
from experiments.sweep.file import Sweep
from experiments.sweep.measures import MEASURES
from topos.text import as_text

OUTCOME = (
    "status",
    "scale",
    "degraded_at_scale",
    *MEASURES,
    "unrecovered",
    "expectations",
    "problem",
)


def tabulate(sweep: Sweep, row_of: Callable[[str], Row | None]) -> list[Row]:
    """Return a row for each run, in the file's order. One that has not ended is `pending`."""
    lines = []
    for run in sweep.runs:
        row, scenario = row_of(run.job.key) or {"status": "pending"}, run.job.emulates
        lines.append(
            dict(zip(sweep.grid, run.point, strict=True))
            | {"seed": run.seed, "repeat": run.repeat, "mode": sweep.mode}
            | {column: row.get(column) for column in OUTCOME}
            | {"key": run.job.key, "clock": scenario and row.get("clock", scenario.emulation.clock)}
            | {"expectations_met": len(row.get("met", ())), "met": "; ".join(row.get("met", ()))}
        )
    return lines


def to_csv(rows: Sequence[Row]) -> str:
    """Return one or more rows as CSV text, with the first row's keys as the header."""
    text = io.StringIO()
    for cells in (rows[0], *(row.values() for row in rows)):
        csv.writer(text).writerow(as_text(c) if isinstance(c, str) else c for c in cells)
    return text.getvalue()


def points(grid: Sequence[str], rows: Sequence[Row]) -> list[Row]:
    """For each point of the grid, an estimate of each measure from its valid runs."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in grid)].append(row)
    return [
        {
            "point": dict(zip(grid, point, strict=True)),
            "runs": len(group),
            "valid": len(valid),
            "measures": {name: _estimate(valid, name) for name in MEASURES},
        }
        for point, group in groups.items()
        for valid in [[row for row in group if row["status"] == "valid"]]
    ]


def _estimate(rows: Sequence[Row], name: str) -> Row | None:
    """Return the mean and its margin by Student's t, or None if any run has no value.

    Leaving such a run out would hide an outage that never ended.
    """
    if not rows or any(row[name] is None for row in rows):
        return None
    by_seed = defaultdict(list)
    for row in rows:
        by_seed[row["seed"]].append(row[name])
    # The repeats of one seed are not independent draws of the traffic, so they count as one.
    values = list(map(fmean, by_seed.values())) if len(by_seed) > 1 else [r[name] for r in rows]
    return estimate(values)
