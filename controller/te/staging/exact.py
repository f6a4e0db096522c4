"""The staged update with the fewest steps between two exact allocations (SWAN §4.3.1).

Its linear program (Figure 7) is solved over all tunnels, by column generation. Each column is a
tunnel sequence: the tunnel that some of a flow's traffic is on in each configuration. In a step,
that traffic loads both the tunnel that it leaves and the one that it takes, which is the figure's
max(bᵃ, bᵃ⁺¹) with no row for each tunnel and step. The program begins with the sequences that move
at most once, and adds others when its dual prices favour them.
"""

import math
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
from controller.te.solver.lp import TOLERANCE_MBPS, Floats, Indices, Program
from controller.te.solver.routes import Terms, least_of_each
from controller.te.staging.overload import RESTING_WEIGHT, charge_overload
from controller.te.staging.transition import CUT_COST, StepShares, UpdateArrays
from controller.te.tunnel_table import spans
from topos.model import Flow, Topology

_MOVE = 1e-5  # for each Mbit/s, so that nothing moves for no gain
_WORTHWHILE = 1e-3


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


def plan_least_lowering(arrays: UpdateArrays, steps: int) -> StepShares:
    """A plan of `steps` steps that lowers rates as little as it can."""
    found = _UpdateProgram(arrays, steps, arrays.cut_costs).solve(may_lower=True)
    assert found
    return found


def plan_without_lowering(arrays: UpdateArrays, steps: int) -> StepShares | None:
    """A plan of `steps` steps that lowers nothing, if there is one."""
    alike = np.full(len(arrays.flows), min(CUT_COST.values()))
    return _UpdateProgram(arrays, steps, alike).solve(may_lower=False)


def plan_least_overload(arrays: UpdateArrays, plan: StepShares) -> StepShares:
    """Of the plans with the steps of `plan`, which is at full rates, one that overloads least."""
    if plan.steps == 1 or not (cost := arrays.overload(plan).cost):
        return plan
    prohibitive = np.full(len(arrays.flows), 1000 * RESTING_WEIGHT)
    program = _UpdateProgram(arrays, plan.steps, prohibitive, least_overload=True)
    found = program.solve(may_lower=True)
    assert found
    better = StepShares(found.shares, arrays.rates)
    lowers = (arrays.rates - found.rates > 10 * TOLERANCE_MBPS).any()
    return plan if lowers or arrays.overload(better).cost >= cost else better


