"""What the path algorithms share: latency as a cost, shortest paths, and removing loops."""

from collections.abc import Iterable, Mapping
from heapq import heappop, heappush
from itertools import pairwise
from typing import TypeVar

from controller.te.model import Room
from topos.model import Pair, Path, Topology

Cost = TypeVar("Cost", int, float)
Graph = dict[str, dict[str, int]]
Paths = dict[Pair, list[Path]]

FINDING = "finding tunnels"


def latency_costs(topology: Topology) -> dict[Pair, int]:
    """Each link's latency as a whole-number cost, such that fewer hops win a tie."""
    # Whole nanoseconds make ties exact. Each hop adds 1, and all together less than a nanosecond.
    sites = len(topology.sites)
    return {link.pair: round(link.delay_ms * 1e6) * sites + 1 for link in topology.links}


def graph_of(topology: Topology, costs: Mapping[Pair, Cost]) -> dict[str, dict[str, Cost]]:
    """The links that leave each site, with their costs. Those that have no cost are left out."""
    graph: dict[str, dict[str, Cost]] = {site: {} for site in topology.sites}
    for (src, dst), cost in costs.items():
        graph[src][dst] = cost
    return graph


def by_latency(paths: Iterable[Path], costs: Mapping[Pair, int]) -> list[Path]:
    """The paths in order of their total cost, lowest first."""
    return sorted(paths, key=lambda path: sum(map(costs.__getitem__, pairwise(path))))


def shortest_from(
    graph: Mapping[str, Mapping[str, float]],
    src: str,
    dst: str | None = None,
    room: Room | None = None,
    mbps: float = 0.0,
) -> tuple[dict[str, float], dict[str, Path]]:
    """The distance and a shortest path to each site that `src` reaches, nearest first.

    The search ends at `dst`. Given each link's `room`, it uses only links with room for `mbps`.
    """
    distances: dict[str, float] = {}
    paths: dict[str, Path] = {}
    heap: list[tuple[float, Path]] = [(0, (src,))]
    while heap and dst not in paths:
        distance, path = heappop(heap)
        if (here := path[-1]) not in paths:
            distances[here], paths[here] = distance, path
            for site, cost in graph.get(here, {}).items():
                if site not in paths and (room is None or room[here, site] >= mbps):
                    heappush(heap, (distance + cost, (*path, site)))
    return distances, paths


def without_loops(walk: Path) -> Path:
    """The walk, less whatever lies between two visits to a site."""
    last = {site: index for index, site in enumerate(walk)}
    if len(last) == len(walk):
        return walk
    path, index = [], 0
    while index < len(walk):
        path.append(walk[index])
        index = last[walk[index]] + 1
    return tuple(path)
