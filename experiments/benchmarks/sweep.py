"""A sweep of 200 simulations, with two workers against one. The whole command is timed."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from experiments.benchmarks.model import Metric
from experiments.sweep.run import ROWS
from topos.errors import SwanbedError

LIMIT_S = 3600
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


def two_workers() -> Iterator[Metric]:
    """Yield the time of 200 small simulations on two workers, beside that on one."""
    return _compare("small.yaml", "small simulations")


def two_workers_on_gscale() -> Iterator[Metric]:
    """Yield the time of 200 simulations of `gscale-failure` on two workers, beside that on one."""
    return _compare("gscale-failure", "simulations of gscale-failure")


def _compare(scenario: str, what: str) -> Iterator[Metric]:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "small.yaml").write_text(SCENARIO)
        (file := Path(scratch, "benchmark.yaml")).write_text(SWEEP.format(scenario))
        two, one = (_seconds(file, Path(scratch, str(n)), n) for n in (2, 1))
    for span in two:
        yield Metric(f"200 {what} on two workers: {span}", two[span], "s", "one worker", one[span])


def _seconds(file: Path, folder: Path, workers: int) -> dict[str, float]:
    command = [sys.executable, "-P", "-m", "swanbed", "sweep", str(file), "--json"]
    command += ["--out", str(folder), "--workers", str(workers)]
    began = time.time()  # the clock of the files' times
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=LIMIT_S)
    except subprocess.TimeoutExpired:
        raise SwanbedError(f"the benchmark's sweep did not end in {LIMIT_S} s") from None
    ended = time.time()
    if done.returncode or json.loads(done.stdout)["valid"] != 200:
        raise SwanbedError(f"the benchmark's sweep failed: {done.stderr.strip()}")
    first, *_, last = sorted(row.stat().st_mtime for row in (folder / ROWS).glob("*.json"))
    return {
        "the whole command": ended - began,
        "until the first result": first - began,
        "first result to last": last - first,
        "after the last result": ended - last,
    }
