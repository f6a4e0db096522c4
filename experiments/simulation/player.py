"""Play a scenario in simulated time."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, assert_never, cast

from controller.ipc.protocol import LinkNews
from controller.ipc.records import Record
from controller.planning.solve_time import MEASURED, SolveTimer
from experiments.recording import probe_targets
from experiments.recording.intermissions import Intermissions
from experiments.recording.recorder import Recorder
from experiments.recording.user_commands import Cue, Order, Orders, Pacing, Stop, pending
from experiments.results import UNMODELLED
from experiments.scenario import Scenario
from experiments.scenario.demand import cycle_steps
from experiments.scenario.events import ControlEvent, DemandEvent, Event, KillEvent, SplitEvent
from experiments.scenario.link_events import (
    CapacityEvent,
    DrainEvent,
    ImpairEvent,
    LinkEvent,
    SwitchEvent,
)
from experiments.scenario.traffic import count_changes
from experiments.simulation.clock import Clock
from experiments.simulation.controller import Controller
from experiments.simulation.faults import Faults
from experiments.simulation.fluid import Floats, Ints
from experiments.simulation.network import Network
from experiments.simulation.sampler import Sampler
from experiments.simulation.senders import Senders
from experiments.simulation.transport import LEAST_TRIP_S, first_window_mbit, slow_start
from testbed.traffic.streams import Target

LONGEST_WAIT_S = 0.5  # longer intervals pass faster than they really would
MOST_LOGGED_CHANGES = 150_000  # of one entry's demand; each costs the log up to a kilobyte
BEFORE_S = -0.001  # when the first allocation is logged


class Simulator:
    """Plays one scenario into `recorder`. `orders` brings the commands of a live view."""

    def __init__(self, scenario: Scenario, recorder: Recorder, orders: Orders | None) -> None:
        self._scenario, self._recorder, self._orders = scenario, recorder, orders
        self._end_s = scenario.duration_s
        self._clock = clock = Clock()
        self._senders = Senders(scenario)
        network = self._network = Network(scenario.topology, scenario.control)
        changes = count_changes(scenario.traffic, scenario.duration_s)
        thrifty = orders is None and changes > MOST_LOGGED_CHANGES
        timer = SolveTimer(recorder.folder / MEASURED)
        self._sampler = sampler = Sampler(scenario, network, self._senders, recorder)
        effects = self._log, timer, sampler.counters
        self._controller = Controller(
            scenario, clock, network, self._senders, *effects, recorder.by_slot, thrifty
        )
        self._faults = Faults(scenario, clock, network, self._controller)
        self._intermissions = Intermissions(scenario)
        self._waiting = self._stopped = False
        self._probes: dict[Target, int] = {}  # numbered in the order begun
        self._unbegun = {n for n, entry in enumerate(scenario.traffic) if entry.transfer_bytes}
        for entry in self._unbegun:
            connections = self._sampler.transport.connections[entry]
            self._senders.window_mbit[entry] = first_window_mbit(connections)
        self._kills: Counter[tuple[str, str | None]] = Counter()

    def play(self) -> None:
        """Run to the end of the scenario, or until the user's order to stop."""
        scenario, clock = self._scenario, self._clock
        clock.now_s = BEFORE_S
        self._controller.start()
        clock.now_s = 0
        self._schedule(0)
        for at_s, entries, levels in cycle_steps(scenario):
            clock.at(at_s, partial(self._step, entries, levels))
        if scenario.control.brokers or scenario.simulation.carry_over:
            clock.spawn(self._periods())
        self._sampler.read(0)
        began = time.monotonic()
        try:
            while (start_s := clock.now_s) < self._end_s:
                end_s = min(round(start_s + scenario.simulation.interval_s, 6), self._end_s)
                if self._orders:  # someone is watching, so keep to the clock on the wall
                    time.sleep(min(max(0, began + end_s - time.monotonic()), LONGEST_WAIT_S))
                for order in pending(self._orders):
                    self._obey(order, end_s)
                if self._intermissions.due_s <= end_s:
                    self._between_acts(end_s)
                self._run_until(end_s)
                self._recorder.progress(end_s, self._sampler.write(start_s, end_s - start_s))
        finally:
            gaps = self._sampler.gaps
            for target, number in self._probes.items():
                self._recorder.probes(number, target, gaps.of(target.flow, target.slot), None)
            for record in gaps.records():
                self._recorder.line("raw/gaps.jsonl", record)
            for record in self._sampler.transport.unmodelled():
                self._recorder.line(UNMODELLED, record)

    def _schedule(self, from_s: float) -> None:
        """Put the events on the clock, up to the next act, which may yet be put off."""
        for number, event in enumerate(self._scenario.events):
            if from_s <= event.at_s < self._intermissions.due_s:
                self._clock.at(event.at_s, partial(self._apply, number, event))

    def _between_acts(self, end_s: float) -> None:
        """Begin the act that is due by `end_s`, the end of this interval, unless it must wait."""
        intermissions = self._intermissions
        if not self._waiting and (record := intermissions.begin()):
            self._log(**record)
        self._waiting = intermissions.holds(end_s) and not self._stopped
        due_s = intermissions.due_s
        if not self._waiting:
            if record := intermissions.end(end_s):
                self._log(**record)
            self._scenario = intermissions.scenario
            self._schedule(due_s)
        if not self._stopped:
            self._end_s = math.inf if self._waiting else self._scenario.duration_s

    def _obey(self, order: Order, end_s: float) -> None:
        match order:
            case Stop():
                self._end_s, self._stopped = end_s, True
                self._recorder.line("events.jsonl", {"time_s": end_s, "kind": "stop"})
            case Cue():
                self._intermissions.obey(order)
            case Pacing():
                self._controller.pace.obey(order.kind)
            case _:
                event = order.model_copy(update={"at_s": self._clock.now_s})
                self._clock.after(0, partial(self._apply, None, event))

    def _run_until(self, end_s: float) -> None:
        clock = self._clock
        while clock.now_s < end_s:
            if clock.next_s <= clock.now_s:
                clock.run_due()
                self._sampler.read(clock.now_s)
            _, sent, received = self._sampler.rates.entries
            for entry in sorted(entry for entry in self._unbegun if sent[entry]):
                self._begin(entry)
            stop_s = clock.now_s + max(self._senders.next_stop_s(received), 1e-6)
            until_s = min(clock.next_s, end_s, stop_s)
            self._sampler.add(until_s - clock.now_s)
            self._senders.account(sent, received, until_s - clock.now_s)
            clock.now_s = until_s
            if stop_s < math.inf:
                for entry in self._senders.finish():
                    flight_s = self._sampler.transport.one_way_s[entry]
                    clock.after(flight_s, partial(self._finished, entry))
            if stop_s < math.inf or self._sampler.transport.is_moving:
                self._sampler.read(clock.now_s)

    def _begin(self, entry: int) -> None:
        self._unbegun.remove(entry)
        transport, windows = self._sampler.transport, self._senders.window_mbit
        trip_s = max(transport.trip_s[entry], LEAST_TRIP_S)
        self._clock.spawn(slow_start(windows, entry, transport.connections[entry], trip_s))

    def _finished(self, entry: int) -> None:
        self._log("finished", entries=[entry])
        self._demand_changed()

    def _periods(self) -> Iterator[float]:
        period_s = self._scenario.control.periods.controller_s
        while True:
            yield period_s
            if self._scenario.simulation.carry_over:
                self._senders.carry_over(period_s)
            self._controller.wake("period")

    def _apply(self, number: int | None, event: Event) -> None:
        self._controller.before_event()
        flows = self._controller.allocation["flows"]
        targets = probe_targets.targets(self._scenario, event, flows)
        probes = [self._probes.setdefault(target, len(self._probes)) for target in targets]
        self._log(**event.model_dump(mode="json"), event=number, probes=probes)
        match event:
            case DemandEvent():
                self._senders.set_demand(event.entry, event.demand_mbps)
                self._demand_changed()
            case SplitEvent():
                split = {part.path: part.share for part in event.split or ()}
                self._senders.pin(self._scenario.traffic[event.entry].flow, split)
                self._demand_changed()
            case ControlEvent():
                self._controller.retune(event)
            case KillEvent():
                self._kill(event)
            case LinkEvent():
                self._faults.set_link(event)
            case SwitchEvent():
                self._faults.set_switch(event)
            case ImpairEvent():
                self._faults.set_loss(event)
            case CapacityEvent():
                self._network.change(event.ways)
                self._sampler.transport.read_links()
                self._tell(self._controller.links.with_links(event.ways))
            case DrainEvent():
                self._tell(self._controller.links.with_drain(event.link, event.kind == "drain"))
            case _:
                assert_never(event)

    def _tell(self, links: LinkNews) -> None:
        self._controller.links = links
        self._controller.wake()

    def _step(self, entries: Ints, levels: Floats) -> None:
        self._senders.set_levels(entries, levels)
        self._demand_changed()

    def _demand_changed(self) -> None:
        if not self._scenario.control.brokers:  # whose hosts find it out by themselves
            self._controller.wake()

    def _kill(self, event: KillEvent) -> None:
        """A backup takes over at no cost, so only the last death matters."""
        self._kills[event.role, event.service] += 1
        if self._kills[event.role, event.service] <= self._scenario.control.backups:
            self._log("takeover", role=event.role)
        elif event.role == "broker":
            self._senders.stop(event.service)
        else:
            self._controller.alive = False

    def _log(self, kind: str, **details: Any) -> None:
        self._recorder.log(cast(Record, {"time_s": self._clock.now_s, "kind": kind, **details}))
