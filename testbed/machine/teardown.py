"""Take a network down quickly.

Closing a packet socket or a tap device waits some milliseconds for the kernel. A process that ends
closes its own one after another, and a network has hundreds.
"""

import contextlib
import os
import subprocess
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from testbed.machine import system
from testbed.machine.datapath import TUN

THREADS = 64
PATIENCE_S = 10

Closer = Callable[[], object]


def take_down(processes: Iterable[subprocess.Popen[bytes] | None], closers: list[Closer]) -> None:
    """Kill the processes, then close their sockets and taps and call `closers`, in parallel."""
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
