"""SWAN's two programs as the paper writes them, in cvxpy, to check the fast ones against.

Importing cvxpy takes seconds, so nothing on the control path imports this module.
"""

import time
from collections.abc import Mapping, Sequence

import cvxpy as cp
import numpy as np

from controller.te.allocators import swan
from controller.te.model import Allocation, Problem, Settings, SolverError
from controller.te.solver.lp import Floats
from controller.te.solver.mcf import EPSILON
from controller.te.solver.routes import Routes
from topos.model import Pair, Topology, TrafficClass, hops


class ReferenceMcf:
    """MCF of §4.2, Figure 6, built anew for each round. A frozen flow has equal bounds."""

    def __init__(self, routes: Routes, room: Mapping[Pair, float], deadline: float) -> None:
        self.deadline = deadline
        self.w = np.array([route.weight for route in routes])
        self.c = np.array(list(room.values()))
        self.of_flow = _membership([route.flow for route in routes])
        self.uses = np.array(
            [
                [sum(s for path, s in j.split.items() if link in hops(path)) for j in routes]
                for link in room
            ]
        )

    def solve(self, low: Floats, high: Floats) -> Floats | None:
        """Each route's Mbit/s with every flow between `low` and `high`, or None if infeasible."""
        b_ij = cp.Variable(len(self.w), nonneg=True)
        b_i = self.of_flow @ b_ij
        bounded = np.isfinite(high)
        constraints = [low <= b_i, self.uses @ b_ij <= self.c]
        if bounded.any():
            constraints.append(b_i[bounded] <= high[bounded])
        program = cp.Problem(cp.Maximize(cp.sum(b_i) - EPSILON * (self.w @ b_ij)), constraints)
        solved = _solve(program, time_limit=max(0.0, self.deadline - time.monotonic()))
        return np.maximum(np.array(b_ij.value, dtype=float), 0.0) if solved else None


def allocate(problem: Problem) -> Allocation:
    """SWAN Allocation of §4.2, Figure 6."""
    return swan.allocate(problem, ReferenceMcf)


def update_margin(
    topology: Topology, first: Allocation, last: Allocation, settings: Settings, q: int
) -> float | None:
    """The most Mbit/s that an update of `q` steps keeps free on every link. None: no such update.

    This is c_margin of §4.3.1, Figure 7. Each flow has the same rate in `first` and `last`. Links
    are limited both for non-background traffic and for all traffic.
    """
    tunnels = [(i, j) for i in first for j in {**first[i], **last[i]}]
    of_flow = _membership([list(first).index(i) for i, _ in tunnels])
    uses = np.array([[link in hops(j) for _, j in tunnels] for link in topology.link], dtype=float)
    higher = np.array([i.cls != TrafficClass.BACKGROUND for i, _ in tunnels])
    c = np.array([link.capacity_mbps for link in topology.links])
    b_0, b_q = (np.array([end[i].get(j, 0.0) for i, j in tunnels]) for end in (first, last))

    b = [b_0, *(cp.Variable(len(tunnels), nonneg=True) for _ in range(q - 1)), b_q]
    c_margin = cp.Variable(nonneg=True)
    constraints = [of_flow @ b[a] == of_flow @ b_0 for a in range(1, q)]
    for a in range(q):
        worst = cp.maximum(b[a], b[a + 1])
        constraints.append(c >= (uses * higher) @ worst + c_margin)
        constraints.append((1 + settings.eta) * c >= uses @ worst + c_margin)
    return float(c_margin.value) if _solve(cp.Problem(cp.Maximize(c_margin), constraints)) else None


def _membership(owners: Sequence[int]) -> Floats:
    """A row for each flow, with 1 at its own variables."""
    return np.array(np.arange(max(owners) + 1)[:, None] == np.array(owners), dtype=float)


def _solve(program: cp.Problem, **options: float) -> bool:
    # The default tolerance would overlook latencies, which ε makes small.
    program.solve(solver=cp.HIGHS, dual_feasibility_tolerance=1e-10, **options)
    if program.status not in (cp.OPTIMAL, cp.INFEASIBLE):
        raise SolverError(f"the reference solver failed ({program.status})")
    return bool(program.status == cp.OPTIMAL)
