"""Ask a standing process for the queues' counters. Starting one for each reading is slow."""

import json
import os
import subprocess
import threading
import time
from typing import Any

from testbed.machine import system
from topos.errors import SwanbedError

TIMEOUT_S = 60
_lock = threading.Lock()


def ask(process: subprocess.Popen[bytes], request: bytes) -> tuple[float, Any]:
    """Return the monotonic clock at the reading, and the JSON list that `process` answers with."""
    assert process.stdin and process.stdout
    with _lock:
        before, output = time.monotonic(), b""
        process.stdin.write(request)
        while not output.endswith(b"]\n"):
            ready = system.is_readable(process.stdout.fileno(), TIMEOUT_S)
            if not (data := os.read(process.stdout.fileno(), 1 << 20) if ready else b""):
                raise SwanbedError("the queues' counters could not be read")
            output += data
        return (before + time.monotonic()) / 2, json.loads(output)
