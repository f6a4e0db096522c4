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
MATRICES, FEW = 100, 10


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


def cost_rows(work: str, cost: Cost) -> Iterator[Metric]:
    """Yield a row for a command's time, and one for its memory."""
    yield Metric(f"{work}: time", cost.seconds)
    yield Metric(f"{work}: memory", cost.megabytes, "MB")


def week() -> Iterator[Metric]:
    """Yield the time and memory of simulating `gscale-week`."""
    with tempfile.TemporaryDirectory() as out:
        cost = cost_of("run", "gscale-week", "--simulate", "--out", out)
    return cost_rows("a simulated week of G-Scale", cost)


def start_up() -> Iterator[Metric]:
    """Yield the median time of `swanbed --help`, beside that of starting Python alone."""

    def start(arguments: list[str]) -> None:
        command = [sys.executable, "-P", *arguments]
        subprocess.run(command, capture_output=True, check=True, timeout=60)

    help_s = median_s(start, [["-m", "swanbed", "--help"]] * 9)
    yield Metric("swanbed --help", help_s, "s", "Python alone", median_s(start, [["-c", ""]] * 9))


def cost_of_a_case() -> Iterator[Metric]:
    """Yield the CPU time and memory of `evaluate` on Abilene, a case beside `run --simulate`."""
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
