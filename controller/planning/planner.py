"""From demands and the present state to an update: rates to hold, steps to install, new rates."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from controller.configuration import Configuration
from controller.planning.steps import StageEnd, Step, UpdateBuilder
from controller.settings import Control
from controller.te import plugins, schemes
from controller.te.model import Installed, Problem, Slots, Split, Tunnels, lesser_rates, step_limit
from controller.te.protection import backups
from controller.te.rule_limit import budget
from controller.te.rule_limit.after_failure import fit_required_tunnels, name_pairs, no_path_warning
from controller.te.splits.loads import in_mbps
from controller.te.splits.slots import fit_slots
from topos.model import Demands, Flow, Pair, Path, Topology, TrafficClass, both_ways


@dataclass(frozen=True)
class Update:
    """The way to a new allocation: the steps, and the hosts' rates during and after them."""

    steps: list[Step]
    during: dict[Flow, float]
    """What each flow may send until the last move is done: its least over all stages."""
    after: dict[Flow, float]
    solve_seconds: float
    lowered: dict[Flow, float] = field(default_factory=dict)
    """Flows held below both their old and their new rate, because no plan existed otherwise."""
    safe: bool = True
    stages: int = 1
    """The rounds of adding tunnels, moving traffic and removing tunnels (SWAN §4.3.2)."""
    warnings: list[str] = field(default_factory=list)
    """The pairs that have just lost their last path, and what the rule limit has cost."""


def check_rule_limit(
    topology: Topology, control: Control, flows: Iterable[Flow], pinned: Mapping[Flow, Split]
) -> None:
    """Raise an InputError unless the pinned tunnels and one each way for every pair fit."""
    if (control := schemes.in_effect(control)).rule_limit is not None:
        budget.check(_problem(topology, control, dict.fromkeys(flows, 0.0), pinned))


def candidates(topology: Topology, control: Control, flows: Iterable[Flow]) -> Tunnels:
    """The tunnels that `plan` chooses among for these flows."""
    return _tunnels(topology, both_ways(flow.pair for flow in flows), control, None)


def reread_schemes() -> None:
    """Have edited scheme files read again, and find anew the tunnels that they ask for."""
    if plugins.forget_edited():
        _tunnels.cache_clear()


def plan(
    topology: Topology,
    control: Control,
    current: Configuration,
    rates: Mapping[Flow, float],
    demands: Demands,
    pinned: Mapping[Flow, Split],
    expected: Demands | None = None,
    history: Sequence[Demands] = (),
    whole: Topology | None = None,
    drained: frozenset[Pair] = frozenset(),
    link_loads: Mapping[Pair, float] | None = None,
) -> Update:
    """Plan the way from `current` to a new allocation on `topology`, the network as it is now.

    `demands` holds inflated interactive demands, and `expected` their means (SWAN §4.2).
    `history` holds the demands of earlier periods, newest last, for schemes that estimate.
    `whole` is the network with no failure: the tunnels that survive are not sought again.
    The `drained` links carry traffic on the way, and none at the end.
    """
    working, topology = topology, topology.without(drained) if drained else topology
    control = schemes.in_effect(control)
    problem = replace(
        _problem(topology, control, demands, pinned, whole),
        expected=expected or {},
        previous=in_mbps(current.slots, rates),
        history=history,
        link_loads=link_loads or {},
    )
    pairs = dict.fromkeys(flow.pair for flow in demands)
    stranded = [pair for pair in pairs if not problem.tunnels.get(pair)]
    problem, warnings = fit_required_tunnels(problem, current.in_use())
    if news := [pair for pair in stranded if pair in current.routes or not current.labels]:
        warnings.append(no_path_warning(news))
    started = time.perf_counter()
    target = _allocate(problem, control, current.slots)
    solve_seconds = time.perf_counter() - started
    goal = _with_backups(_goal(problem, current, target), topology, control, current)

    builder = UpdateBuilder(
        replace(problem, topology=working), control, current, lesser_rates(rates, target.rates)
    )
    if control.rule_limit is None:
        builder.stage(goal)
    elif short := _in_stages(builder, problem, control, control.rule_limit, goal):
        missing = [(path[0], path[-1]) for path in goal.tunnels.keys() - short.tunnels.keys()]
        warnings.append(
            f"the switches are too full to add the new tunnels for {name_pairs(missing)} "
            "before removing the old; those pairs make do with what is installed"
        )
        target = short.allocation
    lowered = {
        flow: rate
        for flow, rate in builder.held.items()
        if flow in current.slots
        and rate < min(rates.get(flow, 0.0), target.rates.get(flow, 0.0)) * (1 - 1e-9)
    }
    return Update(
        steps=builder.steps(),
        during=builder.held,
        after=target.rates,
        solve_seconds=solve_seconds,
        lowered=lowered,
        safe=builder.safe,
        stages=builder.stages,
        warnings=warnings,
    )


def at_rest(problem: Problem, control: Control) -> tuple[Configuration, dict[Flow, float]]:
    """What empty switches would come to hold for this problem, and each flow's rate."""
    problem, empty = fit_required_tunnels(problem, set())[0], Configuration()
    target = _allocate(problem, control, {})
    goal = _with_backups(_goal(problem, empty, target), problem.topology, control, empty)
    held = Configuration(slots=target.slots, routes=goal.routes)
    return held.with_tunnels(goal.tunnels), target.rates


