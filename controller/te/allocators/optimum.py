"""The least utilisation at which any paths carry a matrix (Zopt of TED §4.1), and those paths."""

from functools import partial

import numpy as np

from controller.te.model import Allocation, SolverError
from controller.te.solver.decomposition import GROUPS, Mix, least_latency, least_utilisation
from controller.te.solver.graph import Graph, sites_to
from controller.te.solver.lp import Floats, start_clock
from controller.te.solver.routes import HOP_MS
from topos.model import Demands, Topology

GAP = 1e-9
"""The share by which the answer may exceed the true least."""


class Optimum:
    """The best routing of those of the `demands` whose sites some path joins."""

    def __init__(self, topology: Topology, demands: Demands) -> None:
        self._topology, self._demands = topology, demands
        self._graph = graph = Graph(topology)
        self._mbps = np.zeros((len(graph.site), len(graph.site)))
        ends = np.array([(graph.site[f.src], graph.site[f.dst]) for f in demands], int)
        np.add.at(self._mbps, tuple(ends.reshape(-1, 2).T), list(demands.values()))
        self._groups = np.arange(len(graph.site)) % GROUPS
        self._cheapest = partial(self._loads, np.zeros(len(graph.link)))
        start = Mix.under(1 / graph.capacity, self._cheapest)
        self._mix, self.utilisation = start, 0.0
        if start.loads.any():
            self._mix = least_utilisation(start, graph.capacity, self._cheapest, GAP, start_clock())
            self.utilisation = float(self._mix.utilisation(graph.capacity).max())
        self._carries_all = self._joins(1 / graph.capacity)

    def with_capacity(self, capacity: Floats) -> float | None:
        """The least utilisation once failures have left this capacity. None if demand is cut off.

        The intact network's optimum is a bound from below, and its routing with a detour round
        each dead link is one from above. Often the two meet, and nothing has to be solved.
        """
        if not self._carries_all or not self.utilisation:
            return 0.0 if self._carries_all else None
        barred, loads = np.where(capacity > 0, 0, np.inf), self._mix.loads.copy()
        capacity = np.where(capacity > 0, capacity, self._graph.capacity)
        start, cheapest = self._mix._replace(loads=loads), partial(self._loads, barred)
        for link in np.flatnonzero((barred > 0) & loads.any(axis=0)).tolist():
            mbps = start.shares @ loads
            crowding = ((mbps + mbps[link]) / capacity / self.utilisation) ** 8
            if not len(detour := self._graph.detour(crowding + 1e-9 + barred, link)):
                if not self._joins(1 + barred):
                    return None
                start = Mix.under(1 / capacity, cheapest)
                break
            loads[:, detour] += loads[:, [link]]
            loads[:, link] = 0
        mix = least_utilisation(start, capacity, cheapest, GAP, start_clock(), self.utilisation)
        return float(mix.utilisation(capacity).max())

    def allocation(self) -> Allocation:
        """Each flow's whole demand on the quickest paths that reach this utilisation."""
        allocation: Allocation = {flow: {} for flow in self._demands}
        if not self.utilisation:
            return allocation
        graph, names, groups = self._graph, self._topology.sites, self._groups.tolist()
        delays = np.array([link.delay_ms + HOP_MS for link in self._topology.links])
        mix = least_latency(self._mix, graph.capacity, self._cheapest, delays, start_clock())
        for costs, by_group in mix.by_costs():
            trees, shares = graph.trees(costs).tolist(), by_group.tolist()
            for flow, demand in self._demands.items():
                src, dst = graph.site[flow.src], graph.site[flow.dst]
                if (mbps := demand * shares[groups[src]]) and trees[src][dst] >= 0:
                    path = tuple(map(names.__getitem__, sites_to(trees[src], dst)))
                    allocation[flow][path] = allocation[flow].get(path, 0.0) + mbps
        return allocation

    def _loads(self, barred: Floats, costs: Floats) -> Floats:
        return self._graph.cheapest_loads(costs + barred, self._mbps, self._groups)

    def _joins(self, costs: Floats) -> bool:
        return not self._mbps[np.isinf(self._graph.distances(costs))].any()


def optimal_utilisation(topology: Topology, demands: Demands) -> float:
    """The busiest link's load over capacity, under the best routing.

    Raises SolverError if no path joins the sites of some demand.
    """
    capacity = np.array([link.capacity_mbps for link in topology.links], float)
    if (least := Optimum(topology, demands).with_capacity(capacity)) is None:
        raise SolverError(f"{topology.name} has a demand between sites that no path joins")
    return least
