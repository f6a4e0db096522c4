"""The update between two exact allocations under a rule limit, in the controller's stages."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from controller.te.model import Allocation, Problem, Settings, lesser_rates, rates, step_limit
from controller.te.rule_limit import budget
from controller.te.schemes import solve_within_limit
from controller.te.staging.exact import ExactUpdate, plan_update
from topos.model import Flow, Pair, Path, Topology, TrafficClass


@dataclass(frozen=True)
class Stage:
    """One round of adding tunnels, moving traffic and removing tunnels (SWAN §4.3.2)."""

    added: list[Path]
    steps: int
    """How many of the update's steps come between adding and removing. It can be 0."""
    removed: list[Path]


@dataclass(frozen=True)
class LimitedUpdate:
    """An update in which no switch ever holds more tunnels than the rule limit."""

    update: ExactUpdate
    """The steps of all stages in turn."""
    cleared: list[Path]
    """Tunnels that deliver nothing and are in the way. They go before the first stage."""
    stages: list[Stage]
    missing: list[Path]
    """Final tunnels for which there was no room. If there are any, the update ends short."""


def installed_tunnels(allocation: Allocation) -> set[Path]:
    """The tunnels that switches hold: those with traffic, and the first listed for each pair."""
    return {*budget.traffic(allocation), *_routes(allocation).values()}


def plan_within_limit(
    topology: Topology,
    before: Allocation,
    after: Allocation,
    settings: Settings,
    max_steps: int | None = None,
) -> LimitedUpdate:
    """Plan the way from `before` to `after`, each stage as `plan_update` does.

    The `installed_tunnels` of both ends must fit `settings.rule_limit`. Each flow sends the least
    that any stage gives it from the first step to the last. `max_steps` is for each stage.
    """
    ends = installed_tunnels(before), installed_tunnels(after)
    fullest = max((n for end in ends for n in budget.occupancy(end).values()), default=0)
    if (limit := settings.rule_limit) is None or fullest > limit:
        raise ValueError("both ends of the update must fit a rule limit")
    held = lesser_rates(rates(before), rates(after))
    listed = {flow: [*{**before.get(flow, {}), **after.get(flow, {})}] for flow in held}
    goal = dict.fromkeys(ends[1], 0.0) | budget.traffic(after)
    change = budget.TunnelChange(topology, settings, limit, goal, _routes(after))

    cleared: set[Path] = set()
    if not change.after_adding(ends[0]) >= goal.keys():
        cleared = ends[0] - goal.keys() - _delivering(topology, before)
    present = ends[0] - cleared
    stops = list(_stops(change, present, before, after, held))
    sent = {flow: min(held[flow], *(stop.rates[flow] for stop in stops)) for flow in held}

    spare = budget.by_rank(_by_pair(after, before))
    configurations, stages, least = [before], [], True
    for stop in stops:
        # Detours too must fit the switches.
        room = budget.pack(limit, present | stop.tunnels, filter(topology.carries, spare))
        usable = {flow: [path for path in paths if path in room] for flow, paths in listed.items()}
        start, end = (_at(each, sent, usable) for each in (configurations[-1], stop.allocation))
        plan = plan_update(topology, start, end, settings, max_steps)
        sent, least = sent | plan.lowered, least and plan.least_overload
        moves = plan.steps[1:] if _differ(start, end) else []
        peak = present.union(stop.tunnels, *map(budget.traffic, moves))
        if moves or peak != present or peak != stop.tunnels:
            stages.append(Stage(sorted(peak - present), len(moves), sorted(peak - stop.tunnels)))
        configurations += moves
        present = stop.tunnels

    steps = [_at(each, sent, listed) for each in configurations]
    lowered = {flow: rate for flow, rate in sent.items() if rate < held[flow] * (1 - 1e-9)}
    update = ExactUpdate(steps if steps[1:] else steps * 2, lowered, least)
    return LimitedUpdate(update, sorted(cleared), stages, sorted(goal.keys() - present))


