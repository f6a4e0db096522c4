"""The control policy (SWAN §4): every decision that the controller makes, and none of its effects.

The real controller and the simulator both call `Policy.decide` in a loop, and carry out the action
that it returns. An *update* takes the network to a new allocation: hosts lower their rates, the
switches go through its *steps*, and hosts raise their rates. Under a rule limit the steps come in
several *stages*, each of which adds tunnels, moves traffic and removes tunnels.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from controller.configuration import Configuration
from controller.fabric import Wire, without_wires
from controller.ipc.protocol import LinkNews
from controller.ipc.records import Cause, Record, unplanned
from controller.planning import planner
from controller.planning.actions import (
    Action,
    FailOver,
    Install,
    Listen,
    Log,
    Needs,
    SetRates,
    Situation,
    Wait,
)
from controller.planning.past import Counters, Past
from controller.planning.solve_time import SolveTimer
from controller.planning.steps import DRAIN_S, SETTLE_S, Step
from controller.te.plugins import remembering
from controller.te.refill import adjust_rates, lend_margins
from controller.te.schemes import is_users, scheme_of
from controller.te.splits.loads import splits_of
from topos.errors import SwanbedError
from topos.model import Demands, Flow, Topology, TrafficClass

RETRY_S = 0.5  # before a step that a switch did not confirm is sent again
POLL_S = 0.05
LISTEN = 0.1
"""Links that fail together are reported one by one, and a plan for the first wastes a round trip
to the farthest switch. So the controller first listens for this share of one."""
ROUND_OFF_S = 1e-6

Actions = Iterator[Action]


class Superseded(Exception):
    """The network changed under an update, so the rest of its steps no longer hold."""


Command = Literal["hold", "release", "step"]


class Pace:
    """Whether each step of an update must wait for the user's permission."""

    def __init__(self) -> None:
        self.by_hand = False
        self._allowed = False

    def obey(self, command: Command) -> None:
        """`hold` makes steps wait, `step` lets through one that does, and `release` lets all."""
        self._allowed = command == "step"
        self.by_hand = self.by_hand if command == "step" else command == "hold"

    def begin_step(self) -> None:
        """A permission counts only for the step that was waiting when it came."""
        self._allowed = False

    def may_step(self) -> bool:
        """Whether the step that waits may go."""
        return self._allowed or not self.by_hand


