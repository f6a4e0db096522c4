"""SWAN's allocation (§4.2, Figure 6): classes in order, and rounds of fairness within each."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Protocol, runtime_checkable

import numpy as np

from controller.te import watch
from controller.te.allocators import swan_binned, swan_prices
from controller.te.allocators.fairness import even_share, fairness_of, fitted_unit
from controller.te.model import Allocation, Problem, Room, SolverError
from controller.te.solver.lp import TOLERANCE_MBPS, Floats, Stalled, start_clock
from controller.te.solver.mcf import SLACKS, Mcf
from controller.te.solver.routes import Routes, RouteTable
from controller.te.tunnel_table import listed
from controller.te.watch import Deadline
from topos.model import Demands, Flow, Pair, Path, TrafficClass, hops

MAX_ROUNDS = 20_000


class Solver(Protocol):
    """The linear program of one class, which is solved once in each round of fairness."""

    def solve(self, low: Floats, high: Floats) -> Floats | None:
        """Each route's Mbit/s with every flow between `low` and `high`, or None if infeasible."""


@runtime_checkable
class ExactSolver(Solver, Protocol):
    """A solver that can also find the exact max-min fair rates."""

    def max_min(self, demands: Floats) -> Floats:
        """Each flow's max-min fair Mbit/s, which is at most its demand."""


Formulation = Callable[[Routes, Room, Deadline], Solver]
"""Builds a class's solver from its routes, the free Mbit/s on each link and a deadline."""

ClassAllocator = Callable[[TrafficClass, Room, Deadline], Allocation]
"""Given a class, the room on each link and a deadline, the rates of the flows that get any."""


def allocate(problem: Problem, formulation: Formulation = Mcf) -> Allocation:
    """Run SWAN Allocation on the problem's tunnels, with `formulation` as each class's solver."""
    table = RouteTable(problem)

    def on_tunnels(cls: TrafficClass, room: Room, deadline: Deadline) -> Allocation:
        if not (routes := table.of(cls)).flows:
            return {}
        return on_routes(routes, route_rates(problem, routes, room, deadline, formulation))

    return by_class(problem, on_tunnels)


def on_routes(routes: Routes, solution: Floats) -> Allocation:
    """The tunnels that carry traffic, given each route's Mbit/s."""
    flows, used = routes.flows, np.flatnonzero(solution)
    allocation: Allocation = {flow: {} for flow in flows}
    owners, splits = routes.owners[used].tolist(), routes.splits(used)
    for owner, split, mbps in zip(owners, splits, solution[used].tolist(), strict=True):
        for path, share in split.items():
            allocation[flows[owner]][path] = mbps * share
    return allocation


def route_rates(
    problem: Problem, routes: Routes, room: Room, deadline: Deadline, formulation: Formulation = Mcf
) -> Floats:
    """The Mbit/s of each route of one class, given the Mbit/s that each link has free (`room`)."""
    settings, fairness = problem.settings, fairness_of(problem)
    demands = np.array([problem.demands[flow] for flow in routes.flows], dtype=float)
    free = np.array(list(room.values()), float)
    if fairness == "prices" and formulation is Mcf:
        return swan_prices.allocate(routes, demands, free, deadline)
    unit_mbps = settings.unit_mbps
    if unit_mbps is None and fairness not in ("exact", "none"):
        unit_mbps = fitted_unit(routes, demands, free)
    if fairness != "binned" or formulation is not Mcf:
        solver = formulation(routes, room, deadline)
        return run_rounds(problem, routes.flows, solver, routes.owners, room, unit_mbps)
    *rounds, _ = _ceilings(problem, unit_mbps, min(float(demands.max()), float(free.sum())))
    ceilings = swan_binned.bin_ceilings(len(rounds), unit_mbps or 1.0, settings.alpha)
    return swan_binned.allocate(routes, demands, ceilings, room, deadline)


def by_class(problem: Problem, allocate_class: ClassAllocator) -> Allocation:
    """Allocate each class in order of priority, from the capacity that higher ones have left.

    Interactive demand is inflated by a safety margin. Elastic traffic leaves that margin free, but
    background traffic may use it. The result gives interactive flows at most their expected demand.
    """
    topology, settings, deadline = problem.topology, problem.settings, start_clock()
    allocation = _idle(problem)
    used = dict.fromkeys(topology.link, 0.0)
    for cls in TrafficClass:
        if cls is TrafficClass.BACKGROUND:
            _deflate(allocation, problem.expected, used)
        # The scratch is kept from interactive and elastic traffic together (§4.3.1).
        usable = 1.0 if cls is TrafficClass.BACKGROUND else 1 - settings.scratch
        room = {
            pair: max(0.0, usable * link.capacity_mbps - used[pair])
            for pair, link in topology.link.items()
        }
        for flow, exact in allocate_class(cls, room, deadline).items():
            tunnels = {}
            for path, rate in exact.items():
                tunnels[path] = round(rate, 9)
                for hop in pairwise(path):
                    used[hop] += rate
            if tunnels:
                _meet_exactly(tunnels, problem.demands[flow])
                allocation[flow].update(tunnels)
    return allocation


