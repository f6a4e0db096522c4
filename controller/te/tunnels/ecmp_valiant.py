"""Paths that spread traffic whatever the demands are: ECMP's and Valiant's."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush
from itertools import islice
from random import Random

from controller.te.model import Split
from controller.te.tunnels.graphs import (
    FINDING,
    Graph,
    Paths,
    by_latency,
    graph_of,
    latency_costs,
    shortest_from,
    without_loops,
)
from controller.te.watch import reporting
from topos.model import Pair, Path, Topology, hops
from topos.text import note

EVERY_PATH = 1000
"""The count that asks for all of a pair's paths."""

NextHops = Mapping[str, Sequence[str]]


def equal_cost(topology: Topology, pairs: Iterable[Pair], count: int, seed: int = 0) -> Paths:
    """The paths with the fewest hops: every link costs the same, as in a default IGP."""
    note_weights(topology, "ecmp")
    return _least_weight(topology, weights_of(topology, "ecmp"), pairs, count)


def by_igp_weight(topology: Topology, pairs: Iterable[Pair], count: int, seed: int = 0) -> Paths:
    """The paths of least IGP weight, by the weights in the network's file."""
    note_weights(topology, "igp")
    return _least_weight(topology, weights_of(topology, "igp"), pairs, count)


def weights_of(topology: Topology, paths: str) -> Mapping[Pair, float]:
    """Each link's weight for the path algorithm `ecmp` or `igp`."""
    if paths == "ecmp":
        return dict.fromkeys(topology.link, 1)
    # Whole numbers, so that 0.1 + 0.2 ties with 0.3.
    given = {link.pair: 1 if link.weight is None else link.weight for link in topology.links}
    return {pair: weight and max(1, round(weight * 1e6)) for pair, weight in given.items()}


def note_weights(topology: Topology, paths: str) -> None:
    """Warn if this path algorithm ignores the file's weights, or lacks some."""
    if paths == "ecmp" and len({link.weight for link in topology.links}) > 1:
        note(topology.name, "ECMP counts hops. To follow the links' IGP weights, give --paths igp")
    if paths == "igp" and (lacking := [link for link in topology.links if link.weight is None]):
        example = " → ".join(lacking[0].pair)
        note(topology.name, f"a link with no IGP weight, such as {example}, counts as 1")


def _least_weight(
    topology: Topology, weights: Mapping[Pair, float], pairs: Iterable[Pair], count: int
) -> Paths:
    costs = latency_costs(topology)
    unit = sum(costs.values()) + 1  # more than any path's latency
    weighted = {link: unit * int(weights[link]) + cost for link, cost in costs.items()}
    forward = graph_of(topology, weighted)
    backward = graph_of(topology, {(dst, src): cost for (src, dst), cost in weighted.items()})
    distances = cache(lambda dst: shortest_from(backward, dst)[0])
    found: Paths = {}
    for src, dst in reporting(FINDING, list(pairs)):
        remaining = distances(dst)
        onward = _tied_hops(forward, remaining, unit, src)
        paths = list(islice(_quickest(forward, remaining, onward, src), count + 1))
        if len(paths) > count >= EVERY_PATH:
            # Too many to list, and the first ones would all start alike.
            enough = dict.fromkeys([paths[0], *_decomposed(onward, src)])
            found[src, dst] = by_latency(enough, costs)
        else:
            found[src, dst] = paths[:count]
    return found


def _tied_hops(graph: Graph, remaining: dict[str, float], unit: int, src: str) -> NextHops:
    """The next hops of each site on the least-weight paths from `src`."""
    onward: dict[str, list[str]] = {}
    waiting = [src] if remaining.get(src) else []
    while waiting:
        if (here := waiting.pop()) not in onward:
            onward[here] = [
                site
                for site, step in graph[here].items()
                if site in remaining
                and remaining[site] // unit + step // unit == remaining[here] // unit
                and remaining[site] < remaining[here]  # or links of weight 0 would make a loop
            ]
            waiting += onward[here]
    return onward


