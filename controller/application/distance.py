"""The connections between the switches and the application, with their delay.

It also sees every packet that goes to the application, and so a storm that passes through it.
"""

import contextlib
import queue
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator

from os_ken.ofproto import ofproto_v1_3 as ofp

from controller.ipc.records import STORM
from controller.ipc.spec import OPENFLOW_PORT, Spec

APP_PORT = OPENFLOW_PORT + 1
LEAST_DELAY_S = 1e-4  # with none, the virtual clock would never move on
MOST_WAITING = 2000
MANY_RETURNS, MOST_RETURNS, MOST_SECONDS = 50, 2000, 2
"""One host's frame may come to a switch very often in a second, but not second after second.

Much course work floods an ARP request until it has seen the answer, and that storm ends by itself.
"""
RULES = (ofp.OFPT_FLOW_MOD, ofp.OFPT_GROUP_MOD, ofp.OFPT_METER_MOD)


class _Connection:
    """One switch's. Its delay is known once the switch has given its id."""

    def __init__(self, spec: Spec, switch: socket.socket, fail: Callable[[str], None]) -> None:
        self._spec, self._fail, self._site = spec, fail, ""
        self._hosts = {spec.fabric.host_mac(site).to_bytes(6) for site in spec.topology.sites}
        self._seen, self._second, self._stormy = Counter[bytes](), 0, Counter[bytes]()
        self._free_at, self._recent = 0.0, deque[bytes](maxlen=16)
        self._shut: set[bytes] = set()  # the ports that the application itself has taken down
        self._ends = switch, socket.create_connection(("127.0.0.1", APP_PORT), 10)
        for source, sink in (self._ends, self._ends[::-1]):
            source.settimeout(None)
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            on_its_way: queue.Queue[tuple[float, bytes]] = queue.Queue(MOST_WAITING)
            threading.Thread(target=self._read, args=(source, on_its_way), daemon=True).start()
            threading.Thread(target=self._write, args=(sink, on_its_way), daemon=True).start()

    def _read(self, source: socket.socket, on_its_way: "queue.Queue[tuple[float, bytes]]") -> None:
        with contextlib.suppress(OSError):
            for message in _messages(source):
                due = time.monotonic() + max(self._spec.delays_s.get(self._site, 0), LEAST_DELAY_S)
                if source is self._ends[0]:
                    self._see(message)
                elif message[1] == ofp.OFPT_PORT_MOD:
                    self._keep_failed(message)
                elif message[1] in RULES:
                    due = self._installed_at(due, bytes(message[8:]))
                on_its_way.put((due, bytes(message)))
        on_its_way.put((0, b""))

    def _installed_at(self, due: float, rule: bytes) -> float:
        """A switch works through changes in turn. A rule that it has just had is no change."""
        if due > self._free_at + 1:
            self._recent.clear()
        if rule not in self._recent:
            self._recent.append(rule)
            self._free_at = max(due, self._free_at) + self._spec.control.rule_time_s
        return max(due, self._free_at)

    def _write(self, sink: socket.socket, on_its_way: "queue.Queue[tuple[float, bytes]]") -> None:
        for due, message in iter(on_its_way.get, (0, b"")):
            if (left_s := due - time.monotonic()) > 0:
                time.sleep(left_s)
            with contextlib.suppress(OSError):
                sink.sendall(message)
        for end in self._ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _keep_failed(self, message: bytearray) -> None:
        """A link fails by its devices being set down, which an application must not undo."""
        port, down = bytes(message[8:12]), ofp.OFPPC_PORT_DOWN
        if message[31] & message[27] & down:
            self._shut.add(port)
        elif port not in self._shut:
            message[31] &= ~down  # the mask of what is to change
        elif message[31] & down:
            self._shut.remove(port)

    def _see(self, message: bytearray) -> None:
        if message[1] == ofp.OFPT_FEATURES_REPLY:
            self._site = self._spec.topology.sites[int.from_bytes(message[8:16]) - 1]
        elif message[1] == ofp.OFPT_PORT_STATUS and not message[55] & ofp.OFPPS_LIVE:
            # Open vSwitch says that only in a second message, and the first would mean "up".
            message[55] |= ofp.OFPPS_LINK_DOWN
        elif message[1] == ofp.OFPT_PACKET_IN:
            match_bytes = -(-int.from_bytes(message[26:28]) // 8) * 8
            frame, second = bytes(message[24 + match_bytes + 2 :]), int(time.monotonic())
            if second != self._second:
                self._seen, self._second = Counter(), second
            if frame[6:12] in self._hosts:
                self._seen[frame] += 1
                if self._seen[frame] == MANY_RETURNS + len(self._hosts):
                    self._stormy[frame] += 1
                if self._seen[frame] > MOST_RETURNS or self._stormy[frame] > MOST_SECONDS:
                    self._fail(
                        f"made {STORM}: one frame came to the switch at {self._site} "
                        f"{self._seen[frame]} times in a second"
                    )


def _messages(source: socket.socket) -> Iterator[bytearray]:
    with source.makefile("rb") as stream:
        while len(header := stream.read(8)) == 8:
            yield bytearray(header + stream.read(max(int.from_bytes(header[2:4]) - 8, 0)))


def serve(spec: Spec, fail: Callable[[str], None]) -> None:
    """Join each switch that connects to the application, for ever. `fail` hears of a storm."""
    with socket.create_server(("127.0.0.1", OPENFLOW_PORT), backlog=256) as listener:
        while True:
            switch, _ = listener.accept()
            try:
                _Connection(spec, switch, fail)
            except ConnectionError:  # os-ken does not listen yet, and the switch will try again
                switch.close()
