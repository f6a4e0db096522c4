"""The simulated controller: it carries out the control policy's actions in simulated time."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from controller.configuration import Configuration, rules_changed, rules_failed_over
from controller.distance import control_delays_s
from controller.fabric import Wire, cables
from controller.ipc.protocol import LinkNews
from controller.ipc.records import Record, failover_record
from controller.planning import actions, planner
from controller.planning.past import Counters
from controller.planning.policy import Policy
from controller.planning.solve_time import SolveTimer
from controller.settings import Control, Retuning
from controller.te.model import Allocation, Problem, Split, Tunnels, rates
from controller.te.rule_limit.after_failure import no_path_warning
from controller.te.schemes import find_tunnels, finite, is_users, scheme_of, solve
from experiments import deadline
from experiments.scenario import Scenario
from experiments.simulation.clock import Clock
from experiments.simulation.network import Network
from experiments.simulation.senders import Senders
from topos.model import Demands, Flow, Pair, Topology

Log = Callable[..., None]
LONG_AGO_S = -1e6  # the first update is over before time 0, however long it waits
SKIPPABLE = ("allocation", "adjustment")  # the records that a long trace leaves out of its log


class Controller:
    """Stands for the controller, its agent and the brokers. `log(kind, **details)` records."""

    def __init__(
        self,
        scenario: Scenario,
        clock: Clock,
        network: Network,
        senders: Senders,
        log: Log,
        timer: SolveTimer,
        counters: Callable[[], Counters],
        by_slot: bool,
        thrifty: bool = False,
    ) -> None:
        self._scenario = scenario
        self._clock, self._network, self._senders, self._log = clock, network, senders, log
        self._timed = scenario.simulation.plans
        far = scenario.emulation.delay and self._timed
        self.delays_s = control_delays_s(scenario.topology, self.control.site) if far else {}
        # With no steps to plan and no failure to survive, there is no need of slots either.
        keeps_to_one = any(entry.slot is not None for entry in scenario.traffic)
        self._has_slots = self._timed or by_slot or keeps_to_one
        plan: Callable[..., planner.Update] = planner.plan if self._has_slots else self._solve
        if is_users(self.control):
            plan = partial(self._in_time, plan)
        self._policy = Policy(
            scenario.topology,
            self.delays_s,
            instant=not self._timed,
            plan=plan,
            timer=timer,
            counters=counters,
        )
        self._solved: Allocation | None = None  # by `_solve`, and in effect once rates are set
        self._tunnels: Tunnels | None = None
        self._down: frozenset[Wire] = frozenset()
        self._period, self._urgent = -1, 0
        self.links = LinkNews()
        self._sent = Configuration()
        self._free_s: dict[str, float] = {}  # by site: when its switch has done all it was sent
        self._busy = False
        self._overdue: deadline.Overdue | None = None
        # A long trace's allocations would take gigabytes. Only those around events are logged.
        self._thrifty, self._skipping, self._skipped_s = thrifty, False, 0.0
        self._skipped: actions.Log | None = None
        self._brokers = None
        if self.control.brokers and self._timed:  # otherwise demands are known exactly
            from experiments.simulation.brokers import Brokers  # slow to import

            self._brokers = Brokers(scenario, clock, senders, self.delays_s, self._adjust)
        self.pace = self._policy.pace
        self.alive = True
        self.allocation: Record = {"kind": "allocation", "flows": []}  # as it was last logged

    @property
    def control(self) -> Control:
        """The settings as they are now."""
        return self._network.control

    def start(self) -> None:
        """Put the first allocation in place, with no time passing."""
        now_s, situation = LONG_AGO_S, self._situation()
        while True:
            action = self._policy.decide(now_s, situation)
            if not isinstance(action, actions.Wait):
                list(self._carry_out(action, timed=False))
            elif math.isinf(now_s := action.until_s):
                break
        self._period = 0
        if self._brokers:
            self._clock.at(0, self._brokers.start)

    def wake(self, cause: str = "") -> None:
        """Ask the policy again, after all else that is due now. The cause "period" ends one."""
        if cause == "period":
            self._period += 1
        if not self._busy:
            self._busy = True
            self._clock.after(0, lambda: self._clock.spawn(self._act()))

    def before_event(self) -> None:
        """Log the allocation in place if that was skipped, and see that the next one is logged."""
        if self._skipped:
            record = self._skipped.record()
            if record["kind"] == "allocation":
                self.allocation = record
            self._log(**record, time_s=self._skipped_s)
        self._skipping, self._skipped = False, None

    def retune(self, retuning: Retuning) -> None:
        """Change some settings from now on."""
        if self.alive:
            self._network.control = retuning.applied_to(self.control)
            if retuning.scheme:
                self._tunnels = None
                self._senders.follow(self.control)
            if self.control.failover == "none":
                self._network.learned.clear()
                self._network.told.clear()
            elif self._down:
                self._fail_over()
            self.wake()

    def hear(self, wires: frozenset[Wire]) -> None:
        """Learn from the switches whether these wires are down."""
        down = (self._down - wires) | (self._network.dead() & wires)
        if self.alive and down != self._down:
            for wire in sorted(cables(down ^ self._down)):
                self._log("link_state", link=wire.pair, plane=wire.plane, up=wire not in down)
            self._down = down
            self.wake()

    def _adjust(self) -> None:
        """Learn from a broker that its hosts' demands have changed, and cannot wait."""
        self._urgent += 1
        self.wake()

    def _situation(self) -> actions.Situation:
        needs = self._brokers.needs if self._brokers else actions.Needs(self._senders.demands())
        needs = replace(needs, pinned=self._senders.pinned)
        return actions.Situation(
            self.control, needs, self._down, self._period, self._urgent, self.links
        )

    def _act(self) -> Iterator[float]:
        """Carry out actions until the policy waits. Yields the seconds that each takes."""
        situation = self._situation()
        while self.alive:
            action = self._policy.decide(self._clock.now_s, situation)
            if isinstance(action, actions.Wait):
                if math.isfinite(action.until_s):
                    self._clock.at(action.until_s, self.wake)
                break
            for span_s in self._carry_out(action, self._timed):
                yield span_s
                situation = self._situation()
        self._busy = False

    def _carry_out(self, action: actions.Action, timed: bool) -> Iterator[float]:
        match action:
            case actions.Install(configuration) if timed:
                failing_over = bool(self._down) and self.control.failover != "none"
                for each in configuration.rounds(self._sent.labels.keys(), failing_over):
                    yield self._send(each)
            case actions.Install(configuration):
                self._sent = configuration
                self._network.held = dict.fromkeys(self._scenario.topology.sites, configuration)
            case actions.FailOver() if self.control.failover != "none":
                yield self._fail_over()
            case actions.Listen(until_s):
                yield until_s - self._clock.now_s
            case actions.SetRates():
                self._grant(action)
            case actions.Log(head) if self._skipping and head["kind"] in SKIPPABLE:
                self._skipped = action if self._has_slots else None
                self._skipped_s = self._clock.now_s
            case actions.Log(head) if self._has_slots or head["kind"] == "warning":
                record = head.copy() if self._skipping else action.record()
                if self.control.solve_time_s == 0 or record.get("cause") == "start":
                    record.pop("solve_s", None)  # what it took the machine is not simulated
                if record["kind"] == "allocation":
                    self.allocation, self._skipping = record, self._thrifty
                if record["kind"] != "step" or timed:
                    self._log(**record)

    def _fail_over(self) -> float:
        """Tell each site what is down. Returns how long the last takes to confirm it."""
        network, broken = self._network, self._network.broken(self._down)
        rules = rules_failed_over(self._policy.configuration, broken)
        confirmed_s = 0.0
        for site in self._scenario.topology.sites:
            delay_s = self.delays_s.get(site, 0)
            lag_s = delay_s + (self.control.rule_time_s * rules[site] if self._timed else 0)
            self._clock.after(lag_s, partial(network.told.__setitem__, site, broken))
            # Where switches fail over by themselves, every one must forget what it has learned.
            if rules[site] or self.control.failover_by == "data-plane":
                confirmed_s = max(confirmed_s, lag_s + delay_s)

        def confirmed() -> None:
            network.learned &= network.broken(network.dead())
            self._log(**failover_record(self._down))

        self._clock.after(confirmed_s, confirmed)
        return confirmed_s

    def _send(self, configuration: Configuration) -> float:
        """Send a step to every switch at once. Returns how long the last takes to confirm it."""
        changed = rules_changed(self._sent, configuration)
        self._sent, slow_s = configuration, self._scenario.emulation.slow_switches_s
        confirmed_s = 0.0
        for site in self._scenario.topology.sites:
            delay_s = self.delays_s.get(site, 0)
            work_s = self.control.rule_time_s * changed[site]
            work_s += slow_s.get(site, 0) if changed[site] else 0
            # A switch works through its messages in order.
            due_s = max(self._clock.now_s + delay_s, self._free_s.get(site, 0)) + work_s
            self._free_s[site] = due_s
            self._clock.at(due_s, partial(self._network.held.__setitem__, site, configuration))
            if changed[site]:
                confirmed_s = max(confirmed_s, due_s - self._clock.now_s + delay_s)
        return confirmed_s

    def _grant(self, grant: actions.SetRates) -> None:
        self._network.exact = self._solved
        if not self._brokers:
            self._senders.grant({f: grant.rates.get(f, 0.0) for f in self._senders.entries})
        elif self._brokers.grant(grant, scheme_of(self.control).rate_control):
            self._policy.hosts_slowed()

    def _in_time(self, plan: Callable[..., planner.Update], *arguments: object) -> planner.Update:
        """Plan with the user's scheme, which may hang. One that has is not waited for again."""
        if self._overdue:
            raise self._overdue
        try:
            with deadline.limited(deadline.SCHEME_S, deadline.SCHEME_S):
                return plan(*arguments)
        except deadline.Overdue as error:
            self._overdue = error
            raise

    def _solve(
        self,
        topology: Topology,
        control: Control,
        _configuration: Configuration,
        _rates: Mapping[Flow, float],
        demands: Demands,
        pinned: Mapping[Flow, Split],
        _expected: Demands,
        history: Sequence[Demands],
        _whole: Topology,
        _drained: frozenset[Pair],
        link_loads: Mapping[Pair, float],
    ) -> planner.Update:
        """In place of `planner.plan`: exact splits, which need no steps."""
        warnings = []
        if self._tunnels is None:
            self._tunnels = find_tunnels(topology, sorted({f.pair for f in demands}), control)
            if stranded := [pair for pair, paths in self._tunnels.items() if not paths]:
                warnings.append(no_path_warning(stranded))
        problem = finite(Problem(topology, demands, self._tunnels, control, pinned))
        previous = self._network.exact or {}
        problem = replace(problem, previous=previous, history=history, link_loads=link_loads)
        self._solved = solve(problem)
        return planner.Update([], {}, rates(self._solved), 0, warnings=warnings)