class _UpdateProgram:
    """The program for an update of `steps` steps. `cut_costs` prices lowering each flow's rate.

    With `least_overload`, it also pays the `Overload.cost` of its plan.
    """

    def __init__(
        self, arrays: UpdateArrays, steps: int, cut_costs: Floats, least_overload: bool = False
    ) -> None:
        self._arrays, self._steps = arrays, steps
        owner, rates = arrays.owner, arrays.rates
        self._firsts = np.searchsorted(owner, np.arange(len(rates)))
        self._program = program = Program(arrays.deadline, presolve=True)
        bounds = arrays.capacity if least_overload else arrays.limits.mbps
        self._limited = program.rows(upper=np.tile(bounds, (steps, 1)))
        # For each configuration between the ends, the row of each limit that it may exceed, or -1.
        self._resting = np.full((steps - 1, len(bounds)), -1)
        self._least_overload = least_overload
        if least_overload:
            room = arrays.limits.mbps - bounds
            self._resting[:, room > 0] = program.rows(
                upper=np.tile(bounds[room > 0], (steps - 1, 1))
            )
            charge_overload(program, self._limited, room, 1.0)
            charge_overload(program, self._resting, room, RESTING_WEIGHT)
        self._cut = program.columns(cut_costs, rates)
        # A flow's rows at one end imply one of those at the other, which is left out.
        arrivals = arrays.end.copy()
        arrivals[self._least(-arrivals)] = 0
        self._end_rows = np.full((2, len(owner)), -1)
        for rows, shares in zip(self._end_rows, (arrays.start, arrivals), strict=True):
            used = np.flatnonzero(shares)
            mbps = shares[used] * rates[owner[used]]
            rows[used] = program.rows(mbps, mbps)
            program.add(rows[used], self._cut[owner[used]], shares[used])
        self._held = self._direct()
        starts, rows, factors = self._terms(self._held)
        self._columns = program.columns(self._cost(self._held))
        program.add(rows, np.repeat(self._columns, np.diff(starts)), factors)

    def solve(self, may_lower: bool) -> StepShares | None:
        """The best plan. None if some rate would have to be lowered, and `may_lower` is false."""
        arrays, program = self._arrays, self._program
        while True:
            if (values := program.solve()) is None:
                raise SolverError("the solver found no update even at rate 0; check the capacities")
            cuts = np.where(values[self._cut] > TOLERANCE_MBPS, values[self._cut], 0.0)
            if not (cuts.any() or self._least_overload):
                break
            new, must_lower = self._improving_sequences(program.prices())
            if not may_lower and (must_lower or not len(new)):
                return None
            if not len(new):
                break
            program.extend_columns(self._cost(new), self._terms(new), math.inf)
            program.go_primal()
            self._held = np.r_[self._held, new]
        shares = [arrays.start]
        for tunnels in self._held.T[1:-1]:
            mbps = np.bincount(tunnels, values[self._columns[0] :], len(arrays.owner))
            total = np.bincount(arrays.owner, mbps)[arrays.owner]
            # A flow that sends nothing takes its final split at once.
            shares.append(np.divide(mbps, total, out=arrays.end.copy(), where=total > 0))
        return StepShares([*shares, arrays.end], np.maximum(arrays.rates - cuts, 0.0))

    def _direct(self) -> Indices:
        """The first sequences: staying put, or one move from a shrinking to a growing tunnel."""
        start, end, owner = self._arrays.start, self._arrays.end, self._arrays.owner
        staying = np.flatnonzero(np.minimum(start, end))
        shrinking, growing = np.flatnonzero(start > end), np.flatnonzero(end > start)
        first, last = (
            np.searchsorted(owner[growing], owner[shrinking], s) for s in ("left", "right")
        )
        old, new = np.repeat(shrinking, last - first), growing[spans(first, last - first)]
        moved = np.arange(self._steps + 1) > np.arange(self._steps)[:, None]
        moves = np.where(moved, new[:, None, None], old[:, None, None]).reshape(-1, self._steps + 1)
        moves = moves[~self._arrays.dead[moves[:, 1]]]
        return np.asarray(np.r_[np.repeat(staying[:, None], self._steps + 1, axis=1), moves])

    def _cost(self, sequences: Indices) -> Floats:
        return np.asarray(_MOVE * (sequences[:, 1:] != sequences[:, :-1]).sum(axis=1))

    def _terms(self, sequences: Indices) -> Terms:
        columns, rows = [], []
        for step, limited in enumerate(self._limited):
            old, new = sequences[:, step], sequences[:, step + 1]
            for loading, tunnels in ((np.arange(len(old)), old), (np.flatnonzero(old != new), new)):
                terms = self._arrays.terms.of(tunnels[loading])
                columns.append(np.repeat(loading, np.diff(terms.starts)))
                rows.append(limited[terms.links])
        for resting, tunnels in zip(self._resting, sequences.T[1:-1], strict=True):
            terms = self._arrays.terms.of(tunnels)
            own = resting[terms.links]
            columns.append(np.repeat(np.arange(len(tunnels)), np.diff(terms.starts))[own >= 0])
            rows.append(own[own >= 0])
        for own in (self._end_rows[0, sequences[:, 0]], self._end_rows[1, sequences[:, -1]]):
            columns.append(np.flatnonzero(own >= 0))
            rows.append(own[own >= 0])
        height = self._end_rows.max() + 1
        cells = np.concatenate(columns) * height + np.concatenate(rows)
        cells, factors = np.unique(cells, return_counts=True)
        starts = np.searchsorted(cells, np.arange(len(sequences) + 1) * height)
        return Terms(starts, cells % height, factors.astype(float))

    def _improving_sequences(self, prices: Floats) -> tuple[Indices, bool]:
        """The sequences worth adding, and whether the prices prove that a rate must be lowered."""
        arrays, owner = self._arrays, self._arrays.owner
        limit_prices = np.maximum(-prices[self._limited], 0)
        resting_prices = np.where(self._resting >= 0, np.maximum(-prices[self._resting], 0), 0.0)
        leaving, arriving = np.where(self._end_rows >= 0, prices[self._end_rows], 0.0)
        # From the last step backwards: the least cost of the rest of a sequence, from each tunnel.
        rest, onward = np.where(arrays.end > 0, -arriving, math.inf), []
        for step in reversed(range(self._steps)):
            tunnel_price = arrays.tolls(limit_prices[step])
            if self._least_overload and step < self._steps - 1:
                rest += arrays.tolls(resting_prices[step])
            rest[arrays.dead] = math.inf
            other = self._least(tunnel_price + rest)[owner]
            moving = (tunnel_price + rest)[other] < rest - _MOVE
            onward.append(np.where(moving, other, np.arange(len(owner))))
            rest = tunnel_price + np.minimum(rest, (tunnel_price + rest)[other])
        used = np.flatnonzero(arrays.start)
        sequences = [used[rest[used] < leaving[used] - _WORTHWHILE - self._steps * _MOVE]]
        for tunnels in reversed(onward):
            sequences.append(tunnels[sequences[-1]])
        mbps = arrays.rates[owner]
        least = (mbps * arrays.start)[used] @ rest[used] + (mbps * arrays.end) @ arriving
        affordable = (limit_prices @ arrays.limits.mbps).sum()
        return np.array(sequences).T, bool(least > affordable * (1 + 1e-7) + _WORTHWHILE)

    def _least(self, cost: Floats) -> Indices:
        """Each flow's first tunnel of least cost."""
        return least_of_each(cost, self._arrays.owner, self._firsts)
