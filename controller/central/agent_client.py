"""The controller's side of the agent: link state in, configurations out."""

import contextlib
import threading
import time
from collections import defaultdict
from collections.abc import Callable

from controller.configuration import Configuration, rules_changed, rules_failed_over
from controller.fabric import Fabric, Switch, Wire, broken_links, cables
from controller.ipc.journal import Journal
from controller.ipc.protocol import Counter, View
from controller.ipc.records import failover_record
from controller.ipc.rest import Peer, PeerError
from controller.ipc.spec import Spec
from controller.openflow.decode import decode
from controller.openflow.pipeline import compile_tables
from controller.openflow.rules import Tables
from topos.errors import SwanbedError
from topos.model import Pair, Path

READ_TRIES = 120


class Switches:
    """All switches, as the controller reaches them through the agent."""

    def __init__(self, spec: Spec, journal: Journal) -> None:
        self._fabric = spec.fabric
        self.control = spec.control
        self._journal = journal
        self._installed_for: tuple[int, frozenset[Wire]] = (0, frozenset())  # version, down
        # An update may read a switch first, and wait its turn behind another request.
        timeout_s = 3 * spec.control.step_timeout_s + max([0, *spec.slow_switches_s.values()]) + 10
        self._agent = Peer(spec.socket("agent"), timeout_s)
        self._confirmed: dict[str, tuple[int, Tables]] = {}  # by switch: connection, tables
        self._compiled: tuple[Configuration | None, dict[Switch, Tables]] = (None, {})
        self._sent = Configuration()
        self._whole: frozenset[Path] = frozenset()  # the tunnels that all switches have confirmed
        self._state: tuple[View, frozenset[Wire]] = (View(), frozenset())
        self._received: dict[str, dict[int, int]] = {}  # bytes, by switch and port
        self._link_changes = 0
        self._forgotten = 0  # how many of those the switches had been told of at the last install

    @property
    def view(self) -> View:
        """The agent's latest report of which switches are connected and which ports are up."""
        return self._state[0]

    @property
    def down(self) -> frozenset[Wire]:
        """The wires that are down, by that report."""
        return self._state[1]

    def changed(self) -> bool:
        """Whether a port or a connection has, since the last `install`."""
        return self.view.version != self._installed_for[0]

    def watch(self, on_change: Callable[[], None]) -> None:
        """Keep `view` and `down` current, from a thread of their own."""

        def follow() -> None:
            while True:
                try:
                    view = self._agent.call(
                        "GET", "/topology", View, after=self.view.version, wait_s=5
                    )
                except PeerError:
                    time.sleep(0.05)
                    continue
                if view.version != self.view.version:
                    self._see(view)
                    on_change()

        threading.Thread(target=follow, daemon=True).start()

    def all_connected(self) -> bool:
        """Whether every switch that still has a link is connected to the agent."""
        return all(
            self._fabric.name(switch) in self.view.switches
            or self._fabric.is_cut_off(switch, self.down)
            for switch in self._fabric.switches
        )

    def tables(self) -> dict[str, Tables]:
        """Each connected switch's rules and groups, read from it now."""
        return self._agent.call("GET", "/tables", dict[str, Tables])

    def counters(self) -> list[Counter]:
        """The bytes that the switches have counted for each host."""
        return self._agent.call("GET", "/counters", list[Counter])

    def crossed_bytes(self) -> dict[Pair, int]:
        """The bytes that have arrived over each link. A switch that is silent keeps its last."""
        with contextlib.suppress(PeerError):
            self._received |= self._agent.call("GET", "/ports", dict[str, dict[int, int]])
        crossed: dict[Pair, int] = defaultdict(int)
        for wire in self._fabric.wires:
            far_end = self._received.get(self._fabric.name(wire.reverse.switch), {})
            crossed[wire.pair] += far_end.get(self._fabric.port(wire.src), 0)
        return crossed

    def read(self, slots: int) -> Configuration:
        """The configuration that the switches hold. Tries until all of them have answered."""
        names = {self._fabric.name(switch): switch for switch in self._fabric.switches}
        for _ in range(READ_TRIES):
            with contextlib.suppress(PeerError):
                tables = self.tables()
                if self.all_connected() and tables.keys() >= self.view.switches.keys():
                    found = decode(self._fabric, {names[n]: t for n, t in tables.items()}, slots)
                    self._sent, self._whole = found, frozenset(found.labels)
                    return found
            time.sleep(0.5)
        raise SwanbedError("the switches' rules could not be read")

    def install(self, configuration: Configuration) -> dict[str, str]:
        """Bring every switch to `configuration`. Returns those that did not confirm, and why."""
        self._whole &= frozenset(configuration.labels)
        failing_over = bool(self.down) and self.control.failover != "none"
        for each in configuration.rounds(self._whole, failing_over):
            if failures := self._send(each):
                return failures
        self._whole = frozenset(configuration.labels)
        return {}

    def _send(self, configuration: Configuration) -> dict[str, str]:
        link_changes, (view, down), changes = self._link_changes, self._state, {}
        configuration = configuration.with_failover(self.control, down)
        forget = configuration.returns_packets and link_changes != self._forgotten
        self._forgotten = link_changes
        news, self._installed_for = down != self._installed_for[1], (view.version, down)
        rules = rules_changed(self._sent, configuration)
        if news and configuration.failover != "none":
            rules += rules_failed_over(configuration, broken_links(down, self._fabric.planes))
        self._sent, busy_s = configuration, {}
        if configuration != self._compiled[0]:
            self._compiled = (configuration, compile_tables(self._fabric, configuration))
        for switch, tables in self._compiled[1].items():
            name = self._fabric.name(switch)
            busy_s[name] = self.control.rule_time_s * rules[switch.site]
            connection, held = self._confirmed.get(name, (0, None))
            if name in view.switches:
                if forget or (connection, held) != (view.switches[name].connection, tables):
                    changes[name] = tables
            elif held != tables and not self._fabric.is_cut_off(switch, down):
                changes[name] = tables
        if not changes:
            return {}
        try:
            step = {name: (tables, busy_s[name]) for name, tables in changes.items()}
            longer_s = max(busy_s.values())
            failures = self._agent.call("PUT", "/step", dict[str, str], step, longer_s)
        except PeerError as error:
            failures = dict.fromkeys(changes, str(error))
        for name, tables in changes.items():
            if name in failures or name not in view.switches:
                self._confirmed.pop(name, None)
            else:
                self._confirmed[name] = (view.switches[name].connection, tables)
        # A switch that has died meanwhile carries nothing, so no step need wait for it.
        for switch in self._fabric.switches if failures else ():
            if self._fabric.is_cut_off(switch, self.down):
                failures.pop(self._fabric.name(switch), None)
        if news and configuration.failover != "none" and not failures:
            self._journal.write(**failover_record(down))
        return failures

    def _see(self, view: View) -> None:
        down = wires_down(self._fabric, view, self.down)
        for wire in sorted(cables(down ^ self.down)):
            self._journal.write("link_state", link=wire.pair, plane=wire.plane, up=wire not in down)
        # A report that changes nothing tells of a failure too brief for us to see, which has still
        # left its mark in what switches learned. The far end's report of a known one is no news.
        news = down != self.down or view.switches == self.view.switches
        self._state = (view, down)
        if news:
            self._link_changes += 1


def wires_down(fabric: Fabric, view: View, before: frozenset[Wire]) -> frozenset[Wire]:
    """A link is down once either end says so, and up once both do.

    A switch that is not connected says nothing: it may well be forwarding still.
    """

    def says_up(wire: Wire) -> bool | None:
        switch = view.switches.get(fabric.name(wire.switch))
        return None if switch is None else fabric.port(wire.dst) in switch.ports_up

    def is_down(wire: Wire) -> bool:
        ends = (says_up(wire), says_up(wire.reverse))
        return False in ends or (None in ends and wire in before)

    return frozenset(filter(is_down, fabric.wires))
