"""The multi-commodity flow program of one class (SWAN §4.2, MCF in Figure 6), in HiGHS."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from controller.te.model import Room, SolverError
from controller.te.solver.lp import TOLERANCE_MBPS, Floats, Indices, Program
from controller.te.solver.routes import Routes, Terms
from controller.te.watch import Deadline

EPSILON = 1e-3
"""What the longest route costs, as a share of the throughput that it carries."""

SLACKS = (1e-12, 1e-9, 1e-6)
"""How far, in turn, rates that were feasible may be lowered when round-off has hidden that."""

_REWARD = 1e3  # The prices sum to this, which keeps each well above the solver's tolerance.
_WORTHWHILE = 1e-6  # a route that gains less than this for each Mbit/s is not added


class Mcf:
    """The program that maximises one class's throughput, reused for all rounds of fairness.

    Each flow starts with its shortest route, and needs no row while that is its only one. Others
    come in when the links' prices favour them (column generation), so the answer is the full
    program's. Every column has an upper bound, which lets the dual simplex method start warm.
    """

    def __init__(self, routes: Routes, room: Room, deadline: Deadline) -> None:
        self._routes, self._deadline = routes, deadline
        self._room = np.array(list(room.values()), float)
        # Divided by ε, so that small differences of latency stay above the solver's tolerance.
        self._cost = routes.weights - 1 / EPSILON
        self._starts = routes.starts
        self._columns = routes.cheapest(self._cost)  # their routes; column f is flow f's shortest
        self._shortest = routes.terms.of(self._columns)
        self._with_row = np.zeros(0, int)  # the flows that have a row, in the order of their rows
        self._program: Program | None = None

    def solve(self, low: Floats, high: Floats) -> Floats | None:
        """The rate of each route with each flow between its bounds, or None if none exists."""
        solution, owners = np.zeros(len(self._routes)), self._routes.owners
        high = np.minimum(high, self._room.sum() + 1)
        if (low > high).any():
            return None
        if self._program is None:
            if (self._shortest.loads(high, len(self._room)) <= self._room).all():
                solution[self._columns] = high
                return solution
            self._program = Program(self._deadline)
            self._program.rows(upper=self._room)
            starts, links, shares = self._shortest
            columns = self._program.columns(self._cost[self._columns])
            self._program.add(links, np.repeat(columns, np.diff(starts)), shares)
        while True:
            self._bound(self._program, low, high)
            values = self._program.solve()
            absent = np.ones(len(owners), bool)
            absent[self._columns] = False
            if values is None:  # perhaps only for want of routes
                if not len(new := np.flatnonzero(absent)):
                    return None
            else:
                solution[self._columns] = values
                new = self._improving_routes(self._program, solution, absent, high)
                if not len(new):
                    return solution
            self._add(self._program, new)

    def max_min(self, demands: Floats) -> Floats:
        """Each flow's exact max-min fair Mbit/s, which is at most its demand."""
        if self._program is None:  # the routes of the most throughput are most of those needed
            self.solve(np.zeros(len(demands)), demands)
        program, free = Program(self._deadline), np.zeros(len(self._routes))
        links, flows = program.rows(upper=self._room), program.rows(upper=np.zeros(len(demands)))
        columns = RouteColumns(program, self._routes, free, links, flows, self._columns)
        rates = fair_rates(program, flows, demands, partial(columns.widen, TOLERANCE_MBPS))
        if self._program and len(new := columns.held[len(self._columns) :]):
            self._add(self._program, new)  # so that it can carry these rates
        return rates

    def _bound(self, program: Program, low: Floats, high: Floats) -> None:
        floor = np.zeros(len(self._columns))
        floor[: len(low)] = low
        floor[self._with_row] = 0
        program.bound_columns(floor, high[self._routes.owners[self._columns]])
        rows = len(self._room) + np.arange(len(self._with_row))
        program.bound_rows(rows, low[self._with_row], high[self._with_row])

    def _improving_routes(
        self, program: Program, solution: Floats, absent: np.ndarray, high: Floats
    ) -> Indices:
        """For each flow that could do better at these prices, the best route that it lacks."""
        cost = self._cost - self._routes.terms.totals(program.prices()[: len(self._room)])
        held = np.minimum.reduceat(np.where(absent, np.inf, cost), self._starts)
        sending = np.add.reduceat(solution, self._starts) > 0
        best = self._routes.cheapest(cost)
        to_beat = np.where(sending, held, np.minimum(held, 0))
        return np.asarray(best[(cost[best] < to_beat - _WORTHWHILE) & (high > 0)])

    def _add(self, program: Program, new: Indices) -> None:
        owners = self._routes.owners[new]
        rowless = np.setdiff1d(owners, self._with_row)
        program.extend_rows(rowless)
        self._with_row = np.r_[self._with_row, rowless]
        row = np.zeros(len(self._starts), int)
        row[self._with_row] = len(self._room) + np.arange(len(self._with_row))
        program.extend_columns(self._cost[new], self._routes.terms.of(new).with_rows(row[owners]))
        self._columns = np.r_[self._columns, new]


