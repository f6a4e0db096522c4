"""The time and memory of whole commands, each in a process of its own."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from experiments.benchmarks.model import MAXRSS_PER_MB, Metric, median_s
from topos.errors import SwanbedError

_PACKAGES = ("swanbed", "experiments", "testbed", "controller", "topos")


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
    quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    began = time.perf_counter()
    pid = os.posix_spawn(command[0], command, os.environ, file_actions=quiet)
    _, status, usage = os.wait4(pid, 0)
    seconds = time.perf_counter() - began
    if status:
        raise SwanbedError(f"`swanbed {' '.join(arguments)}` failed, for the reason above")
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
        subprocess.run(
            [sys.executable, "-P", *arguments], capture_output=True, check=True, timeout=60
        )

    help_s = median_s(start, [["-m", "swanbed", "--help"]] * 9)
    yield Metric("swanbed --help", help_s, "s", "Python alone", median_s(start, [["-c", ""]] * 9))
