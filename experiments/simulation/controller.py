"""The simulated controller. It makes the real controller's plans, and they take simulated time."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from controller.configuration import Configuration
from controller.distance import control_delays_s
from controller.fabric import Wire
from controller.planning import planner
from controller.planning.allocation_json import installed_json, warnings_of
from controller.planning.linkstate import without_wires
from controller.planning.pace import Pace
from controller.planning.steps import DRAIN_S, SETTLE_S
from controller.settings import Control, Retuning
from controller.te.allocators.no_rate_control import PERIODS
from controller.te.model import Problem, Tunnels, rates
from controller.te.protection.rescale import crosses
from controller.te.rates.refill import adjust_rates
from controller.te.rule_limit.after_failure import no_path_warning
from controller.te.schemes import find_tunnels, scheme_of, solve
from experiments.scenario import Scenario
from experiments.simulation.clock import Clock
from experiments.simulation.network import Network
from experiments.simulation.senders import Senders
from experiments.simulation.timing import RULE_S, rules_changed
from topos.errors import SwanbedError
from topos.model import Demands, Flow, Topology

Log = Callable[..., None]


class Controller:
    def __init__(
        self,
        scenario: Scenario,
        clock: Clock,
        network: Network,
        senders: Senders,
        log: Log,
        by_slot: bool,
    ) -> None:
        self._scenario, self._by_slot = scenario, by_slot
        self._clock, self._network, self._senders, self._log = clock, network, senders, log
        self._scheme = scheme_of(scenario.control)
        self._timed = scenario.simulation.plans
        self.pace = Pace()
        far = scenario.emulation.delay and self._timed
        self.delays_s = control_delays_s(scenario.topology, self.control.site) if far else {}
        self._tunnels: Tunnels | None = None
        self._history: deque[Demands] = deque(maxlen=PERIODS)
        self._down: frozenset[Wire] = frozenset()
        self._avoided: frozenset[Wire] = frozenset()  # by the latest plan
        self._rates: dict[Flow, float] = {}
        self._due: str | None = None
        self._free_s: dict[str, float] = {}  # by site: when its switch has done all it was sent
        self._busy = False
        self._epoch = 0  # an update of an earlier epoch has been superseded
        self.alive = True
        self.configuration = Configuration()
        self.allocation: dict[str, Any] = {"flows": []}  # as it was last logged

    @property
    def control(self) -> Control:
        control = self._network.control
        return control if self._timed else control.model_copy(update={"updates": "one-shot"})

    def retune(self, retuning: Retuning) -> None:
        if self.alive:
            old, self._network.control = self.control, retuning.applied_to(self._network.control)
            if old.failover == "none" != self.control.failover:
                self.wake("settings")  # for the backup tunnels
            if self.control.failover == "none":
                self._network.learned.clear()
                self._network.told.clear()
            elif self._down:
                self._fail_over()
            if self.control.reallocate and self._down != self._avoided:
                self.wake("topology")

    def start(self) -> None:
        """At time 0 the first allocation is in place."""
        for _ in self._update("start", timed=False):
            pass

    def wake(self, cause: str) -> None:
        """After all else that is due now, so that changes at one time are one change."""
        if self._due is None and not self._busy:
            self._clock.after(0, self._begin)
        self._due = cause if cause == "topology" else self._due or cause

    def hear(self, down: frozenset[Wire]) -> None:
        if not self.alive or down == self._down:
            return
        for wire in sorted(wire for wire in down ^ self._down if wire < wire.reverse):
            self._log("link_state", link=wire.pair, plane=wire.plane, up=wire not in down)
        self._down = down
        if self.control.failover != "none":
            self._fail_over()
        if self.control.reallocate:
            if self._busy:
                self._log("update_superseded")
            self._epoch, self._busy, self._due = self._epoch + 1, False, None
            self.wake("topology")

    def adjust(self) -> None:
        """Meet a sudden need with the splits that are installed."""
        if self.alive and not self._busy and self._scheme.rate_control and self._timed:
            slots, demands = self.configuration.slots, self._senders.demands()
            self._grant(adjust_rates(self._topology(), self.control, slots, self._rates, demands))

    def _fail_over(self) -> None:
        network, broken = self._network, self._network.broken(self._down)
        held = self.configuration.slots.items()
        rules = Counter(f.src for f, slots in held if any(crosses(p, broken) for p in set(slots)))
        latest_s = 0.0
        for site in self._scenario.topology.sites:
            lag_s = self.delays_s.get(site, 0) + RULE_S * rules[site] * self._timed
            self._clock.after(lag_s, partial(network.told.__setitem__, site, broken))
            latest_s = max(latest_s, lag_s)

        def confirmed() -> None:
            network.learned &= network.broken(network.dead())
            self._log("failover", links_down=len(self._down) // 2)

        self._clock.after(latest_s, confirmed)

    def _begin(self) -> None:
        if self._due and self.alive and not self._busy:
            cause, self._due, self._busy = self._due, None, True
            self._clock.spawn(self._while_current(self._update(cause, self._timed)))

    def _while_current(self, update: Iterator[float]) -> Iterator[float]:
        epoch = self._epoch
        for wait_s in update:
            yield wait_s
            if epoch != self._epoch or not self.alive:
                return
        self._busy = False
        self._begin()

    def _topology(self) -> Topology:
        return without_wires(self._scenario.topology, self._avoided)

    def _update(self, cause: str, timed: bool) -> Iterator[float]:
        self._avoided = self._down if self.control.reallocate else self._down & self._avoided
        demands, history = self._senders.demands(), list(self._history)
        if cause != "topology" and (self.control.brokers or not self._timed):
            self._history.append(demands)
        try:
            if not self._timed and not self._by_slot:
                self._solve(demands, history)
                return
            update = planner.plan(
                self._topology(),
                self.control,
                self.configuration,
                self._rates,
                demands,
                self._senders.pinned,
                history=history,
                whole=self._scenario.topology,
            )
        except SwanbedError as error:
            if cause == "start":
                raise
            self._log("warning", message=f"the allocation stays as it is: {error}")
            return
        moves = sum(step.kind == "move" for step in update.steps)
        self._log("update", cause=cause, steps=moves, stages=update.stages)
        for message in warnings_of(update):
            self._log("warning", message=message)
        if timed:
            yield from self._roll_out(update, moves, hurried=cause == "topology")
        elif update.steps:
            self.configuration = update.steps[-1].configuration
            self._network.held = dict.fromkeys(self._scenario.topology.sites, self.configuration)
        self._grant(update.after, timed)
        self.allocation = installed_json(demands, self.configuration, update.after)
        self._log("allocation", **self.allocation)

    def _solve(self, demands: Demands, history: list[Demands]) -> None:
        """With no plan to make and no failure to survive, there is no need of slots either."""
        topology = self._scenario.topology
        if self._tunnels is None:
            self._tunnels = find_tunnels(topology, sorted({f.pair for f in demands}), self.control)
            if stranded := [pair for pair, paths in self._tunnels.items() if not paths]:
                self._log("warning", message=no_path_warning(stranded))
        if not self._scheme.rate_control:  # an endless offer would hide its split
            plenty = sum(link.capacity_mbps for link in topology.links)
            demands = {flow: plenty if math.isinf(d) else d for flow, d in demands.items()}
        problem = Problem(topology, demands, self._tunnels, self.control, self._senders.pinned)
        problem = replace(problem, previous=self._network.exact or {}, history=history)
        self._network.exact = solve(problem)
        self._grant(rates(self._network.exact), timed=False)

    def _roll_out(self, update: planner.Update, moves: int, hurried: bool) -> Iterator[float]:
        lowers = any(rate < self._rates.get(flow, 0) for flow, rate in update.during.items())
        self._grant(update.during)
        if lowers and self.control.brokers and not hurried and not self._scheme.ideal:
            self._log("rates_lowered")
            yield self.control.periods.host_s + max(self.delays_s.values(), default=0)
        moved = 0
        for step in update.steps:
            if step.kind == "remove_tunnels" and moved and step is not update.steps[-1]:
                yield DRAIN_S
            if step.kind == "move":
                yield self.control.step_pause_s
                if self.pace.by_hand:
                    self._log("step_waiting", step=moved + 1, of=moves)
                while not self.pace.may_step():
                    yield SETTLE_S
            confirmed_s = self._install(step.configuration)
            if step.kind != "remove_tunnels" or step is not update.steps[-1]:
                yield confirmed_s
            if step.peak is not None:
                moved += 1
                peaks = dict(zip(("peak_non_background", "peak"), step.peak, strict=True))
                now = installed_json(self._senders.demands(), self.configuration, self._rates)
                self._log("step", step=moved, of=moves, **peaks, **now)
                yield SETTLE_S

    def _install(self, configuration: Configuration) -> float:
        """Send a step to every switch at once. Returns how long the last takes to confirm it."""
        changed = rules_changed(self.configuration, configuration)
        self.configuration, slow_s = configuration, self._scenario.emulation.slow_switches_s
        confirmed_s = 0.0
        for site in self._scenario.topology.sites:
            delay_s = self.delays_s.get(site, 0)
            work_s = RULE_S * changed[site] + slow_s.get(site, 0) if changed[site] else 0
            # A switch works through its messages in order.
            due_s = max(self._clock.now_s + delay_s, self._free_s.get(site, 0)) + work_s
            self._free_s[site] = due_s
            self._clock.at(due_s, partial(self._network.held.__setitem__, site, configuration))
            if changed[site]:
                confirmed_s = max(confirmed_s, due_s - self._clock.now_s + delay_s)
        return confirmed_s

    def _grant(self, granted: Mapping[Flow, float], timed: bool = True) -> None:
        self._rates = dict(granted)
        if not (timed and self.control.brokers):
            self._senders.rates = dict(granted)
            return
        for site in self._scenario.topology.sites:
            own = {flow: rate for flow, rate in granted.items() if flow.src == site}
            self._clock.after(self.delays_s.get(site, 0), partial(self._senders.rates.update, own))
