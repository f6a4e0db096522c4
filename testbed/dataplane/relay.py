"""A process that is the WAN's links on the userspace datapath: it queues packets and delays them.

A kernel with no Open vSwitch module seldom has netem, or any queue that drops at random.
Each argument is the JSON of one `Line`. On standard input, `START_DELAY` turns the delays on, and
`COUNTERS` asks for a line of JSON with every queue's counters. `CHANGE` is followed by the JSON of
a line's position and new settings.
"""

import gc
import io
import json
import math
import os
import random
import select
import socket
import sys
import time
from collections import defaultdict, deque
from functools import partial

from testbed.packets import BURST_S, DROP_AMONG, FRAME_BYTES, HEADER_ONLY_BYTES, LABELLED_BYTES

TICK_S = 0.0005
START_DELAY, COUNTERS, CHANGE = b"d", b"c", b"s"
CHANGE_BYTES = 256
SOL_PACKET, PACKET_QDISC_BYPASS = 263, 20
VLAN, IPV4 = b"\x81\x00", b"\x08\x00"


class Port:
    """Strict-priority queues that send at a rate. A full one drops a recent packet at random."""

    def __init__(self, bits_per_s: float, limits: list[int], plain: bool = False) -> None:
        """`limits` has each queue's packets, the most urgent first. A single queue takes all.

        So does the first if frames are `plain`, with no label that names a queue.
        """
        self._plain = plain
        self.resize(bits_per_s, limits)
        self._queues: list[deque[bytes]] = [deque() for _ in limits]
        self._bytes, self._drops = [0] * len(limits), [0] * len(limits)
        self.waiting = 0
        self.free_at = 0.0  # when it may send the next packet

    def resize(self, bits_per_s: float, limits: list[int]) -> None:
        """Set the rate and the queues' sizes. What waits in a queue stays there."""
        self._byte_s, self._limits = 8 / bits_per_s, limits
        self._burst_s = max(BURST_S, LABELLED_BYTES * self._byte_s)

    def send(self, arrivals: list[bytes], now: float) -> list[bytes]:
        """Queue the frames that have arrived, and return those that leave by `now`."""
        self.free_at = max(self.free_at, now - self._burst_s)
        leaving: list[bytes] = []
        self._serve(now, leaving)
        for frame in arrivals:
            # BFD, probes and acknowledgements skip the queues, as in `ovs_queues.UNSHAPED`.
            small = 128 if frame[27] == socket.IPPROTO_TCP else 64
            if self._plain:
                unshaped = frame[12:14] == IPV4 and len(frame) <= HEADER_ONLY_BYTES
            else:
                unshaped = frame[12:14] != VLAN or (not frame[20] and frame[21] < small)
            if unshaped:
                leaving.append(frame)
                continue
            number = 0 if self._plain else min(7 - (frame[14] >> 5), len(self._queues) - 1)
            (queue := self._queues[number]).append(frame)
            if len(queue) > self._limits[number]:
                del queue[-1 - random.randrange(min(len(queue) - 1, DROP_AMONG))]
                self._drops[number] += 1
            else:
                self.waiting += 1
                self._serve(now, leaving)
        return leaving

    def counters(self) -> list[tuple[int, int, int]]:
        """Return each queue's bytes sent, packets dropped and packets waiting."""
        return list(zip(self._bytes, self._drops, map(len, self._queues), strict=True))

    def _serve(self, now: float, leaving: list[bytes]) -> None:
        number = 0
        while self.waiting and self.free_at <= now:
            while not self._queues[number]:
                number += 1
            leaving.append(frame := self._queues[number].popleft())
            self.waiting -= 1
            size = len(frame) + (LABELLED_BYTES - FRAME_BYTES) * self._plain  # as rates count it
            self._bytes[number] += size
            self.free_at += size * self._byte_s


class Line:
    """One link direction: it reads packets from a tap device, and later sends on `interface`."""

    def __init__(
        self,
        tap: int,
        interface: str,
        delay_s: float,
        bits_per_s: float,
        limits: list[int],
        plain: bool = False,
    ) -> None:
        self.tap = tap
        self.port = Port(bits_per_s, limits, plain)
        # This gives None when the tap is empty. An exception would cost more than the packet.
        self.read = partial(io.FileIO(tap, closefd=False).read, 2048)
        self.change(delay_s, bits_per_s, limits)
        self.packets: deque[tuple[float, list[bytes]]] = deque()
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        # Or the packet would come here again, and a fault would hit it twice.
        self.socket.setsockopt(SOL_PACKET, PACKET_QDISC_BYPASS, 1)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, 1)
        self.socket.setblocking(False)
        self.socket.bind((interface, 0))

    def change(self, delay_s: float, bits_per_s: float, limits: list[int]) -> None:
        """Take new settings."""
        # A packet waits half a tick to be read and half a tick to be sent.
        self.delay_s = max(0.0, delay_s - TICK_S)
        self.port.resize(bits_per_s, limits)

    def release(self, now: float) -> None:
        """Send every held packet that is due by the clock reading `now`."""
        packets, send = self.packets, self.socket.send
        while packets and packets[0][0] <= now:
            for packet in packets.popleft()[1]:
                try:  # noqa: SIM105  (a context manager costs more than the send)
                    send(packet)
                except OSError:
                    pass  # the link is down, and what was on it is lost


def main(arguments: list[str]) -> None:
    """Relay packets until standard input closes."""
    lines = {line.tap: line for line in (Line(*json.loads(each)) for each in arguments)}
    poller = select.epoll()
    for descriptor in (0, *lines):
        poller.register(descriptor, select.EPOLLIN)
    due_by_tick: dict[int, set[Line]] = defaultdict(set)  # so that no idle line is visited
    delaying, tick = False, 0
    gc.disable()  # there are no cycles, and it would search every packet on the way
    while True:
        ready = [descriptor for descriptor, _ in poller.poll(0 if due_by_tick else None)]
        now = time.monotonic()
        last, tick = tick, math.floor(now / TICK_S)
        arrivals = {lines[tap]: [*iter(lines[tap].read, None)] for tap in ready if tap}
        passed = range(last + 1, tick + 1) if due_by_tick else ()
        for line in set(arrivals).union(*(due_by_tick.pop(each, ()) for each in passed)):
            if leaving := line.port.send(arrivals.get(line, []), now):
                line.packets.append((now + line.delay_s if delaying else now, leaving))
            line.release(now)
            if line.packets:
                due_by_tick[math.floor(line.packets[0][0] / TICK_S) + 1].add(line)
            if line.port.waiting:
                due_by_tick[math.floor(line.port.free_at / TICK_S) + 1].add(line)
        if 0 in ready:
            if not (request := os.read(0, 1)):
                return
            delaying |= request == START_DELAY
            if request == CHANGE:
                position, *settings = json.loads(os.read(0, CHANGE_BYTES))
                list(lines.values())[position].change(*settings)
            if request == COUNTERS:
                print(json.dumps([line.port.counters() for line in lines.values()]), flush=True)
        if due_by_tick:
            time.sleep(max(0.0, (tick + 1) * TICK_S - time.monotonic()))


if __name__ == "__main__":
    main(sys.argv[1:])
