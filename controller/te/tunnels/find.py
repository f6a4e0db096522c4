"""The tunnels that a pair may use (SWAN §4.2, "Inputs"; Kuijia §5.1)."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping

from controller.te.model import by_pair
from controller.te.tunnels import cheapest
from controller.te.tunnels.ecmp_valiant import by_igp_weight, equal_cost, valiant_draws
from controller.te.tunnels.graphs import FINDING, Graph, Paths, by_latency, graph_of, latency_costs
from controller.te.tunnels.raecke import heaviest_first
from controller.te.tunnels.ted import most_disjoint
from controller.te.watch import reporting
from topos.model import Pair, Path, Topology, both_ways, hops

PathFinder = Callable[[Topology, Iterable[Pair], int, int], Mapping[Pair, list[Path]]]
"""Given a network, pairs, a count and a seed: at most that many tunnels a pair, quickest first.

Asked for `EVERY_PATH`, `ecmp` and `igp` give as many as it takes to cover all equal paths' links.
"""


def k_shortest(topology: Topology, pairs: Iterable[Pair], count: int, seed: int = 0) -> Paths:
    """The paths of `cheapest.quickest`, as a plain dictionary."""
    return dict(cheapest.quickest(topology, pairs, count))


def disjoint(topology: Topology, pairs: Iterable[Pair], count: int, seed: int = 0) -> Paths:
    """As many paths that share no link as there are, of least total latency (Kuijia §5.1).

    If those are too few, each further path is the one that overlaps the others least.
    """
    costs = latency_costs(topology)
    forward = graph_of(topology, costs)
    overlap_cost = sum(costs.values())  # more than any path's latency
    found: Paths = {}
    for src, dst in reporting(FINDING, dict.fromkeys(pairs)):
        paths = _least_cost_flow(forward, src, dst, count)
        while 0 < len(paths) < count:
            uses = Counter(link for path in paths for link in both_ways(hops(path)))
            penalised = {link: cost + overlap_cost * uses[link] for link, cost in costs.items()}
            others = cheapest.by_cost(penalised, [(src, dst)], len(paths) + 1)[src, dst]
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


def given(paths: Iterable[Path], topology: Topology, pairs: Iterable[Pair], count: int) -> Paths:
    """Those of the user's paths that work. A pair that has none listed takes its opposite's,
    backwards, or else its quickest path."""
    listed, pairs, costs = by_pair(paths), list(pairs), latency_costs(topology)
    lacking = [pair for pair in pairs if pair not in listed]
    for src, dst in lacking:
        listed[src, dst] = [path[::-1] for path in listed.get((dst, src), ())]
    working = {pair: by_latency(filter(topology.carries, listed[pair]), costs) for pair in pairs}
    others = k_shortest(topology, [pair for pair in lacking if not listed[pair]], 1)
    return {pair: others.get(pair, paths)[:count] for pair, paths in working.items()}


def _quickest_first(finder: PathFinder) -> PathFinder:
    """The same algorithm, with each pair's paths in order of latency instead of its own."""

    def find(topology: Topology, pairs: Iterable[Pair], count: int, seed: int) -> Paths:
        costs, found = latency_costs(topology), finder(topology, pairs, count, seed)
        return {pair: by_latency(paths, costs) for pair, paths in found.items()}

    return find


PATHS: dict[str, PathFinder] = {
    "mixed": cheapest.mixed,
    "k-shortest": cheapest.quickest,
    "disjoint": disjoint,
    "ted": most_disjoint,
    "ecmp": equal_cost,
    "igp": by_igp_weight,
    "valiant": _quickest_first(valiant_draws),
    "raecke": _quickest_first(heaviest_first),
}
