"""A process that holds packets for their link's delay, where the kernel has no netem.

Its argument is JSON: for each link direction, the descriptor of a tap device to read, the
interface to send on, and the delay in seconds. Until a line arrives on standard input, there is
no delay.
"""

import gc
import io
import json
import math
import select
import socket
import sys
import time
from collections import defaultdict, deque
from functools import partial

TICK_S = 0.0005
SOL_PACKET, PACKET_QDISC_BYPASS = 263, 20


class Line:
    """One link direction: it reads packets from a tap device, and later sends on `interface`."""

    def __init__(self, tap: int, interface: str, delay_s: float) -> None:
        self.tap = tap
        # This gives None when the tap is empty. An exception would cost more than the packet.
        self._read = partial(io.FileIO(tap, closefd=False).read, 2048)
        # A packet waits half a tick to be read and half a tick to be sent.
        self.delay_s = max(0.0, delay_s - TICK_S)
        self.packets: deque[tuple[float, list[bytes]]] = deque()
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self.socket.setsockopt(SOL_PACKET, PACKET_QDISC_BYPASS, 1)  # or it would be shaped again
        self.socket.setsockopt(
            socket.SOL_SOCKET, socket.SO_MARK, 1
        )  # or a fault would hit it again
        self.socket.setblocking(False)
        self.socket.bind((interface, 0))

    def take(self, due: float) -> None:
        """Read every waiting packet, and hold it until the monotonic clock reads `due`."""
        self.packets.append((due, [*iter(self._read, None)]))

    def release(self, now: float) -> None:
        """Send every held packet that is due by the clock reading `now`."""
        packets, send = self.packets, self.socket.send
        while packets and packets[0][0] <= now:
            for packet in packets.popleft()[1]:
                try:  # noqa: SIM105  (a context manager costs more than the send)
                    send(packet)
                except OSError:
                    pass  # the link is down, and what was on it is lost


def main(links: str) -> None:
    """Relay packets for ever. `links` is a JSON list of [tap descriptor, interface, delay_s]."""
    lines = {tap: Line(tap, interface, delay_s) for tap, interface, delay_s in json.loads(links)}
    poller = select.epoll()
    for descriptor in (0, *lines):
        poller.register(descriptor, select.EPOLLIN)
    due_by_tick: dict[int, list[Line]] = defaultdict(
        list
    )  # by tick, so that no idle line is visited
    delaying, tick = False, 0
    gc.disable()  # there are no cycles, and it would search every packet on the way
    while True:
        ready = poller.poll(0 if due_by_tick else None)
        now = time.monotonic()
        last, tick = tick, math.floor(now / TICK_S)
        passed = range(last + 1, tick + 1) if due_by_tick else ()
        for descriptor, _ in ready:
            if descriptor == 0:
                delaying = True
                poller.unregister(0)
            elif (due := now + (line := lines[descriptor]).delay_s * delaying) > now:
                line.take(due)
                due_by_tick[math.floor(due / TICK_S) + 1].append(line)
            else:
                line.take(now)
                line.release(now)
        for each in passed:
            for line in due_by_tick.pop(each, ()):
                line.release(now)
        if due_by_tick:
            time.sleep(max(0.0, (tick + 1) * TICK_S - time.monotonic()))


if __name__ == "__main__":
    main(sys.argv[1])
