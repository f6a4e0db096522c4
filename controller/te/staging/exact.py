"""The staged update with the fewest steps between two exact allocations (SWAN §4.3.1)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.te.model import (
    Allocation,
    Settings,
    SolverError,
    Split,
    lesser_rates,
    rates,
    step_limit,
)
from controller.te.staging.column_generation import (
    plan_least_lowering,
    plan_least_overload,
    plan_without_lowering,
)
from controller.te.staging.transition import StepShares, UpdateArrays
from topos.model import Flow, Topology


@dataclass(frozen=True)
class ExactUpdate:
    """The configurations of an update, in exact Mbit/s rather than slots."""

    steps: list[Allocation]
    """Every configuration, both ends included, each flow at the smaller of its two rates."""
    lowered: dict[Flow, float]
    """The flows that had to go below that for a plan to exist, and their rates."""
    least_overload: bool = True
    """False if the solver gave up on finding the plan of this length that overloads least."""


def plan_update(
    topology: Topology,
    before: Allocation,
    after: Allocation,
    settings: Settings,
    max_steps: int | None = None,
) -> ExactUpdate:
    """Plan the fewest steps from `before` to `after` that are safe in any order of switches.

    Safe means that non-background traffic fits every link, and all traffic stays within 1 + η times
    its capacity. If `max_steps` (by default `step_limit`) are too few, rates are lowered.
    Of the plans with the fewest steps, it is one with the least `Overload`.
    `topology` is the network as it is now, so `before` may hold tunnels across links that are gone.
    """
    limit = step_limit(settings.scratch) if max_steps is None else max_steps
    if limit < 1:
        raise ValueError("an update takes at least one step")
    old, new = rates(before), rates(after)
    held = lesser_rates(old, new)
    splits = _splits(before, old), _splits(after, new)
    listed = {f: dict.fromkeys(before.get(f, ()), 0.0) for f in held}
    for flow, tunnels in after.items():
        if tunnels.keys() != listed[flow].keys():
            listed[flow].update(dict.fromkeys(tunnels, 0.0))

    least = True
    # One step needs no idle tunnel, and those are most of the tunnels.
    arrays = UpdateArrays(topology, settings, held, *splits)
    if (found := _one_step(arrays)) is None:
        arrays = UpdateArrays(topology, settings, held, *splits, listed)
        found = _fewest_steps(arrays, limit)
        try:
            found = plan_least_overload(arrays, found)
        except SolverError:  # the plan in hand is safe, and as short
            least = False

    sent = dict(zip(arrays.flows, found.rates.tolist(), strict=True))
    steps: list[Allocation] = []
    for shares in found.shares:
        step, used = {flow: idle.copy() for flow, idle in listed.items()}, np.flatnonzero(shares)
        for tunnel, share in zip(used.tolist(), shares[used].tolist(), strict=True):
            flow, path = arrays.tunnels[tunnel]
            # Fifteen digits leave out the round-off of going through shares.
            step[flow][path] = float(f"{share * sent[flow]:.15g}")
        steps.append(step)
    lowered = {flow: rate for flow, rate in sent.items() if rate < held[flow]}
    return ExactUpdate(steps, lowered, least)


def _splits(allocation: Allocation, totals: Mapping[Flow, float]) -> dict[Flow, Split]:
    return {
        flow: {path: rate / total for path, rate in allocation[flow].items() if rate}
        for flow, total in totals.items()
        if total > 0
    }


def _one_step(arrays: UpdateArrays) -> StepShares | None:
    ends = arrays.start, arrays.end
    return StepShares(ends, arrays.rates) if arrays.fits(*ends, arrays.rates) else None


def _fewest_steps(arrays: UpdateArrays, limit: int) -> StepShares:
    """The shortest plan; or, if there is none, the shortest of those that lower rates least."""
    best, too_few, steps = None, 1, 1
    while best is None and steps < limit:
        too_few, steps = steps, min(steps + max(1, steps // 3), limit)
        best = plan_without_lowering(arrays, steps)
    if best is None:
        best, too_few = plan_least_lowering(arrays, limit), 1
        arrays.rates = best.rates
        if at_once := _one_step(arrays):
            return at_once

    steps = best.steps - 1  # the least lowering usually takes every step, so try that first
    while steps > too_few:
        if found := plan_without_lowering(arrays, steps):
            best = found
        else:
            too_few = steps
        steps = (too_few + best.steps) // 2
    return best
