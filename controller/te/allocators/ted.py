"""TED's allocation (Phases III and IV, §3.3), and those that it is compared with (§4.1).

Z is the utilisation of the busiest link when all demands are routed as evenly as the tunnels allow,
so Z > 1 means that they do not fit. d is a flow's demand.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from controller.te.allocators import swan
from controller.te.allocators.no_rate_control import offer_all, offered
from controller.te.model import Allocation, Problem, Room, SolverError
from controller.te.solver.decomposition import GROUPS, Mix, least_latency, least_utilisation
from controller.te.solver.lp import Floats, Indices, Program, start_clock
from controller.te.solver.mcf import EPSILON
from controller.te.solver.routes import HOP_MS, RouteTable
from controller.te.tunnels.ecmp_valiant import per_hop_split
from controller.te.watch import Deadline
from topos.model import Demands, Pair, TrafficClass

FITS = 1 + 1e-12
"""The highest Z that is no overload."""

MOST_FLOWS_AT_ONCE, GAP = 3000, 1e-5
"""With more flows than this, Z is found by decomposition, and may be too high by the share GAP."""

SLIVER = 1e-6
"""A link with less than this share of its capacity free is full. Round-off would inflate Z."""


class TedPrograms:
    """TED's two linear programs for given demands and room. Arrays of Mbit/s are by route.

    A route is one tunnel of a flow, or the whole split of a pinned flow. Each column counts in
    units of the most that its route could carry. No factor is then over 1, and the solver's
    tolerance is relative: the same for a link of kbit/s as for one of Tbit/s.
    """

    def __init__(self, problem: Problem, demands: Demands, room: Room, deadline: Deadline) -> None:
        links = problem.topology.links
        free = np.array([room[link.pair] for link in links], float)
        usable = free > SLIVER * np.array([link.capacity_mbps for link in links])
        self._routes = routes = RouteTable(replace(problem, demands=demands)).of(None, usable)
        self._deadline, self._owner, self._latency = deadline, routes.owners, routes.weights
        self._room, self._usable = np.where(usable, free, 1.0), usable
        self._delays = np.array([link.delay_ms + HOP_MS for link in links])
        self._links = int(usable.sum())
        asked = np.array([demands[flow] for flow in routes.flows], dtype=float)
        # An unbounded flow asks for all that its tunnels could carry.
        endless = np.isinf(asked)
        self._demands = np.where(endless, self._reach_mbps, asked) if endless.any() else asked

    # These have an entry for each route and link of it, which the decomposition does without.
    @cached_property
    def _route(self) -> Indices:
        return np.repeat(np.arange(len(self._routes)), np.diff(self._routes.terms.starts))

    @cached_property
    def _link(self) -> Indices:
        return np.asarray((np.cumsum(self._usable) - 1)[self._routes.terms.links])

    @cached_property
    def _utilisation_per_mbps(self) -> Floats:
        return np.asarray(self._routes.terms.shares / self._room[self._routes.terms.links])

    @cached_property
    def _bottleneck_mbps(self) -> Floats:
        return 1 / self._most_by_route(self._utilisation_per_mbps)

    @cached_property
    def _reach_mbps(self) -> Floats:
        return self._by_flow(self._bottleneck_mbps)

    def least_utilisation(self) -> tuple[Floats, float]:
        """Phase III (Opt. 3): rates that meet every demand, and the busiest link's utilisation Z.

        Z is as low as it can be. Of the rates that reach it, these have the least latency.
        """
        if not self._routes:
            return np.zeros(0), 0.0
        large = len(self._demands) > MOST_FLOWS_AT_ONCE
        mbps = self._by_decomposition() if large else self._at_once()
        return mbps, float((self._routes.terms.loads(mbps, len(self._room)) / self._room).max())

    def _by_decomposition(self) -> Floats:
        routes, links, count = self._routes, len(self._room), len(self._demands)
        groups = np.arange(count) * min(GROUPS, count) // count

        def cheapest(costs: Floats) -> Floats:
            starts, crossed, shares = routes.terms.of(routes.cheapest(routes.terms.totals(costs)))
            owners = np.repeat(np.arange(count), np.diff(starts))
            cells, mbps = groups[owners] * links + crossed, self._demands[owners] * shares
            loads = np.bincount(cells, mbps, (groups[-1] + 1) * links)
            return np.asarray(loads, float).reshape(-1, links)

        start = Mix.under(1 / self._room, cheapest)
        mix = least_utilisation(start, self._room, cheapest, GAP, self._deadline)
        mix = least_latency(mix, self._room, cheapest, self._delays, self._deadline)
        mbps = np.zeros(len(routes))
        for costs, shares in mix.by_costs():
            mbps[routes.cheapest(routes.terms.totals(costs))] += self._demands * shares[groups]
        return mbps

    def _at_once(self) -> Floats:
        least_z = (self._demands / self._reach_mbps).max()
        demands = self._demands[self._owner]
        unit = np.minimum(demands, self._bottleneck_mbps * least_z)
        program = Program(self._deadline)
        columns = program.columns(np.zeros(len(unit)))
        z, latency = program.columns([1.0, 1.0])
        whole = np.ones(len(self._demands))
        program.add(program.rows(whole, whole)[self._owner], columns, unit / demands)
        links = program.rows(upper=np.zeros(self._links))
        program.add(links[self._link], columns[self._route], self._load(unit / least_z))
        program.add(links, z, -1.0)
        # Two rows that bind only in the second solve, which keeps Z and minimises latency.
        tie_break = program.rows(upper=[math.inf, math.inf])
        program.add(tie_break, [z, latency], [1.0, -1.0])
        program.add(tie_break[1], columns, self._latency * np.maximum(unit / unit.max(), 1e-3))

        best = _solved(program.solve())
        slacks = (0.0, 1e-9, 1e-6)
        for slack in slacks:
            program.bound_rows(
                tie_break, np.full(2, -math.inf), np.array([best[z] * (1 + slack), 0])
            )
            try:
                if (quickest := program.solve()) is not None:
                    best = quickest
                    break
            except SolverError:
                if slack == slacks[-1]:  # holding Z exactly can stall the solver
                    raise
        mbps: Floats = best[columns] * unit
        mbps *= demands / self._by_flow(mbps)[self._owner]
        return mbps

    def most_throughput(self, floor: Floats) -> Floats:
        """Phase IV (Opt. 4): every flow between its demand and its rate in `floor`, which fits."""
        unit = np.minimum(self._demands[self._owner], self._bottleneck_mbps)
        most, least = np.minimum(self._demands, self._reach_mbps), self._by_flow(floor)
        program = Program(self._deadline)
        worth = unit / max(unit.min(), unit.max() * 1e-4)
        columns = program.columns(worth * (self._latency - 1 / EPSILON))
        flows = program.rows(upper=np.ones(len(most)))
        program.add(flows[self._owner], columns, unit / most[self._owner])
        links = program.rows(upper=np.ones(self._links))
        program.add(links[self._link], columns[self._route], self._load(unit))
        # The floor fills the busiest link exactly, so round-off can make it infeasible.
        for slack in (0.0, 1e-9, 1e-6):
            program.bound_rows(flows, least / most * (1 - slack), np.ones(len(most)))
            if (solution := program.solve()) is not None:
                break
        mbps: Floats = _solved(solution)[columns] * unit
        # Take out what the solver's tolerance let in: a floor missed, a demand or link exceeded.
        mbps += floor * (1 - self._by_flow(mbps) / least).clip(min=0)[self._owner]
        mbps /= (self._by_flow(mbps) / self._demands).clip(min=1)[self._owner]
        overload: Floats = self._most_by_route(self._utilisation(mbps)[self._link]).clip(min=1)
        return mbps / overload

    def allocation(self, mbps: Floats) -> Allocation:
        """Turn the Mbit/s of each route into an allocation that lists only the tunnels in use."""
        return swan.on_routes(self._routes, mbps)

    def _load(self, mbps: Floats) -> Floats:
        load: Floats = mbps[self._route] * self._utilisation_per_mbps
        return load

    def _utilisation(self, mbps: Floats) -> Floats:
        return np.bincount(self._link, self._load(mbps)).astype(float)

    def _by_flow(self, values: Floats) -> Floats:
        return np.bincount(self._owner, values).astype(float)

    def _most_by_route(self, values: Floats) -> Floats:
        most = np.zeros(len(self._routes))
        np.maximum.at(most, self._route, values)
        return most


def _solved(solution: Floats | None) -> Floats:
    if solution is None:
        raise SolverError(
            "the solver lost a feasible allocation to round-off; "
            "look for capacities or demands of extreme size"
        )
    return solution


def allocate(problem: Problem) -> Allocation:
    """TED: if Z > 1, the most throughput with every flow between d/Z and d."""
    return _rate_controlled(problem, TedPrograms.most_throughput)


def scaled(problem: Problem) -> Allocation:
    """TM/Z: if Z > 1, every flow gets d/Z."""
    return _rate_controlled(problem, lambda _, floor: floor)


def balanced(problem: Problem) -> Allocation:
    """TM, which is SMORE's rate adaptation: Phase III's splits, whether or not they fit."""
    demands = {flow: offered(problem, flow) for flow in problem.demands}
    balance = TedPrograms(problem, demands, _capacities(problem), start_clock())
    mbps, _ = balance.least_utilisation()
    splits = {}
    for flow, tunnels in balance.allocation(mbps).items():
        total = sum(tunnels.values())
        splits[flow] = {path: rate / total for path, rate in tunnels.items()}
    return offer_all(problem, splits)


def ecmp(problem: Problem) -> Allocation:
    """Every site divides a flow equally among the next hops of its tunnels."""
    splits = {f: per_hop_split(problem.tunnels.get(f.pair, ())) for f in problem.demands}
    return offer_all(problem, splits)


def _rate_controlled(
    problem: Problem, overloaded: Callable[[TedPrograms, Floats], Floats]
) -> Allocation:
    """Route all classes together if they fit, and otherwise one by one on what is left.

    When a class does not fit, `overloaded` gives its rates, from those scaled down by Z.
    """
    together = None
    if len({flow.cls for flow, demand in problem.demands.items() if demand > 0}) > 1:
        room = _capacities(problem, 1 - problem.settings.scratch)
        whole = TedPrograms(problem, problem.demands, room, start_clock())
        mbps, z = whole.least_utilisation()
        together = whole.allocation(mbps) if z <= FITS else None

    def allocate_class(cls: TrafficClass, room: Room, deadline: Deadline) -> Allocation:
        if together is not None:
            return {flow: tunnels for flow, tunnels in together.items() if flow.cls == cls}
        if not (demands := {f: mbps for f, mbps in problem.demands.items() if f.cls == cls}):
            return {}
        balance = TedPrograms(problem, demands, room, deadline)
        mbps, z = balance.least_utilisation()
        return balance.allocation(mbps if z <= FITS else overloaded(balance, mbps / z))

    return swan.by_class(problem, allocate_class)


def _capacities(problem: Problem, share: float = 1.0) -> dict[Pair, float]:
    return {link.pair: share * link.capacity_mbps for link in problem.topology.links}
