"""Processes: starting one that ends with us, ending many quickly, and reading /proc."""

import contextlib
import os
import signal
import subprocess
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from testbed.machine import system
from testbed.machine.datapath import TUN

# A shell in the command's process group waits for our end of a pipe to close, which it does
# however we end, and then kills the group. A core dump would be as large as a guest's memory.
WATCH = 'exec 3<&0 </dev/null; (read -r _ <&3; kill -KILL 0) & ulimit -c 0; exec "$@" 3<&-'
THREADS = 64
PATIENCE_S = 10

Closer = Callable[[], object]


class Tethered:
    """Starts `command` so that neither it nor its descendants can outlive this process.

    `log` and `options` are those of `system.spawn`.
    """

    def __init__(self, command: list[str], log: Path, **options: Any) -> None:
        self.process = system.spawn(
            ["sh", "-c", WATCH, "sh", *command],
            log,
            stdin=subprocess.PIPE,
            start_new_session=True,
            **options,
        )

    def kill(self) -> None:
        """Kill the command and all that it started. It is harmless to do so again."""
        assert self.process.stdin
        if not self.process.stdin.closed:  # until then, the shell keeps the group's id ours
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.stdin.close()
        self.process.wait(30)


def take_down(processes: Iterable[subprocess.Popen[bytes] | None], closers: list[Closer]) -> None:
    """Kill the processes, then close their sockets and taps and call `closers`, in parallel.

    Each close waits some milliseconds for the kernel. A process that ends closes its own one after
    another, and a network has hundreds.
    """
    living = [process for process in processes if process and process.poll() is None]
    held: list[Closer] = []
    for process in living:
        with contextlib.suppress(OSError):  # it then closes its own
            held += (
                partial(os.close, file)
                for file in system.borrow_files(process.pid, _is_slow_to_close)
            )
        process.kill()
    for process in living:
        with contextlib.suppress(subprocess.TimeoutExpired):  # the sandbox's end will see to it
            process.wait(PATIENCE_S)
    with ThreadPoolExecutor(THREADS) as pool:
        for close in closers + held:
            pool.submit(close)


def _is_slow_to_close(target: str) -> bool:
    return target.startswith("socket:") or target == str(TUN)


def descendants(pid: int) -> list[int]:
    """Return the ids of a process's children, their children, and so on."""
    found = []
    with contextlib.suppress(OSError):  # any of them may end meanwhile
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in map(int, _text(children).split()):
                found += [child, *descendants(child)]
    return found


def command_line(pid: int) -> str:
    """Return a process's arguments joined by spaces, or "" once it has ended."""
    return _text(Path(f"/proc/{pid}/cmdline")).replace("\0", " ")


def own_memory_mb(pid: int) -> float:
    """Return a process's resident memory without mapped files, or 0 once it has ended."""
    rest = _text(Path(f"/proc/{pid}/status")).partition("RssAnon:")[2]
    return int(rest.split()[0]) / 1000 if rest else 0.0


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
