"""Read every queue's counters through one `tc` process. Starting one for each reading is slow."""

import os
import select
import subprocess
import threading
import time
from functools import cache

from testbed.dataplane import queues
from testbed.machine import system
from topos.errors import SwanbedError

TIMEOUT_S = 60
NICENESS = -10  # as the sampler, which waits for it
_lock = threading.Lock()


def read_counters() -> tuple[float, dict[str, list[queues.QueueCounters]]]:
    """Return the monotonic clock at the reading, and the queue counters of each device."""
    with _lock:
        tc, output = _tc(), b""
        assert tc.stdin and tc.stdout
        before = time.monotonic()
        tc.stdin.write(b"qdisc show\n")
        while not output.endswith(b"]\n"):
            ready = select.select([tc.stdout], [], [], TIMEOUT_S)[0]
            if not (data := os.read(tc.stdout.fileno(), 1 << 20) if ready else b""):
                raise SwanbedError("tc stopped, or did not answer, while the queues were read")
            output += data
        return (before + time.monotonic()) / 2, queues.parse_counters(output.decode())


@cache
def _tc() -> subprocess.Popen[bytes]:
    """Start the process, which ends with the sandbox."""
    command = ["tc", "-s", "-j", "-batch", "-"]
    tc = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    system.schedule(tc.pid, os.SCHED_OTHER, NICENESS)
    return tc