def _quickest(
    graph: Graph, remaining: dict[str, float], onward: NextHops, src: str
) -> Iterator[Path]:
    """Yield the paths, quickest first. It is lazy: a grid has exponentially many."""
    heap: list[tuple[float, Path]] = [(remaining[src], (src,))] if onward else []
    while heap:
        cost, path = heappop(heap)
        if not remaining[here := path[-1]]:
            yield path
        for site in onward[here]:
            longer = cost - remaining[here] + graph[here][site] + remaining[site]
            heappush(heap, (longer, (*path, site)))


def _decomposed(onward: NextHops, src: str) -> Split:
    """At most one path for each link, with shares that load links as equal splits at each hop do.

    The result does not depend on the order of `onward`.
    """
    total = math.prod(len(sites) or 1 for sites in onward.values())  # so every division is exact
    arriving, left = Counter({src: total}), {}
    for here in reversed(list(TopologicalSorter(onward).static_order())):
        left[here] = {site: arriving[here] // len(onward[here]) for site in sorted(onward[here])}
        arriving.update(left[here])
    split: dict[Path, float] = {}
    while any(left[src].values()):
        path: Path = (src,)
        while ahead := left[path[-1]]:
            path += (max(ahead, key=ahead.__getitem__),)
        amount = min(left[here][site] for here, site in hops(path))
        for here, site in hops(path):
            left[here][site] -= amount
        split[path] = amount / total
    return split


def per_hop_split(paths: Sequence[Path]) -> Split:
    """The share on each path when every site divides what it gets equally among its next hops.

    If the links make more paths than there are links, a few of those carry the same loads.
    """
    if len(paths) > 1 and (few := _few_of_many(paths)):
        return few
    onward: dict[Path, set[str]] = {}
    for path in paths:
        for length in range(1, len(path)):
            onward.setdefault(path[:length], set()).add(path[length])
    split = dict.fromkeys(paths, 1.0)
    for path in paths:
        for length in range(1, len(path)):
            split[path] /= len(onward[path[:length]])
    return split


def _few_of_many(paths: Sequence[Path]) -> Split | None:
    """The split of `_decomposed`, if the links make many paths and `paths` has those it needs."""
    links = {link for path in paths for link in hops(path)}
    onward: dict[str, list[str]] = {paths[0][-1]: []}
    for here, site in links:
        onward.setdefault(here, []).append(site)
    if math.prod(len(sites) or 1 for sites in onward.values()) <= min(len(links), EVERY_PATH):
        return None
    ways: dict[str, int] = {}
    try:
        for here in TopologicalSorter(onward).static_order():
            ways[here] = sum(ways[site] for site in onward[here]) or 1
    except CycleError:  # Paths of unequal weight may cross each other both ways.
        return None
    if ways[src := paths[0][0]] <= min(len(links), EVERY_PATH):
        return None
    split = _decomposed(onward, src)
    return split if split.keys() <= set(paths) else None


def valiant_draws(topology: Topology, pairs: Iterable[Pair], count: int, seed: int) -> Paths:
    """Up to `count` paths for each pair, likeliest first, and of equals those with fewer hops.

    Traffic goes by way of a random site (Valiant, 1982), so a path is as likely as the number of
    sites by way of which a packet would take it.
    """
    forward = graph_of(topology, _untied(latency_costs(topology), seed))
    reach = cache(lambda site: shortest_from(forward, site)[1])
    found: Paths = {}
    for src, dst in reporting(FINDING, list(pairs)):
        ways = Counter(
            without_loops(there + reach(via)[dst][1:])
            for via, there in reach(src).items()
            if src != dst and dst in reach(via)
        )
        # A generator for each pair, so that its paths do not depend on which others are asked for.
        draw = Random(repr((seed, src, dst))).random
        rank = {path: (-sites, len(path), draw()) for path, sites in ways.items()}
        found[src, dst] = sorted(rank, key=rank.__getitem__)[:count]
    return found


def _untied(costs: Mapping[Pair, int], seed: int) -> dict[Pair, int]:
    """Costs that order equally quick paths at random. By name, all would favour the same sites."""
    noise = {link: Random(repr((seed, sorted(link)))).getrandbits(20) for link in costs}
    unit = sum(noise.values()) + 1
    return {link: unit * cost + noise[link] for link, cost in costs.items()}
