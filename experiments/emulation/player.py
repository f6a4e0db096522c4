"""Apply a scenario's events, and the user's commands, to the running testbed."""

import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from queue import Empty
from typing import Any, cast

from controller.ipc.records import Record
from controller.ipc.rest import PeerError
from controller.ipc.spec import Spec
from experiments.emulation.sampler import Sampler
from experiments.recording import probe_targets
from experiments.recording.user_commands import Order, Orders, Pacing, Stop
from experiments.scenario import (
    ControlEvent,
    DemandEvent,
    Event,
    Fault,
    ImpairEvent,
    KillEvent,
    LinkEvent,
    Scenario,
    SplitEvent,
    SwitchEvent,
)
from testbed.measurement.traces import Trace
from testbed.testbed import Testbed
from testbed.traffic.streams import Target

PROBE_BEFORE_S = 0.3
WATCH_BEFORE_S = 0.03  # for a first reading of how long the controller has waited for a CPU
USERS_LEAD_S = 0.1  # a user's event is put off this long, so that its probes can start
PROBE_AFTER_S = 1.0  # at least; and on until the controller is done and probes arrive again


class Player:
    """Applies each event on time, and probes the traffic around it to measure the outage."""

    def __init__(
        self, scenario: Scenario, testbed: Testbed, sampler: Sampler, orders: Orders
    ) -> None:
        self._scenario = scenario
        self._testbed = testbed
        self._sampler = sampler
        self._orders = orders
        self._end_s = scenario.duration_s
        self._timed: list[Target] = []
        self._played: list[Event] = []
        self._probe_until_s: dict[Target, float] = {}

    def play(self) -> None:
        """Play every event, and return when the run has ended and the network has drained."""
        scenario = self._scenario
        self._wait(0)
        self._timed = probe_targets.timed_routes(scenario, self._sampler.routes)
        for target in self._timed:
            self._testbed.probes.start(target)
        moments: dict[float, list[Event]] = defaultdict(list)
        for event in scenario.demand_changes():
            if event not in scenario.events:
                moments[event.at_s].append(event)
        for at_s in sorted({*moments, *(event.at_s for event in scenario.events)}):
            self._wait(at_s - PROBE_BEFORE_S, take_orders=True)
            if at_s >= self._end_s:
                break
            events = {n: event for n, event in enumerate(scenario.events) if event.at_s == at_s}
            self._play_at(at_s, events, moments[at_s])
        self._wait(self._end_s, take_orders=True)
        self._sampler.await_end()

    def _play_at(
        self, at_s: float, events: Mapping[Any, Event], unlogged: Sequence[Event] = ()
    ) -> None:
        """Start probes, wait until `at_s`, and apply `events`, keyed by number (None: a user's)."""
        while self._timed and any(isinstance(event, Fault) for event in events.values()):
            self._testbed.probes.stop(self._timed.pop())
        probes = {number: self._probe(event) for number, event in events.items()}
        traces = [trace for event in events.values() for trace in self._trace(event)]
        self._sampler.traces += traces
        self._wait(at_s - WATCH_BEFORE_S)
        if events:
            self._sampler.watch_control(PROBE_AFTER_S + self._scenario.control.detection_s)
        self._wait(at_s)
        began_s = round(self._sampler.now_s(), 4)
        self._apply([*events.values(), *unlogged])
        for trace in traces:
            trace.applied_s = self._sampler.now_s()
        self._played += events.values()
        for number, event in events.items():
            details = {**event.model_dump(mode="json"), "event": number, "probes": probes[number]}
            self._sampler.log(cast(Record, {"time_s": began_s, **details}))

    def _obey(self, order: Order) -> None:
        soon_s = round(self._sampler.now_s() + USERS_LEAD_S, 2)
        match order:
            case Stop():
                self._end_s = min(self._end_s, math.ceil(10 * soon_s) / 10)
                self._sampler.end_at(self._end_s)
                self._sampler.log({"time_s": self._end_s, "kind": "stop"})
            case Pacing():
                self._tell_controller(f"/pace/{order.kind}")
            case _ if soon_s < self._end_s:
                self._play_at(soon_s, {None: order.model_copy(update={"at_s": soon_s})})

    def _tell_controller(self, route: str, body: object = None) -> None:
        with contextlib.suppress(PeerError):  # the scenario may have killed it
            self._testbed.control_plane.controller.call("POST", route, type(None), body)

    def _apply(self, events: Sequence[Event]) -> None:
        faults = self._testbed.faults
        for event in events:
            match event:
                case LinkEvent():
                    faults.set_link(event.link, event.kind == "link_up", event.plane)
                case ImpairEvent():
                    faults.set_loss(event.link, event.loss, event.one_way, event.plane)
                case SwitchEvent():
                    faults.set_switch(event.site, event.kind == "switch_up", event.plane)
                case ControlEvent():
                    self._tell_controller("/settings", event.changes())
                case KillEvent():
                    self._testbed.control_plane.kill(process_name(event, self._testbed.spec))
        demands = {e.entry: e.demand_mbps for e in events if isinstance(e, DemandEvent)}
        traffic = self._scenario.traffic
        pins = {traffic[e.entry].flow: e.split for e in events if isinstance(e, SplitEvent)}
        if demands or pins:
            self._testbed.change_traffic(demands, pins)

    def _probe(self, event: Event) -> list[int]:
        targets = probe_targets.targets(self._scenario, event, self._sampler.flows)
        self._probe_until_s |= dict.fromkeys(targets, event.at_s + PROBE_AFTER_S)
        return [self._testbed.probes.start(target) for target in targets]

    def _trace(self, event: Event) -> Iterator[Trace]:
        """Follow the data packets of whatever `event` breaks and no probe follows."""
        scenario = self._scenario
        for part in probe_targets.exposed(scenario, event, self._played, self._sampler.allocation):
            if not any(Target(part.flow, slot) in self._probe_until_s for slot in part.slots):
                streams = [n for n, entry in enumerate(scenario.traffic) if entry.flow == part.flow]
                flight_s = scenario.topology.delay_ms(part.path) / 1000 * scenario.emulation.delay
                period_s = scenario.emulation.probe_period_s
                yield Trace(part.flow, streams, part.slots, event.at_s - flight_s, period_s)

    def _wait(self, until_s: float, take_orders: bool = False) -> None:
        while (left_s := min(until_s, self._end_s) - self._sampler.now_s()) > 0:
            if left_s > 0.05:
                self._testbed.check()
                self._sampler.check()
                self._stop_finished_probes()
                if self._sampler.updating and self._played:
                    self._sampler.watch_control(0.3)
            left_s = max(0, min(0.1, until_s - self._sampler.now_s()))
            if take_orders:
                with contextlib.suppress(Empty):
                    self._obey(self._orders.get(timeout=left_s))
            else:
                time.sleep(left_s)

    def _stop_finished_probes(self) -> None:
        delivered_s = self._sampler.meter.last_probe_delivered_s
        for target, until_s in list(self._probe_until_s.items()):
            number = self._testbed.probes.running[target]
            if not self._sampler.updating and delivered_s.get(number, 0) > until_s:
                self._testbed.probes.stop(target)
                del self._probe_until_s[target]


def process_name(event: KillEvent, spec: Spec) -> str:
    """Return the name of the process that `event` kills; by default a broker is the first."""
    if event.role != "broker":
        return event.role
    return spec.brokers[event.service or next(iter(spec.brokers))]
