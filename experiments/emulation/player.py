"""Apply a scenario's events, and the user's commands, to the running testbed."""

import contextlib
import math
import os
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from ipaddress import IPv4Address
from pathlib import Path
from queue import Empty
from typing import Any, TypeVar, assert_never, cast

from controller.ipc.protocol import Share
from controller.ipc.records import Record
from controller.ipc.spec import Spec
from experiments.analysis.outage import lead_s
from experiments.emulation.sampler import Sampler
from experiments.recording import probe_targets
from experiments.recording.intermissions import LONGEST_S, Intermissions
from experiments.recording.user_commands import Cue, Order, Orders, Pacing, Stop
from experiments.scenario import Scenario
from experiments.scenario.events import (
    ControlEvent,
    DemandEvent,
    Event,
    Fault,
    KillEvent,
    SplitEvent,
)
from experiments.scenario.link_events import (
    CapacityEvent,
    DrainEvent,
    ImpairEvent,
    LinkEvent,
    SwitchEvent,
)
from experiments.scenario.programs import ADDRESS_MARK, Command
from testbed.measurement.outages import OutageTracker
from testbed.testbed import Testbed
from testbed.traffic import iperf
from testbed.traffic.streams import Target
from topos.model import Flow, Link, Pair

Timed = TypeVar("Timed", bound=Event | Command)
PROBE_BEFORE_S = 0.3
WATCH_BEFORE_S = 0.03  # for a first reading of how long the controller has waited for a CPU
USERS_LEAD_S = 0.1  # a user's event is put off this long, so that its probes can start
PROBE_AFTER_S = 1.0  # at least; and on until the controller is done and probes arrive again