class RouteColumns:
    """Column generation: the program starts with the routes `held`, and gains useful ones later."""

    def __init__(
        self,
        program: Program,
        routes: Routes,
        cost: Floats,
        links: Indices,
        flows: Indices,
        held: Indices,
    ) -> None:
        self._program, self._routes, self._cost = program, routes, cost
        self._links, self._flows = links, flows
        self.held = held  # in the order of their columns
        self.first = program.columns(cost[held])
        starts, rows, factors = self._terms(held)
        program.add(rows, np.repeat(self.first, np.diff(starts)), factors)

    def widen(self, worthwhile: float) -> bool:
        """Add each flow's best missing route if it saves over `worthwhile`. True if any did."""
        prices = self._program.prices()
        cost = self._cost - self._routes.terms.totals(prices[self._links])
        cost[self.held] = np.inf
        best = self._routes.cheapest(cost)
        if not len(new := best[cost[best] < prices[self._flows] - worthwhile]):
            return False
        self._program.extend_columns(self._cost[new], self._terms(new), np.inf)
        self.held = np.r_[self.held, new]
        return True

    def _terms(self, chosen: Indices) -> Terms:
        starts, links, shares = self._routes.terms.of(chosen)
        on_links = Terms(starts, self._links[links], shares)
        return on_links.with_rows(self._flows[self._routes.owners[chosen]])


def fair_rates(
    program: Program, rows: Indices, demands: Floats, widen: Callable[[], bool] = lambda: False
) -> Floats:
    """Exact max-min fair rates (SWAN §6.3), found by raising one common rate, the level.

    Each solve raises the level as far as the links allow. A flow whose row then has a dual price is
    behind a bottleneck, so it is frozen at that level while the others go on. Demands do not stop
    the level: all flows whose demand it passes are satisfied at once.

    A flow's row in `program` sums its rate.
    `widen` adds the columns that the last prices favour, and says whether there were any.
    The program gets its costs back, and is left warm. The caller must bound `rows` again.
    """
    rates = np.zeros(len(demands))
    growing = np.ones(len(demands), dtype=bool)
    program.bound_rows(rows, rates, np.full(len(rows), math.inf))
    with program.maximising(rows, -1.0, _REWARD) as level_column:
        while growing.any():
            level = _solve_level(program, rows, rates)[level_column]
            frozen = growing & (demands <= level + TOLERANCE_MBPS)
            if not frozen.any():
                if widen():
                    continue
                prices = np.where(growing, program.prices()[rows], 0.0)
                frozen = prices > 1e-6 * prices.max()
                if not frozen.any():
                    raise _round_off_error()
            rates[frozen] = np.minimum(demands[frozen], level)
            growing &= ~frozen
            program.remove_terms(rows[frozen], level_column)
            program.bound_rows(rows[frozen], rates[frozen], np.full(frozen.sum(), math.inf))
    return rates


def _solve_level(program: Program, rows: Indices, rates: Floats) -> Floats:
    """Solve, lowering `rates` slightly in place if round-off makes them look infeasible."""
    slacks = iter(SLACKS)
    while (values := program.solve()) is None:
        if (slack := next(slacks, None)) is None:
            raise _round_off_error()
        rates[:] = np.maximum(rates * (1 - slack) - TOLERANCE_MBPS, 0.0)
        program.bound_rows(rows, rates, np.full(len(rows), math.inf))
    return values


def _round_off_error() -> SolverError:
    return SolverError("the solver lost a level of exact fairness to round-off; try 'approx'")
