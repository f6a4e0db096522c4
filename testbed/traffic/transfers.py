"""Finite TCP transfers. iperf3 cannot wait with its connections open, so these are our own."""

import contextlib
import math
import select
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address
from queue import SimpleQueue

from testbed.dataplane.network import Network
from testbed.machine import system
from testbed.packets import FRAME_BYTES, TCP_PAYLOAD
from testbed.traffic.streams import Stream
from topos.errors import SwanbedError

WRITE_BYTES = 90 * TCP_PAYLOAD
WAKE_READER_BYTES = 1 << 15
PACE_S = 0.005
CATCH_UP_S = 0.1  # the most of a stall that a paced sender makes up for


def parts_of(size: int, count: int) -> list[int]:
    """Divide bytes among `count` connections as evenly as whole segments allow."""
    each, more = divmod(math.ceil(size / TCP_PAYLOAD), count)
    parts = [(each + 1 if number < more else each) * TCP_PAYLOAD for number in range(count)]
    parts[0] -= sum(parts) - size
    return parts


@dataclass
class _End:
    """One end of a connection, and the bytes that it has still to send or receive."""

    socket: socket.socket
    stream: int
    left: int
    sends: bool


class _Pacer:
    """Writes a stream's segments to its connections in turn, no faster than its host sends them.

    A slowed host takes seconds to send what its connections have queued. TCP would take that for
    loss, and send a third of a small transfer twice.
    """

    def __init__(self, ends: Sequence[_End]) -> None:
        self._ends, self._segments, self._clock = deque(ends), 1.0, time.monotonic()

    def send(self, segments_per_s: float) -> None:
        """Write the segments that have become due since the last call."""
        now, refused = time.monotonic(), 0
        most = 1 + CATCH_UP_S * segments_per_s
        self._segments = min(most, self._segments + (now - self._clock) * segments_per_s)
        self._clock = now
        while self._segments >= 1 and refused < len(self._ends):
            end = self._ends.popleft()
            try:
                end.left -= end.socket.send(bytes(min(end.left, TCP_PAYLOAD)))
                self._segments, refused = self._segments - 1, 0
            except BlockingIOError:
                refused += 1
            except OSError:  # TCP has given up, so the transfer never finishes
                end.left = 0
            if end.left:
                self._ends.append(end)


class Transfers:
    """Sends each transfer over a connection for each of its slots, from a thread of its own."""

    def __init__(
        self, network: Network, scale: float, pace_mbps: Callable[[int], float] | None
    ) -> None:
        """`pace_mbps` gives a stream's nominal rate. Without it, TCP gets all the bytes at once."""
        self._network, self._scale, self._pace_mbps = network, scale, pace_mbps
        self._pacers: dict[int, _Pacer] = {}  # by stream
        self._ends: dict[int, _End] = {}  # by file descriptor
        self._missing: Counter[int] = Counter()  # bytes, by stream
        self._begun: set[int] = set()
        self._poll = select.epoll()
        self.finished: SimpleQueue[tuple[int, float]] = SimpleQueue()
        """Each stream whose last byte has arrived, with `time.monotonic()` at that moment."""

    def connect(
        self, streams: Sequence[Stream], timeout_s: float, lenient: bool = False
    ) -> set[int]:
        """Open every connection, so that a transfer's time does not include a handshake.

        If `lenient`, it returns the streams that could not connect, which never begin.
        """
        for stream in streams:
            try:
                self._connect(stream, timeout_s)
            except SwanbedError:
                if not lenient:
                    raise
                self._begun.add(stream.index)
        if streams:
            threading.Thread(target=self._run, daemon=True).start()
        return set(self._begun)

    def begin(self, stream: int) -> None:
        """Start to send. It does nothing for a stream that has begun, or is no transfer."""
        if stream in self._begun:
            return
        self._begun.add(stream)
        ends = [end for end in self._ends.values() if end.stream == stream and end.left]
        if self._pace_mbps:
            self._pacers = self._pacers | {stream: _Pacer([end for end in ends if end.sends])}
            ends = [end for end in ends if not end.sends]
        for end in ends:
            self._poll.register(end.socket, select.EPOLLOUT if end.sends else select.EPOLLIN)

    def _connect(self, stream: Stream, timeout_s: float) -> None:
        sender, hosts = stream.sender, self._network.hosts
        size = self._missing[stream.index] = math.ceil((sender.transfer_bytes or 0) * self._scale)
        parts, address = (
            parts_of(size, len(stream.slots)),
            (str(IPv4Address(stream.address)), stream.port),
        )
        with system.in_namespace(hosts[sender.dst].pid):
            listener = socket.create_server((stream.bound, stream.port), backlog=len(parts))
        with listener:
            listener.setblocking(False)
            for port, part in enumerate(parts, stream.first_port):
                with system.in_namespace(hosts[sender.src].pid):
                    client = socket.socket()
                client.setsockopt(
                    socket.IPPROTO_TCP, socket.TCP_CONGESTION, sender.congestion_control.encode()
                )
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                client.bind(("", port))  # the port chooses the slot
                self._keep(_End(client, stream.index, part, sends=True))
                client.connect_ex(address)
            waiting = dict(enumerate(parts, stream.first_port))

            def all_accepted() -> bool:
                with contextlib.suppress(BlockingIOError):
                    while waiting:
                        server, (_, port) = listener.accept()
                        self._keep(_End(server, stream.index, waiting.pop(port), sends=False))
                return not waiting

            system.wait_until(all_accepted, f"the transfer {sender.flow} to connect", timeout_s)

    def _keep(self, end: _End) -> None:
        end.socket.setblocking(False)
        self._ends[end.socket.fileno()] = end

    def _run(self) -> None:
        buffer = memoryview(bytearray(WRITE_BYTES))
        while self._missing.total():
            if self._pace_mbps:
                for stream, pacer in self._pacers.items():
                    pacer.send(self._pace_mbps(stream) * self._scale * 1e6 / 8 / FRAME_BYTES)
            for number, _ in self._poll.poll(PACE_S if self._pace_mbps else 1):
                end = self._ends[number]
                try:
                    self._move(end, buffer[: end.left])
                except BlockingIOError:
                    continue
                except OSError:  # TCP has given up, so the transfer never finishes
                    end.left = 0
                if not end.left:
                    self._poll.unregister(number)

    def _move(self, end: _End, room: memoryview) -> None:
        if end.sends:
            end.left -= end.socket.send(room)
            return
        if not (count := end.socket.recv_into(room)):
            raise ConnectionError
        end.left -= count
        wake_at = min(max(end.left, 1), WAKE_READER_BYTES)  # waking for each packet would be slow
        end.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, wake_at)
        self._missing[end.stream] -= count
        if not self._missing[end.stream]:
            self.finished.put((end.stream, time.monotonic()))
