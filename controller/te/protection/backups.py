"""Idle tunnels that let each pair survive any one link failure."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from heapq import heappop, heappush
from itertools import pairwise

from controller.te.rule_limit.budget import by_rank
from topos.model import Pair, Path, Topology, hops

_Delays = Mapping[str, Mapping[str, float]]


def backups(topology: Topology, carried: Mapping[Path, float], old: Collection[Path]) -> list[Path]:
    """The backup tunnels to install beside those in use, most needed first.

    `carried` has each tunnel in use with its Mbit/s. An `old` tunnel is preferred to a new one that
    protects no better, so that an update installs little.
    """
    delays: dict[str, dict[str, float]] = {site: {} for site in topology.sites}
    for link in topology.links:
        delays[link.src][link.dst] = link.delay_ms
    used, kept = _by_pair(carried), _by_pair(sorted(filter(topology.carries, old)))
    busiest = sorted(used, key=lambda pair: (-sum(map(carried.__getitem__, used[pair])), pair))
    return by_rank({pair: list(_cover(delays, used[pair], kept[pair])) for pair in busiest})


def _by_pair(paths: Collection[Path]) -> dict[Pair, list[Path]]:
    found = defaultdict(list)
    for path in paths:
        found[path[0], path[-1]].append(path)
    return found


def _cover(delays: _Delays, used: list[Path], old: list[Path]) -> Iterator[Path]:
    """Yield backups for one pair until its tunnels all share only links that no path can avoid."""
    exposed = frozenset.intersection(*map(_cables, used))
    while exposed:
        # No search can better an old tunnel that avoids them all.
        best = next((path for path in old if exposed.isdisjoint(pairwise(path))), None)
        if best is None:
            options = [*old, _avoiding(delays, used[0][0], used[0][-1], exposed)]
            best = min(options, key=lambda path: len(exposed.intersection(hops(path))))
        if exposed <= (shared := _cables(best)):
            return
        exposed &= shared
        yield best


def _cables(path: Path) -> frozenset[Pair]:
    """Both directions of each link on `path`."""
    return frozenset([*pairwise(path), *pairwise(path[::-1])])


def _avoiding(delays: _Delays, src: str, dst: str, links: frozenset[Pair]) -> Path:
    """The path on fewest of `links`, and of those the quickest. The pair must be connected."""
    seen = set()
    heap: list[tuple[int, float, int, Path]] = [(0, 0.0, 0, (src,))]
    while True:
        crossed, delay_ms, length, path = heappop(heap)
        if (here := path[-1]) == dst:
            return path
        if here not in seen:
            seen.add(here)
            for site, step_ms in delays[here].items():
                if site not in seen:
                    cost = (crossed + ((here, site) in links), delay_ms + step_ms, length + 1)
                    heappush(heap, (*cost, (*path, site)))
