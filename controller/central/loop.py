"""The control loop (SWAN §4): allocate, lower rates, update the switches, raise rates."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from controller.central.agent_client import Switches
from controller.central.broker_client import Brokers
from controller.central.monitor import Monitor
from controller.configuration import Configuration
from controller.fabric import Wire
from controller.ipc.journal import Journal
from controller.ipc.protocol import Claim, Demand
from controller.ipc.rest import PeerError
from controller.ipc.spec import Spec
from controller.planning import demands as services
from controller.planning import planner
from controller.planning.allocation_json import allocation_json, warnings_of
from controller.planning.linkstate import surviving
from controller.planning.pace import Pace
from controller.planning.steps import DRAIN_S, SETTLE_S
from controller.settings import Retuning
from controller.te.allocators.no_rate_control import PERIODS
from controller.te.rates.refill import adjust_rates, lend_margins
from controller.te.schemes import scheme_of
from topos.errors import SwanbedError
from topos.model import Flow, TrafficClass

RETRY_S = 0.5
POLL_S = 0.05


class Superseded(Exception):
    """The network changed under an update, so the rest of its plan no longer holds."""


class Controller:
    def __init__(self, spec: Spec, switches: Switches, brokers: Brokers, journal: Journal) -> None:
        self._spec = spec
        self._control = spec.control
        self._scheme = scheme_of(spec.control)
        self._journal = journal
        self._monitor = Monitor(spec.receivers, spec.scale)
        self._wake = threading.Condition()
        self._due: str | None = "start"  # why a full update is wanted
        self._urgent = False
        self._planned_down: frozenset[Wire] = frozenset()
        self._tidy: tuple[float, Configuration] | None = (
            None  # when, and with what, to end an update
        )
        self._history: deque[dict[Flow, float]] = deque(maxlen=PERIODS)
        self.pace = Pace()
        self.switches = switches
        self.brokers = brokers
        self.demands = {demand.claim: demand for demand in spec.demands}
        self.configuration = Configuration()
        self.rates: dict[Flow, float] = {}

    def submit(self, demands: Iterable[Demand], urgent: bool = False) -> None:
        """With brokers, demands wait for the next period, or get what fits if they are urgent."""
        with self._wake:
            old, self.demands = self.demands, services.merge(self.demands, demands)
            if self._control.brokers:
                self._urgent |= urgent
            elif self.demands != old:
                self._due = self._due or "demand"
            self._wake.notify_all()

    def report(self, demands: Iterable[Demand], urgent: bool) -> None:
        """Demands from a broker, which knows nothing of pinned splits."""
        with self._wake:
            pinned = {demand.flow: demand.split for demand in self.demands.values()}
            self.submit(
                [d.model_copy(update={"split": pinned.get(d.flow)}) for d in demands], urgent
            )

    def retune(self, retuning: Retuning) -> None:
        with self._wake:
            old, self._control = self._control, retuning.applied_to(self._control)
            self.switches.control = self._control
            if old.failover == "none" != self._control.failover:
                self._due = self._due or "settings"  # for the backup tunnels

    def run(self) -> None:
        self.switches.watch(self._notify)
        while not self._wait(self.switches.all_connected, 10):
            self._warn("still waiting for switches to connect")
        if self._spec.tick(1) < 0 and not self._wait(lambda: not self.switches.down, 20):
            self._warn("some links did not come up")  # BFD takes a moment
        self._take_over()
        periods = self._control.periods
        counted, allocated = -1, max(0, self._spec.tick(periods.controller_s))
        while True:
            self._wait(lambda: self._due or self._urgent or self.switches.changed(), POLL_S)
            if self._control.brokers:
                if (tick := self._spec.tick(periods.agent_s)) > counted:
                    counted = tick
                    self._read_counters()
                if (tick := self._spec.tick(periods.controller_s)) > allocated:
                    allocated, self._due = tick, self._due or "period"
                    self._history.append(services.aggregate(self.demands.values()))
            try:
                self._work()
            except Superseded:
                self._journal.write("update_superseded")
                self._due = self._due or "topology"  # even if the link is back already

    def _work(self) -> None:
        if self._due or self._network_changed():
            if self._control.failover_by == "controller" and self._network_changed():
                self.switches.install(self.configuration)  # fail over first, and think afterwards
            self._update()
        elif self._urgent and not self.switches.changed():
            self._adjust()
        else:
            if self._tidy and time.monotonic() > self._tidy[0]:
                self.configuration = replace(self.configuration, labels=self._tidy[1].labels)
                self._tidy = None
            if self._control.remark:
                excess = self._monitor.remarked(self.brokers.grants, self._control.slots)
                self.configuration = replace(self.configuration, excess=excess)
            self.switches.install(self.configuration)  # fails over, promotes, mends a restart

    def _take_over(self) -> None:
        """Learn from the switches and the brokers what a predecessor left (SWAN §4.4)."""
        found = self.switches.read(self._control.slots)
        if self._spec.tick(1) >= 0 or found.labels:
            self._due, self.configuration = "takeover", found
            recalled = self.brokers.recall()
            if self._control.brokers:
                self.report(recalled, urgent=False)
            else:
                self.submit(recalled)
            self.rates = services.total(self.demands.values(), self.brokers.grants)
        if self._control.brokers:
            counted = frozenset((r.claim.flow.src, r.address) for r in self._spec.receivers)
            self.configuration = replace(self.configuration, counted=counted)

    def _update(self) -> None:
        with self._wake:
            demands, down = self.demands, self._down()
            cause = (
                self._due
                if self._due in ("start", "takeover") or not self._network_changed()
                else None
            )
            failed = bool(down - self._planned_down)
            self._due, self._urgent, self._planned_down, self._tidy = None, False, down, None
        current = replace(self.configuration, down=down)
        try:
            update = planner.plan(
                surviving(self._spec.fabric, down),
                self._control,
                current,
                self.rates,
                services.aggregate(demands.values()),
                services.pinned_splits(demands.values()),
                services.expected(demands.values(), TrafficClass.INTERACTIVE),
                tuple(self._history),
                self._spec.topology,
            )
        except SwanbedError as error:
            if cause == "start":
                raise
            self._warn(f"the allocation stays as it is: {error}")
            return
        self._journal.write(
            "update",
            cause=cause or "topology",
            steps=sum(step.kind == "move" for step in update.steps),
            stages=update.stages,
            solve_s=update.solve_seconds,
        )
        for message in warnings_of(update):
            self._warn(message)

        after, held = self._divide(demands, update.after), self.brokers.grants
        during = self._divide(demands, update.during)
        during = {c: min(rate, after[c], held.get(c, rate)) for c, rate in during.items()}
        # After a failure, waiting for the hosts would lose more than the congestion does.
        waits = self._grant(update.during, during) and not failed
        lowered_by = time.monotonic() + (self._time_for_hosts_s() if waits else 0)
        if self._spec.fabric.planes > 1:
            self._install(current)  # the plan counts on the physical links that are up now
        self._take_steps(update.steps, lowered_by)
        self._pause(lowered_by - time.monotonic())
        self._settle(demands, update.after)
        self._journal.write(
            "allocation", **allocation_json(demands, self.configuration, self.rates)
        )

    def _take_steps(self, steps: list[planner.Step], lowered_by: float) -> None:
        flight_s = (
            max(map(self._spec.topology.delay_ms, self.configuration.labels), default=0) / 1000
        )
        drain_s = DRAIN_S + (flight_s if self._spec.delays_s else 0)
        moves, moved = sum(step.kind == "move" for step in steps), 0
        for step in steps:
            if step.kind == "remove_tunnels":
                if step is steps[-1]:  # no one need wait for this
                    self._tidy = (time.monotonic() + drain_s, step.configuration)
                    return
                self._pause(drain_s if moved else 0)
            if step.kind == "move":
                self._pause(lowered_by - time.monotonic())
                if self._spec.tick(1) >= 0:
                    self._await_turn(moved + 1, moves)
            self._install(step.configuration)
            if step.peak is not None:
                moved += 1
                peaks = dict(zip(("peak_non_background", "peak"), step.peak, strict=True))
                now = allocation_json(self.demands, self.configuration, self.rates)
                self._journal.write("step", step=moved, of=moves, **peaks, **now)
                self._pause(SETTLE_S)

    def _await_turn(self, step: int, steps: int) -> None:
        self._pause(self._control.step_pause_s)
        if self.pace.by_hand:
            self._journal.write("step_waiting", step=step, of=steps)
        while not self.pace.may_step():
            self._pause(POLL_S)

    def _time_for_hosts_s(self) -> float:
        if not self._control.brokers or self._scheme.ideal:
            return 0
        self._journal.write("rates_lowered")
        return self._control.periods.host_s + max(self._spec.delays_s.values(), default=0)

    def _adjust(self) -> None:
        """Meet a sudden need with the splits that are installed."""
        with self._wake:
            demands, self._urgent = self.demands, False
        if self._scheme.rate_control:
            rates = adjust_rates(
                surviving(self._spec.fabric, self._planned_down),
                self._control,
                self.configuration.slots,
                self.rates,
                services.aggregate(demands.values()),
                services.expected(demands.values(), TrafficClass.INTERACTIVE),
            )
            changed = rates != self.rates
            self._settle(demands, rates)
            if changed:
                self._journal.write(
                    "adjustment", **allocation_json(demands, self.configuration, rates)
                )

    def _read_counters(self) -> None:
        with contextlib.suppress(PeerError):
            self._monitor.observe(self.switches.counters(), self.brokers.grants, time.monotonic())
        estimates = self._monitor.estimates().items()
        self.submit(
            self.demands[claim].asking(inflated, mean) for claim, (mean, inflated) in estimates
        )
        for claim, mbps in self._monitor.excess.items():
            self._journal.write("excess", service=claim.service, **claim.flow.to_json(), mbps=mbps)

    def _install(self, configuration: Configuration) -> None:
        """Go no further until every switch confirms: any mix of two adjacent steps is safe."""
        self._pause(0)
        self.configuration = configuration
        reported = None
        while failures := self.switches.install(configuration):
            if failures != reported:
                self._journal.write("update_stopped", switches=failures)
                reported = failures
            self._pause(RETRY_S)

    def _divide(
        self, demands: Mapping[Claim, Demand], rates: Mapping[Flow, float]
    ) -> dict[Claim, float]:
        return services.divide(demands.values(), rates, self._scheme.rate_control)

    def _settle(self, demands: Mapping[Claim, Demand], rates: dict[Flow, float]) -> None:
        """Grant rates that will stand for a while, so that margins are worth lending."""
        expected = {
            f: mbps
            for cls in TrafficClass
            for f, mbps in services.expected(demands.values(), cls).items()
        }
        topology, wanted = (
            surviving(self._spec.fabric, self._planned_down),
            services.aggregate(demands.values()),
        )
        lent = lend_margins(
            topology, self._control, self.configuration.slots, rates, wanted, expected
        )
        self._grant(rates, self._divide(demands, lent))

    def _grant(self, rates: dict[Flow, float], grants: dict[Claim, float]) -> bool:
        self.rates = rates
        self._monitor.note_grants(grants)
        return self.brokers.grant(grants)

    def _down(self) -> frozenset[Wire]:
        """With `reallocate` off, a plan still avoids the dead links that the last one avoided."""
        down = self.switches.down
        return down if self._control.reallocate else down & self._planned_down

    def _network_changed(self) -> bool:
        return self._control.reallocate and self._down() != self._planned_down

    def _pause(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while self._wait(
            lambda: self.switches.changed() or self._network_changed(), until - time.monotonic()
        ):
            if self._network_changed():
                raise Superseded
            self.switches.install(self.configuration)

    def _wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        with self._wake:
            return bool(self._wake.wait_for(condition, timeout_s))

    def _notify(self) -> None:
        with self._wake:
            self._wake.notify_all()

    def _warn(self, message: str) -> None:
        self._journal.write("warning", message=message)
