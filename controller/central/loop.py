"""The real controller: it tells the control policy what it knows, and carries out the answers."""

import contextlib
import ctypes
import math
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from controller.central.agent_client import Switches
from controller.central.monitor import Monitor
from controller.ipc.journal import Journal
from controller.ipc.protocol import Claim, Demand, Grant
from controller.ipc.rest import Peer, PeerError
from controller.ipc.spec import Spec
from controller.planning import actions, planner
from controller.planning import demands as services
from controller.planning.actions import Situation
from controller.planning.past import Counters
from controller.planning.policy import POLL_S, Policy
from controller.planning.solve_time import SolveTimer
from controller.settings import Retuning
from controller.te.schemes import is_users, scheme_of
from topos.model import TrafficClass

LINKS_UP_S = 40
SYS_STOPWATCH = 1000  # a system call that only the virtual clock's kernel has

T = TypeVar("T")


class Controller:
    """`run` is the control loop. The REST interface calls the other methods from its threads."""

    def __init__(self, spec: Spec) -> None:
        self._spec, self._control, self._journal = spec, spec.control, Journal(spec.journal)
        self._monitor = Monitor(spec.receivers, spec.scale)
        timer = SolveTimer(spec.solve_times, _guest_stopwatch if spec.virtual else time.monotonic)
        self.policy = Policy(
            spec.topology, spec.delays_s, plan=self._plan, timer=timer, counters=self._counters
        )
        self._wake = threading.Condition()
        self._urgent = 0
        self.links = spec.link_news()
        self._counted = -1  # the agent period in which the counters were last read
        self.switches = Switches(spec, self._journal)
        self.brokers = Brokers(spec)
        self.demands = {demand.claim: demand for demand in spec.demands}
        self._needs = services.needs_of(self.demands)

    def submit(self, demands: Iterable[Demand], urgent: bool = False) -> None:
        """With brokers, demands wait for the next period, or get what fits if they are urgent."""
        with self._wake:
            self.demands = services.merge(self.demands, demands)
            self._needs = services.needs_of(self.demands)
            if urgent and self._control.brokers:
                self._urgent += 1
            self._wake.notify_all()

    def report(self, demands: Iterable[Demand], urgent: bool) -> None:
        """As `submit`, for demands from a broker, which knows nothing of pinned splits."""
        with self._wake:
            pinned = {demand.flow: demand.split for demand in self.demands.values()}
            self.submit(
                [d.model_copy(update={"split": pinned.get(d.flow)}) for d in demands], urgent
            )

    def retune(self, retuning: Retuning) -> None:
        """Change some settings from now on."""
        with self._wake:
            self._control = self.switches.control = retuning.applied_to(self._control)
            self._wake.notify_all()

    def reread_links(self) -> None:
        """Learn which links have a new capacity, or are to be drained."""
        with self._wake:
            self.links = self._spec.link_news()
            self._wake.notify_all()

    def run(self) -> None:
        """Control the network until the process ends. Raises if no first allocation can be made."""
        self.switches.watch(self._notify)
        while not self._wait(self.switches.all_connected, 10):
            self._warn("still waiting for switches to connect")
        # Starting BFD takes every link down for a second, even after it was first seen up.
        deadline = time.monotonic() + LINKS_UP_S
        while self._spec.tick(1) < 0 and not self._wait(self._links_are_up, POLL_S):
            if time.monotonic() > deadline:
                self._warn("some links did not come up")
                break
        self._take_over()
        warming_up = is_users(self._control)  # only a user's scheme is told the links' loads
        while True:
            period = self._spec.tick(self._control.periods.controller_s)
            if warming_up and period >= 0:
                warming_up = False
                self.policy.past.count_anew()
            # After the period is known, so that its update has the counters of its end.
            if self._control.brokers:
                self._read_counters()
            situation = self._situation(period)
            self._carry_out(self.policy.decide(time.monotonic(), situation), situation)

    def _plan(self, *arguments: Any) -> planner.Update:
        """Plan, and leave marks in the journal by which a user's scheme is seen to hang."""
        if not is_users(self._control):
            return planner.plan(*arguments)
        self._journal.write("planning")
        try:
            return planner.plan(*arguments)
        finally:
            self._journal.write("planned")

    def _counters(self) -> Counters:
        crossed = self.switches.crossed_bytes()
        mbit = {link: 8e-6 * count / self._spec.scale for link, count in crossed.items()}
        return max(self._spec.time_s(), 0), mbit

    def _links_are_up(self) -> bool:
        return not self.switches.down and (not self._control.bfd or self._spec.bfd_mark.exists())

    def _situation(self, period: int) -> Situation:
        with self._wake:
            return Situation(
                self._control, self._needs, self.switches.down, period, self._urgent, self.links
            )

    def _carry_out(self, action: actions.Action, situation: Situation) -> None:
        match action:
            case actions.Install(configuration):
                self.policy.unconfirmed(self.switches.install(configuration))
            case actions.FailOver(configuration):
                self.switches.install(configuration)
            case actions.SetRates():
                self._grant(action)
            case actions.Listen(until_s):
                time.sleep(max(0, until_s - time.monotonic()))
            case actions.Log():
                self._journal.write(**action.record())
            case actions.Wait(until_s, idle):
                if idle and self._control.remark:
                    excess = self._monitor.remarked(self.brokers.grants, self._control.slots)
                    self.policy.configuration = replace(self.policy.configuration, excess=excess)
                if idle or self.switches.changed():
                    self.switches.install(self.policy.configuration)  # mends a restarted switch
                self._wait(
                    lambda: (
                        self.switches.changed() or self._situation(situation.period) != situation
                    ),
                    min(until_s - time.monotonic(), POLL_S),
                )

    def _grant(self, grant: actions.SetRates) -> None:
        """Divide each flow's rate among its services, and tell their brokers."""
        grants = services.granted(grant, self.brokers.grants, scheme_of(self._control).rate_control)
        self._monitor.note_grants(grants)
        if self.brokers.grant(grants):
            self.policy.hosts_slowed()

    def _take_over(self) -> None:
        """Learn from the switches and the brokers what a predecessor left (SWAN §4.4)."""
        found = self.switches.read(self._control.slots)
        if self._spec.tick(1) >= 0 or found.labels:
            recalled = self.brokers.recall()
            if self._control.brokers:
                self.report(recalled, urgent=False)
            else:
                self.submit(recalled)
            limits = {c: mbps for c, mbps in self.brokers.grants.items() if math.isfinite(mbps)}
            rates = services.aggregate(self.demands.values(), lambda d: limits.get(d.claim, d.mbps))
            self.policy.take_over(found, rates)
        if self._control.brokers:
            counted = frozenset((r.claim.flow.src, r.address) for r in self._spec.receivers)
            self.policy.configuration = replace(self.policy.configuration, counted=counted)

    def _read_counters(self) -> None:
        """Once in each agent period: estimate interactive demand, and find excess traffic."""
        if (period := self._spec.tick(self._control.periods.agent_s)) <= self._counted:
            return
        self._counted = period
        with contextlib.suppress(PeerError):
            self._monitor.observe(self.switches.counters(), self.brokers.grants, time.monotonic())
        estimates = self._monitor.estimates().items()
        self.submit(
            self.demands[claim].asking(inflated, mean) for claim, (mean, inflated) in estimates
        )
        for claim, mbps in self._monitor.excess.items():
            self._journal.write("excess", service=claim.service, **claim.flow.to_json(), mbps=mbps)

    def _wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        with self._wake:
            return bool(self._wake.wait_for(condition, timeout_s))

    def _notify(self) -> None:
        with self._wake:
            self._wake.notify_all()

    def _warn(self, message: str) -> None:
        self._journal.write("warning", message=message)


