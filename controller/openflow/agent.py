"""The network agent: an os-ken application that watches ports and installs rules (SWAN §4).

The controller uses it over REST. It keeps nothing that it cannot learn again from the switches.
"""

import contextlib
import importlib.util
import math
import select
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from fastapi import FastAPI, Query
from os_ken.base import app_manager  # first: os-ken's modules import each other in a circle
from pydantic import Field

from controller.ipc import rest
from controller.ipc.protocol import View
from controller.ipc.spec import Spec

# isort: split
from os_ken import cfg
from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as ofp

from controller.ipc.protocol import Counter, SwitchView
from controller.ipc.spec import OPENFLOW_PORT
from controller.openflow.channel import Channel, SwitchError
from controller.openflow.layout import Table
from controller.openflow.messages import check, port_is_up
from controller.openflow.rules import Tables
from topos.errors import InputError, unknown

T = TypeVar("T")
BusyS = Annotated[float, Field(ge=0, le=1e6)]

ECHO_S = 0.5
REPLIES = [
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupDescStatsReply,
    ofp_event.EventOFPPortStatsReply,
]


class Agent(app_manager.OSKenApp):
    """Holds a connection to every switch, and reads and writes their tables on request."""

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
        self._reported: dict[str, SwitchView | None] = {}  # reaches `_views` after the delay
        self._publishers = {
            fabric.name(switch): ThreadPoolExecutor(1) for switch in fabric.switches
        }
        self._delays_s = {fabric.name(s): spec.delays_s.get(s.site, 0) for s in fabric.switches}
        self._workers = ThreadPoolExecutor(2 * len(fabric.switches))

    def view(self, after: int, wait_s: float) -> View:
        """Return the connected switches, once the version is not `after` or `wait_s` is over."""
        with self._changed:
            self._changed.wait_for(lambda: self._version != after, wait_s)
            return View(version=self._version, switches=dict(self._views))

    def install(self, tables: Mapping[str, Tables]) -> dict[str, str]:
        """Make the named switches hold these tables, in parallel. Returns each failure's reason.

        Raises `InputError`, before it sends anything, for an unknown switch or an invalid rule.
        """
        return self.step({name: (held, 0) for name, held in tables.items()})

    def step(self, work: Mapping[str, tuple[Tables, BusyS]]) -> dict[str, str]:
        """As `install`, with the seconds that each switch takes over its change."""
        for name, (held, _) in work.items():
            if name not in self._publishers:
                raise InputError(unknown("switch", name, self._publishers))
            old = self._checked.get(name, Tables())
            check(Tables(held.rules - old.rules, held.groups - old.groups))
            self._checked[name] = held
        return self._on_each_switch(work, lambda name, channel: channel.apply(*work[name]))[1]

    def read(self) -> dict[str, Tables]:
        """Return the tables of each connected switch by name, leaving out any that fails."""
        return self._on_each_switch(dict(self._channels), lambda _, channel: channel.read())[0]

    def counters(self) -> list[Counter]:
        """Return the bytes that each connected switch has counted for each receiver's address."""
        counts, _ = self._on_each_switch(dict(self._channels), lambda _, c: c.counters(Table.COUNT))
        return [
            Counter(switch=name, address=rule.tests["ipv4_dst"].value, bytes=count, age_s=age_s)
            for name, rules in counts.items()
            for rule, (count, age_s) in rules.items()
            if "ipv4_dst" in rule.tests
        ]

    def ports(self) -> dict[str, dict[int, int]]:
        """Return the bytes of data that each port of each connected switch has received."""
        return self._on_each_switch(dict(self._channels), lambda _, channel: channel.ports())[0]

    def _on_each_switch(
        self, names: Mapping[str, object], job: Callable[[str, Channel], T]
    ) -> tuple[dict[str, T], dict[str, str]]:
        """Run `job` on the named switches in parallel. Returns the results and the failures."""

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

    def _name_if_current(self, datapath: Any) -> str | None:
        """Return the switch's name, or None if `datapath` is not its present connection."""
        name = self._name(datapath)
        channel = self._channels.get(name or "")
        return name if channel and channel.datapath is datapath else None

    def _publish(self, name: str, view: SwitchView | None) -> None:
        """Show a switch's new state (None: gone) after its delay to the controller has passed."""
        self._reported[name] = view
        self._publishers[name].submit(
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
            threading.Thread(target=_notice_end, args=(datapath,), daemon=True).start()
            ports = datapath.ports.copy()  # the connection's thread goes on changing them
            up = frozenset(number for number, port in ports.items() if port_is_up(port))
            self._publish(name, SwitchView(connection=time.monotonic_ns(), ports_up=up))
        elif self._name_if_current(datapath):
            self._channels.pop(name).on_close()
            self._publish(name, None)

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def _on_port(self, event: Any) -> None:
        name, port = self._name_if_current(event.msg.datapath), event.msg.desc
        if name is None or (view := self._reported.get(name)) is None:
            return
        up = view.ports_up - {port.port_no}
        if event.msg.reason != ofp.OFPPR_DELETE and port_is_up(port):
            up |= {port.port_no}
        self._publish(name, SwitchView(connection=view.connection, ports_up=up))

    @set_ev_cls(REPLIES, MAIN_DISPATCHER)
    def _on_reply(self, event: Any) -> None:
        if name := self._name_if_current(event.msg.datapath):
            self._channels[name].on_reply(event.msg)


def _notice_end(datapath: Any) -> None:
    """Close a connection as soon as its switch has. os-ken would notice only at a later echo."""
    poller = select.poll()
    with contextlib.suppress(ValueError):  # it is closed already
        poller.register(datapath.socket, select.POLLRDHUP)
        while datapath.state != DEAD_DISPATCHER:
            if poller.poll(1000 * ECHO_S):
                datapath.close()


def start(spec: Spec) -> Agent:
    """Start an agent that listens for switches on the loopback address, and return it."""
    manager = app_manager.AppManager.get_instance()
    manager.load_apps(["os_ken.controller.ofp_handler"])
    for file in spec.apps:
        _load_app(manager, file)
    cfg.CONF(args=[], default_config_files=[], default_config_dirs=[])
    cfg.CONF.set_override("ofp_listen_host", "127.0.0.1")
    cfg.CONF.set_override("ofp_tcp_listen_port", OPENFLOW_PORT)
    cfg.CONF.set_override("echo_request_interval", ECHO_S)
    # It hangs up on a switch that is slow to read or to echo, which one busy with a step may be.
    echo_timeout_s = max(15, spec.control.step_timeout_s)
    cfg.CONF.set_override("maximum_unreplied_echo_requests", math.ceil(echo_timeout_s / ECHO_S))
    cfg.CONF.set_override("socket_timeout", max(5, spec.control.step_timeout_s))
    agent: Agent = manager.instantiate(Agent, spec=spec)
    manager.instantiate_apps(**manager.create_contexts())
    return agent


def _load_app(manager: app_manager.AppManager, file: Path) -> None:
    """Load a user's application under a name that cannot be that of a module already loaded."""
    name = f"swanbed_app_{len(manager.applications_cls)}"
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec
    assert spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    if manager.load_app(name) is None:
        raise InputError(f"{file.name} has no class that derives from os-ken's OSKenApp")
    manager.load_apps([name])


def make_app(agent: Agent) -> FastAPI:
    """Build the REST interface through which the controller uses `agent`."""
    app = rest.make_app("swanbed agent", most_bytes=64_000_000)

    @app.get("/topology")
    def topology(after: int = 0, wait_s: Annotated[float, Query(ge=0, le=10)] = 0) -> View:
        """The connected switches. Waits up to `wait_s` for a version other than `after`."""
        return agent.view(after, wait_s)

    app.get("/tables")(agent.read)
    app.put("/tables")(agent.install)
    app.put("/step")(agent.step)
    app.get("/counters")(agent.counters)
    app.get("/ports")(agent.ports)
    return app


def main(spec: Spec, name: str) -> None:
    """Start the agent, and serve it on the socket called `name` until the process ends."""
    rest.serve(make_app(start(spec)), rest.listen(spec.socket(name)))
