"""A staged update (SWAN §4.3.1) that stays congestion-free with splits rounded to slots."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controller.te.model import (
    Installed,
    Settings,
    Slots,
    SolverError,
    Tunnels,
    slot_counts,
    step_limit,
)
from controller.te.solver.lp import Floats, Indices, Mask
from controller.te.splits.loads import fractions_that_fit, of_class, split_of
from controller.te.splits.slots import apportion, reassign
from controller.te.staging.slot_search import lessen_overload
from controller.te.staging.transition import StepShares, UpdateArrays
from topos.model import Flow, Path, Topology, TrafficClass

DETOUR_BUDGET = 200
"""About how many spare tunnels one update considers. All of them would take seconds."""

STEPS_AFTER_FAILURE = 3
"""The most steps that are searched after a failure, since traffic is lost during the search."""


@dataclass(frozen=True)
class SlottedUpdate:
    """The steps of an update in whole slots, and the Mbit/s that flows may send meanwhile."""

    steps: list[dict[Flow, Slots]]
    """The configurations to install in turn. Each has the flows of the final one."""
    rates: dict[Flow, float]
    """What each flow of either end may send until the last step is done."""
    lowered: dict[Flow, float]
    """The flows held below the smaller of their old and new rate, and their rates."""
    safe: bool
    """False if interactive traffic alone, which cannot be lowered, overloads a link in a step."""


def plan_slotted_update(
    topology: Topology,
    before: Installed,
    after: Installed,
    settings: Settings,
    count: int,
    spare: Tunnels,
) -> SlottedUpdate:
    """Plan the steps from `before` to `after`, each with `count` slots a flow.

    `topology` is the network as it is now. Traffic may detour over the `spare` tunnels on the way.
    Of the plans that it finds with the fewest steps, it takes the one with the least `Overload`.
    """
    held = dict.fromkeys([*before.rates, *after.rates, *before.slots, *after.slots], 0.0)
    for flow in before.slots.keys() & after.slots.keys():
        held[flow] = min(before.rates.get(flow, 0.0), after.rates.get(flow, 0.0))
    old = {flow: split_of(slots) for flow, slots in before.slots.items()}
    new = {flow: split_of(slots) for flow, slots in after.slots.items()}
    if old == new:
        return SlottedUpdate([], held, {}, True)

    arrays = UpdateArrays(topology, settings, held, old, new)
    limit = step_limit(settings.scratch)
    if limit == 1 or arrays.fits(arrays.start, arrays.end, arrays.rates):
        best = _Candidate.of(arrays, [arrays.start, arrays.end])
    else:
        # When a failed tunnel must be emptied at once, a plan with no detour seldom exists.
        found = None if arrays.urgent else arrays.plan_steps(2, arrays.direct, may_lower=True)
        if found is None or _lowering_cost(arrays, found) > 0:
            loads = arrays.peak_loads([arrays.start, arrays.end])
            detours = _detours(arrays, loads, arrays.limits.mbps, spare)
            arrays = arrays.with_spare(detours)
            found = _steps_with_detours(arrays, detours, limit)
        best = _round(arrays, found, count, limit)

    # A configuration that repeats the one before it is no step, and must not become one.
    changed = [shares for last, shares in pairwise(best.shares) if (shares != last).any()]
    plan = StepShares([best.shares[0], *(changed or [arrays.end])], arrays.rates * best.kept)
    if plan.steps > 1 and arrays.overload(plan).cost:
        plan = _towards_least(arrays, plan, _in_motion(arrays, np.array(plan.shares)), count)
        if not arrays.urgent:
            arrays, plan = _with_detours_at_rest(arrays, plan, spare, count)

    steps = _as_slots(arrays, plan.shares[1:], before.slots, after.slots, count)
    lowered = {
        flow: held[flow] * kept
        for flow, kept in zip(arrays.flows, best.kept.tolist(), strict=True)
        if kept < 1
    }
    return SlottedUpdate(steps, held | lowered, lowered, best.safe)


def _lowering_cost(arrays: UpdateArrays, found: StepShares) -> float:
    return float((arrays.rates - found.rates) @ arrays.cut_costs)


def _detours(
    arrays: UpdateArrays, loads: Floats, bounds: Floats, spare: Tunnels
) -> dict[Flow, Sequence[Path]]:
    """Spare tunnels for the flows that weigh most where their `loads` together exceed `bounds`."""
    on_overloaded = loads[:, loads.sum(axis=0) > bounds * (1 + 1e-9)].sum(axis=1)
    detours: dict[Flow, Sequence[Path]] = {}
    budget = DETOUR_BUDGET
    for index in np.argsort(-on_overloaded, kind="stable"):
        flow = arrays.flows[index]
        detours[flow] = spare.get(flow.pair, ())
        budget -= len(detours[flow])
        if budget <= 0:
            break
    return detours


def _steps_with_detours(
    arrays: UpdateArrays, detours: Mapping[Flow, Sequence[Path]], limit: int
) -> StepShares:
    """Add steps until no rate is lowered, or more steps stop helping."""
    free = arrays.direct | np.array([flow in detours for flow, _ in arrays.tunnels])
    if arrays.urgent:
        limit = min(limit, STEPS_AFTER_FAILURE)
    best, least = StepShares([arrays.start, arrays.end], arrays.rates), math.inf
    steps = 1
    while steps < limit and least > 0:
        steps = min(steps + max(1, steps // 3), limit)
        found = arrays.plan_steps(steps, free, may_lower=True)
        if found is None or (loss := _lowering_cost(arrays, found)) > least * (1 - 1e-6):
            break
        best, least = found, loss
    return best


@dataclass(frozen=True)
class _Candidate:
    """Configurations in whole slots, and the fraction of its rate that each flow can keep."""

    shares: Sequence[Floats]
    kept: Floats
    safe: bool
    cost: tuple[bool, float, int]

    @classmethod
    def of(cls, arrays: UpdateArrays, shares: Sequence[Floats]) -> "_Candidate":
        loads, steps = arrays.peak_loads(shares), len(shares) - 1
        kept = fractions_that_fit(arrays.flows, loads, np.tile(arrays.limits.mbps, steps))
        interactive = loads[of_class(arrays.flows, TrafficClass.INTERACTIVE)].sum(axis=0)
        safe = bool((interactive <= np.tile(arrays.limits.tolerant_mbps, steps)).all())
        loss = float(((1 - kept) * arrays.rates) @ arrays.cut_costs)
        return cls(shares, kept, safe, (not safe, float(f"{loss:.6g}"), steps))


def _round(arrays: UpdateArrays, found: StepShares, count: int, limit: int) -> _Candidate:
    """The best way found to follow an exact plan in whole slots."""
    lowered = found.rates < arrays.rates
    intact = np.ones(len(arrays.flows), dtype=bool)
    for cls in (TrafficClass.ELASTIC, TrafficClass.BACKGROUND):
        # A class that is lowered anyway absorbs the rounding; the others get further steps.
        if (lowered & (members := of_class(arrays.flows, cls))).any():
            intact &= ~members
    interactive = of_class(arrays.flows, TrafficClass.INTERACTIVE)
    guide = [_to_slot_counts(arrays, shares, count) for shares in found.shares]

    def candidate(configurations: Sequence[Indices]) -> _Candidate:
        return _Candidate.of(arrays, [slots / count for slots in configurations])

    def follow(guide: Sequence[Indices], counted: np.ndarray) -> _Candidate:
        return candidate(list(_walk(arrays, guide, arrays.rates * counted, count, limit)))

    best = follow(guide, intact)
    if best.safe and (best.kept[intact] == 1).all():
        return best
    # The slots are too coarse for the free capacity. Small, even steps then overload least.
    start = np.where(arrays.dead, 0.0, arrays.start)
    displaced = np.bincount(arrays.owner, arrays.start - start)[arrays.owner]
    start += displaced * arrays.end
    line = np.linspace(start, arrays.end, limit + 1)[1:]
    even = [guide[0], *(_to_slot_counts(arrays, shares, count) for shares in line)]
    others = [candidate(guide), follow(even, intact), follow(even, interactive)]
    return min(best, follow(guide, interactive), *others, key=lambda each: each.cost)


def _in_motion(arrays: UpdateArrays, shares: Floats) -> Mask:
    """The tunnels that are ever used by a flow whose `shares` change between configurations."""
    moving = np.bincount(arrays.owner, np.ptp(shares, axis=0))[arrays.owner] > 0
    return np.asarray(moving & shares.any(axis=0))


def _towards_least(arrays: UpdateArrays, plan: StepShares, free: Mask, count: int) -> StepShares:
    """Round the exact plan that overloads least on the `free` tunnels, or one nearer to `plan`."""
    limits, arrays = arrays.limits, arrays.allowing(plan)
    # Where interactive traffic alone breaks a limit, it may be broken no further.
    ceilings = np.maximum(arrays.worst_loads(plan.shares), limits.tolerant_mbps)
    try:
        exact = arrays.plan_steps(plan.steps, free, least_overload=True) or plan
    except SolverError:  # the update can go ahead without
        exact = plan
    best = plan
    for weight in (1, 0.5, 0) if exact is not plan else (0,):
        blend = weight * np.array(exact.shares) + (1 - weight) * np.array(plan.shares)
        slots = [_to_slot_counts(arrays, shares, count) for shares in blend]
        if shares := lessen_overload(arrays, slots, count, ceilings):
            found = StepShares(shares, plan.rates)
            best = min(best, found, key=lambda each: arrays.overload(each).cost)
            if arrays.urgent or (best is found and not arrays.overload(best).resting_mbps):
                break
    return best


def _with_detours_at_rest(
    arrays: UpdateArrays, plan: StepShares, spare: Tunnels, count: int
) -> tuple[UpdateArrays, StepShares]:
    """Use spare tunnels, and move bystanders, if that lets `plan` rest less over capacity."""
    if not (resting := arrays.overload(plan).resting_mbps):
        return arrays, plan
    loads = np.hstack([arrays.peak_loads([shares, shares]) for shares in plan.shares[1:-1]])
    detours = _detours(arrays, loads, np.tile(arrays.capacity, plan.steps - 1), spare)
    wider = arrays.with_spare(detours)
    index = {tunnel: place for place, tunnel in enumerate(wider.tunnels)}
    shares = np.zeros((len(plan.shares), len(index)))
    shares[:, [index[tunnel] for tunnel in arrays.tunnels]] = plan.shares
    free = _in_motion(wider, shares) | np.array([flow in detours for flow, _ in wider.tunnels])
    found = _towards_least(wider, StepShares(list(shares), plan.rates), free, count)
    return (wider, found) if wider.overload(found).resting_mbps < resting else (arrays, plan)


def _to_slot_counts(arrays: UpdateArrays, shares: Floats, count: int) -> Indices:
    quotas = np.round(shares * count, 7)
    slots = quotas.astype(int)
    for flow in np.unique(arrays.owner[slots != quotas]):
        span = arrays.spans[flow]
        slots[span] = apportion(quotas[span].tolist(), count)
    return slots


def _walk(
    arrays: UpdateArrays, guide: Sequence[Indices], rates: Floats, count: int, limit: int
) -> Iterator[Indices]:
    """Yield slot counts that follow `guide` as far as fits in each step, adding steps if needed.

    The last step is taken whether it fits or not.
    """
    here, target = guide[0], guide[-1]
    yield here
    for waypoint in [*guide[1:-1], *[target] * limit]:
        if arrays.fits(here / count, target / count, arrays.rates):
            break
        there = _advance(arrays, here, waypoint, rates, count)
        if (there == target).all() or (waypoint is target and (there == here).all()):
            break
        if (there != here).any():
            yield (here := there)
    yield target


def _advance(
    arrays: UpdateArrays, here: Indices, target: Indices, rates: Floats, count: int
) -> Indices:
    """Move as many slots towards `target` as fit in one step, and all those of failed tunnels."""
    if arrays.fits(here / count, target / count, rates):
        return target
    room = arrays.limits.tolerant_mbps - arrays.load(here / count, rates)
    there = here.copy()
    owner, rows = arrays.owner, arrays.rows

    def move(shrinking: int, forced: bool) -> None:
        slot_mbps, span = rates[owner[shrinking]] / count, arrays.spans[owner[shrinking]]
        for growing in range(span.start, span.stop):
            moved = min(there[shrinking] - target[shrinking], target[growing] - there[growing])
            if moved > 0 and slot_mbps > 0 and not forced:
                moved = int(min(moved, room[rows[growing]].min(initial=math.inf) / slot_mbps))
            if moved > 0:
                there[shrinking] -= moved
                there[growing] += moved
                room[rows[growing]] -= moved * slot_mbps

    # Large slots first, while there is room for them.
    by_rate = sorted(np.flatnonzero(here > target).tolist(), key=lambda each: -rates[owner[each]])
    dead = [shrinking for shrinking in by_rate if arrays.dead[shrinking]]
    for group, forced in ((dead, False), (dead, True), (by_rate, False)):
        for shrinking in group:
            move(shrinking, forced)
    return there


def _as_slots(
    arrays: UpdateArrays,
    configurations: Sequence[Floats],
    before: Mapping[Flow, Slots],
    after: Mapping[Flow, Slots],
    count: int,
) -> list[dict[Flow, Slots]]:
    """Lay each configuration over the one before it. Flows that send nothing move at once."""
    steps: list[dict[Flow, Slots]] = []
    wanted = {flow: slot_counts(slots) for flow, slots in after.items()}
    for shares in configurations:
        for (flow, path), share in zip(arrays.tunnels, shares.tolist(), strict=True):
            wanted[flow][path] = round(share * count)
        step = {
            flow: reassign(before[flow], wanted[flow]) if flow in before else slots
            for flow, slots in after.items()
        }
        if step != before:
            steps.append(step)
        before = step
    return steps
