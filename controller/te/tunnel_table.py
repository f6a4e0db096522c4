"""Tunnels as arrays of link numbers, which is how a large network's millions of them are kept."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from topos.model import Pair, Path

BLOCK = 50_000
"""How many tunnels to work on at once, so that temporary arrays stay small."""


@dataclass(frozen=True, eq=False)
class TunnelTable(Mapping[Pair, list[Path]]):
    """Each pair's tunnels. It reads like a dictionary, and the solvers use its arrays directly."""

    links: Sequence[Pair]
    """The link that each number stands for."""
    hops: NDArray[np.int32]
    """The links of all tunnels, one tunnel after another."""
    starts: NDArray[np.int64]
    """Where each tunnel begins in `hops`, and where the last one ends."""
    spans: Mapping[Pair, tuple[int, int]]
    """The number of each pair's first tunnel, and how many it has."""

    def __getitem__(self, pair: Pair) -> list[Path]:
        first, count = self.spans[pair]
        return self.paths[first : first + count]

    def __iter__(self) -> Iterator[Pair]:
        return iter(self.spans)

    def __len__(self) -> int:
        return len(self.spans)

    @cached_property
    def paths(self) -> list[Path]:
        """Every tunnel as the names of its sites."""
        tails, heads = np.array(self.links, object).reshape(-1, 2).T
        paths: list[Path] = []
        for first in range(0, len(self.starts) - 1, BLOCK):
            starts = self.starts[first : first + BLOCK + 1]
            hops, starts = self.hops[starts[0] : starts[-1]], starts - starts[0]
            sites = tuple(np.insert(heads[hops], starts[:-1], tails[hops[starts[:-1]]]).tolist())
            paths += [sites[a:b] for a, b in pairwise((starts + np.arange(len(starts))).tolist())]
        return paths
