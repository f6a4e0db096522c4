"""The baselines: the papers' programs over all tunnels, each built and solved anew by HiGHS."""

from collections.abc import Callable, Mapping
from itertools import count
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from controller.te.model import Allocation, Problem, Settings, SolverError
from controller.te.solver.lp import TOLERANCE_MBPS, Floats
from controller.te.solver.mcf import EPSILON, SLACKS
from controller.te.solver.routes import Routes, RouteTable
from controller.te.watch import Deadline
from experiments.benchmarks.model import Race, timed
from topos.model import Demands, Pair, Topology, TrafficClass, hops

T = TypeVar("T")

LEAST_PATIENCE_S = 20.0
_OPTIMAL, _OUT_OF_TIME, _INFEASIBLE = 0, 1, 2


class OutOfTime(Exception):
    """A baseline passed its deadline, so only a lower bound on the speed-up is known."""


def _solve(deadline: Deadline, cost: Floats, **program: object) -> OptimizeResult | None:
    if (left_s := deadline.left_s()) <= 0:
        raise OutOfTime
    result = linprog(cost, **program, options={"time_limit": left_s})
    if result.status == _OUT_OF_TIME:
        raise OutOfTime
    if result.status not in (_OPTIMAL, _INFEASIBLE):
        raise SolverError(f"the baseline failed: {result.message}")
    return result if result.status == _OPTIMAL else None


def _membership(owners: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))


class FreshMcf:
    """One class's multi-commodity flow program (SWAN's Figure 6), built anew for every solve."""

    def __init__(self, routes: Routes, room: Mapping[Pair, float], deadline: Deadline) -> None:
        self._deadline, self._room = deadline, np.array(list(room.values()))
        self._cost = routes.weights - 1 / EPSILON
        self._of_flow = _membership(routes.owners)
        starts, links, shares = routes.terms
        self._uses = sparse.csc_array((shares, links, starts), (len(room), len(routes)))

    def solve(self, low: Floats, high: Floats) -> Floats | None:
        """Return tunnel rates that keep each flow from `low` to `high`, or None if none do."""
        # A column for each flow's rate carries its two bounds.
        flows, links = len(low), len(self._room)
        result = _solve(
            self._deadline,
            np.r_[self._cost, np.zeros(flows)],
            A_ub=sparse.hstack([self._uses, sparse.csr_array((links, flows))]),
            b_ub=self._room,
            A_eq=sparse.hstack([self._of_flow, -sparse.identity(flows)]),
            b_eq=np.zeros(flows),
            bounds=np.r_[np.full((len(self._cost), 2), (0, np.inf)), np.c_[low, high]],
        )
        return None if result is None else np.maximum(result.x[: len(self._cost)], 0)

    def max_min(self, demands: Floats) -> Floats:
        """Return each flow's max-min fair rate in Mbit/s, with one program for each level."""
        rates, growing = np.zeros(len(demands)), np.ones(len(demands), bool)
        slacks = iter(SLACKS)
        while growing.any():
            level = sparse.csc_array(growing[:, None].astype(float))
            result = _solve(
                self._deadline,
                np.r_[np.zeros(len(self._cost)), -1.0],
                A_ub=sparse.bmat([[-self._of_flow, level], [self._uses, None]]),
                b_ub=np.r_[-np.maximum(rates - TOLERANCE_MBPS, 0), self._room],
            )
            if result is None:
                if (slack := next(slacks, None)) is None:
                    raise SolverError("the baseline lost a level to round-off")
                rates = np.maximum(rates * (1 - slack) - TOLERANCE_MBPS, 0)
                continue
            slacks = iter(SLACKS)
            frozen = growing & (demands <= result.x[-1] + TOLERANCE_MBPS)
            if not frozen.any():
                prices = np.where(growing, -result.ineqlin.marginals[: len(demands)], 0)
                frozen = prices > 1e-6 * prices.max()
            rates[frozen] = np.minimum(demands[frozen], result.x[-1])
            growing &= ~frozen
        return np.maximum(rates - TOLERANCE_MBPS, 0)


