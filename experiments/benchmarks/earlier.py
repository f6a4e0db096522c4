"""An earlier commit of swanbed as a baseline, and what a whole command costs in either."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from typing import NamedTuple

from experiments.output import warn
from topos.errors import SwanbedError

SOURCE = Path(__file__).parents[2]
"""The folder that holds this swanbed's packages."""

BEFORE_ARRAYS = "26cdaff733fab37d0c263d8c641e5c72ca015421"
"""The baseline for the speed of large allocations and of the simulator."""

_PACKAGES = ("swanbed", "experiments", "testbed", "controller", "topos")


class Cost(NamedTuple):
    """What a command took."""

    seconds: float
    cpu_seconds: float
    megabytes: float  # the most that it held at once


def unpack(commit: str, folder: Path) -> Path | None:
    """Put the files of `commit` into `folder` and return that, or else warn and return None."""
    command = ["git", "-c", f"safe.directory={SOURCE}", "-C", str(SOURCE), "archive", commit]
    try:
        archive = subprocess.run(command, capture_output=True, check=True, timeout=60).stdout
    except (OSError, subprocess.SubprocessError):
        warn(f"there is no baseline: {commit[:7]} needs git, and a clone with its history")
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def printed(source: Path, program: str, *arguments: str) -> str:
    """Run a Python program with the swanbed in `source`, and return what it prints."""
    command = [sys.executable, "-P", "-c", program, *arguments]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return subprocess.check_output(command, env=environment, text=True, timeout=1800)


def command_of(source: Path) -> list[str]:
    """Return the command that starts the swanbed in `source`."""
    return [sys.executable, "-P", "-m", "swanbed" if source == SOURCE else "experiments"]


def cost_of(source: Path, *arguments: str) -> Cost:
    """Run the swanbed in `source` with these arguments, in a process of its own."""
    for package in _PACKAGES:
        if (source / package).is_dir():  # compiling is a cost of the first start only
            compileall.compile_dir(source / package, quiet=2)
    command = [*command_of(source), *arguments]
    environment = os.environ | {"PYTHONPATH": str(source)}
    quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    began = time.perf_counter()
    pid = os.posix_spawn(command[0], command, environment, file_actions=quiet)
    _, status, usage = os.wait4(pid, 0)
    seconds = time.perf_counter() - began
    if status:
        raise SwanbedError(f"`swanbed {' '.join(arguments)}` failed, for the reason above")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(seconds, usage.ru_utime + usage.ru_stime, megabytes)
