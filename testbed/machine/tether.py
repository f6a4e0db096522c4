"""A process that cannot outlive the one that started it, and neither can its descendants."""

import contextlib
import os
import signal
import subprocess
from pathlib import Path
from typing import Any

from testbed.machine import system

# A shell in the command's process group waits for our end of a pipe to close, which it does
# however we end, and then kills the group. A core dump would be as large as a guest's memory.
WATCH = 'exec 3<&0 </dev/null; (read -r _ <&3; kill -KILL 0) & ulimit -c 0; exec "$@" 3<&-'


class Tethered:
    """Starts `command` in a session of its own. `log` and `options` are those of `system.spawn`."""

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
