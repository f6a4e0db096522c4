"""The allocation of most throughput that an interior-point solver, such as the paper's, returns.

Many allocations tie for the most throughput. A simplex solver returns an extreme one, which leaves
most tunnels idle. The paper solves with CVX (§5.1), whose interior-point solvers end in the middle
of the ties, and so use every tunnel that any optimum uses.
"""

import numpy as np

from controller.te.model import Allocation, Problem
from topos.model import hops

WEIGHTS = np.logspace(0, 6, 13)  # of throughput, against the barrier
NEWTON_STEPS = 200
IDLE = 1e-4  # of the largest link: a tunnel with less is one that no optimum uses


def central_allocation(problem: Problem) -> Allocation:
    """Return the analytic centre of the allocations of most throughput. Demands must be over 0."""
    tunnels = [(flow, path) for flow in problem.demands for path in problem.tunnels[flow.pair]]
    used = [set(hops(path)) for _, path in tunnels]
    links = sorted(set().union(*used))
    capacities = [problem.topology.link[link].capacity_mbps for link in links]
    unit_mbps = max(capacities)
    limits = np.array([*capacities, *problem.demands.values()]) / unit_mbps
    loads = np.array(
        [[link in own for own in used] for link in links]
        + [[flow == owner for owner, _ in tunnels] for flow in problem.demands],
        float,
    )
    rates = np.full(len(tunnels), limits.min() / (len(tunnels) + 1))
    for weight in WEIGHTS:
        for _ in range(NEWTON_STEPS):
            slack = limits - loads @ rates
            gradient = weight + 1 / rates - loads.T @ (1 / slack)
            step = np.linalg.solve(np.diag(rates**-2) + (loads.T / slack**2) @ loads, gradient)
            decrement = np.sqrt(abs(gradient @ step))
            rates += step / (1 + decrement)  # a step so damped cannot leave the feasible set
            if decrement < 1e-3:
                break
    allocation: Allocation = {flow: {} for flow in problem.demands}
    for (flow, path), rate in zip(tunnels, rates.tolist(), strict=True):
        allocation[flow][path] = rate * unit_mbps if rate > IDLE else 0.0
    return allocation
