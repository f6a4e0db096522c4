"""The tunnels that a pair may use (SWAN §4.2, "Inputs"; Kuijia §5.1)."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from heapq import heappop, heappush
from itertools import islice

from controller.te.tunnels.ecmp_valiant import equal_cost, valiant
from controller.te.tunnels.graphs import Graph, by_latency, graphs, latency_costs
from controller.te.tunnels.raecke import raecke
from controller.te.tunnels.ted import most_disjoint
from topos.model import Pair, Path, Topology, both_ways, hops

PathFinder = Callable[[Topology, Iterable[Pair], int, int], dict[Pair, list[Path]]]
"""Given a network, pairs, a count and a seed: at most that many tunnels a pair, quickest first."""


def k_shortest(
    topology: Topology, pairs: Iterable[Pair], count: int, seed: int = 0
) -> dict[Pair, list[Path]]:
    """The lowest-latency loop-free paths of each pair; of equals, those with fewer hops."""
    forward, backward = graphs(topology, latency_costs(topology))
    destinations: dict[str, _Destination] = {}
    found: dict[Pair, list[Path]] = {}
    for src, dst in dict.fromkeys(pairs):
        if dst not in destinations:
            destinations[dst] = _Destination(forward, backward, dst)
        found[src, dst] = list(islice(destinations[dst].paths_from(src), count))
    return found


def disjoint(
    topology: Topology, pairs: Iterable[Pair], count: int, seed: int = 0
) -> dict[Pair, list[Path]]:
    """As many paths that share no link as there are, of least total latency (Kuijia §5.1).

    If those are too few, each further path is the one that overlaps the others least.
    """
    costs = latency_costs(topology)
    forward, _ = graphs(topology, costs)
    overlap_cost = sum(costs.values())  # more than any path's latency
    found: dict[Pair, list[Path]] = {}
    for src, dst in dict.fromkeys(pairs):
        paths = _least_cost_flow(forward, src, dst, count)
        while 0 < len(paths) < count:
            uses = Counter(link for path in paths for link in both_ways(hops(path)))
            penalised = {link: cost + overlap_cost * uses[link] for link, cost in costs.items()}
            others = _Destination(*graphs(topology, penalised), dst).paths_from(src)
            if (path := next((path for path in others if path not in paths), None)) is None:
                break
            paths.append(path)
        found[src, dst] = by_latency(paths, costs)
    return found


def _least_cost_flow(graph: Graph, src: str, dst: str, count: int) -> list[Path]:
    """Bhandari's algorithm: a new path may undo part of an earlier one that blocks it."""
    if src == dst or src not in graph:
        return []
    entering: dict[str, list[str]] = {site: [] for site in graph}  # the links in use, by their end
    for _ in range(count):
        distance, previous, queue = {src: 0}, {}, deque([src])
        while queue:
            here = queue.popleft()
            steps = {site: cost for site, cost in graph[here].items() if here not in entering[site]}
            steps |= {site: -graph[site][here] for site in entering[here]}
            for site, cost in steps.items():
                if site not in distance or distance[here] + cost < distance[site]:
                    distance[site], previous[site] = distance[here] + cost, here
                    queue.append(site)
        if dst not in distance:
            break
        site = dst
        while site != src:
            here = previous[site]
            if site in entering[here]:
                entering[here].remove(site)
            else:
                entering[site].append(here)
            site = here

    paths = []
    while entering.get(dst):
        path: Path = (dst,)
        while path[0] != src:
            path = (entering[path[0]].pop(), *path)
        paths.append(path)
    return paths


class _Destination:
    """Yen's algorithm towards one site, made lazy by the tree of shortest paths to it."""

    def __init__(self, forward: Graph, backward: Graph, dst: str) -> None:
        self.forward, self.dst = forward, dst
        self.distance: dict[str, int] = {}
        self.tail: dict[str, Path] = {}
        heap: list[tuple[int, str, Path]] = [(0, dst, ())]
        while heap:
            distance, site, tail = heappop(heap)
            if site not in self.distance:
                self.distance[site], self.tail[site] = distance, tail
                for other, cost in backward.get(site, {}).items():
                    heappush(heap, (distance + cost, other, (site, *tail)))

    def paths_from(self, src: str) -> Iterator[Path]:
        """Every loop-free path, cheapest first."""
        if src == self.dst or src not in self.distance:
            return
        # An entry stands for all paths that share `path[:fixed]`. Its cost is a lower bound until
        # it reaches the destination, so most entries are never searched.
        heap: list[tuple[int, Path, int]] = [(self.distance[src], (src,), 1)]
        while heap:
            cost, path, fixed = heappop(heap)
            if path[-1] != self.dst:
                tail = self.tail[path[-1]]
                if not set(path).isdisjoint(tail):
                    if detour := self._complete(path, cost):
                        heappush(heap, (*detour, fixed))
                    continue
                path += tail
            yield path
            spent = 0
            for length in range(1, len(path)):
                links = self.forward[path[length - 1]]
                if length >= fixed:
                    root = path[:length]
                    for site, step in links.items():
                        if site != path[length] and site not in root and site in self.distance:
                            bound = spent + step + self.distance[site]
                            heappush(heap, (bound, (*root, site), length + 1))
                spent += links[path[length]]

    def _complete(self, root: Path, bound: int) -> tuple[int, Path] | None:
        """The cheapest loop-free path that begins with `root`, by A*."""
        seen = set(root[:-1])
        heap = [(bound, root)]
        while heap:
            cost, path = heappop(heap)
            here = path[-1]
            if here == self.dst:
                return cost, path
            if here not in seen:
                seen.add(here)
                spent = cost - self.distance[here]
                for site, step in self.forward[here].items():
                    if site not in seen and site in self.distance:
                        heappush(heap, (spent + step + self.distance[site], (*path, site)))
        return None


PATHS: dict[str, PathFinder] = {
    "k-shortest": k_shortest,
    "disjoint": disjoint,
    "ted": most_disjoint,
    "ecmp": equal_cost,
    "valiant": valiant,
    "raecke": raecke,
}
