"""Boot a new kernel once, and hold its clock and its queues against answers known beforehand."""

import socket
import subprocess
import sys
import time
from pathlib import Path

from testbed.virtual.guest import Guest
from topos.errors import SwanbedError

SENT, QUEUED, FRAME_BYTES, HEADER_BYTES = 200, 50, 1250, 42
FRAME_S = 0.01  # at 1 Mbit/s


def check(kernel: Path, folder: Path) -> None:
    """Raise a `SwanbedError` unless `kernel` passes. The guest may write in `folder`."""
    command = [sys.executable, "-P", "-m", __name__]
    with Guest(kernel, command, folder, folder / "kernel.log") as guest:
        printed = b"".join(guest.output(60)).decode(errors="replace").strip()
    if guest.status:
        raise SwanbedError(printed.rpartition("\n")[2])


def _problem() -> str | None:
    """In the guest: compute for a while, and then send a burst into a short, slow queue."""
    began = time.monotonic()
    sum(range(2_000_000))
    if time.monotonic() - began > 0.001:
        return "its clock runs while a program computes"
    for command in (
        "ip link set lo up",
        f"tc qdisc add dev lo root handle 1: tbf rate 1mbit burst {FRAME_BYTES} limit 1",
        f"tc qdisc add dev lo parent 1:1 pfifo limit {QUEUED}",
    ):
        subprocess.run(command.split(), check=True, timeout=10)
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        own.bind(("127.0.0.1", 0))
        began = time.monotonic()
        for number in range(SENT):
            own.sendto(bytes([number]) * (FRAME_BYTES - HEADER_BYTES), own.getsockname())
        own.settimeout(1)  # only now, or sending would wait for room
        arrived = [own.recv(1)[0] for _ in range(1 + QUEUED)]
    if abs((took_s := time.monotonic() - began) / (QUEUED * FRAME_S) - 1) > 0.01:
        return f"a queue of {QUEUED * FRAME_S:g} s drained in {took_s:.3f} s"
    if arrived != sorted(set(arrived)):
        return "a queue reorders packets"
    return None if arrived[-1] > 2 * QUEUED else "a full queue drops only what arrives"


if __name__ == "__main__":
    sys.exit(_problem())
