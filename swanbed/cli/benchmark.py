"""`swanbed benchmark`: each piece of work beside its baseline, measured in the same run."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pkgutil import resolve_name

from experiments.benchmarks.model import BENCHMARKS, BY_DEFAULT, GROUPS, WRONG, Metric
from experiments.output import print_json, stdout
from swanbed.display.terminal import table
from swanbed.privileges import become_root
from topos import names
from topos.errors import SwanbedError


def benchmark(wanted: Sequence[str], as_json: bool) -> None:
    """Run the benchmarks or groups in `wanted`, or else the default ones, and print the rows."""
    asked = [names.choice("benchmark", n, [*BENCHMARKS, *GROUPS]) for n in wanted or BY_DEFAULT]
    chosen = [BENCHMARKS[name] for each in asked for name in GROUPS.get(each, [each])]
    if any(each.emulated for each in chosen):
        become_root(only_real_clock=True)
    rows = [
        row for each in chosen for row in resolve_name(f"experiments.benchmarks.{each.function}")()
    ]
    if as_json:
        print_json(
            {
                "rows": [
                    {k: None if v == math.inf else v for k, v in asdict(row).items()}
                    for row in rows
                ]
            }
        )
    else:
        numbers = ["ours", "baseline's", "ratio"]
        numbers += ["times better", "at worst"] * any(row.median_ratio for row in rows)
        numbers += ["verdict"] * any(row.verdict for row in rows)
        stdout().print(table("Benchmarks", ("work", "baseline"), numbers, map(_cells, rows)))
    if wrong := [row.work for row in rows if row.verdict == WRONG]:
        raise SwanbedError(f"these runs are valid, and their figures wrong: {'; '.join(wrong)}")


def _cells(row: Metric) -> tuple[str, ...]:
    if row.value is None:
        return (row.work, row.baseline, "", "", "", row.verdict)
    cells: tuple[str, ...] = (row.work, row.baseline, f"{row.value:.4g} {row.unit}")
    if (base := row.baseline_value) is None:
        return cells
    cells = (*cells, f"{base:.4g} {row.unit}", f"{row.value / base:.3g}" if base else "")
    if row.median_ratio is None:
        return (*cells, row.verdict) if row.verdict else cells
    return (*cells, f"{'≥ ' * bool(row.cut_short)}{row.median_ratio:.3g}", f"{row.worst_ratio:.3g}")