def _goal(problem: Problem, current: Configuration, allocation: Installed) -> StageEnd:
    routes = {pair: paths[0] for pair, paths in problem.tunnels.items() if paths}
    in_use = replace(current, slots=allocation.slots, routes=routes).in_use()
    carried = budget.traffic(in_mbps(allocation.slots, allocation.rates))
    return StageEnd(allocation, routes, {path: carried.get(path, 0.0) for path in in_use})


def _with_backups(
    goal: StageEnd, topology: Topology, control: Control, current: Configuration
) -> StageEnd:
    """Failover needs a tunnel that avoids the failure. Traffic comes first under a rule limit."""
    if control.failover == "none":
        return goal
    spare: Iterable[Path] = backups(topology, goal.tunnels, current.labels)
    if control.rule_limit is not None:
        spare = budget.pack(budget.resting_limit(control.rule_limit, control), goal.tunnels, spare)
    return replace(goal, tunnels=dict.fromkeys(spare, 0.0) | goal.tunnels)


def _in_stages(
    builder: UpdateBuilder, problem: Problem, control: Control, limit: int, goal: StageEnd
) -> StageEnd | None:
    """Change the tunnel set (SWAN §4.3.2). If the goal is out of reach, where it ends instead."""
    change = budget.TunnelChange(problem.topology, control, limit, goal.tunnels, goal.routes)
    if not change.after_adding(builder.last.labels) >= goal.tunnels.keys():
        builder.clear(goal.tunnels)
    left = step_limit(control.rule_scratch)
    while True:
        left -= 1
        present = set(builder.last.labels)
        added = change.after_adding(present)
        if added >= goal.tunnels.keys():
            builder.stage(goal)
            return None
        carried = budget.traffic(in_mbps(builder.last.slots, builder.held))
        kept = change.after_removing(added, carried, left)
        stuck = left == 0 or kept == present
        interim = _on_tunnels(problem, kept)
        if not stuck:
            interim = replace(interim, demands={f: builder.held[f] for f in problem.demands})
        stop = _goal(interim, builder.last, _allocate(interim, control, builder.last.slots))
        stop = replace(stop, tunnels={p: 0.0 for p in kept if p in goal.tunnels} | stop.tunnels)
        if stuck:
            builder.stage(stop)
            return stop
        builder.stage(_with_interactive(stop, builder.held))


def _on_tunnels(problem: Problem, kept: set[Path]) -> Problem:
    """The problem on an interim set, which may hold old tunnels that are no longer candidates."""
    quickest_first = sorted(kept, key=lambda path: (problem.topology.delay_ms(path), path))
    restricted = budget.restrict(budget.including(problem, quickest_first), kept)
    return replace(restricted, settings=problem.settings.model_copy(update={"rule_limit": None}))


def _with_interactive(stop: StageEnd, held: Mapping[Flow, float]) -> StageEnd:
    """Hosts do not limit interactive traffic, so a stage must reckon with all of it."""
    slots, rates = stop.allocation.slots, stop.allocation.rates
    sent = {flow: held[flow] for flow in slots if flow.cls == TrafficClass.INTERACTIVE}
    return replace(stop, allocation=Installed(slots, rates | sent))


def _allocate(problem: Problem, control: Control, current: Mapping[Flow, Slots]) -> Installed:
    limited = schemes.scheme_of(control).rate_control
    endless = [] if limited else [f for f, demand in problem.demands.items() if math.isinf(demand)]
    allocation = schemes.solve_within_limit(schemes.finite(problem))
    fitted = fit_slots(
        problem.topology, allocation, control, control.slots, current, limited, problem.pinned
    )
    offered = {f: problem.expected.get(f, math.inf) for f in endless if f in fitted.slots}
    return Installed(fitted.slots, fitted.rates | offered)


def _problem(
    topology: Topology,
    control: Control,
    demands: Demands,
    pinned: Mapping[Flow, Split],
    whole: Topology | None = None,
) -> Problem:
    pairs = both_ways(flow.pair for flow in demands)
    tunnels = _tunnels(topology, pairs, control, None if whole == topology else whole)
    alive = _alive({flow: pinned[flow] for flow in demands if flow in pinned}, topology)
    return Problem(topology, demands, tunnels, control, alive)


@lru_cache(maxsize=16)
def _tunnels(
    topology: Topology, pairs: frozenset[Pair], control: Control, whole: Topology | None
) -> Tunnels:
    if whole is not None:
        return schemes.mend_tunnels(whole, _tunnels(whole, pairs, control, None), topology, control)
    return schemes.find_tunnels(topology, sorted(pairs), control)


def _alive(pinned: Mapping[Flow, Split], topology: Topology) -> dict[Flow, Split]:
    """A pinned split keeps its proportions on what survives. With nothing left, it is free."""
    result: dict[Flow, Split] = {}
    for flow, split in pinned.items():
        alive = {path: share for path, share in split.items() if topology.carries(path)}
        if total := sum(alive.values()):
            result[flow] = {path: share / total for path, share in alive.items()}
    return result
