"""SWAN over a series of matrices, where demand that is not allocated waits for the next one.

This is `controller.te.allocators.swan` with its routes numbered once and its answers left in
arrays, which is several times as fast as calling `solve` for each matrix.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from controller.te.allocators.swan import route_rates
from controller.te.model import Problem
from controller.te.solver.lp import TOLERANCE_MBPS, Floats, start_clock
from controller.te.solver.routes import Routes, RouteTable
from topos.model import TrafficClass


class Backlog:
    """The demand that waits, as SWAN allocates one matrix after another (SWAN §6.1).

    Arrays are in the order of `problem.demands`, of which only the flows matter here.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = replace(problem, demands=dict.fromkeys(problem.demands, 1.0))
        table, place = RouteTable(self._problem), {f: n for n, f in enumerate(problem.demands)}
        self._routes = {cls: routes for cls in TrafficClass if (routes := table.of(cls)).flows}
        self._places = {c: np.array([place[f] for f in r.flows]) for c, r in self._routes.items()}
        self._waits = np.array([flow.cls != TrafficClass.INTERACTIVE for flow in place])
        self._capacity = np.array([link.capacity_mbps for link in problem.topology.link.values()])
        self.waiting = np.zeros(len(place))
        """The Mbit/s that would clear each flow's backlog in one interval."""

    def play(self, matrices: Iterable[Floats]) -> Iterator[tuple[Floats, Floats]]:
        """Yield each interval's demands, with the backlog in them, and the rates allocated."""
        for matrix in matrices:
            demands, rates = matrix + self.waiting, np.zeros(len(matrix))
            used = np.zeros(len(self._capacity))
            for cls, routes in self._routes.items():
                mbps = self._allocate(cls, routes, demands[self._places[cls]], used)
                used += routes.terms.loads(mbps, len(used))
                rates[self._places[cls]] = np.add.reduceat(mbps, routes.starts)
            unmet = demands - rates
            self.waiting = np.where(self._waits & (unmet > TOLERANCE_MBPS), unmet, 0.0)
            yield demands, rates

    def _allocate(self, cls: TrafficClass, routes: Routes, wanted: Floats, used: Floats) -> Floats:
        usable = 1.0 if cls is TrafficClass.BACKGROUND else 1 - self._problem.settings.scratch
        free = np.maximum(usable * self._capacity - used, 0.0)
        room = dict(zip(self._problem.topology.link, free.tolist(), strict=True))
        demands = dict(zip(routes.flows, wanted.tolist(), strict=True))
        return route_rates(replace(self._problem, demands=demands), routes, room, start_clock())
