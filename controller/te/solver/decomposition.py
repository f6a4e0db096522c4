"""The least utilisation of the busiest link, for networks too large for one linear program.

This is Dantzig and Wolfe's decomposition. The flows are put in a few groups, and a *routing* sends
each flow of a group on one route. A small program mixes the routings found so far. Its prices for
the links say which routing to add next, and they prove how far from the best the mix can be.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from controller.te.model import SolverError
from controller.te.solver.lp import ByColumn, Floats, Indices, Program
from controller.te.watch import Deadline

GROUPS = 64
NEW_ROWS = 20
STEADY = 0.8
LATENCY_GAP = 1e-3
"""The share by which the total latency of a mix may exceed the least."""

Cheapest = Callable[[Floats], Floats]
"""Given a cost for each link: each group's Mbit/s on each link, if flows take their cheapest."""


class Mix(NamedTuple):
    """Routings, a row each, and the share of its group's traffic that each has."""

    loads: Floats
    groups: Indices
    shares: Floats
    costs: Floats
    """The links' costs under which each was the cheapest."""

    @classmethod
    def under(cls, costs: Floats, cheapest: Cheapest) -> "Mix":
        """Every flow on its cheapest route."""
        count = len(loads := cheapest(costs))
        return cls(loads, np.arange(count), np.ones(count), np.tile(costs, (count, 1)))

    def utilisation(self, capacity: Floats) -> Floats:
        """Each link's load over its capacity."""
        return np.asarray(self.shares @ self.loads / capacity)

    def by_costs(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield each set of costs, with the share of each group that takes its cheapest routes."""
        distinct, which = np.unique(self.costs, axis=0, return_inverse=True)
        for number, costs in enumerate(distinct):
            shares = np.bincount(self.groups, self.shares * (which.ravel() == number))
            yield costs, np.asarray(shares, float)


def least_utilisation(
    start: Mix, capacity: Floats, cheapest: Cheapest, gap: float, end: Deadline, floor: float = 0
) -> Mix:
    """A mix within the share `gap` of the best. `floor` is a utilisation that none is below."""
    if start.utilisation(capacity).max() * (1 - gap) <= floor:
        return start
    master = _Master(start, capacity, end)
    best, proved = np.zeros(len(capacity)), 0.0  # the prices that have proved most so far
    while True:
        mix = master.solve()
        busiest = float((used := mix.utilisation(capacity)).max())
        # Most links have no price. Among those, the emptier are the better choice.
        crowding = 0.05 + (used / busiest) ** 8
        crowding /= crowding.sum()
        steadied = STEADY * best + (1 - STEADY) * master.prices  # alone, they swing wildly
        for prices in (
            steadied + 0.3 * (1 - floor / busiest) * crowding,
            master.prices + gap / 2 * crowding,
        ):
            if busiest * (1 - gap) <= floor:
                return mix
            found = Mix.under(prices / capacity, cheapest)
            # No routing costs less at these prices, so none has a lower mean utilisation by them.
            if (bound := float(found.utilisation(capacity) @ prices / prices.sum())) > proved:
                best, proved, floor = prices / prices.sum(), bound, max(floor, bound)
            if master.add(found):
                break
        else:
            return mix


def least_latency(
    start: Mix, capacity: Floats, cheapest: Cheapest, delays: Floats, end: Deadline
) -> Mix:
    """The mix with the least sum of load times delay, whose busiest link is as that of `start`."""
    delays = delays / (start.shares @ start.loads @ delays)
    master = _Master(start, capacity, end, delays)
    while True:
        mix = master.solve()
        found = Mix.under(delays + master.prices / master.full, cheapest)
        if master.add(found) <= LATENCY_GAP * (mix.shares @ mix.loads @ delays):
            return mix


class _Master:
    """The program that mixes routings. A link gets a row only once some mix has overloaded it.

    It minimises the utilisation, or with `delays` keeps that of `start` and minimises latency.
    """

    def __init__(
        self, start: Mix, capacity: Floats, end: Deadline, delays: Floats | None = None
    ) -> None:
        self.full = capacity * start.utilisation(capacity).max()
        """Each link's Mbit/s at the utilisation of `start`, which is the program's unit."""
        self.prices = np.zeros(len(capacity))
        self._delays = np.zeros(len(capacity)) if delays is None else delays
        self._worth = np.zeros(start.groups.max() + 1)  # what each group adds to the cost
        self._program = program = Program(end)
        level = program.columns([1.0]) if delays is None else program.columns([0.0], 1 + 1e-9)
        program.add(program.rows(*np.ones((2, len(self._worth)))), level, 0.0)
        self._links = np.zeros(0, int)
        program.go_primal()
        self._known = start
        self._add_columns(start)
        self._add_rows(start, 0.0)

    def solve(self) -> Mix:
        """The best mix of the known routings. It also sets `prices`."""
        while True:
            if (values := self._program.solve()) is None:
                raise SolverError("the solver lost a feasible routing to round-off")
            mix = _some(self._known._replace(shares=values[1:]), np.flatnonzero(values[1:]))
            mix = mix._replace(shares=mix.shares / np.bincount(mix.groups, mix.shares)[mix.groups])
            if not self._add_rows(mix, values[0] + 1e-9):
                break
        self._worth, of_links = np.split(self._program.prices(), [len(self._worth)])
        self.prices[self._links] = np.maximum(-of_links, 0)
        return mix

    def add(self, found: Mix) -> float:
        """Add the routings that would lower the cost. Returns by how much they can, at most."""
        gains = self._worth - found.loads @ (self._delays + self.prices / self.full)
        new = np.flatnonzero(gains > 1e-9)
        # The solver's tolerance may leave a gain to a routing that it has.
        seen = {row.tobytes() for row in self._known.loads[np.isin(self._known.groups, new)]}
        new = new[[found.loads[n].tobytes() not in seen for n in new]]
        if len(new):
            self._add_columns(better := _some(found, new))
            self._known = Mix._make(map(np.concatenate, zip(self._known, better, strict=True)))
        return float(gains[new].sum())

    def _add_columns(self, mix: Mix) -> None:
        on_links = mix.loads[:, self._links] / self.full[self._links]
        terms = _terms(np.c_[np.eye(len(self._worth))[mix.groups], on_links])
        self._program.extend_columns(mix.loads @ self._delays, terms, np.inf)

    def _add_rows(self, mix: Mix, limit: float) -> bool:
        """Give rows to the busiest links that are over `limit`. Returns whether there were any."""
        used = mix.utilisation(self.full)
        used[self._links] = 0
        busiest = np.argsort(-used, kind="stable")[:NEW_ROWS]
        if len(new := busiest[used[busiest] > limit]):
            on_links = (self._known.loads[:, new] / self.full[new]).T
            self._program.extend_limits(_terms(np.c_[np.full(len(new), -1.0), on_links]))
            self._links = np.r_[self._links, new]
        return bool(len(new))


def _some(mix: Mix, rows: Indices) -> Mix:
    return Mix._make(field[rows] for field in mix)


def _terms(matrix: Floats) -> ByColumn:
    rows, columns = np.nonzero(matrix)
    return np.searchsorted(rows, np.arange(len(matrix) + 1)), columns, matrix[rows, columns]