class Policy:
    """Decides when to update, what to plan with, when to wait for hosts and which steps to send."""

    def __init__(
        self,
        topology: Topology,
        delays_s: Mapping[str, float],
        *,
        instant: bool = False,
        plan: Callable[..., planner.Update] = planner.plan,
        timer: SolveTimer | None = None,
        counters: Callable[[], Counters] = lambda: (0.0, {}),
    ) -> None:
        """`delays_s` are from the controller to each site, and empty if links have no delay.

        With `instant`, an update is one configuration that takes no time, as in a long simulation.
        `plan` is called as `planner.plan` is, and `timer` says how long it takes.
        `counters` reads the switches' counters of their links.
        """
        self.configuration = Configuration()
        """What the switches were last sent."""
        self.rates: dict[Flow, float] = {}
        self.pace = Pace()
        self._first = self._topology = topology  # at the start, and as the latest plan knew it
        self._links, self._delays_s = LinkNews(), delays_s
        self._instant, self._plan, self._timer = instant, plan, timer or SolveTimer()
        self._due: Cause | None = "start"
        self.past = Past(counters)
        self._avoided: frozenset[Wire] = frozenset()  # the dead links that the latest plan knew of
        self._told: frozenset[Wire] = frozenset()  # and those that the switches were told of
        self._planned: Needs | None = None
        self._answered = 0  # urgent requests
        self._removal: tuple[float, Configuration] | None = None  # of tunnels, once they drain
        self._slowed = False
        self._unconfirmed: Mapping[str, str] = {}
        self._now_s = -math.inf
        self._situation: Situation
        self._actions = self._run()

    def decide(self, now_s: float, situation: Situation) -> Action:
        """The next action. `now_s` is any clock that never goes back, and `Wait` uses the same.

        Raises a SwanbedError if the very first allocation cannot be made.
        """
        before = situation if math.isinf(self._now_s) else self._situation
        self._now_s, self._situation, control = now_s, situation, situation.control
        if before.control.failover == "none" != control.failover:
            self._due = self._due or "settings"  # for the backup tunnels
        if before.control.scheme != control.scheme:
            self._due = self._due or "settings"
        if control.brokers and situation.period > max(0, before.period):
            self._due = self._due or "period"
            if not self._instant:  # brokers report on the period that has just ended
                self.past.demands.append(situation.needs.demands)
        return next(self._actions)

    def take_over(self, configuration: Configuration, rates: Mapping[Flow, float]) -> None:
        """Before the first decision: go on from what an earlier controller left (SWAN §4.4)."""
        self._due, self.configuration, self.rates = "takeover", configuration, dict(rates)

    def hosts_slowed(self) -> None:
        """Report that the latest `SetRates` lowered the rate of some host."""
        self._slowed = True

    def unconfirmed(self, switches: Mapping[str, str]) -> None:
        """Report which switches did not confirm the latest `Install`, and why."""
        self._unconfirmed = switches

    def _run(self) -> Actions:
        while True:
            try:
                if cause := self._cause():
                    if self._situation.control.failover_by == "controller":
                        yield from self._fail_over()  # planning can take long, and traffic is out
                    elif cause == "topology" and self._delays_s:
                        yield Listen(self._now_s + LISTEN * 2 * max(self._delays_s.values()))
                    yield from self._update(cause)
                elif self._told != self._situation.down:
                    yield from self._fail_over()
                elif self._answered != self._situation.urgent:
                    yield from self._adjust()
                elif self._removal and self._has_come(self._removal[0]):
                    labels, self._removal = self._removal[1].labels, None
                    self.configuration = replace(self.configuration, labels=labels)
                    yield Install(self.configuration)
                else:
                    yield Wait(self._removal[0] if self._removal else math.inf, idle=True)
            except Superseded:
                self._due = self._due or "topology"  # even if the link is back already
                yield Log({"kind": "update_superseded"})

    def _cause(self) -> Cause | None:
        """Of several causes the first allocation wins, then a change of links, then the oldest."""
        if self._due not in ("start", "takeover") and self._links_changed():
            return "topology"
        # With brokers, a new demand waits for the end of the period.
        changed = not self._situation.control.brokers and self._situation.needs != self._planned
        return self._due or ("demand" if changed else None)

    def _links_changed(self) -> bool:
        now = self._situation
        changed = (now.down, now.links) != (self._avoided, self._links)
        return (now.control.reallocate and changed) or now.links.drained != self._links.drained

    def _update(self, cause: Cause) -> Actions:
        control, needs, down, _, self._answered, self._links = self._situation
        self._topology = self._first.with_links(self._links.changed)
        if not control.reallocate:
            down &= self._avoided  # no new failure counts, but nothing returns to a known one
        failed = bool(down - self._avoided)
        self._due, self._planned, self._avoided, self._removal = None, needs, down, None
        current, own = replace(self.configuration, down=down), is_users(control)
        # A built-in scheme estimates from the past only where it is not told the present.
        history = tuple(self.past.demands) if own or self._instant or control.brokers else ()
        link_loads = self.past.link_loads() if own else {}
        news = not control.brokers and cause in ("start", "takeover", "demand")
        if news or (self._instant and cause != "topology"):
            self.past.demands.append(needs.demands)  # these are the demands of the period to come
        stop_timer = self._timer.start(0 if cause == "start" else control.solve_time_s)
        at_once = control.model_copy(update={"updates": "one-shot"})
        update: planner.Update | SwanbedError
        try:
            with remembering(self.past.memory):
                update = self._plan(
                    self._surviving(),
                    at_once if self._instant else control,
                    current,
                    self.rates,
                    needs.demands,
                    needs.pinned,
                    _interactive(needs.expected),
                    history,
                    self._topology,
                    self._links.drained,
                    link_loads,
                )
        except SwanbedError as error:
            if cause == "start":
                raise
            update = error
        if charged_s := stop_timer():  # meanwhile the old allocation stays, whatever happens
            yield Listen(self._now_s + charged_s)
        if isinstance(update, SwanbedError):
            yield Log(unplanned(update))
            return
        moves = sum(step.kind == "move" for step in update.steps)
        about: Record = {"kind": "update", "cause": cause, "steps": moves, "stages": update.stages}
        yield Log({**about, "solve_s": charged_s or update.solve_seconds})
        for message in _warnings_of(update):
            yield Log({"kind": "warning", "message": message})
        if not self._instant:
            yield from self._carry_out(update, needs, current, failed)
        elif update.steps:
            yield from self._install(update.steps[-1].configuration)
        yield self._settle(update.after, needs)
        yield self._showing({"kind": "allocation"}, needs)

    def _carry_out(
        self, update: planner.Update, needs: Needs, current: Configuration, failed: bool
    ) -> Actions:
        self.rates, self._slowed, control = update.during, False, self._situation.control
        yield SetRates(update.during, needs, ceiling=update.after)
        lowered_s = self._now_s
        # After a failure, waiting for the hosts would lose more than the congestion does.
        if self._slowed and not failed and control.brokers and not scheme_of(control).ideal:
            lowered_s += control.periods.host_s + max(self._delays_s.values(), default=0)
            yield Log({"kind": "rates_lowered"})
        if self._topology.planes > 1:
            # The steps count on the physical links that are up. Set now, that goes out with the
            # news of a failure, and costs no round trip of its own.
            self.configuration = current
            yield from self._install(current)
        yield from self._take_steps(update.steps, lowered_s)
        yield from self._pause(lowered_s)

    def _take_steps(self, steps: Sequence[Step], lowered_s: float) -> Actions:
        """`lowered_s` is when the hosts will have slowed down. No traffic moves before then."""
        flight_ms = max(map(self._topology.delay_ms, self.configuration.labels), default=0)
        drain_s = DRAIN_S + (flight_ms / 1000 if self._delays_s else 0)
        moves, moved = sum(step.kind == "move" for step in steps), 0
        for step in steps:
            if step.kind == "remove_tunnels":
                if step is steps[-1]:  # no one need wait for this
                    self._removal = (self._now_s + drain_s, step.configuration)
                    return
                yield from self._pause(self._now_s + (drain_s if moved else 0))
            if step.kind == "move":
                yield from self._pause(lowered_s)
                if self._situation.period >= 0:
                    yield from self._await_turn(moved + 1, moves)
            yield from self._install(step.configuration)
            if step.peak is not None:
                moved += 1
                done: Record = {"kind": "step", "step": moved, "of": moves}
                done["peak_non_background"], done["peak"] = step.peak
                yield self._showing(done, self._situation.needs)
                yield from self._pause(self._now_s + SETTLE_S)

    def _await_turn(self, step: int, steps: int) -> Actions:
        yield from self._pause(self._now_s + self._situation.control.step_pause_s)
        self.pace.begin_step()
        if self.pace.by_hand:
            yield Log({"kind": "step_waiting", "step": step, "of": steps})
        while not self.pace.may_step():
            yield from self._pause(self._now_s + POLL_S)

    def _install(self, configuration: Configuration) -> Actions:
        """Go no further until every switch confirms: any mix of two adjacent steps is safe."""
        yield from self._pause(self._now_s)
        self.configuration = configuration
        reported: Mapping[str, str] = {}
        while True:
            self._unconfirmed = {}
            yield Install(configuration)
            if not self._unconfirmed:
                return
            if self._unconfirmed != reported:
                reported = self._unconfirmed
                yield Log({"kind": "update_stopped", "switches": dict(reported)})
            yield from self._pause(self._now_s + RETRY_S)

    def _pause(self, until_s: float) -> Actions:
        """Wait within an update. Failures are still passed on, and may end the update."""
        while True:
            if self._links_changed():
                raise Superseded
            if self._told != self._situation.down:
                yield from self._fail_over()
            elif self._has_come(until_s):
                return
            else:
                yield Wait(until_s)

    def _fail_over(self) -> Actions:
        if self._told != self._situation.down:
            self._told = self._situation.down
            yield FailOver(self.configuration)

    def _adjust(self) -> Actions:
        """Meet a sudden need with the splits that are installed."""
        control, needs, _, _, self._answered, _ = self._situation
        if self._instant or not (control.adjust and scheme_of(control).rate_control):
            return
        slots, before, means = self.configuration.slots, self.rates, _interactive(needs.expected)
        rates = adjust_rates(
            self._surviving(), control, splits_of(slots), before, needs.demands, means
        )
        yield self._settle(rates, needs)
        if rates != before:
            yield self._showing({"kind": "adjustment"}, needs)

    def _settle(self, rates: dict[Flow, float], needs: Needs) -> SetRates:
        """Set rates that will stand for a while, so that margins are worth lending."""
        self.rates, slots, control = rates, self.configuration.slots, self._situation.control
        lent = lend_margins(self._surviving(), control, slots, rates, needs.demands, needs.expected)
        return SetRates(lent, needs)

    def _showing(self, record: Record, needs: Needs) -> Log:
        return Log(record, (needs.demands, self.configuration, self.rates))

    def _surviving(self) -> Topology:
        return without_wires(self._topology, self._avoided) if self._avoided else self._topology

    def _has_come(self, time_s: float) -> bool:
        return self._now_s >= time_s - ROUND_OFF_S


def _interactive(demands: Demands) -> Demands:
    return {flow: mbps for flow, mbps in demands.items() if flow.cls is TrafficClass.INTERACTIVE}


def _warnings_of(update: planner.Update) -> list[str]:
    """What a user should know about an update, as sentences."""
    warnings = list(update.warnings)
    if update.lowered:
        flows = "1 flow is" if len(update.lowered) == 1 else f"{len(update.lowered)} flows are"
        warnings.append(f"to keep this update free of congestion, {flows} lowered until it is done")
    if not update.safe:
        warnings.append("interactive traffic, which is not limited, may overload a link meanwhile")
    return warnings