def _idle(problem: Problem) -> Allocation:
    """Every flow at rate 0 on each tunnel that it could use."""
    firsts = {flow[:2]: flow for flow in problem.demands}
    tunnels = listed(problem.tunnels, firsts, 1 if problem.sparse else sys.maxsize)
    idle = {f: dict.fromkeys(paths, 0.0) for f, paths in zip(firsts.values(), tunnels, strict=True)}
    # A copy hashes no path again.
    allocation = {f: idle.get(f) or idle[firsts[f[:2]]].copy() for f in problem.demands}
    for flow in problem.pinned.keys() & allocation.keys():
        allocation[flow] = dict.fromkeys(problem.pinned[flow], 0.0)
    return allocation


def _deflate(allocation: Allocation, expected: Demands, used: dict[Pair, float]) -> None:
    """Scale interactive flows down to their expected demand, and free the difference."""
    for flow, mean in expected.items():
        tunnels = allocation.get(flow, {})
        if flow.cls == TrafficClass.INTERACTIVE and (total := sum(tunnels.values())) > mean:
            for path, rate in tunnels.items():
                if rate > 0:
                    tunnels[path] = rate / total * mean
                    for hop in hops(path):
                        used[hop] -= rate - tunnels[path]


def _ceilings(problem: Problem, unit_mbps: float | None, most_mbps: float) -> Iterator[float]:
    """The upper bound of each round: U, αU, α²U and so on, until it binds no flow."""
    if (settings := problem.settings).fairness != "none":
        ceiling = unit_mbps or even_share(problem)
        rounds = (math.log(max(most_mbps, ceiling)) - math.log(ceiling)) / math.log(settings.alpha)
        if rounds > MAX_ROUNDS:
            raise SolverError(
                f"alpha {settings.alpha} would take up to {rounds:,.0f} rounds "
                f"(the limit is {MAX_ROUNDS:,}); use a larger alpha, such as 1.1"
            )
        while ceiling < most_mbps:
            yield ceiling
            ceiling *= settings.alpha
    yield math.inf


def run_rounds(
    problem: Problem,
    flows: Sequence[Flow],
    solver: Solver,
    owners: np.ndarray,
    room: Room,
    unit_mbps: float | None,
) -> Floats:
    """Share capacity fairly in rounds, and return each route's Mbit/s.

    Each round raises a ceiling on every flow's rate. A flow that has its demand, or cannot reach
    the ceiling, keeps its rate from then on. `owners` gives the flow of each route, and `unit_mbps`
    the first ceiling.
    """
    demands = np.array([problem.demands[flow] for flow in flows], dtype=float)
    if problem.settings.fairness == "exact":
        return _solve_exactly(solver, demands, owners, sum(room.values()))
    ceilings = list(_ceilings(problem, unit_mbps, min(float(demands.max()), sum(room.values()))))
    low, high = np.zeros(len(demands)), np.zeros(len(demands))
    growing = np.ones(len(demands), dtype=bool)
    solution = np.zeros(len(owners))
    for number, ceiling in enumerate(ceilings):
        watch.tell(f"allocating {flows[0].cls.value} traffic", number / len(ceilings))
        high[growing] = np.minimum(demands[growing], ceiling)
        solution = _solve_round(solver, low, high)
        low = np.minimum(np.bincount(owners, solution), high)
        growing &= (demands > ceiling) & (low >= ceiling * (1 - 1e-9) - TOLERANCE_MBPS)
        high[~growing] = low[~growing]
        if not growing.any():
            break
    return solution


def _solve_exactly(solver: Solver, demands: Floats, owners: np.ndarray, most_mbps: float) -> Floats:
    """The max-min fair rates, on the shortest routes that carry them."""
    if not isinstance(solver, ExactSolver):
        raise SolverError("this scheme has no exact fairness; use 'approx' or 'none'")
    if demands.sum() <= most_mbps:
        solution = _solve_round(solver, np.zeros(len(demands)), demands)
        if (np.bincount(owners, solution) >= demands * (1 - 1e-12)).all():
            return solution
    rates = solver.max_min(demands)
    return _solve_round(solver, rates, rates)


def _solve_round(solver: Solver, low: Floats, high: Floats) -> Floats:
    # The last round's rates are feasible, but round-off can hide that, so retry with looser lower
    # bounds. Try the exact ones first: the solver would use any slack, and turn 600 into 599.99994.
    for slack in (0.0, *SLACKS):
        floor = np.maximum(low * (1 - slack) - TOLERANCE_MBPS, 0.0) if slack else low
        try:
            if (solution := solver.solve(floor, high)) is not None:
                return solution
        except Stalled:
            if slack == SLACKS[-1]:
                raise
    raise SolverError(
        "the solver lost a fairness round to round-off; try another alpha, or fairness 'none'"
    )


def _meet_exactly(tunnels: dict[Path, float], demand: float) -> None:
    """Take the round-off out of a flow that is satisfied."""
    total = sum(tunnels.values())
    if total > 0 and total != demand and total > demand - TOLERANCE_MBPS:
        largest = max(tunnels, key=tunnels.__getitem__)
        others = sum(rate for path, rate in tunnels.items() if path != largest)
        tunnels[largest] = max(0.0, demand - others)