class Player:
    """Applies each event on time, and probes the traffic around it to measure the outage."""

    def __init__(
        self, scenario: Scenario, testbed: Testbed, sampler: Sampler, orders: Orders
    ) -> None:
        self._transfers = Transfers(scenario, testbed, sampler)
        self._intermissions = Intermissions(scenario)
        self._stopped = False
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
        self._timed = probe_targets.timed_routes(scenario, self._sampler.allocation["routes"])
        for target in self._timed:
            self._testbed.probes.start(target)
        cycle_steps: dict[float, list[DemandEvent]] = defaultdict(list)
        for event in scenario.demand_changes():
            if event not in scenario.events:
                cycle_steps[event.at_s].append(event)
        self._transfers.start({n: e.demand_mbps for n, e in enumerate(scenario.traffic)})
        times = {*cycle_steps, *(each.at_s for each in (*scenario.events, *scenario.commands))}
        try:
            for planned_s in sorted(times | {act.start_s for act in scenario.acts}):
                at_s = self._approach(planned_s)
                if at_s >= self._end_s:
                    break
                self._play_at(at_s, _due(self._scenario.events, at_s), cycle_steps[planned_s])
                for number in _due(self._scenario.commands, at_s):
                    self._transfers.start_command(number)
            self._wait(self._end_s, take_orders=True)
        finally:
            self._transfers.stop(min(self._end_s, self._sampler.now_s()))
        self._sampler.await_end()

    def _approach(self, planned_s: float) -> float:
        """Wait until shortly before what was planned for a time, and return when it now happens."""
        intermissions, now_s = self._intermissions, self._sampler.now_s

        def due_s() -> float:
            return round(planned_s + intermissions.late_s, 6) if intermissions.late_s else planned_s

        self._wait(due_s() - PROBE_BEFORE_S, take_orders=True)
        if due_s() != intermissions.due_s or self._stopped:
            return due_s()
        if record := intermissions.begin():
            self._sampler.log(record)
            self._move_end(math.inf)
        while intermissions.holds(now_s()) and not self._stopped:
            self._wait(now_s() + 0.1, take_orders=True)
        if record := intermissions.end(now_s() + PROBE_BEFORE_S):
            self._sampler.log(record)
            self._scenario = intermissions.scenario
            self._move_end(self._scenario.duration_s)
        return due_s()

    def _move_end(self, end_s: float) -> None:
        if not self._stopped:
            self._end_s = end_s
            self._sampler.end_s = min(end_s, self._scenario.duration_s + 2 * LONGEST_S)

    def _play_at(
        self, at_s: float, events: Mapping[Any, Event], cycle_steps: Sequence[DemandEvent] = ()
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
        began_s = self._sampler.now_s()
        # An event ends its entry's cycle, and a user's was not known when the steps were listed.
        ended = {event.entry for event in self._played if isinstance(event, DemandEvent)}
        self._apply([*events.values(), *(s for s in cycle_steps if s.entry not in ended)])
        for trace in traces:
            trace.applied_s = self._sampler.now_s()
        self._played += events.values()
        for number, event in events.items():
            details = {**event.model_dump(mode="json"), "event": number, "probes": probes[number]}
            self._sampler.log(cast(Record, details), began_s)

    def _obey(self, order: Order) -> None:
        soon_s = round(self._sampler.now_s() + USERS_LEAD_S, 2)
        match order:
            case Stop():
                self._move_end(min(self._end_s, math.ceil(10 * soon_s) / 10))
                self._stopped = True
                self._sampler.log({"kind": "stop"}, self._end_s)
            case Cue():
                self._intermissions.obey(order)
            case Pacing():
                self._testbed.control_plane.post(f"/pace/{order.kind}")
            case _ if soon_s < self._end_s:
                self._play_at(soon_s, {None: order.model_copy(update={"at_s": soon_s})})

    def _apply(self, events: Sequence[Event]) -> None:
        faults = self._testbed.faults
        demands: dict[int, float] = {}
        pins: dict[Flow, tuple[Share, ...] | None] = {}
        links: list[Link] = []
        drains: dict[Pair, bool] = {}
        for event in events:
            match event:
                case LinkEvent():
                    faults.set_link(event.link, event.kind == "link_up", event.plane)
                case ImpairEvent():
                    faults.set_loss(event.link, event.loss, event.one_way, event.plane)
                case SwitchEvent():
                    faults.set_switch(event.site, event.kind == "switch_up", event.plane)
                case CapacityEvent():
                    links += event.ways
                case DrainEvent():
                    drains[event.link] = event.kind == "drain"
                case ControlEvent():
                    self._testbed.control_plane.post("/settings", event.changes())
                case KillEvent():
                    self._testbed.control_plane.kill(process_name(event, self._testbed.spec))
                case DemandEvent():
                    if event.entry not in self._transfers.completed:
                        demands[event.entry] = event.demand_mbps
                case SplitEvent():
                    pins[self._scenario.traffic[event.entry].flow] = event.split
                case _:
                    assert_never(event)
        if links or drains:
            self._testbed.change_links(links, drains)
        if demands or pins:
            self._testbed.change_traffic(demands, pins)
            self._transfers.start(demands)

    def _probe(self, event: Event) -> list[int]:
        targets = probe_targets.targets(self._scenario, event, self._sampler.allocation["flows"])
        self._probe_until_s |= dict.fromkeys(targets, event.at_s + PROBE_AFTER_S)
        return [self._testbed.probes.start(target) for target in targets]

    def _trace(self, event: Event) -> Iterator[OutageTracker]:
        """Follow the data packets of whatever `event` breaks and no probe follows."""
        scenario, period_s = self._scenario, self._scenario.emulation.probe_period_s
        if scenario.control.app and isinstance(event, Fault):  # only it knows the paths
            from_s = event.at_s - lead_s(scenario)
            for flow in dict.fromkeys(entry.flow for entry in scenario.traffic):
                streams = [n for n, entry in enumerate(scenario.traffic) if entry.flow == flow]
                yield OutageTracker(flow, streams, [0], from_s, period_s)
        for part in probe_targets.exposed(scenario, event, self._played, self._sampler.allocation):
            if not any(Target(part.flow, slot) in self._probe_until_s for slot in part.slots):
                streams = [n for n, entry in enumerate(scenario.traffic) if entry.flow == part.flow]
                delay_ms = scenario.topology.delay_ms(part.path) if scenario.emulation.delay else 0
                from_s = event.at_s - delay_ms / 1000
                yield OutageTracker(part.flow, streams, part.slots, from_s, period_s)

    def _wait(self, until_s: float, take_orders: bool = False) -> None:
        while (left_s := min(until_s, self._end_s) - self._sampler.now_s()) > 0:
            if left_s > 0.05:
                self._testbed.check()
                self._sampler.check()
                self._transfers.advance()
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


def _due(timed: Sequence[Timed], at_s: float) -> dict[int, Timed]:
    return {number: each for number, each in enumerate(timed) if each.at_s == at_s}


def process_name(event: KillEvent, spec: Spec) -> str:
    """Return the name of the process that `event` kills; by default a broker is the first."""
    if event.role != "broker":
        return event.role
    return spec.brokers[event.service or next(iter(spec.brokers))]


class Transfers:
    """Starts transfers and commands, logs when each completes, and then withdraws its demand."""

    def __init__(self, scenario: Scenario, testbed: Testbed, sampler: Sampler) -> None:
        self._commands, self._folder = scenario.commands, testbed.folder
        self._testbed, self._sampler = testbed, sampler
        self._transfers = {n for n, entry in enumerate(scenario.traffic) if entry.transfer_bytes}
        self.completed: set[int] = set()
        """The entries that will never send again."""

    def start(self, demands: Mapping[int, float]) -> None:
        """Start the transfers that want something for the first time, given Mbit/s by entry."""
        for entry in self._transfers & demands.keys():
            if demands[entry]:
                self._testbed.transfers.begin(entry)

    def start_command(self, number: int) -> None:
        """Run the scenario's command of this number now."""
        command, output = self._commands[number], f"commands/{number}.out"
        streams = self._testbed.streams
        address = str(IPv4Address(streams[command.entries[0]].address)) if command.entries else ""
        there = command.folder and Path(command.folder).is_dir()  # a server may not have it
        self._sampler.log(Record(kind="command_started", command=number, output=output))
        self._testbed.programs.start(
            number,
            command.site,
            [argument.replace(ADDRESS_MARK, address) for argument in command.run],
            self._folder / output,
            command.timeout_s or iperf.LONGEST_S,
            cwd=command.folder if there else self._folder,
            env=os.environ | {"SWANBED_TO": address, "SWANBED_RUN": str(self._folder)},
        )

    def advance(self) -> None:
        """Log what has completed since the last call, and withdraw its demand."""
        if ended := self._collect(self._sampler.now_s()):
            self.completed.update(ended)
            self._testbed.change_traffic(dict.fromkeys(ended, 0.0), {})

    def stop(self, end_s: float) -> None:
        """End the commands that are still running, since the run ended at `end_s`."""
        self._collect(end_s)
        self._testbed.programs.stop()
        self._collect(end_s)

    def _collect(self, latest_s: float) -> list[int]:
        """Log the ends that have come, and return their entries."""
        transfers, programs = self._testbed.transfers.finished, self._testbed.programs.ended
        entries, zero = [], self._sampler.zero
        while not transfers.empty():
            entry, clock = transfers.get()
            if clock - zero <= latest_s + 0.1:
                self._sampler.log(Record(kind="finished", entries=[entry]), clock - zero)
                entries.append(entry)
        while not programs.empty():
            number, clock, ended_by, status = programs.get()
            own = list(self._commands[number].entries)
            end = Record(kind="command_ended", command=number, ended_by=ended_by, status=status)
            time_s = latest_s if ended_by == "run" else clock - zero
            self._sampler.log(end | {"entries": own}, time_s)
            entries += own
        return entries
