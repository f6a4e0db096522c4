"""Räcke's oblivious routing, as SMORE uses it to choose paths (Kumar et al., NSDI 2018).

Each round draws a tree of low stretch (Fakcharoenphol, Rao and Talwar) and then lengthens the
links that it leans on, so that later trees avoid them.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from random import Random

from controller.te.tunnels.graphs import (
    FINDING,
    Paths,
    graph_of,
    latency_costs,
    shortest_from,
    without_loops,
)
from controller.te.watch import report
from topos.model import Pair, Path, Topology, hops

EPSILON = 0.5
"""The link that a tree loads most grows e^ε times longer."""

MOST_TREES = 64


def heaviest_first(
    topology: Topology, pairs: Iterable[Pair], count: int, seed: int, epsilon: float = EPSILON
) -> Paths:
    """Up to `count` paths for each pair, ordered by the total weight of the trees that use them."""
    weights: dict[Pair, dict[Path, float]] = {pair: defaultdict(float) for pair in pairs}
    for number, (tree, weight) in enumerate(_trees(topology, Random(seed), epsilon)):
        report(FINDING, number / MOST_TREES)
        for pair, paths in weights.items():
            if path := tree.path(*pair):
                paths[path] += weight
    ranked = {
        pair: sorted(paths, key=paths.__getitem__, reverse=True)[:count]
        for pair, paths in weights.items()
    }
    # Trees use only links that work both ways. A pair that needs another takes its quickest path.
    forward = graph_of(topology, latency_costs(topology))
    for (src, dst), found in ranked.items():
        if not found and src != dst and (path := shortest_from(forward, src)[1].get(dst, ())):
            found.append(path)
    return ranked


def _trees(topology: Topology, rng: Random, epsilon: float) -> Iterator[tuple["_Tree", float]]:
    """Yield trees with their weights, until some link's summed usage reaches ln(links) / ε²."""
    capacities = {
        (src, dst): mbps
        for (src, dst), link in topology.link.items()
        if (back := topology.link.get((dst, src)))
        and (mbps := min(link.capacity_mbps, back.capacity_mbps)) > 0
    }
    usage = dict.fromkeys(capacities, 0.0)
    for _ in range(MOST_TREES if capacities else 0):
        lengths = {hop: math.exp(epsilon * usage[hop]) / mbps for hop, mbps in capacities.items()}
        tree = _Tree(graph_of(topology, lengths), rng)
        utilisation = tree.utilisation(capacities)
        worst = max(utilisation.values())
        yield tree, 1 / worst
        for link, share in utilisation.items():
            usage[link] += share / worst
        if max(usage.values()) >= math.log(len(capacities)) / epsilon**2:
            return


class _Tree:
    """Nested clusters whose radius doubles at each level, from single sites to whole components.

    A site joins the first centre, in a random order, that is within the radius.
    """

    def __init__(self, lengths: Mapping[str, Mapping[str, float]], rng: Random) -> None:
        distances, self._shortest = {}, {}
        for site in lengths:
            distances[site], self._shortest[site] = shortest_from(lengths, site)
        rank = {site: rng.random() for site in lengths}
        least = min(length for links in lengths.values() for length in links.values())
        most = max(max(reached.values()) for reached in distances.values())
        radii = [least / 2 * 2 ** rng.random()]
        while radii[-1] < most:
            radii.append(2 * radii[-1])

        self._centres: dict[str, Path] = {}
        """From the site itself up to the root. Those from a level upward name its cluster there."""
        self._climbs: dict[str, list[Path]] = {}
        """The way from the site to its centre at each level, through those below."""
        for site, reached in distances.items():
            order = sorted(reached, key=rank.__getitem__)
            centres = tuple(next(c for c in order if reached[c] <= radius) for radius in radii)
            climbs: list[Path] = [(site,)]
            for lower, upper in hops(centres):
                climbs.append(climbs[-1] + self._shortest[lower][upper][1:])
            self._centres[site], self._climbs[site] = centres, climbs

    def path(self, src: str, dst: str) -> Path:
        """Up to the centre of the smallest cluster that holds both, and down. Empty if none."""
        if src == dst or src not in self._centres or dst not in self._centres:
            return ()
        if (level := self._common_level(src, dst)) == len(self._centres[src]):
            return ()
        return without_loops(self._climbs[src][level] + self._climbs[dst][level][-2::-1])

    def utilisation(self, capacities: Mapping[Pair, float]) -> dict[Pair, float]:
        """Each link's worst case: all that can leave a cluster goes from its centre to the next."""
        leaving: dict[Pair, float] = defaultdict(float)
        for (src, dst), mbps in capacities.items():
            for step in hops(self._centres[src][: self._common_level(src, dst) + 1]):
                leaving[step] += mbps
        shares: dict[Pair, float] = defaultdict(float)
        for (lower, upper), mbps in leaving.items():
            for a, b in hops(self._shortest[lower][upper]):
                shares[a, b] = shares[b, a] = shares[a, b] + mbps / capacities[a, b]
        return shares

    def _common_level(self, src: str, dst: str) -> int:
        ours, theirs = self._centres[src], self._centres[dst]
        level = len(ours)
        while level and ours[level - 1] == theirs[level - 1]:
            level -= 1
        return level
