"""SWAN's program for an update as the paper writes it, sharing nothing with the controller."""

import cvxpy as cp
import numpy as np

from topos.model import TrafficClass, hops


def update_margin(topology, first, last, settings, q):
    """The most Mbit/s that an update of `q` steps keeps free on every link. None: no such update.

    This is c_margin of §4.3.1, Figure 7. Each flow has the same rate in `first` and `last`. Links
    are limited both for non-background traffic and for all traffic.
    """
    tunnels = [(i, j) for i in first for j in {**first[i], **last[i]}]
    of_flow = np.array([[i == flow for i, _ in tunnels] for flow in first], dtype=float)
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
    program = cp.Problem(cp.Maximize(c_margin), constraints)
    program.solve(solver=cp.HIGHS, dual_feasibility_tolerance=1e-10)
    assert program.status in (cp.OPTIMAL, cp.INFEASIBLE)
    return float(c_margin.value) if program.status == cp.OPTIMAL else None
