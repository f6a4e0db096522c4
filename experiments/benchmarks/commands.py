"""The time and memory of whole commands, each in a process of its own."""

import compileall
import json
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from experiments.benchmarks.model import MAXRSS_PER_MB, Metric, median_s
from topos.errors import SwanbedError

_PACKAGES = ("swanbed", "experiments", "testbed", "controller", "topos")
LIMIT_S = 3600
NETWORK = "topohub:topozoo/Abilene"
MATRICES = 100
SWEEP = """
scenario: gscale-failure
simulate: true
grid: {control.failover: [kuijia, rescale]}
seeds: 100
"""


class Cost(NamedTuple):
    """What a command took."""

    seconds: float
    cpu_seconds: float
    megabytes: float  # the most that it held at once


def cost_of(*arguments: str) -> Cost:
    """Run `swanbed` with these arguments, and discard its output."""
    for package in _PACKAGES:  # compiling is a cost of the first start only
        compileall.compile_dir(Path(__file__).parents[2] / package, quiet=2)
    command = [sys.executable, "-P", "-m", "swanbed", *arguments]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        (limit := threading.Timer(LIMIT_S, process.kill)).start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            limit.cancel()
    seconds = time.perf_counter() - began
    if status:
        why = "failed, for the reason above" if seconds < LIMIT_S else f"took over {LIMIT_S} s"
        raise SwanbedError(f"`swanbed {' '.join(arguments)}` {why}")
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / MAXRSS_PER_MB)


def week() -> Iterator[Metric]:
    """Yield the time to simulate `gscale-week`."""
    with tempfile.TemporaryDirectory() as out:
        cost = cost_of("run", "gscale-week", "--simulate", "--out", out)
    yield Metric("a simulated week of G-Scale: time", cost.seconds)


def start_up() -> Iterator[Metric]:
    """Yield the median time of `swanbed --help`, beside that of starting Python alone."""

    def start(arguments: list[str]) -> None:
        command = [sys.executable, "-P", *arguments]
        subprocess.run(command, capture_output=True, check=True, timeout=60)

    help_s = median_s(start, [["-m", "swanbed", "--help"]] * 9)
    yield Metric("swanbed --help", help_s, "s", "Python alone", median_s(start, [["-c", ""]] * 9))


def cost_of_a_case() -> Iterator[Metric]:
    """Yield the CPU time of one case of `evaluate` on Abilene, beside `run --simulate`."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "evaluation")
        options = f"--matrices={MATRICES}", "--failures=single", "--workers=1", f"--out={out}"
        cost = cost_of("evaluate", NETWORK, *options)
        cases = json.loads((out / "summary.json").read_text())["cases"]
        runs = [
            cost_of("run", str(file), "--simulate", f"--out={file.with_suffix('')}")
            for file in sorted(out.glob("case-*.yaml"))
        ]
    ours = 1000 * cost.cpu_seconds / cases
    theirs = 1000 * statistics.median(run.cpu_seconds for run in runs)
    yield Metric(f"CPU for each of {cases:,} cases", ours, "ms", "run --simulate", theirs)


def two_workers() -> Iterator[Metric]:
    """Yield the time of a sweep of 200 simulations on two workers, beside that on one."""
    two_s, one_s = _sweep_s(2), _sweep_s(1)
    yield Metric("200 simulations of gscale-failure, two workers", two_s, "s", "one worker", one_s)


def _sweep_s(workers: int) -> float:
    from experiments.sweep.run import ROWS  # its memory would count in other benchmarks

    with tempfile.TemporaryDirectory() as scratch:
        file, out = Path(scratch, "benchmark.yaml"), Path(scratch, "sweep")
        file.write_text(SWEEP)
        cost = cost_of("sweep", str(file), f"--out={out}", f"--workers={workers}")
        rows = [json.loads(row.read_bytes()) for row in (out / ROWS).glob("*.json")]
    if [row["status"] for row in rows] != ["valid"] * 200:
        raise SwanbedError("the benchmark's sweep did not give 200 valid runs")
    return cost.seconds
