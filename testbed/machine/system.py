"""Commands, namespaces and waits, each with a time limit and a clear error."""

import ctypes
import errno
import json
import os
import re
import resource
import select
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from topos.errors import SwanbedError

CLONE_NEWNET = 0x40000000

OPEN_FILES = 1 << 18
SYS_PIDFD_OPEN, SYS_PIDFD_GETFD = 434, 438  # the same on every architecture
libc = ctypes.CDLL(None, use_errno=True)
_asking = threading.Lock()


def run(*command: str, stdin: str = "", timeout_s: float = 60) -> str:
    """Run a command and return its output. Raises `SwanbedError` if it fails or times out."""
    try:
        done = subprocess.run(
            command, input=stdin, capture_output=True, text=True, timeout=timeout_s
        )
    except subprocess.TimeoutExpired:
        raise SwanbedError(f"{command[0]} did not finish in {timeout_s:g} s") from None
    if done.returncode:
        reason = " ".join((done.stderr or done.stdout).split())[:400]
        raise SwanbedError(f"{command[0]} failed: {reason}")
    return done.stdout


def batch(tool: str, lines: Iterable[str]) -> None:
    """Give `ip` or `tc` many commands at once: a process for each would take most of start-up."""
    if script := "".join(f"{line}\n" for line in lines):
        try:
            run(tool, "-batch", "-", stdin=script)
        except SwanbedError as error:
            if place := re.search(r"Command failed -:(\d+)$", str(error)):
                command = script.splitlines()[int(place[1]) - 1]
                raise SwanbedError(str(error).replace(place[0], f"(in `{command}`)")) from None
            raise


def allow_many_files() -> None:
    """Raise the limit on open files, here and for children. Each site needs ten or more."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, OPEN_FILES)), hard))


def schedule(pid: int, policy: int, niceness: int) -> None:
    """Set the scheduling policy and niceness of every thread of `pid`, ignoring any failure."""
    with suppress(OSError):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            os.sched_setscheduler(int(thread.name), policy, os.sched_param(0))
            os.setpriority(os.PRIO_PROCESS, int(thread.name), niceness)


def python(module: str, *arguments: str) -> list[str]:
    """Return the command that runs `module`. -P keeps a user's `controller.py` off the path."""
    return [sys.executable, "-P", "-m", module, *arguments]


def spawn(command: list[str], log: Path, **options: Any) -> subprocess.Popen[bytes]:
    """Start a command with its output appended to `log`. `options` go to `subprocess.Popen`."""
    with log.open("ab") as file:
        defaults: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
        return subprocess.Popen(command, **(defaults | options))


def last_line(log: Path) -> str:
    """Return the last line of `log` for an error message, or a phrase that says it has none."""
    lines = log.read_text(errors="replace").strip().splitlines() if log.exists() else []
    return lines[-1] if lines else "it left no message"


def is_readable(descriptor: int, timeout_s: float) -> bool:
    """Wait for data, or for its end. Unlike `select`, this takes descriptors above 1,023."""
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    return bool(poller.poll(min(max(timeout_s, 0) * 1000, (1 << 31) - 1)))


def ask_counters(process: subprocess.Popen[bytes], request: bytes) -> tuple[float, Any]:
    """Ask a standing process for the queues' counters, since starting one each time is slow.

    Returns the monotonic clock at the reading, and the JSON list that `process` answers with.
    """
    assert process.stdin and process.stdout
    with _asking:
        before, output = time.monotonic(), b""
        process.stdin.write(request)
        while not output.endswith(b"]\n"):
            ready = is_readable(process.stdout.fileno(), 60)
            if not (data := os.read(process.stdout.fileno(), 1 << 20) if ready else b""):
                raise SwanbedError("the queues' counters could not be read")
            output += data
        return (before + time.monotonic()) / 2, json.loads(output)


def wait_until(condition: Callable[[], object], what: str, timeout_s: float = 30) -> None:
    """Poll until `condition()` is true. Raises `SwanbedError` naming `what` after `timeout_s`."""
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            raise SwanbedError(f"gave up after {timeout_s:g} s of waiting for {what}")
        time.sleep(0.01)


def claim(holder: socket.socket, name: str) -> bool:
    """Take a machine-wide name, if it is free. It needs no file, and is freed however we end."""
    try:
        holder.bind(f"\0{name}")
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
        return False
    return True


@contextmanager
def in_namespace(pid: int) -> Iterator[None]:
    """Move this thread, and what it opens or starts, into the network namespace of `pid`."""
    with (
        Path("/proc/thread-self/ns/net").open("rb") as home,
        Path(f"/proc/{pid}/ns/net").open("rb") as away,
    ):
        _enter(away.fileno())
        try:
            yield
        finally:
            _enter(home.fileno())


def set_net_sysctls(settings: dict[str, object]) -> None:
    """Set keys under `net`, for this thread's namespace alone."""
    for key, value in settings.items():
        path = Path("/proc/sys/net", key)
        if path.exists():  # a kernel may have no IPv6
            path.write_text(str(value))


def _enter(namespace: int) -> None:
    if libc.setns(namespace, CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def borrow_sockets(pid: int, table: str) -> Iterator[socket.socket]:
    """Return duplicates of the sockets of process `pid` that /proc/net/`table` lists."""
    rows = Path(f"/proc/{pid}/net/{table}").read_text().splitlines()[1:]
    inode_column = 8 if table == "packet" else 9
    wanted = {f"socket:[{row.split()[inode_column]}]" for row in rows}
    return (socket.socket(fileno=copy) for copy in borrow_files(pid, wanted.__contains__))


def set_socket_option(pid: int, table: str, level: int, option: int, value: int) -> bool:
    """Set an option on each of `borrow_sockets`. Returns whether there was any."""
    sockets = list(borrow_sockets(pid, table))
    for each in sockets:
        with each:
            each.setsockopt(level, option, value)
    return bool(sockets)


def borrow_files(pid: int, wanted: Callable[[str], bool]) -> Iterator[int]:
    """Yield duplicates of the descriptors of `pid` whose link target in /proc is `wanted`."""
    # A Python that was built against an old kernel's headers has no os.pidfd_open.
    if (process := libc.syscall(SYS_PIDFD_OPEN, pid, 0)) < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    try:
        for link in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(FileNotFoundError):  # it has just closed it
                if wanted(str(link.readlink())):
                    copy = libc.syscall(SYS_PIDFD_GETFD, process, int(link.name), 0)
                    if copy >= 0:
                        yield copy
    finally:
        os.close(process)
