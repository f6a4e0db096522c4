"""A network's links as arrays, for work on all pairs of sites at once."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from controller.te.solver.lp import Floats, Indices
from topos.model import Topology


class Graph:
    """Sites and links are numbered in the topology's order. An infinite cost takes a link out."""

    def __init__(self, topology: Topology) -> None:
        self.site = {name: number for number, name in enumerate(topology.sites)}
        self.link = {pair: number for number, pair in enumerate(topology.link)}
        ends = np.array([(self.site[a], self.site[b]) for a, b in self.link], int).reshape(-1, 2)
        self.tails: Indices = ends[:, 0]
        self.heads: Indices = ends[:, 1]
        self.capacity: Floats = np.array([link.capacity_mbps for link in topology.links], float)
        self._between = np.zeros((len(self.site), len(self.site)), int)
        self._between[self.tails, self.heads] = np.arange(len(ends))
        self._order = np.argsort(self.tails, kind="stable")
        starts = np.searchsorted(self.tails[self._order], np.arange(len(self.site) + 1))
        numbers = self.heads[self._order].astype(np.int32), starts.astype(np.int32)
        self._matrix = sparse.csr_array((np.ones(len(ends)), *numbers), self._between.shape)

    def distances(self, costs: Floats) -> Floats:
        """The least cost from each site to each other."""
        return np.asarray(csgraph.dijkstra(self._costing(costs)))

    def trees(self, costs: Floats, src: int | None = None) -> Indices:
        """From each source or only `src`, the site before each other on a cheapest path to it.

        It is negative where there is none.
        """
        found = csgraph.dijkstra(self._costing(costs), indices=src, return_predecessors=True)
        return np.asarray(found[1])

    def detour(self, costs: Floats, link: int) -> Indices:
        """The links of the cheapest path between the ends of `link`. Empty if there is none."""
        sites = sites_to(self.trees(costs, self.tails[link]).tolist(), self.heads[link])
        return np.asarray(self._between[sites[:-1], sites[1:]])

    def cheapest_loads(self, costs: Floats, mbps: Floats, groups: Indices) -> Floats:
        """Each group's load on each link, if a matrix of `mbps` takes the cheapest paths.

        `groups` has the group of each source.
        """
        before = self.trees(costs)
        sources, sites = np.nonzero(reached := before >= 0)
        parents, size = before[reached], before.size
        # A link of a source's tree carries all that goes beyond it. Each pass looks twice as far.
        above, beyond = np.full(size + 1, size), np.append(mbps, 0.0)
        above[:-1][reached.ravel()] = sources * len(before) + parents
        while above.min() < size:
            beyond += np.bincount(above, beyond, size + 1)
            beyond[size], above = 0, above[above]
        shape = groups.max() + 1, len(self.link)
        cells = groups[sources] * shape[1] + self._between[parents, sites]
        return np.bincount(cells, beyond[:-1][reached.ravel()], np.prod(shape)).reshape(shape)

    def _costing(self, costs: Floats) -> sparse.csr_array:
        self._matrix.data = costs[self._order]
        return self._matrix


def sites_to(before: list[int], dst: int) -> list[int]:
    """The sites on the way from the root of one of `Graph.trees` to `dst`."""
    sites = [dst]
    while (dst := before[dst]) >= 0:
        sites.append(dst)
    return sites[::-1]
