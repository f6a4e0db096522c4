"""One case: what a scheme decides, and where the traffic then goes."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from controller.configuration import Configuration
from controller.fabric import CLASS_QUEUE, VICTIM_QUEUE
from controller.planning import planner
from controller.settings import Control
from controller.te import plugins, schemes
from controller.te.allocators.optimum import Optimum
from controller.te.model import (
    Allocation,
    History,
    Problem,
    Settings,
    Split,
    Tunnels,
    by_pair,
    rates,
)
from controller.te.refill import adjust_rates
from controller.te.rule_limit import budget
from controller.te.solver.graph import Graph
from controller.te.solver.lp import Floats
from controller.te.splits.loads import splits_of
from controller.te.splits.slots import fit_slots
from controller.te.tunnel_table import listed
from controller.te.tunnels.ecmp_valiant import EVERY_PATH, weights_of
from experiments.deadline import limited
from experiments.evaluation.forwarding import Forwarding
from experiments.evaluation.measures import INTACT, Measures, State, Traffic, ends_of
from experiments.evaluation.study import Method
from experiments.simulation.network import Network
from topos.errors import SwanbedError
from topos.failures import Failure
from topos.model import Demands, Flow, Pair, Path, Topology, TrafficClass, both_ways

MOST_FLOWS_CACHED = 50_000


@dataclass(frozen=True)
class Decision:
    """Where a scheme sends each flow, what the hosts send, and how long the scheme took."""

    forwarding: Forwarding
    sent: Floats
    solve_s: float
    rules: int
    splits: Mapping[Flow, Split] = field(default_factory=dict)
    """Empty for ECMP, whose paths are not listed."""
    allocation: Allocation = field(default_factory=dict)
    tunnels: Tunnels = field(default_factory=dict)
    """Those to which a flow can fail over, besides its own in `allocation`."""
    installed: Configuration | None = None


class Question(NamedTuple):
    """The actual matrix, and all that the scheme is told."""

    actual: Floats
    foreseen: Floats
    memory: plugins.Memory
    history: Sequence[Demands] = ()
    previous: Allocation = {}  # noqa: RUF012
    link_loads: Mapping[Pair, float] = {}


class Evaluator:
    """A scheme on a network. Arrays of Mbit/s are in the order of `flows`."""

    def __init__(
        self, topology: Topology, flows: tuple[Flow, ...], control: Control, method: Method
    ) -> None:
        self._topology, self._flows = schemes.as_routed(topology, control), flows
        self._control, self._scheme = schemes.in_effect(control), schemes.scheme_of(control)
        self._method = method.for_ideal() if self._scheme.ideal else method
        self._graph = Graph(self._topology)
        self._ends = ends_of(self._graph, flows)
        classes = np.array([flow.cls.value for flow in flows])
        self._classes = {cls: own for cls in TrafficClass if (own := classes == cls.value).any()}
        self._mended: WeakKeyDictionary[State, Tunnels] = WeakKeyDictionary()
        self.intact = self.state(INTACT)

    def state(self, failure: Failure) -> State:
        """The network as this scheme has it after a failure."""
        return State(self._topology, self._graph, self._ends, failure)

    def question(self, mbps: Floats, memory: plugins.Memory) -> Question:
        """What is asked for the last of these matrices, with nothing of the past but a forecast."""
        return Question(mbps[-1], self._method.forecast.demands(mbps), memory)

    def series(
        self, mbps: Floats, first: int
    ) -> Iterator[tuple[Question, Decision | SwanbedError]]:
        """Decide on the intact network for each matrix from `first` on, in order."""
        memory, previous = plugins.Memory(), Allocation()
        loads = dict.fromkeys(self._topology.link, 0.0)
        observes = schemes.is_users(self._control)
        for now in range(first, len(mbps)):
            question = self.question(mbps[: now + 1], memory)
            if observes:
                history = History(mbps[:now], self._demands)
                question = question._replace(history=history, previous=previous, link_loads=loads)
            try:
                decision = self.decide(question)
                if observes:
                    _, carried = self.measure(decision, self.intact)
                    loads = dict(zip(loads, carried.tolist(), strict=True))
                    previous = decision.allocation
            except SwanbedError as error:
                yield question, error
            else:
                yield question, decision

    def decide(self, question: Question) -> Decision:
        """The scheme's decision for the intact network."""
        return self._decide(question, self.intact)

    def react(self, question: Question, intact: Decision, state: State) -> Decision:
        """The decision once the controller has answered a failure, if it does."""
        if not state.failure.circuits or self._method.reaction not in ("resplit", "reallocate"):
            return intact
        # This failure is only one of many that might happen, so the scheme must not remember it.
        asked = question._replace(memory=question.memory.on_trial())
        if schemes.is_users(self._control):
            asked = asked._replace(previous=intact.allocation)
        return self._decide(asked, state, intact if self._method.reaction == "resplit" else None)

    def measure(self, decision: Decision, state: State) -> tuple[Measures, Floats]:
        """The steady state of UDP after any failover, and what each link then carries."""
        return state.measure(list(self._traffic(decision, state)))

    def churn(self, before: Decision, after: Decision) -> float | None:
        """The share of what is sent now that the old splits would put on another tunnel."""
        moved = 0.0
        for flow, mbps in (
            zip(self._flows, after.sent.tolist(), strict=True) if after.splits else ()
        ):
            old, new = before.splits.get(flow), after.splits.get(flow)
            if old and new and old != new:
                moved += mbps * sum(max(0, share - old.get(p, 0)) for p, share in new.items())
        return moved / float(after.sent.sum()) if after.sent.any() else None

    def _decide(self, question: Question, state: State, kept: Decision | None = None) -> Decision:
        """With `kept`, only on those of its tunnels that work."""
        if not kept and (weights := self._ecmp_weights(state)) is not None:
            began = time.process_time()
            found = Forwarding.by_ecmp(self._graph, weights + state.barred, self._ends)
            solve_s = time.process_time() - began
            return Decision(found, question.actual, solve_s, found.most_tunnels(self._graph))
        problem = replace(
            self._problem(self._demands(question.foreseen), state, kept),
            history=question.history,
            previous=question.previous,
            link_loads=question.link_loads,
        )
        began, installed = time.process_time(), None
        with limited(self._method.time_limit_s), plugins.remembering(question.memory):
            if self._method.as_installed:
                installed, granted = self._install(problem, kept.installed if kept else None)
                splits = splits_of(installed.slots)
                allocation = {f: {p: s * granted[f] for p, s in splits[f].items()} for f in splits}
            else:
                granted = rates(allocation := self._solve(problem))
                splits = {f: _split(own, granted[f]) for f, own in allocation.items() if own}
        solve_s = time.process_time() - began
        used = ((n, *each) for n, f in enumerate(self._flows) for each in splits.get(f, {}).items())
        found = Forwarding.on_tunnels(self._topology, used)
        rules = found.most_tunnels(self._graph)
        if installed:
            rules = max(budget.occupancy(installed.labels).values(), default=0)
        spare = problem.tunnels if self._control.rule_limit is None else {}
        sent = self._sent(question, state, splits, granted)
        return Decision(found, sent, solve_s, rules, splits, allocation, spare, installed)

    def _ecmp_weights(self, state: State) -> Floats | None:
        """The links' weights, if the scheme is plain ECMP, whose paths need not be listed."""
        (paths, count), control = schemes.paths_of(self._control), self._control
        plain = (control.scheme, count, control.rule_limit) == ("ecmp", EVERY_PATH, None)
        if not plain or paths not in ("ecmp", "igp") or self._method.as_installed:
            return None
        weights = np.array(list(weights_of(state.reduced, paths).values()), float)
        return weights if 0 < weights.min() <= weights.sum() < 2**53 else None

    def _problem(self, demands: Demands, state: State, kept: Decision | None) -> Problem:
        control, left = self._control, state.left
        if kept is None:
            sparse = not schemes.is_users(control) and not self._method.as_installed
            return Problem(left, demands, self._tunnels_in(state), control, sparse=sparse)
        tunnels = self._tunnels
        if control.rule_limit is not None:  # no new tunnel is installed
            own = dict.fromkeys(path for paths in kept.allocation.values() for path in paths)
            tunnels = kept.installed.tunnels_by_pair if kept.installed else by_pair(own)
        alive = {f.pair: [*filter(left.carries, tunnels.get(f.pair, ()))] for f in demands}
        unlimited = control.model_copy(update={"rule_limit": None})
        return Problem(left, demands, alive, unlimited, restricted=True)

    def _solve(self, problem: Problem) -> Allocation:
        if problem.settings.scheme == "optimal":  # the yardstick, which no other scheme may beat
            if (best := Optimum(problem.topology, problem.demands)).utilisation <= 1:
                return best.allocation()
            if problem.settings.fairness == "auto":
                most = problem.settings.model_copy(update={"fairness": "none"})
                problem = replace(problem, settings=most)
        if problem.topology is self._topology and not problem.restricted:
            budget.check(problem)
        return schemes.solve_within_limit(problem)

    def _install(
        self, problem: Problem, kept: Configuration | None
    ) -> tuple[Configuration, dict[Flow, float]]:
        control, limits = self._control, self._scheme.rate_control
        if kept is None:
            return planner.at_rest(problem, control)
        found = schemes.solve_within_limit(problem)
        fitted = fit_slots(problem.topology, found, control, control.slots, kept.slots, limits)
        return replace(kept, slots=fitted.slots), fitted.rates

    def _sent(
        self, question: Question, state: State, splits: Mapping[Flow, Split], granted: Demands
    ) -> Floats:
        """What the hosts send. As in a run, a flow may grow into free capacity on its splits."""
        if not self._scheme.rate_control:
            return question.actual
        limits = np.array([granted.get(flow, 0.0) for flow in self._flows])
        if (grown := np.maximum(question.actual - question.foreseen, 0)).any():
            wanted = self._demands(np.minimum(question.actual, limits + grown))
            raised = adjust_rates(state.left, self._control, splits, granted, wanted, {})
            limits = np.array(list(raised.values()))
        never_limited = self._classes.get(TrafficClass.INTERACTIVE, False)
        return np.where(never_limited, question.actual, np.minimum(question.actual, limits))

    def _traffic(self, decision: Decision, state: State) -> Iterator[Traffic]:
        sent, forwarding = decision.sent, decision.forwarding
        if not state.dead or self._method.reaction not in ("rescale", "kuijia"):
            yield from self._queued(forwarding, sent, CLASS_QUEUE)
        elif decision.installed:
            yield from self._by_slots(decision.installed, sent, state)
        else:
            forwarding, unhit = forwarding.rescaled(state.works, len(sent))
            stranded = np.flatnonzero((unhit == 0) & (sent > 0)).tolist() if decision.splits else []
            queue = VICTIM_QUEUE if self._method.reaction == "kuijia" else CLASS_QUEUE
            if spare := list(self._spare(decision, state, stranded)):
                rescue = Forwarding.on_tunnels(self._topology, spare)
                yield from self._queued(rescue, sent, queue)
                sent = sent.copy()
                sent[rescue.flows] = 0
            if queue is VICTIM_QUEUE:
                victims = sent * np.where(unhit > 0, (1 - unhit).round(12), 0)
                yield from self._queued(forwarding, victims, queue)
                sent = sent - victims
            yield from self._queued(forwarding, sent, CLASS_QUEUE)

    def _queued(
        self, forwarding: Forwarding, mbps: Floats, queue: Mapping[TrafficClass, int]
    ) -> Iterator[Traffic]:
        return (Traffic(queue[cls], forwarding, mbps * own) for cls, own in self._classes.items())

    def _spare(
        self, decision: Decision, state: State, stranded: Sequence[int]
    ) -> Iterator[tuple[int, Path, float]]:
        """A flow that has lost every tunnel in use is spread equally over its idle ones."""
        flows = [self._flows[number] for number in stranded]
        idle = listed(decision.tunnels, (flow.pair for flow in flows), EVERY_PATH)
        for number, flow, paths in zip(stranded, flows, idle, strict=True):
            own = dict.fromkeys([*decision.allocation.get(flow, ()), *paths])
            working = [*filter(state.left.carries, own)]
            yield from ((number, path, 1 / len(working)) for path in working)

    def _by_slots(self, installed: Configuration, sent: Floats, state: State) -> Iterator[Traffic]:
        network, sites = Network(state.reduced, self._control), self._topology.sites
        network.held, network.told = (
            dict.fromkeys(sites, installed),
            dict.fromkeys(sites, state.dead),
        )
        ways, queues = network.ways(), defaultdict(list)
        for number, flow in enumerate(self._flows):
            for way in ways.get(flow, ()):
                queues[way.queue].append((number, way.path, way.share))
        for queue, used in queues.items():
            yield Traffic(queue, Forwarding.on_tunnels(self._topology, used), sent)

    def _tunnels_in(self, state: State) -> Tunnels:
        if not state.failure.circuits:
            return self._tunnels
        if (found := self._mended.get(state)) is None:
            whole = self._tunnels
            with limited(self._method.time_limit_s):
                found = schemes.mend_tunnels(self._topology, whole, state.left, self._control)
            self._mended[state] = found
        return found

    @cached_property
    def _tunnels(self) -> Tunnels:
        pairs = frozenset(flow.pair for flow in self._flows)
        paths, count = schemes.paths_of(self._control)
        how = Settings(paths=self._control.paths or paths, tunnels=count, seed=self._control.seed)
        find = _tunnels if len(pairs) <= MOST_FLOWS_CACHED else _tunnels.__wrapped__
        with limited(self._method.time_limit_s):
            return find(
                self._topology, both_ways(pairs) if self._method.as_installed else pairs, how
            )

    def _demands(self, mbps: Floats) -> dict[Flow, float]:
        return dict(zip(self._flows, mbps.tolist(), strict=True))


@lru_cache(maxsize=8)
def _tunnels(topology: Topology, pairs: frozenset[Pair], settings: Settings) -> Tunnels:
    return schemes.tunnel_table(topology, sorted(pairs), settings)


def _split(tunnels: Mapping[Path, float], total: float) -> Split:
    """A flow with no rate takes its first tunnel, as it does in a run."""
    if total <= 0:
        return {next(iter(tunnels)): 1.0}
    return {path: mbps / total for path, mbps in tunnels.items() if mbps > 0}
