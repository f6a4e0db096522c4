"""`swanbed run smoke`, many times in a row: does each pass, and leave the machine as it was?"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from experiments.benchmarks.model import Row
from experiments.output import warn
from experiments.recording import folder
from testbed.machine import processes, system

RUNS = 50
PR_SET_CHILD_SUBREAPER = 36
PLACES = ("/sys/class/net", "/run/netns", "/run/lock", "/run/openvswitch", "/etc/openvswitch")


def traces(temporary: Path) -> set[str]:
    """All that a run could leave behind: processes, interfaces, mounts, sockets and files."""
    files = (str(path) for place in (*PLACES, temporary) for path in Path(place).glob("*"))
    commands = map(processes.command_line, processes.descendants(os.getpid()))
    return {*files, *filter(None, commands), *Path("/proc/self/mounts").read_text().splitlines()}


def smoke(runs: int = RUNS) -> Iterator[Row]:
    """Run the smoke scenario `runs` times, and yield the passes, leftovers and median time."""
    system.libc.prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # an orphan then stays in our sight
    out, times_s, passed = folder.claim(None, "smokes", "runs.log"), [], 0
    with tempfile.TemporaryDirectory() as temporary, (out / "runs.log").open("w") as log:
        before, leftovers = traces(Path(temporary)), set[str]()
        for number in range(1, runs + 1):
            command = [sys.executable, "-B", "-P", "-m", "swanbed", "run", "smoke"]
            began = time.monotonic()
            done = subprocess.run(
                [*command, "--out", out / str(number)],
                env=os.environ | {"TMPDIR": temporary},
                stdout=log,
                stderr=log,
                timeout=300,
            )
            times_s.append(time.monotonic() - began)
            passed += done.returncode == 0
            if done.returncode:
                warn(f"the run in {out / str(number)} failed; see {log.name}")
            leftovers |= traces(Path(temporary)) - before
    folder.chown_to_sudo_user([out / "runs.log"])
    for trace in sorted(leftovers):
        warn(f"left behind: {trace}")
    yield Row("smoke runs in a row that passed", passed, "runs", "all", runs)
    yield Row("things left behind", len(leftovers), "things")
    yield Row("a smoke run, median", statistics.median(times_s))
