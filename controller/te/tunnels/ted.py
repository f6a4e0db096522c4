"""TED's Phase I (§3.1): as many paths that share no link as a pair has, from a maximum flow."""

from collections.abc import Iterable

from controller.te.tunnels.graphs import FINDING, Paths, by_latency, latency_costs, without_loops
from controller.te.watch import reporting
from topos.model import Pair, Path, Topology


def most_disjoint(topology: Topology, pairs: Iterable[Pair], count: int, seed: int = 0) -> Paths:
    """Each pair's `count` quickest paths from a largest set of paths that share no link.

    Unlike `find.disjoint`, it does not look for the set of least total latency.
    """
    costs = latency_costs(topology)
    network = _UnitNetwork(topology.sites, sorted(costs, key=costs.__getitem__))
    two_way = all((dst, src) in costs for src, dst in costs)
    flows: Paths = {}
    found: Paths = {}
    for src, dst in reporting(FINDING, list(pairs)):
        mirrored = two_way and dst < src  # One flow then serves both directions.
        ends = (dst, src) if mirrored else (src, dst)
        if ends not in flows:
            flows[ends] = network.paths(*ends)
        paths = [path[::-1] for path in flows[ends]] if mirrored else flows[ends]
        found[src, dst] = by_latency(paths, costs)[:count]
    return found


class _UnitNetwork:
    """Links of capacity 1 between numbered sites. Searches try them in the order given."""

    def __init__(self, sites: tuple[str, ...], links: Iterable[Pair]) -> None:
        self._sites = sites
        self._number = {site: number for number, site in enumerate(sites)}
        self._onward: list[list[int]] = [[] for _ in sites]
        self._entering: list[set[int]] = [set() for _ in sites]
        for src, dst in links:
            self._onward[self._number[src]].append(self._number[dst])
            self._entering[self._number[dst]].add(self._number[src])

    def paths(self, src: str, dst: str) -> list[Path]:
        """Follow the flow from the source, using each link once (§3.1.2)."""
        if src == dst or src not in self._number or dst not in self._number:
            return []
        source, sink = self._number[src], self._number[dst]
        flow = self._maximum_flow(source, sink)
        paths = []
        while flow.get(source):
            here, walk = source, [src]
            while here != sink:
                here = flow[here].pop()
                walk.append(self._sites[here])
            paths.append(without_loops(tuple(walk)))
        return paths

    def _maximum_flow(self, source: int, sink: int) -> dict[int, list[int]]:
        """Where each site sends a unit. As in Dinic's algorithm, augmenting paths are shortest."""
        flow: dict[int, list[int]] = {}
        residual = self._onward.copy()  # Its lists are shared, so they are replaced, not changed.
        # The ends' degrees bound the flow, which usually spares the one search that must fail.
        last = self._entering[sink].copy()
        for _ in range(min(len(residual[source]), len(last))):
            if (previous := _search(residual, source, sink, last)) is None:
                break
            last.remove(previous[sink])
            site = sink
            while site != source:
                here = previous[site]
                if here in flow.get(site, ()):
                    flow[site].remove(here)  # Opposite uses of a link cancel (Figure 5).
                else:
                    flow.setdefault(here, []).append(site)
                residual[here] = residual[here].copy()
                residual[here].remove(site)
                residual[site] = [*residual[site], here]
                site = here
        return flow


def _search(residual: list[list[int]], source: int, sink: int, last: set[int]) -> list[int] | None:
    """Breadth first: the site before each on a path with the fewest hops, if the sink has one.

    It ends a level early, at the first of the `last` sites, which have a free link to the sink.
    """
    previous = [-1] * len(residual)
    previous[source] = previous[sink] = source
    if source in last:
        return previous
    queue = [source]
    for here in queue:
        for site in residual[here]:
            if previous[site] < 0:
                previous[site] = here
                if site in last:
                    previous[sink] = site
                    return previous
                queue.append(site)
    return None
