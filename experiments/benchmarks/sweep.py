"""A sweep of 200 simulations, with two workers against one. The whole command is timed."""

import json
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from experiments.benchmarks.commands import cost_of
from experiments.benchmarks.model import Metric
from experiments.sweep.run import ROWS
from topos.errors import SwanbedError

SCENARIO = """
topology: 5dc
duration: 3s
control: {reallocate: false}
traffic:
  gravity: {total: 3Gbps, pairs: 4, classes: {interactive: 1, elastic: 3, background: 6}}
  protocol: udp
events: [{at: 1s, link_down: [NY, BA]}]
"""
SWEEP = """
scenario: {}
simulate: true
grid: {{control.failover: [kuijia, rescale]}}
seeds: 100
"""


def _compare(scenario: str, what: str) -> Iterator[Metric]:
    """Yield the time of 200 simulations on two workers, beside that on one."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "small.yaml").write_text(SCENARIO)
        (file := Path(scratch, "benchmark.yaml")).write_text(SWEEP.format(scenario))
        two, one = (_seconds(file, Path(scratch, str(n)), n) for n in (2, 1))
    for span in two:
        yield Metric(f"200 {what} on two workers: {span}", two[span], "s", "one worker", one[span])


def _seconds(file: Path, folder: Path, workers: int) -> dict[str, float]:
    cost = cost_of("sweep", str(file), f"--out={folder}", f"--workers={workers}")
    ended, rows = time.time(), list((folder / ROWS).glob("*.json"))  # the clock of the files' times
    if [json.loads(row.read_bytes())["status"] for row in rows] != ["valid"] * 200:
        raise SwanbedError("the benchmark's sweep did not give 200 valid runs")
    first, *_, last = sorted(row.stat().st_mtime for row in rows)
    return {
        "the whole command": cost.seconds,
        "until the first result": first - (ended - cost.seconds),
        "first result to last": last - first,
        "after the last result": ended - last,
    }


two_workers = partial(_compare, "small.yaml", "small simulations")
two_workers_on_gscale = partial(_compare, "gscale-failure", "simulations of gscale-failure")
