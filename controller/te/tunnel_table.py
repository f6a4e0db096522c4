"""Tunnels as arrays of link numbers, which is how a large network's millions of them are kept."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise

import numpy as np
from numpy.typing import NDArray

from controller.te.model import Tunnels
from topos.model import Pair, Path

BLOCK = 20_000
"""How many tunnels to work on at once, so that temporary arrays stay small."""


def number_type(links: int) -> type[np.signedinteger]:
    """The smallest kind of number for so many links."""
    return np.int16 if links < 2**15 else np.int32


def spans(starts: NDArray[np.int64], lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    """Ranges joined into one array: starts [2, 7] and lengths [3, 1] give [2, 3, 4, 7]."""
    return np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)


@dataclass(frozen=True, eq=False)
class TunnelTable(Mapping[Pair, list[Path]]):
    """Each pair's tunnels. It reads like a dictionary, and the solvers use its arrays directly."""

    links: Sequence[Pair]
    """The link that each number stands for."""
    hops: NDArray[np.signedinteger]
    """The links of all tunnels, one tunnel after another."""
    starts: NDArray[np.int64]
    """Where each tunnel begins in `hops`, and where the last one ends."""
    places: Mapping[Pair, tuple[int, int]]
    """The number of each pair's first tunnel, and how many it has."""

    def __getitem__(self, pair: Pair) -> list[Path]:
        first, count = self.places[pair]
        return self.paths[first : first + count]

    def __iter__(self) -> Iterator[Pair]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def paths(self) -> list[Path]:
        """Every tunnel as the names of its sites, which takes five times the memory."""
        return self.named(np.arange(len(self.starts) - 1))

    def named(self, numbers: NDArray[np.int64]) -> list[Path]:
        """The tunnels with these numbers, as the names of their sites."""
        tails, heads = self._ends
        paths: list[Path] = []
        for first in range(0, len(numbers), BLOCK):
            block = numbers[first : first + BLOCK]
            lengths = self.starts[block + 1] - self.starts[block]
            hops, ends = self.hops[spans(self.starts[block], lengths)], np.cumsum(lengths + 1)
            starts = ends - lengths - np.arange(1, len(block) + 1)
            sites = tuple(np.insert(heads[hops], starts, tails[hops[starts]]).tolist())
            paths += [sites[a:b] for a, b in pairwise([0, *ends.tolist()])]
        return paths

    @cached_property
    def _ends(self) -> NDArray[np.object_]:
        return np.array(self.links, object).reshape(-1, 2).T


def listed(tunnels: Tunnels, pairs: Iterable[Pair], most: int) -> Iterator[Sequence[Path]]:
    """The first `most` tunnels of each of these pairs. A table's are named a block at a time."""
    if not isinstance(tunnels, TunnelTable):
        yield from (tunnels.get(pair, ())[:most] for pair in pairs)
        return
    places = (tunnels.places.get(pair, (0, 0)) for pair in pairs)
    while block := list(islice(places, 1000)):
        firsts, counts = np.array(block).T
        counts = np.minimum(counts, most)
        paths = tunnels.named(spans(firsts, counts))
        yield from (paths[a:b] for a, b in pairwise([0, *np.cumsum(counts).tolist()]))


def without_path(tunnels: Tunnels) -> list[Pair]:
    """The pairs that have no tunnel."""
    if isinstance(tunnels, TunnelTable):
        return [pair for pair, (_, count) in tunnels.places.items() if not count]
    return [pair for pair, paths in tunnels.items() if not paths]
