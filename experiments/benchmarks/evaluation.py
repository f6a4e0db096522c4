"""What a case of `swanbed evaluate` costs, beside the same case through `run --simulate`."""

import json
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from experiments.benchmarks.commands import cost_of
from experiments.benchmarks.model import Metric

NETWORK = "topohub:topozoo/Abilene"
MATRICES, FEW = 100, 10


def cost_of_a_case() -> Iterator[Metric]:
    """Yield CPU time a case, and memory, for five schemes under Abilene's single failures."""
    with tempfile.TemporaryDirectory() as scratch:
        costs, cases = {}, {}
        for count in FEW, MATRICES:
            out = Path(scratch, str(count))
            options = f"--matrices={count}", "--failures=single", "--workers=1", f"--out={out}"
            costs[count] = cost_of("evaluate", NETWORK, *options)
            cases[count] = json.loads((out / "summary.json").read_text())["cases"]
        runs = [
            cost_of("run", str(file), "--simulate", f"--out={file.with_suffix('')}")
            for file in sorted(out.glob("case-*.yaml"))
        ]
    ours = 1000 * costs[MATRICES].cpu_seconds / cases[MATRICES]
    theirs = 1000 * statistics.median(run.cpu_seconds for run in runs)
    yield Metric(f"CPU for each of {cases[MATRICES]:,} cases", ours, "ms", "run --simulate", theirs)
    few = f"{cases[FEW]:,} cases", costs[FEW].megabytes
    yield Metric(f"memory for {cases[MATRICES]:,} cases", costs[MATRICES].megabytes, "MB", *few)