@dataclass(frozen=True)
class _Stop:
    """Where a stage ends: the splits, the most that each flow may send, and what is installed."""

    allocation: Allocation
    rates: Mapping[Flow, float]
    tunnels: set[Path]


def _stops(
    change: budget.TunnelChange,
    present: set[Path],
    before: Allocation,
    after: Allocation,
    held: Mapping[Flow, float],
) -> Iterator[_Stop]:
    """Yield the end of each stage. The last is `after`, unless the switches are too full."""
    goal, carried = installed_tunnels(after), budget.traffic(_at(before, held, {}))
    candidates = _by_pair(after, before)
    # An allocation that was given cannot be solved again, so SWAN's fills the stages between.
    interim = change.settings.model_copy(update={"scheme": "swan", "rule_limit": None})
    for left in reversed(range(step_limit(interim.rule_scratch))):
        if (added := change.after_adding(present)) >= goal:
            yield _Stop(after, held, goal)
            return
        kept = change.after_removing(added, carried, left)
        tunnels = {pair: [p for p in paths if p in kept] for pair, paths in candidates.items()}
        problem = Problem(change.topology, held, tunnels, interim, restricted=True)
        allocation = _with_interactive(solve_within_limit(problem), held)
        given, carried = rates(allocation), budget.traffic(allocation)
        # Round-off in the solver lowers nothing.
        held = {f: rate if given[f] > rate * (1 - 1e-9) else given[f] for f, rate in held.items()}
        stuck, present = kept == present, installed_tunnels(allocation) | (kept & goal)
        yield _Stop(allocation, held, present)
        if stuck:
            return


def _with_interactive(allocation: Allocation, held: Mapping[Flow, float]) -> Allocation:
    """Hosts do not limit interactive traffic, so a stage must reckon with all of it."""
    interactive = {
        flow: tunnels if any(tunnels.values()) else {next(iter(tunnels)): 1.0}
        for flow, tunnels in allocation.items()
        if tunnels and flow.cls == TrafficClass.INTERACTIVE
    }
    return allocation | _at(interactive, {flow: held[flow] for flow in interactive}, {})


def _at(
    allocation: Allocation, sent: Mapping[Flow, float], idle: Mapping[Flow, Collection[Path]]
) -> Allocation:
    """The splits of `allocation` at the rates `sent`, with the `idle` tunnels listed too."""
    totals = rates(allocation)
    return {
        flow: dict.fromkeys(idle.get(flow, ()), 0.0)
        | {
            path: float(f"{mbps / totals[flow] * rate:.15g}")
            for path, mbps in allocation.get(flow, {}).items()
            if mbps and rate
        }
        for flow, rate in sent.items()
    }


def _differ(start: Allocation, end: Allocation) -> bool:
    """Whether any traffic changes its tunnel, round-off aside."""
    return any(
        abs(start[flow].get(path, 0.0) - end[flow].get(path, 0.0)) > 1e-12 * total
        for flow, total in rates(start).items()
        for path in {**start[flow], **end[flow]}
    )


def _by_pair(*allocations: Allocation) -> dict[Pair, list[Path]]:
    """The tunnels that are listed for each pair, in order."""
    listed: dict[Pair, dict[Path, float]] = {}
    for allocation in allocations:
        for flow, tunnels in allocation.items():
            listed.setdefault(flow.pair, {}).update(tunnels)
    return {pair: list(paths) for pair, paths in listed.items()}


def _routes(allocation: Allocation) -> dict[Pair, Path]:
    return {pair: paths[0] for pair, paths in _by_pair(allocation).items() if paths}


def _delivering(topology: Topology, allocation: Allocation) -> set[Path]:
    """The routes that work, and the tunnels of flows that are not wholly cut off."""
    used = ([path for path, mbps in tunnels.items() if mbps] for tunnels in allocation.values())
    connected = (paths for paths in used if any(map(topology.carries, paths)))
    return set(filter(topology.carries, _routes(allocation).values())).union(*connected)
