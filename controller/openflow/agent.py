"""The network agent: an os-ken application that watches ports and installs rules (SWAN §4).

It keeps nothing that it cannot learn again from the switches.
"""

import math
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar, TypeVar

from os_ken.base import app_manager  # first: os-ken's modules import each other in a circle

# isort: split
from os_ken import cfg
from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as ofp

from controller.ipc.protocol import Counter, SwitchView, View
from controller.ipc.spec import OPENFLOW_PORT, Spec
from controller.openflow.channel import Channel, SwitchError
from controller.openflow.layout import Table
from controller.openflow.messages import check, port_is_up
from controller.openflow.rules import Tables
from topos.errors import InputError, unknown

T = TypeVar("T")

ECHO_S = 0.5
REPLIES = [
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupDescStatsReply,
]


class Agent(app_manager.OSKenApp):
    OFP_VERSIONS: ClassVar = [ofp.OFP_VERSION]

    def __init__(self, *, spec: Spec) -> None:
        super().__init__()
        self._spec = spec
        fabric = spec.fabric
        self._switches = {fabric.datapath_id(switch): switch for switch in fabric.switches}
        self._channels: dict[str, Channel] = {}
        self._checked: dict[str, Tables] = {}
        self._views: dict[str, SwitchView] = {}
        self._version = time.monotonic_ns()  # so that a successor never repeats a version
        self._changed = threading.Condition()
        self._reported: dict[str, SwitchView | None] = {}  # ahead of `_views` by the delay
        self._couriers = {fabric.name(switch): ThreadPoolExecutor(1) for switch in fabric.switches}
        self._delays_s = {fabric.name(s): spec.delays_s.get(s.site, 0) for s in fabric.switches}
        self._workers = ThreadPoolExecutor(2 * len(fabric.switches))

    def view(self, after: int, wait_s: float) -> View:
        """The connected switches and their ports, once that differs from version `after`."""
        with self._changed:
            self._changed.wait_for(lambda: self._version != after, wait_s)
            return View(version=self._version, switches=dict(self._views))

    def install(self, tables: Mapping[str, Tables]) -> dict[str, str]:
        """Update switches side by side. Returns why each that failed did so."""
        for name, held in tables.items():
            if name not in self._couriers:
                raise InputError(unknown("switch", name, self._couriers))
            old = self._checked.get(name, Tables())
            check(Tables(held.rules - old.rules, held.groups - old.groups))
            self._checked[name] = held
        return self._each(tables, lambda name, channel: channel.apply(tables[name]))[1]

    def read(self) -> dict[str, Tables]:
        return self._each(dict(self._channels), lambda _, channel: channel.read())[0]

    def counters(self) -> list[Counter]:
        counts = self._each(dict(self._channels), lambda _, c: c.aged_counts(Table.COUNT))[0]
        return [
            Counter(switch=name, address=rule.tests["ipv4_dst"].value, bytes=count, age_s=age_s)
            for name, rules in counts.items()
            for rule, (count, age_s) in rules.items()
            if "ipv4_dst" in rule.tests
        ]

    def _each(
        self, names: Mapping[str, object], job: Callable[[str, Channel], T]
    ) -> tuple[dict[str, T], dict[str, str]]:
        def attempt(name: str) -> T:
            if (channel := self._channels.get(name)) is None:
                raise SwitchError("not connected")
            return job(name, channel)

        results, failures = {}, {}
        for name, future in [(name, self._workers.submit(attempt, name)) for name in names]:
            try:
                results[name] = future.result()
            except SwitchError as error:
                failures[name] = str(error)
        return results, failures

    def _name(self, datapath: Any) -> str | None:
        switch = self._switches.get(datapath.id)
        return switch and self._spec.fabric.name(switch)

    def _current(self, datapath: Any) -> str | None:
        """The switch's name, unless it has connected again since."""
        name = self._name(datapath)
        channel = self._channels.get(name or "")
        return name if channel and channel.datapath is datapath else None

    def _publish(self, name: str, view: SwitchView | None) -> None:
        self._reported[name] = view
        self._couriers[name].submit(
            self._deliver, name, view, time.monotonic() + self._delays_s[name]
        )

    def _deliver(self, name: str, view: SwitchView | None, due: float) -> None:
        time.sleep(max(0, due - time.monotonic()))
        with self._changed:
            if view == self._views.get(name):
                return
            if view is None:
                del self._views[name]
            else:
                self._views[name] = view
            self._version += 1
            self._changed.notify_all()

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _on_connection(self, event: Any) -> None:
        datapath = event.datapath
        if (name := self._name(datapath)) is None:
            return
        if event.state == MAIN_DISPATCHER:
            slowness_s = self._spec.slow_switches_s.get(self._switches[datapath.id].site, 0)
            timeout_s = self._spec.control.step_timeout_s
            if old := self._channels.get(name):  # os-ken has not yet noticed its end
                old.on_close()
            self._channels[name] = Channel(datapath, timeout_s, slowness_s, self._delays_s[name])
            ports = datapath.ports.copy()  # the connection's thread goes on changing them
            up = frozenset(number for number, port in ports.items() if port_is_up(port))
            self._publish(name, SwitchView(connection=time.monotonic_ns(), ports_up=up))
        elif self._current(datapath):
            self._channels.pop(name).on_close()
            self._publish(name, None)

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def _on_port(self, event: Any) -> None:
        name, port = self._current(event.msg.datapath), event.msg.desc
        if name is None or (view := self._reported.get(name)) is None:
            return
        up = view.ports_up - {port.port_no}
        if event.msg.reason != ofp.OFPPR_DELETE and port_is_up(port):
            up |= {port.port_no}
        self._publish(name, SwitchView(connection=view.connection, ports_up=up))

    @set_ev_cls(REPLIES, MAIN_DISPATCHER)
    def _on_reply(self, event: Any) -> None:
        if name := self._current(event.msg.datapath):
            self._channels[name].on_reply(event.msg)


def start(spec: Spec) -> Agent:
    """Listen for switches, on the sandbox's loopback."""
    manager = app_manager.AppManager.get_instance()
    manager.load_apps(["os_ken.controller.ofp_handler"])
    cfg.CONF(args=[], default_config_files=[], default_config_dirs=[])
    cfg.CONF.set_override("ofp_listen_host", "127.0.0.1")
    cfg.CONF.set_override("ofp_tcp_listen_port", OPENFLOW_PORT)
    # os-ken notices that a connection has closed only when it next sends on it.
    cfg.CONF.set_override("echo_request_interval", ECHO_S)
    # It hangs up on a switch that is slow to read or to echo, which one busy with a step may be.
    patience_s = max(15, spec.control.step_timeout_s)
    cfg.CONF.set_override("maximum_unreplied_echo_requests", math.ceil(patience_s / ECHO_S))
    cfg.CONF.set_override("socket_timeout", max(5, spec.control.step_timeout_s))
    agent: Agent = manager.instantiate(Agent, spec=spec)
    manager.instantiate_apps()
    return agent