def fewest_steps(
    topology: Topology, first: Allocation, last: Allocation, settings: Settings, deadline: Deadline
) -> int:
    """Return the fewest congestion-free steps from `first` to `last`, by SWAN's Figure 7.

    It tries q = 1, 2 and so on. Each flow must have the same rate and tunnels at both ends.
    """
    tunnels = [(flow, path) for flow in first for path in first[flow]]
    of_flow = _membership(np.repeat(np.arange(len(first)), [*map(len, first.values())]))
    number = {pair: index for index, pair in enumerate(topology.link)}
    cells = [(number[hop], j) for j, (_, path) in enumerate(tunnels) for hop in hops(path)]
    uses = sparse.csr_array((np.ones(len(cells)), np.array(cells).T), (len(number), len(tunnels)))
    non_background = np.array([flow.cls != TrafficClass.BACKGROUND for flow, _ in tunnels], float)
    limited = sparse.vstack([uses * non_background, uses])
    capacity = np.array([link.capacity_mbps for link in topology.links])
    limits = np.r_[capacity, (1 + settings.eta) * capacity]
    first_mbps, last_mbps = (
        np.array([end[flow][path] for flow, path in tunnels]) for end in (first, last)
    )
    identity = sparse.identity(len(tunnels))

    for q in count(1):
        # The columns: the configurations between the ends, each step's worst case, and the margin.
        given = np.zeros((q, len(tunnels)))
        given[0] = first_mbps
        given[-1] = np.maximum(given[-1], last_mbps)
        inner = (q - 1) * len(tunnels)
        margin = sparse.csr_array(np.ones((q * len(limits), 1)))
        rows = [
            [sparse.csr_array((q * len(limits), inner)), sparse.block_diag([limited] * q), margin]
        ]
        rows += [
            [sparse.identity(inner), -sparse.kron(sparse.eye(q - 1, q, k), identity), None]
            for k in ((0, 1) if q > 1 else ())
        ]
        width = inner + given.size + 1
        conserved = sparse.csr_array(sparse.kron(sparse.identity(q - 1), of_flow))
        conserved.resize(conserved.shape[0], width)
        lower = np.r_[np.zeros(inner), given.ravel(), 0]
        if _solve(
            deadline,
            np.r_[np.zeros(width - 1), -1.0],
            A_ub=sparse.bmat(rows),
            b_ub=np.r_[np.tile(limits, q), np.zeros(2 * inner)],
            A_eq=conserved,
            b_eq=np.tile(of_flow @ first_mbps, q - 1),
            bounds=np.c_[lower, np.full(width, np.inf)],
        ):
            break
    return q


def race(
    ours_s: float, patience: float, baseline: Callable[[Deadline], T]
) -> tuple[Race, T | None]:
    """Time `baseline(deadline)` against our time, and return the race and the baseline's result.

    It gets `patience` times our time, or `LEAST_PATIENCE_S` if more. If it runs out, the result
    is None.
    """
    allowed_s = max(patience * ours_s, LEAST_PATIENCE_S)
    try:
        baseline_s, result = timed(lambda: baseline(Deadline.after(allowed_s)))
    except OutOfTime:
        return Race(ours_s, allowed_s, cut_short=True), None
    return Race(ours_s, baseline_s), result


def utilisation_on_tunnels(problem: Problem) -> float:
    """The least utilisation on the problem's tunnels, by HiGHS's interior point."""
    routes, links = RouteTable(problem).of(None), problem.topology.links
    starts, crossed, shares = routes.terms
    uses = sparse.csc_array((shares.copy(), crossed, starts), (len(links), len(routes)))
    demands = np.array([problem.demands[flow] for flow in routes.flows])
    return _least_utilisation(
        problem.topology, uses, _membership(routes.owners), demands, "highs-ipm"
    )


def utilisation_on_links(topology: Topology, demands: Demands) -> float:
    """The least utilisation on any paths, with a variable for each source and link."""
    site = {name: number for number, name in enumerate(topology.sites)}
    inflow, incidence = np.zeros((len(site), len(site))), np.zeros((len(site), len(topology.links)))
    for flow, mbps in demands.items():
        inflow[site[flow.src], [site[flow.src], site[flow.dst]]] += [-mbps, mbps]
    for number, link in enumerate(topology.links):
        incidence[[site[link.src], site[link.dst]], number] = [-1, 1]
    uses = sparse.hstack([sparse.identity(len(topology.links))] * len(site))
    return _least_utilisation(
        topology,
        uses,
        sparse.block_diag([sparse.csr_array(incidence)] * len(site)),
        inflow.ravel(),
        "highs",
    )


def _least_utilisation(
    topology: Topology, uses: Any, sums: Any, totals: Floats, method: str
) -> float:
    capacity = np.array([link.capacity_mbps for link in topology.links])
    limits = sparse.hstack([uses, -capacity[:, None] / capacity.max()])
    found = _solve(
        Deadline.after(3600),
        np.r_[np.zeros(uses.shape[1]), 1],
        A_ub=limits,
        b_ub=np.zeros(len(capacity)),
        A_eq=sparse.hstack([sums, np.zeros((len(totals), 1))]),
        b_eq=totals / capacity.max(),
        method=method,
    )
    if found is None:
        raise SolverError("the baseline found no routing")
    return float(found.x[-1])
