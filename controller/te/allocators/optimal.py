"""The best that any paths allow, to compare others with (SWAN §5.2).

Flows from one source share their variables, one for each link. That loses nothing, because a flow
from one source always splits into paths to its destinations, and it keeps the program small.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from controller.te.allocators import swan
from controller.te.allocators.fairness import fitted_unit
from controller.te.model import Allocation, Problem, Room, in_use
from controller.te.solver.lp import TOLERANCE_MBPS, Floats, Program
from controller.te.solver.mcf import EPSILON, fair_rates
from controller.te.solver.routes import HOP_MS, RouteTable, narrowness_of
from controller.te.tunnels.graphs import graph_of, shortest_from
from controller.te.watch import Deadline
from topos.model import Flow, Pair, Path, TrafficClass, hops


def allocate(problem: Problem) -> Allocation:
    """Allocate over all paths, not only the problem's tunnels. A pinned flow keeps its split."""
    return swan.by_class(problem, partial(allocate_class, problem))


def allocate_class(
    problem: Problem, cls: TrafficClass, room: Room, deadline: Deadline
) -> Allocation:
    """The rates of one class over all paths, given the Mbit/s that each link has free."""
    pinned = {flow: in_use(split) for flow, split in problem.pinned.items()}
    flows = [
        flow
        for flow, demand in problem.demands.items()
        if flow.cls == cls and demand > 0
        if flow not in pinned or (pinned[flow] and all(map(problem.topology.carries, pinned[flow])))
    ]
    if not flows or not room:
        return {}
    program = _EdgeMcf(problem, flows, room, deadline)
    unit_mbps = problem.settings.unit_mbps
    if unit_mbps is None and problem.settings.fairness not in ("exact", "none"):
        unit_mbps = _fitted_unit(problem, cls, flows, room)
    rates = swan.run_rounds(problem, flows, program, np.arange(len(flows)), room, unit_mbps)
    link_mbps = program.carried()
    return {
        flow: {path: rate * share for path, share in pinned[flow].items()}
        if flow in pinned
        else _take_paths(link_mbps[flow.src], program.delays, flow, rate)
        for flow, rate in zip(flows, rates.tolist(), strict=True)
    }


def _fitted_unit(problem: Problem, cls: TrafficClass, flows: Sequence[Flow], room: Room) -> float:
    """U, fitted to one path of each flow: that with the most room."""
    free = np.array(list(room.values()), float)
    narrowness = narrowness_of(free).tolist()
    costs = {pair: cost for pair, cost in zip(room, narrowness, strict=True) if cost < math.inf}
    graph = graph_of(problem.topology, costs)
    widest = {src: shortest_from(graph, src)[1] for src in {flow.src for flow in flows}}
    tunnels = {f.pair: [path] for f in flows if (path := widest[f.src].get(f.dst))}
    routes = RouteTable(replace(problem, tunnels=tunnels)).of(cls)
    demands = np.array([problem.demands[flow] for flow in routes.flows], float)
    return fitted_unit(routes, demands, free)


class _EdgeMcf:
    """MCF of Figure 6 with flow conservation at each site in place of tunnels."""

    def __init__(self, problem: Problem, flows: list[Flow], room: Room, deadline: Deadline) -> None:
        topology = problem.topology
        self.delays = {pair: topology.link[pair].delay_ms + HOP_MS for pair in room}
        site = {name: index for index, name in enumerate(topology.sites)}
        longest = sum(sorted(self.delays.values())[-len(site) :])
        self._sources = list(dict.fromkeys(flow.src for flow in flows))
        each_source = np.ones((len(self._sources), 1))

        self._program = program = Program(deadline)
        self._rates = program.columns(np.full(len(flows), -1 / EPSILON))
        self._edges = program.columns(each_source * list(self.delays.values()) / longest)
        self._bounds = program.rows(upper=np.zeros(len(flows)))
        program.add(self._bounds, self._rates)
        links = program.rows(upper=list(room.values()))
        program.add(links, self._edges)
        balance = program.rows(0.0, each_source * np.zeros(len(site)))
        program.add(balance[:, [site[dst] for _, dst in room]], self._edges)
        program.add(balance[:, [site[src] for src, _ in room]], self._edges, -1.0)
        link = dict(zip(room, links.tolist(), strict=True))
        for flow, column in zip(flows, self._rates.tolist(), strict=True):
            if flow in problem.pinned:
                for path, share in in_use(problem.pinned[flow]).items():
                    program.add([link[hop] for hop in hops(path)], column, share)
            else:
                ends = balance[self._sources.index(flow.src), [site[flow.src], site[flow.dst]]]
                program.add(ends, column, [1.0, -1.0])
        self._values: Floats = np.zeros(0)

    def solve(self, low: Floats, high: Floats) -> Floats | None:
        self._program.bound_rows(self._bounds, low, high)
        if (values := self._program.solve()) is None:
            return None
        self._values = values
        return values[self._rates]

    def max_min(self, demands: Floats) -> Floats:
        return fair_rates(self._program, self._bounds, demands)

    def carried(self) -> dict[str, dict[Pair, float]]:
        """Each source's Mbit/s on each link, in the last solution."""
        return {
            source: dict(zip(self.delays, mbps, strict=True))
            for source, mbps in zip(self._sources, self._values[self._edges].tolist(), strict=True)
        }


def _take_paths(
    carried: dict[Pair, float], delays: Mapping[Pair, float], flow: Flow, rate: float
) -> dict[Path, float]:
    """Take `rate` out of what its source has on the links, shortest path first."""
    paths: dict[Path, float] = {}
    while rate > TOLERANCE_MBPS and (path := _shortest(carried, delays, flow)):
        paths[path] = min(rate, *(carried[hop] for hop in hops(path)))
        rate -= paths[path]
        for hop in hops(path):
            carried[hop] -= paths[path]
    return paths


def _shortest(carried: Mapping[Pair, float], delays: Mapping[Pair, float], flow: Flow) -> Path:
    graph: dict[str, dict[str, float]] = defaultdict(dict)
    for (src, dst), mbps in carried.items():
        if mbps > TOLERANCE_MBPS:
            graph[src][dst] = delays[src, dst]
    return shortest_from(graph, *flow.pair)[1].get(flow.dst, ())
