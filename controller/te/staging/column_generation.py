"""Figure 7 over all tunnels, as a program whose columns are journeys.

A journey is the tunnel that some of a flow's traffic is on in each configuration. In a step it
loads the tunnel that it leaves and the one that it takes, which is the figure's max(bᵃ, bᵃ⁺¹) with
no row for each tunnel and step. The program begins with the journeys that move at most once, and
takes in others when its prices favour them (column generation).
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from controller.te.model import SolverError
from controller.te.solver.lp import TOLERANCE_MBPS, Floats, Indices, Program
from controller.te.solver.routes import Terms, least_of_each, spans

if TYPE_CHECKING:
    from controller.te.staging.transition import Transition

_MOVE = 1e-5  # for each Mbit/s, so that nothing moves for no gain
_WORTHWHILE = 1e-3


class Journeys:
    def __init__(self, transition: "Transition", steps: int, cut_costs: Floats) -> None:
        self._transition, self._steps = transition, steps
        owner, rates = transition.owner, transition.rates
        self._firsts = np.searchsorted(owner, np.arange(len(rates)))
        self._program = program = Program(transition.deadline, presolve=True)
        self._limited = program.rows(upper=np.tile(transition.limits.mbps, (steps, 1)))
        self._cut = program.columns(cut_costs, rates)
        # A flow's rows at one end imply one of those at the other, which is left out.
        arrivals = transition.end.copy()
        arrivals[self._least(-arrivals)] = 0
        self._end_rows = np.full((2, len(owner)), -1)
        for rows, shares in zip(self._end_rows, (transition.start, arrivals), strict=True):
            used = np.flatnonzero(shares)
            mbps = shares[used] * rates[owner[used]]
            rows[used] = program.rows(mbps, mbps)
            program.add(rows[used], self._cut[owner[used]], shares[used])
        self._held = self._direct()
        starts, rows, factors = self._terms(self._held)
        self._columns = program.columns(self._cost(self._held))
        program.add(rows, np.repeat(self._columns, np.diff(starts)), factors)

    def solve(self, may_lower: bool) -> tuple[list[Floats], Floats] | None:
        """The shares in each configuration, and the rates. None: they would have to be lowered."""
        transition, program = self._transition, self._program
        while True:
            if (values := program.solve()) is None:
                raise SolverError("the solver found no update even at rate 0; check the capacities")
            cuts = np.where(values[self._cut] > TOLERANCE_MBPS, values[self._cut], 0.0)
            if not cuts.any():
                break
            new, hopeless = self._favoured(program.prices())
            if not may_lower and (hopeless or not len(new)):
                return None
            if not len(new):
                break
            starts, rows, factors = self._terms(new)
            program.extend_columns(self._cost(new), starts[:-1], rows, factors, math.inf)
            program.go_primal()
            self._held = np.r_[self._held, new]
        shares = [transition.start]
        for tunnels in self._held.T[1:-1]:
            mbps = np.bincount(tunnels, values[self._columns[0] :], len(transition.owner))
            total = np.bincount(transition.owner, mbps)[transition.owner]
            # A flow that sends nothing may as well be at its destination.
            shares.append(np.divide(mbps, total, out=transition.end.copy(), where=total > 0))
        return [*shares, transition.end], np.maximum(transition.rates - cuts, 0.0)

    def _direct(self) -> Indices:
        """Staying put, and each move from a shrinking tunnel to a growing one, in each step."""
        start, end, owner = self._transition.start, self._transition.end, self._transition.owner
        staying = np.flatnonzero(np.minimum(start, end))
        givers, takers = np.flatnonzero(start > end), np.flatnonzero(end > start)
        first, last = (np.searchsorted(owner[takers], owner[givers], s) for s in ("left", "right"))
        old, new = np.repeat(givers, last - first), takers[spans(first, last - first)]
        moved = np.arange(self._steps + 1) > np.arange(self._steps)[:, None]
        moves = np.where(moved, new[:, None, None], old[:, None, None]).reshape(-1, self._steps + 1)
        moves = moves[~self._transition.dead[moves[:, 1]]]
        return np.asarray(np.r_[np.repeat(staying[:, None], self._steps + 1, axis=1), moves])

    def _cost(self, journeys: Indices) -> Floats:
        return np.asarray(_MOVE * (journeys[:, 1:] != journeys[:, :-1]).sum(axis=1))

    def _terms(self, journeys: Indices) -> Terms:
        columns, rows = [], []
        for step, limited in enumerate(self._limited):
            old, new = journeys[:, step], journeys[:, step + 1]
            for loading, tunnels in ((np.arange(len(old)), old), (np.flatnonzero(old != new), new)):
                terms = self._transition.terms.of(tunnels[loading])
                columns.append(np.repeat(loading, np.diff(terms.starts)))
                rows.append(limited[terms.links])
        for own in (self._end_rows[0, journeys[:, 0]], self._end_rows[1, journeys[:, -1]]):
            columns.append(np.flatnonzero(own >= 0))
            rows.append(own[own >= 0])
        height = self._end_rows.max() + 1
        cells = np.concatenate(columns) * height + np.concatenate(rows)
        cells, factors = np.unique(cells, return_counts=True)
        starts = np.searchsorted(cells, np.arange(len(journeys) + 1) * height)
        return Terms(starts, cells % height, factors.astype(float))

    def _favoured(self, prices: Floats) -> tuple[Indices, bool]:
        """The journeys worth adding, and whether the prices prove that none spares a lowering."""
        transition, owner = self._transition, self._transition.owner
        tolls = np.maximum(-prices[self._limited], 0)
        leaving, arriving = np.where(self._end_rows >= 0, prices[self._end_rows], 0.0)
        # From the last step backwards: the least that the rest of a journey costs from each tunnel.
        rest, onward = np.where(transition.end > 0, -arriving, math.inf), []
        for by_limit in tolls[::-1]:
            toll = transition.tolls(by_limit)
            rest[transition.dead] = math.inf
            other = self._least(toll + rest)[owner]
            moving = (toll + rest)[other] < rest - _MOVE
            onward.append(np.where(moving, other, np.arange(len(owner))))
            rest = toll + np.minimum(rest, (toll + rest)[other])
        used = np.flatnonzero(transition.start)
        journeys = [used[rest[used] < leaving[used] - _WORTHWHILE - self._steps * _MOVE]]
        for tunnels in reversed(onward):
            journeys.append(tunnels[journeys[-1]])
        mbps = transition.rates[owner]
        least = (mbps * transition.start)[used] @ rest[used] + (mbps * transition.end) @ arriving
        affordable = (tolls @ transition.limits.mbps).sum()
        return np.array(journeys).T, bool(least > affordable * (1 + 1e-7) + _WORTHWHILE)

    def _least(self, cost: Floats) -> Indices:
        """Each flow's first tunnel of least cost."""
        return least_of_each(cost, self._transition.owner, self._firsts)
