"""`swanbed benchmark`: each piece of work beside its baseline, measured in the same run."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from experiments.output import print_json, stdout, table
from swanbed.cli.arguments import AS_JSON
from topos import names
from topos.errors import SwanbedError

if TYPE_CHECKING:
    from experiments.benchmarks.model import Metric


def benchmark(
    wanted: Annotated[
        list[str] | None,
        Argument(metavar="NAME...", help="See docs/benchmarks.md. [default: allocation start-up]"),
    ] = None,
    as_json: bool = AS_JSON,
) -> None:
    """Measure speed and outages, each beside its baseline."""
    from pkgutil import resolve_name

    from experiments.benchmarks.model import BENCHMARKS, BY_DEFAULT, GROUPS, WRONG
    from swanbed.privileges import become_root

    asked = [names.choice("benchmark", n, [*BENCHMARKS, *GROUPS]) for n in wanted or BY_DEFAULT]
    chosen = [BENCHMARKS[name] for each in asked for name in GROUPS.get(each, [each])]
    if any(each.emulated for each in chosen):
        become_root(only_real_clock=True)
    rows = [
        row for each in chosen for row in resolve_name(f"experiments.benchmarks.{each.function}")()
    ]
    if as_json:
        finite = [{k: None if v == math.inf else v for k, v in asdict(r).items()} for r in rows]
        print_json({"rows": finite})
    else:
        numbers = ["ours", "baseline's", "ratio"]
        if any(row.median_ratio for row in rows):
            numbers += ["times better", "at worst"]
        if any(row.verdict for row in rows):
            numbers.append("verdict")
        stdout().print(table("Benchmarks", ("work", "baseline"), numbers, map(_cells, rows)))
    if wrong := [row.work for row in rows if row.verdict == WRONG]:
        raise SwanbedError(f"these runs are valid, and their figures wrong: {'; '.join(wrong)}")


def _cells(row: "Metric") -> tuple[str, ...]:
    if row.value is None:
        return (row.work, row.baseline, "", "", "", row.verdict)
    cells: tuple[str, ...] = (row.work, row.baseline, f"{row.value:.4g} {row.unit}")
    if (base := row.baseline_value) is None:
        return cells
    cells = (*cells, f"{base:.4g} {row.unit}", f"{row.value / base:.3g}" if base else "")
    if row.median_ratio is None:
        return (*cells, row.verdict) if row.verdict else cells
    at_least = "≥ " if row.cut_short else ""
    return (*cells, f"{at_least}{row.median_ratio:.3g}", f"{row.worst_ratio:.3g}")
