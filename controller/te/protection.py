"""Failover: which spare tunnels to install, and where a failed one's slots go (Kuijia §4.2)."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from heapq import heappop, heappush
from itertools import pairwise

from controller.te.model import Slots, by_pair
from controller.te.rule_limit.budget import by_rank
from controller.te.splits.slots import apportion
from controller.te.tunnels.graphs import graph_of
from topos.model import Pair, Path, Topology, hops

_Delays = Mapping[str, Mapping[str, float]]


def crosses(path: Path, down: Collection[Pair]) -> bool:
    """Whether `path` uses any of the link directions in `down`."""
    return any(hop in down for hop in hops(path))


def rescale(slots: Slots, installed: Sequence[Path], down: Collection[Pair]) -> Slots:
    """Give the slots of tunnels that cross a `down` link to the flow's working tunnels.

    Working tunnels keep their own slots and share the others in proportion. If the flow has none,
    the pair's working `installed` tunnels share equally. If none of those works, nothing moves.
    """
    held = Counter(slots)
    weights = {path: count for path, count in held.items() if not crosses(path, down)}
    lost = len(slots) - sum(weights.values())
    weights = weights or {path: 1 for path in installed if not crosses(path, down)}
    if not lost or not weights:
        return slots
    total = sum(weights.values())
    counts = apportion([lost * weight / total for weight in weights.values()], lost)
    replacements = (path for path, count in zip(weights, counts, strict=True) for _ in range(count))
    return tuple(path if path in weights else next(replacements) for path in slots)


def backups(topology: Topology, carried: Mapping[Path, float], old: Collection[Path]) -> list[Path]:
    """The idle tunnels that let each pair survive any one link failure, most needed first.

    `carried` has each tunnel in use with its Mbit/s. An `old` tunnel is preferred to a new one that
    protects no better, so that an update installs little.
    """
    delays = graph_of(topology, {link.pair: link.delay_ms for link in topology.links})
    used, kept = by_pair(carried), by_pair(sorted(filter(topology.carries, old)))
    busiest = sorted(used, key=lambda pair: (-sum(map(carried.__getitem__, used[pair])), pair))
    return by_rank({pair: list(_cover(delays, used[pair], kept.get(pair, []))) for pair in busiest})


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
                    shared = crossed + 1 if (here, site) in links else crossed
                    heappush(heap, (shared, delay_ms + step_ms, length + 1, (*path, site)))
