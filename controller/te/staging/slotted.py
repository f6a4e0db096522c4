"""A staged update (SWAN §4.3.1) that stays congestion-free with splits rounded to slots."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.te.model import Installed, Settings, Slots, Tunnels
from controller.te.solver.lp import Floats, Indices
from controller.te.splits.loads import fractions_that_fit, of_class, peak_utilisation, split_of
from controller.te.splits.slots import apportion, reassign
from controller.te.staging.transition import Staging, Transition, step_limit
from topos.model import Flow, Path, Topology, TrafficClass

__all__ = ["Rollout", "peak_utilisation", "plan_rollout"]

DETOUR_BUDGET = 200
"""About how many spare tunnels one update considers. All of them would take seconds."""

STEPS_AFTER_FAILURE = 3
"""The most steps that are searched after a failure, since traffic is lost during the search."""


@dataclass(frozen=True)
class Rollout:
    """The steps of an update in whole slots, and the Mbit/s that flows may send meanwhile."""

    steps: list[dict[Flow, Slots]]
    """The configurations to install in turn. Each has the flows of the final one."""
    rates: dict[Flow, float]
    """What each flow of either end may send until the last step is done."""
    lowered: dict[Flow, float]
    """The flows held below the smaller of their old and new rate, and their rates."""
    safe: bool
    """False if interactive traffic alone, which cannot be lowered, overloads a link in a step."""


def plan_rollout(
    topology: Topology,
    before: Installed,
    after: Installed,
    settings: Settings,
    count: int,
    spare: Tunnels,
) -> Rollout:
    """Plan the steps from `before` to `after`, each with `count` slots a flow.

    `topology` is the network as it is now. Traffic may detour over the `spare` tunnels on the way.
    """
    held = dict.fromkeys([*before.rates, *after.rates, *before.slots, *after.slots], 0.0)
    for flow in before.slots.keys() & after.slots.keys():
        held[flow] = min(before.rates.get(flow, 0.0), after.rates.get(flow, 0.0))
    old = {flow: split_of(slots) for flow, slots in before.slots.items()}
    new = {flow: split_of(slots) for flow, slots in after.slots.items()}
    if old == new:
        return Rollout([], held, {}, True)

    transition = Transition(topology, settings, held, old, new)
    limit = step_limit(settings)
    if limit == 1 or transition.fits(transition.start, transition.end, transition.rates):
        best = _Candidate.of(transition, [transition.start, transition.end])
    else:
        staging = _stage_without_detours(transition, 2)
        if staging is None or _lowering_cost(transition, staging) > 0:
            detours = _detours(transition, spare)
            transition = Transition(topology, settings, held, old, new, detours)
            staging = _stage_with_detours(transition, detours, limit)
        best = _round(transition, staging, count, limit)

    steps = _as_slots(transition, best.shares[1:], before.slots, after.slots, count)
    lowered = {
        flow: held[flow] * kept
        for flow, kept in zip(transition.flows, best.kept.tolist(), strict=True)
        if kept < 1
    }
    return Rollout(steps, held | lowered, lowered, best.safe)


def _stage_without_detours(transition: Transition, steps: int) -> Staging | None:
    # When a failed tunnel must be emptied at once, a plan with no detour seldom exists: skip it.
    if transition.start[transition.dead].any():
        return None
    return transition.stage(steps, transition.direct, may_lower=True)


def _lowering_cost(transition: Transition, staging: Staging) -> float:
    return float((transition.rates - staging.rates) @ transition.cut_costs)


def _detours(transition: Transition, spare: Tunnels) -> dict[Flow, Sequence[Path]]:
    """Spare tunnels for the flows that weigh most on the links that one step would overload."""
    loads = transition.peak_loads([transition.start, transition.end])
    on_overloaded = loads[:, loads.sum(axis=0) > transition.limits.tolerant_mbps].sum(axis=1)
    detours: dict[Flow, Sequence[Path]] = {}
    budget = DETOUR_BUDGET
    for index in np.argsort(-on_overloaded, kind="stable"):
        flow = transition.flows[index]
        detours[flow] = spare.get(flow.pair, ())
        budget -= len(detours[flow])
        if budget <= 0:
            break
    return detours


def _stage_with_detours(
    transition: Transition, detours: Mapping[Flow, Sequence[Path]], limit: int
) -> Staging:
    """Add steps until no rate is lowered, or more steps stop helping."""
    free = transition.direct | np.array([flow in detours for flow, _ in transition.tunnels])
    if transition.start[transition.dead].any():
        limit = min(limit, STEPS_AFTER_FAILURE)
    best, least = Staging([transition.start, transition.end], transition.rates), math.inf
    steps = 1
    while steps < limit and least > 0:
        steps = min(steps + max(1, steps // 3), limit)
        staging = transition.stage(steps, free, may_lower=True)
        if staging is None or (loss := _lowering_cost(transition, staging)) > least * (1 - 1e-6):
            break
        best, least = staging, loss
    return best


@dataclass(frozen=True)
class _Candidate:
    """Configurations in whole slots, and the fraction of its rate that each flow can keep."""

    shares: Sequence[Floats]
    kept: Floats
    safe: bool
    cost: tuple[bool, float, int]

    @classmethod
    def of(cls, transition: Transition, shares: Sequence[Floats]) -> "_Candidate":
        loads, steps = transition.peak_loads(shares), len(shares) - 1
        kept = fractions_that_fit(transition.flows, loads, np.tile(transition.limits.mbps, steps))
        interactive = loads[of_class(transition.flows, TrafficClass.INTERACTIVE)].sum(axis=0)
        safe = bool((interactive <= np.tile(transition.limits.tolerant_mbps, steps)).all())
        loss = float(((1 - kept) * transition.rates) @ transition.cut_costs)
        return cls(shares, kept, safe, (not safe, float(f"{loss:.6g}"), steps))


def _round(transition: Transition, staging: Staging, count: int, limit: int) -> _Candidate:
    """The best way found to follow an exact plan in whole slots."""
    lowered = staging.rates < transition.rates
    intact = np.ones(len(transition.flows), dtype=bool)
    for cls in (TrafficClass.ELASTIC, TrafficClass.BACKGROUND):
        # A class that is lowered anyway absorbs the rounding; the others get further steps.
        if (lowered & (members := of_class(transition.flows, cls))).any():
            intact &= ~members
    interactive = of_class(transition.flows, TrafficClass.INTERACTIVE)
    guide = [_to_slot_counts(transition, shares, count) for shares in staging.shares]

    def candidate(configurations: Sequence[Indices]) -> _Candidate:
        return _Candidate.of(transition, [slots / count for slots in configurations])

    def follow(guide: Sequence[Indices], counted: np.ndarray) -> _Candidate:
        return candidate(list(_walk(transition, guide, transition.rates * counted, count, limit)))

    best = follow(guide, intact)
    if best.safe and (best.kept[intact] == 1).all():
        return best
    # The slots are too coarse for the free capacity. Small, even steps then overload least.
    start = np.where(transition.dead, 0.0, transition.start)
    displaced = np.bincount(transition.owner, transition.start - start)[transition.owner]
    start += displaced * transition.end
    line = np.linspace(start, transition.end, limit + 1)[1:]
    even = [guide[0], *(_to_slot_counts(transition, shares, count) for shares in line)]
    others = [candidate(guide), follow(even, intact), follow(even, interactive)]
    return min(best, follow(guide, interactive), *others, key=lambda each: each.cost)


def _to_slot_counts(transition: Transition, shares: Floats, count: int) -> Indices:
    quotas = np.round(shares * count, 7)
    slots = quotas.astype(int)
    for flow in np.unique(transition.owner[slots != quotas]):
        span = transition.spans[flow]
        slots[span] = apportion(quotas[span].tolist(), count)
    return slots


def _walk(
    transition: Transition, guide: Sequence[Indices], rates: Floats, count: int, limit: int
) -> Iterator[Indices]:
    """Yield slot counts that follow `guide` as far as fits in each step, adding steps if needed.

    The last step is taken whether it fits or not.
    """
    here, target = guide[0], guide[-1]
    yield here
    for waypoint in [*guide[1:-1], *[target] * limit]:
        if transition.fits(here / count, target / count, transition.rates):
            break
        there = _advance(transition, here, waypoint, rates, count)
        if (there == target).all() or (waypoint is target and (there == here).all()):
            break
        if (there != here).any():
            yield (here := there)
    yield target


def _advance(
    transition: Transition, here: Indices, target: Indices, rates: Floats, count: int
) -> Indices:
    """Move as many slots towards `target` as fit in one step, and all those of failed tunnels."""
    if transition.fits(here / count, target / count, rates):
        return target
    room = transition.limits.tolerant_mbps - transition.load(here / count, rates)
    there = here.copy()
    owner, rows = transition.owner, transition.rows

    def move(shrinking: int, forced: bool) -> None:
        slot_mbps, span = rates[owner[shrinking]] / count, transition.spans[owner[shrinking]]
        for growing in range(span.start, span.stop):
            moved = min(there[shrinking] - target[shrinking], target[growing] - there[growing])
            if moved > 0 and slot_mbps > 0 and not forced:
                moved = int(min(moved, room[rows[growing]].min(initial=math.inf) / slot_mbps))
            if moved > 0:
                there[shrinking] -= moved
                there[growing] += moved
                room[rows[growing]] -= moved * slot_mbps

    # Large slots first, while there is room for them.
    by_rate = sorted(
        np.flatnonzero(here > target).tolist(), key=lambda shrinking: -rates[owner[shrinking]]
    )
    dead = [shrinking for shrinking in by_rate if transition.dead[shrinking]]
    for group, forced in ((dead, False), (dead, True), (by_rate, False)):
        for shrinking in group:
            move(shrinking, forced)
    return there


def _as_slots(
    transition: Transition,
    configurations: Sequence[Floats],
    before: Mapping[Flow, Slots],
    after: Mapping[Flow, Slots],
    count: int,
) -> list[dict[Flow, Slots]]:
    """Lay each configuration over the one before it. Flows that send nothing move at once."""
    steps: list[dict[Flow, Slots]] = []
    wanted: dict[Flow, dict[Path, int]] = {flow: Counter(slots) for flow, slots in after.items()}
    for shares in configurations:
        for (flow, path), share in zip(transition.tunnels, shares.tolist(), strict=True):
            wanted[flow][path] = round(share * count)
        step = {
            flow: reassign(before[flow], wanted[flow]) if flow in before else slots
            for flow, slots in after.items()
        }
        if step != before:
            steps.append(step)
        before = step
    return steps
