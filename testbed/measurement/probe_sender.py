"""A process that sends probes on time, whatever the rest of the testbed is doing.

Each line on standard input is a JSON object: {"number", "pid", "interface", "every", "frame"}
starts a stream that sends in one of `every` periods, and {"number"} alone stops it.
"""

import contextlib
import json
import math
import os
import select
import socket
import struct
import sys
import time

from testbed.machine import system

IP_ID_AT, IP_CHECKSUM_AT = 18, 24


def stamped(frame: bytes, sequence: int) -> bytearray:
    """`frame`, whose IP id and checksum are zero, with both filled in."""
    result = bytearray(frame)
    struct.pack_into("!H", result, IP_ID_AT, sequence & 0xFFFF)
    total = sum(struct.unpack_from("!10H", result, 14))
    struct.pack_into("!H", result, IP_CHECKSUM_AT, -total % 0xFFFF)
    return result


def main(period_s: float) -> None:
    """Send probes as the lines on standard input ask, until it closes."""
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    sockets: dict[int, socket.socket] = {}  # by host; closing one would stall us for milliseconds
    streams: dict[int, tuple[socket.socket, bytes, int]] = {}
    rest, sequence, due = b"", 0, time.monotonic()
    while True:
        if select.select([0], [], [], max(0, due - time.monotonic()) if streams else None)[0]:
            if not (data := os.read(0, 1 << 16)):
                return
            *lines, rest = (rest + data).split(b"\n")
            for order in map(json.loads, lines):
                if (pid := order.get("pid")) is None:
                    streams.pop(order["number"], None)
                    continue
                if pid not in sockets:
                    with system.in_namespace(pid):
                        sockets[pid] = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
                        sockets[pid].bind((order["interface"], 0))
                frame = bytes.fromhex(order["frame"])
                streams[order["number"]] = sockets[pid], frame, order["every"]
                due = min(due, time.monotonic() + period_s)
            continue
        sequence += 1
        # With only slow streams, each turn is one of their periods.
        step = math.gcd(*(every for _, _, every in streams.values()))
        due = max(due + step * period_s, time.monotonic() + period_s / 2)
        for sender, frame, every in streams.values():
            if sequence % (every // step):
                continue
            with contextlib.suppress(OSError):  # the taps record only what really left
                sender.send(stamped(frame, sequence))


if __name__ == "__main__":
    main(float(sys.argv[1]))
