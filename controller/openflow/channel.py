"""One switch's OpenFlow connection: requests with time limits, and confirmed changes."""

import itertools
import threading
import time
from collections.abc import Iterable
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from controller.openflow import messages
from controller.openflow.rules import Rule, Tables


class SwitchError(Exception):
    """A switch refused a request, or did not confirm it."""


class Channel:
    """Sends one switch a request at a time. Raises `SwitchError` if it refuses or times out.

    `delay_s` emulates the one-way distance to the switch, and `slowness_s` the time that it takes
    to change its tables.
    """

    def __init__(
        self, datapath: Any, timeout_s: float, slowness_s: float = 0, delay_s: float = 0
    ) -> None:
        self.datapath = datapath
        self._timeout_s = timeout_s
        self._slowness_s = slowness_s
        self._delay_s = delay_s  # one way, between the controller and this switch
        self._tables: Tables | None = None  # None: unknown, so ask the switch
        self._busy = threading.Lock()
        self._arrived = threading.Condition()
        self._parts: dict[int, list[Any]] = {}
        self._waiting: set[int] = set()
        self._errors: list[str] = []
        self._closed = False
        self._xids = itertools.count(1)  # os-ken's counter has no lock, and its echo thread uses it

    def on_reply(self, message: Any) -> None:
        """Take a reply or an error from the switch, and wake the request that waits for it."""
        with self._arrived:
            if message.xid not in self._parts:
                return  # the answer to a request that timed out, or to a user's application
            if isinstance(message, parser.OFPErrorMsg):
                self._errors.append(f"refused: {messages.read_error(message)}")
            elif isinstance(message, parser.OFPMultipartReply):
                self._parts[message.xid] += message.body
                if message.flags & ofp.OFPMPF_REPLY_MORE:
                    return
            self._waiting.discard(message.xid)
            self._arrived.notify_all()

    def on_close(self) -> None:
        """Note that the connection has ended, so that waiting and later requests fail."""
        with self._arrived:
            self._closed = True
            self._errors.append("the connection closed")
            self._waiting.clear()
            self._arrived.notify_all()

    def read(self) -> Tables:
        """Ask the switch for its rules and groups, without those that it learned itself."""
        with self._busy:
            return self._read()

    def counters(self, table: int) -> dict[Rule, tuple[int, float]]:
        """Return for each rule of `table` its bytes, and for how many seconds it has counted."""
        with self._busy:
            found = self._exchange([], [self._dump(table)])
        return {
            messages.read_rule(s): (s.byte_count, s.duration_sec + s.duration_nsec / 1e9)
            for s in found
        }

    def ports(self) -> dict[int, int]:
        """Return the bytes of data that each port has received, as if it had just reported them.

        Probes and bare acknowledgements take no capacity, and a small scale would magnify them.
        Data comes in full frames, so the mean length tells how many of each there were.
        """
        with self._busy:
            found = self._exchange([], [parser.OFPPortStatsRequest(self.datapath)], far=False)
        bare, full, label = 64, 1518, 4
        beyond = {port.port_no: port.rx_bytes - bare * port.rx_packets for port in found}
        return {port: more * (full - label) // (full - bare) for port, more in beyond.items()}

    def apply(self, tables: Tables, busy_s: float = 0) -> None:
        """Make the switch hold `tables`: send, wait for a barrier, and read the changes back.

        `busy_s` is the time that it takes over these rules.
        """
        with self._busy:
            old = self._read() if self._tables is None else self._tables
            if old.rules and old != tables:
                time.sleep(self._slowness_s + busy_s)
            self._tables = None
            touched = {rule.table for rule in old.rules ^ tables.rules}
            dumps = [*map(self._dump, touched), parser.OFPGroupDescStatsRequest(self.datapath)]
            answers = self._exchange(messages.changes(self.datapath, old, tables), dumps)
            found = messages.read_tables(answers)
            wanted = {rule for rule in tables.rules if rule.table in touched}
            if wrong := [*wanted ^ found.rules, *tables.groups ^ found.groups]:
                raise SwitchError(f"{len(wrong)} rules read back wrong, such as {wrong[0]}")
            self._tables = tables

    def _read(self) -> Tables:
        dumps = [self._dump(ofp.OFPTT_ALL), parser.OFPGroupDescStatsRequest(self.datapath)]
        self._tables = messages.read_tables(self._exchange([], dumps))
        return self._tables

    def _dump(self, table: int) -> Any:
        return parser.OFPFlowStatsRequest(self.datapath, table_id=table)

    def _exchange(self, commands: list[Any], queries: Iterable[Any], far: bool = True) -> list[Any]:
        """Send commands, a barrier and queries in one round trip; return the queries' answers."""
        requests = [parser.OFPBarrierRequest(self.datapath), *queries]
        for message in commands + requests:
            message.set_xid(next(self._xids) & ofp.MAX_XID)
            message.serialize()
        with self._arrived:
            if self._closed:  # os-ken may still take a message, and never send it
                raise SwitchError("the connection closed")
            self._parts = {message.xid: [] for message in commands + requests}
            self._waiting = {message.xid for message in requests}
            self._errors = []
        time.sleep(self._delay_s if far else 0)
        if not self.datapath.send(b"".join(message.buf for message in commands + requests)):
            raise SwitchError("the connection closed")
        with self._arrived:
            answered = self._arrived.wait_for(lambda: not self._waiting, self._timeout_s)
            parts, self._parts = self._parts, {}
            if self._errors:
                raise SwitchError(self._errors[0])
        if not answered:
            raise SwitchError(f"no answer in {self._timeout_s:g} s")
        time.sleep(self._delay_s if far else 0)
        return [item for message in requests for item in parts[message.xid]]
