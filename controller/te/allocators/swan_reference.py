"""SWAN's allocation as the paper writes it, in cvxpy, to check the fast one against.

Importing cvxpy takes seconds, so nothing on the control path imports this module.
"""

import cvxpy as cp
import numpy as np

from controller.te.allocators import swan
from controller.te.model import Allocation, Problem, Room, SolverError
from controller.te.solver.lp import Floats
from controller.te.solver.mcf import EPSILON
from controller.te.solver.routes import Routes
from controller.te.watch import Deadline
from topos.model import hops


class ReferenceMcf:
    """MCF of §4.2, Figure 6, built anew for each round. A frozen flow has equal bounds."""

    def __init__(self, routes: Routes, room: Room, deadline: Deadline) -> None:
        self.deadline = deadline
        self.w = np.array([route.weight for route in routes])
        self.c = np.array(list(room.values()))
        self.of_flow = (np.arange(len(routes.flows))[:, None] == routes.owners).astype(float)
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
        left_s = max(0.0, self.deadline.left_s())
        # The default tolerance would overlook latencies, which ε makes small.
        program.solve(solver=cp.HIGHS, dual_feasibility_tolerance=1e-10, time_limit=left_s)
        if program.status == cp.INFEASIBLE:
            return None
        if program.status != cp.OPTIMAL:
            raise SolverError(f"the reference solver failed ({program.status})")
        return np.array(b_ij.value, dtype=float).clip(min=0.0)


def allocate(problem: Problem) -> Allocation:
    """SWAN Allocation of §4.2, Figure 6."""
    return swan.allocate(problem, ReferenceMcf)