class Brokers:
    """The controller's side of the brokers.

    A broker that does not answer is passed over: its hosts stop, and its backup asks anew.
    """

    def __init__(self, spec: Spec) -> None:
        self._peers = {name: Peer(spec.socket(name)) for name in set(spec.brokers.values())}
        self._broker_of = {
            demand.claim: spec.brokers[demand.service]
            for demand in spec.demands
            if demand.cls != TrafficClass.INTERACTIVE
        }
        self.grants: dict[Claim, float] = {}

    def grant(self, grants: Mapping[Claim, float]) -> bool:
        """Returns whether any host must slow down."""
        old, self.grants = self.grants, dict(grants)
        news = [c for c in self._broker_of if c in grants and grants[c] != old.get(c)]
        for name, peer in self._peers.items():
            if body := [Grant.of(c, grants[c]) for c in news if self._broker_of[c] == name]:
                with contextlib.suppress(PeerError):
                    peer.call("PUT", "/allocation", type(None), body)
        return any(grants[claim] < old.get(claim, 0) for claim in news)

    def recall(self) -> list[Demand]:
        """For a backup: take up the grants that the brokers hold, and return their demands."""
        self.grants = {grant.claim: grant.mbps for grant in self._get("/allocation", list[Grant])}
        return self._get("/demands", list[Demand])

    def _get(self, route: str, returns: type[list[T]]) -> list[T]:
        found: list[T] = []
        for peer in self._peers.values():
            with contextlib.suppress(PeerError):
                found += peer.call("GET", route, returns)
        return found


def _guest_stopwatch() -> float:
    """The virtual clock, plus the host's time in which this process and its children computed."""
    call = ctypes.CDLL(None).syscall
    call.restype = ctypes.c_long
    return time.monotonic() + int(call(SYS_STOPWATCH)) / 1e9
