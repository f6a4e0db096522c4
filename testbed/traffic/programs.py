"""The user's own programs on the hosts. Each has a time limit, and none outlives the run."""

import contextlib
import os
import signal
import subprocess
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Literal, NamedTuple

from testbed.dataplane.network import Network
from testbed.machine import system

GRACE_S = 1.0  # between asking a program to stop and killing it
Ending = Literal["itself", "timeout", "run", "error"]


class End(NamedTuple):
    """How and when a program ended. `status` is None unless it ended by itself."""

    number: int
    clock: float
    ended_by: Ending
    status: int | None = None


class Programs:
    """Starts programs with their output in files, and puts the end of each in `ended`."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._running: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._stopping = False
        self.ended: SimpleQueue[End] = SimpleQueue()

    def start(
        self,
        number: int,
        site: str,
        arguments: Sequence[str],
        output: Path,
        timeout_s: float,
        **options: Any,
    ) -> None:
        """Run a program on a site's host. Its errors go beside `output`, with the suffix .err.

        Under sudo it runs as the user who called that. `options` go to `subprocess.Popen`.
        """
        output.parent.mkdir(exist_ok=True)
        if "SUDO_UID" in os.environ:
            user = int(os.environ["SUDO_UID"])
            group = int(os.environ.get("SUDO_GID", user))
            options |= {"user": user, "group": group, "extra_groups": []}
        with output.with_suffix(".err").open("ab") as errors:
            try:
                with system.in_namespace(self._network.hosts[site].pid):
                    process = system.spawn(
                        list(arguments), output, stderr=errors, start_new_session=True, **options
                    )
            except OSError as error:
                errors.write(f"swanbed could not start this command: {error}\n".encode())
                return self.ended.put(End(number, time.monotonic(), "error"))
        watcher = threading.Thread(
            target=self._watch, args=(number, process, timeout_s), daemon=True
        )
        watcher.start()
        self._running.append((process, watcher))

    def stop(self) -> None:
        """End every program that is still running, and wait until they are in `ended`."""
        self._stopping = True
        for sign in (signal.SIGTERM, signal.SIGKILL):
            for process, watcher in self._running:
                if watcher.is_alive():
                    _signal_group(process, sign)
            deadline = time.monotonic() + GRACE_S
            for _, watcher in self._running:
                watcher.join(max(0, deadline - time.monotonic()))

    def _watch(self, number: int, process: subprocess.Popen[bytes], timeout_s: float) -> None:
        try:
            status = process.wait(timeout_s)
            end = End(number, time.monotonic(), "itself", status)
            end = End(number, end.clock, "run") if self._stopping else end
        except subprocess.TimeoutExpired:
            end = End(number, time.monotonic(), "timeout")
            _signal_group(process, signal.SIGTERM)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(GRACE_S)
        _signal_group(process, signal.SIGKILL)  # and whatever it has left in the background
        self.ended.put(end)


def _signal_group(process: subprocess.Popen[bytes], sign: signal.Signals) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, sign)
