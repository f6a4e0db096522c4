"""A run's sandbox inside a guest, with the methods of one on the host."""

import compileall
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from testbed.machine import sandbox, system
from testbed.messages import Message
from testbed.virtual.guest import FOLDER, FROZEN_S, Guest
from topos.errors import SwanbedError

CLOCK_EVERY_S = 0.25
# A page fault in a guest costs a round trip to the host, so freed memory is kept for reuse.
KEEP_MEMORY = "glibc.malloc.trim_threshold=0x40000000:glibc.malloc.mmap_threshold=0x2000000"
ENVIRONMENT = {
    "GLIBC_TUNABLES": KEEP_MEMORY,
    "PYTHONHASHSEED": "0",
    "PYTHONDONTWRITEBYTECODE": "1",  # a new file in /tmp would use up a random number
}


class VirtualSandbox(Guest):
    """Runs `python -m module folder` in a sandbox of a new guest. The module calls `serve`."""

    def __init__(
        self, kernel: Path, module: str, folder: Path, log: Path, parts: int, seed: int
    ) -> None:
        """`parts` counts the run's links and senders: the clock stands still while they start."""
        self._log = log
        self._frozen_s = FROZEN_S + parts
        _compile_own_code()
        super().__init__(
            kernel,
            sandbox.command(module, [str(FOLDER)]),
            folder,
            log.with_name("kernel.log"),
            log.relative_to(folder),
            sandbox.environment() | ENVIRONMENT,
            seed,
        )

    def messages(self, timeout_s: float) -> Iterator[Message]:
        """Yield what the sandbox reports until it ends, and now and then the guest's `clock`.

        `timeout_s` is on that clock. Failure or timeout is a `SwanbedError`.
        """
        rest, told = b"", time.monotonic()
        for data in self.output(timeout_s, self._frozen_s):
            *lines, rest = (rest + data).split(b"\n")
            yield from map(sandbox.parse_message, lines)
            if time.monotonic() > told + CLOCK_EVERY_S:
                told = time.monotonic()
                yield {"kind": "clock", "clock_s": self.clock_s}
        if self.status:
            raise SwanbedError(f"the sandbox failed: {system.last_line(self._log)}")


def _compile_own_code() -> None:
    """Leave bytecode for the guest, which cannot keep what it compiles."""
    for package in ("controller", "testbed", "experiments/emulation"):
        folder = Path(__file__).parents[2] / package
        if not sys.dont_write_bytecode and os.access(folder, os.W_OK):
            compileall.compile_dir(folder, quiet=2)
