"""The routes that one class's flows can take, as arrays for the linear programs."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import chain, count, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.te.model import Problem, Split, Tunnels, in_use
from controller.te.solver.lp import TOLERANCE_MBPS, Floats, Indices, Mask
from controller.te.tunnel_table import BLOCK, TunnelTable, number_type, spans
from topos.model import Flow, Pair, Path, Topology, TrafficClass

HOP_MS = 1e-3
"""Added for each hop, so that shorter paths win where delays are equal or zero."""


class Route(NamedTuple):
    """One variable of the program: a tunnel, or all the tunnels of a pinned flow."""

    flow: int
    split: Split
    weight: float
    """Latency, from 0 to 1."""


class Terms(NamedTuple):
    """A sparse matrix by columns: the share of each route that is on each link, by its number."""

    starts: Indices  # one more than there are routes
    links: NDArray[np.signedinteger]
    shares: Floats

    def of(self, routes: Indices) -> "Terms":
        """The matrix of only these routes, in the order given."""
        lengths = self.starts[routes + 1] - self.starts[routes]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        links = np.empty(starts[-1], np.promote_types(self.links.dtype, np.int32))
        shares = _ones(len(links)) if self.whole else np.empty(len(links))
        for first in range(0, len(routes), BLOCK):
            block = slice(first, first + BLOCK)
            places = spans(self.starts[routes[block]], lengths[block])
            into = slice(starts[first], starts[first] + len(places))
            links[into] = self.links[places]
            if not self.whole:
                shares[into] = self.shares[places]
        return Terms(starts, links, shares)

    @property
    def whole(self) -> bool:
        """Whether the shares are a single 1 that stands for all, which takes no memory."""
        return self.shares.strides == (0,)

    def with_rows(self, rows: Indices) -> "Terms":
        """The matrix with one more term for each route: a factor of 1 in its entry of `rows`."""
        ends = self.starts[1:]
        starts = self.starts + np.arange(len(self.starts))
        return Terms(starts, np.insert(self.links, ends, rows), np.insert(self.shares, ends, 1.0))

    def totals(self, by_link: Floats) -> Floats:
        """For each route, the sum of `by_link` over its links, weighted by its share on each."""
        totals = np.empty(len(self.starts) - 1)
        for routes, (starts, links, shares) in self.blocks():
            terms = by_link[links] if self.whole else by_link[links] * shares
            totals[routes] = np.add.reduceat(terms, starts[:-1])
        return totals

    def least(self, by_link: Floats) -> Floats:
        """For each route, the least of `by_link` over its links."""
        least = np.empty(len(self.starts) - 1)
        for routes, (starts, links, _) in self.blocks():
            least[routes] = np.minimum.reduceat(by_link[links], starts[:-1])
        return least

    def loads(self, by_route: Floats, links: int) -> Floats:
        """The load on each of the `links` links when the routes carry the amounts `by_route`."""
        loads = np.zeros(links)
        for routes, block in self.blocks():
            amounts = np.repeat(by_route[routes], block.starts[1:] - block.starts[:-1])
            loads += np.bincount(
                block.links, amounts if self.whole else amounts * block.shares, links
            )
        return loads

    def fitted(self, mbps: Floats, room: Floats) -> Floats:
        """Each route's rate, scaled down by the overload of its worst link."""
        loads, room = self.loads(mbps, len(room)), np.maximum(room, 0)
        return mbps * self.least(np.divide(room, loads, np.ones(len(room)), where=loads > room))

    def blocks(self) -> Iterator[tuple[slice, "Terms"]]:
        """The matrix in parts that share its memory, each with the routes that it covers."""
        for first in range(0, len(self.starts) - 1, BLOCK):
            starts = self.starts[first : first + BLOCK + 1]
            terms = slice(starts[0], starts[-1])
            block = Terms(starts - starts[0], self.links[terms], self.shares[terms])
            yield slice(first, first + BLOCK), block


def _ones(count: int) -> Floats:
    return np.broadcast_to(1.0, count)


@dataclass(frozen=True)
class Routes:
    """The routes of one class, grouped by flow. Every flow has at least one."""

    flows: list[Flow]
    owners: Indices  # each route's place in `flows`
    weights: Floats  # each route's latency, from 0 to 1
    terms: Terms
    tunnels: TunnelTable | Sequence[Path]
    picks: Indices  # each route's number among the `tunnels`, or its key in `pinned`
    pinned: Mapping[int, Split] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.owners)

    def __iter__(self) -> Iterator[Route]:
        splits = self.splits(np.arange(len(self)))
        return map(Route, self.owners.tolist(), splits, self.weights.tolist())

    def splits(self, routes: Indices) -> Iterator[Split]:
        """The share on each tunnel of each of these routes. A plain tunnel has all of it."""
        picks = self.picks[routes].tolist()
        plain = [pick for pick in picks if pick not in self.pinned]
        if isinstance(self.tunnels, TunnelTable):  # a large table's other tunnels are never named
            paths = iter(self.tunnels.named(np.array(plain, int)))
        else:
            paths = map(self.tunnels.__getitem__, plain)
        return (self.pinned.get(pick) or {next(paths): 1.0} for pick in picks)

    @cached_property
    def starts(self) -> Indices:
        """Each flow's first route."""
        return np.searchsorted(self.owners, np.arange(len(self.flows)))

    def cheapest(self, cost: Floats) -> Indices:
        """Each flow's first route of least cost."""
        return least_of_each(cost, self.owners, self.starts)


def narrowness_of(free: Floats) -> Floats:
    """1 / the Mbit/s that each link has free. It is infinite where that is only round-off."""
    usable = free > 10 * TOLERANCE_MBPS
    return np.asarray(np.divide(1, free, np.full(len(free), np.inf), where=usable))


def least_of_each(cost: Floats, owners: Indices, starts: Indices) -> Indices:
    """The index of each owner's first least cost. An owner's entries begin at its `starts`."""
    tied = np.flatnonzero(cost == np.minimum.reduceat(cost, starts)[owners])
    return tied[np.searchsorted(tied, starts)]


class RouteTable:
    """Every tunnel and pinned split of a problem, numbered once for all its classes."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        topology, tunnels = problem.topology, problem.tunnels
        self._pairs, terms = _numbered(topology, tunnels)
        self._tunnels = tunnels if isinstance(tunnels, TunnelTable) else [*chain(*tunnels.values())]
        self._pinned: dict[Flow, tuple[int, int]] = {}
        self._splits: dict[int, Split] = {}  # numbered after the tunnels
        for flow, split in problem.pinned.items():
            number, used = len(terms.starts) - 1 + len(self._splits), in_use(split)
            self._pinned[flow] = (number, 1 if used else 0)
            if used:
                self._splits[number] = used
        parts = [terms, *(_split_terms(topology, split) for split in self._splits.values())]
        self._terms = _joined(parts) if len(parts) > 1 else terms
        delays = np.array([*(link.delay_ms + HOP_MS for link in topology.link.values()), math.inf])
        self._latency_ms = self._terms.totals(delays)

    def of(self, cls: TrafficClass | None, usable: Mask | None = None) -> Routes:
        """The routes of one class's flows or of all, on the `usable` links or on all.

        Flows with no demand or no working route are left out.
        """
        pinned, pairs, demands = self._pinned, self._pairs, self._problem.demands
        wanting = [f for f, demand in demands.items() if cls in (f.cls, None) and demand > 0]
        found = [pinned.get(flow) or pairs.get(flow[:2], (0, 0)) for flow in wanting]
        starts, lengths = np.array(found, int).reshape(-1, 2).T
        picks, owners = spans(starts, lengths), np.repeat(np.arange(len(wanting)), lengths)
        working = np.isfinite(self._latency_ms[picks])
        if usable is not None and not usable.all():
            working &= self._terms.least(np.append(usable, 0.0))[picks] > 0
        picks = picks[working]
        served, owners = np.unique(owners[working], return_inverse=True)
        weights = self._latency_ms[picks] / self._latency_ms[picks].max(initial=HOP_MS / 2)
        flows = [wanting[index] for index in served.tolist()]
        terms = self._terms.of(picks)
        return Routes(flows, owners, weights, terms, self._tunnels, picks, self._splits)


def _numbered(topology: Topology, tunnels: Tunnels) -> tuple[Mapping[Pair, tuple[int, int]], Terms]:
    """The number of each pair's first tunnel and how many it has, and all tunnels' links."""
    if isinstance(tunnels, TunnelTable):
        number = {pair: index for index, pair in enumerate(topology.link)}
        links = np.array([number.get(link, len(number)) for link in tunnels.links], int)
        links = links.astype(number_type(len(number)))
        return tunnels.places, Terms(tunnels.starts, links[tunnels.hops], _ones(len(tunnels.hops)))
    lengths = np.array([len(paths) for paths in tunnels.values()], int)
    paths = tuple(chain.from_iterable(tunnels.values()))
    places = zip((np.cumsum(lengths) - lengths).tolist(), lengths.tolist(), strict=True)
    return dict(zip(tunnels, places, strict=True)), _tunnel_terms(topology, paths)


def _joined(parts: Sequence[Terms]) -> Terms:
    counts = np.concatenate([np.diff(part.starts) for part in parts])
    links = np.concatenate([part.links for part in parts])
    shares = np.concatenate([part.shares for part in parts])
    return Terms(np.r_[0, np.cumsum(counts)], links, shares)


def tunnel_terms(topology: Topology, paths: tuple[Path, ...]) -> Terms:
    """The links of each path, by their index in the topology. A missing one is past the end."""
    number: dict[str, int] = defaultdict(count().__next__)
    pairs = [(number[src], number[dst]) for src, dst in topology.link]
    sites = np.fromiter(map(number.__getitem__, chain.from_iterable(paths)), int)
    link = np.full((len(number), len(number)), len(topology.link))
    for index, pair in enumerate(pairs):
        link[pair] = index
    ends = np.cumsum(np.fromiter(map(len, paths), int))
    links = np.delete(link[sites[:-1], sites[1:]], ends[:-1] - 1)
    return Terms(np.r_[0, ends - np.arange(1, len(paths) + 1)], links, _ones(len(links)))


_tunnel_terms = lru_cache(maxsize=4)(tunnel_terms)  # tunnels change less often than demands


def forget_tunnels() -> None:
    """Clear the cache of tunnels' links, so that the next allocation starts from nothing."""
    _tunnel_terms.cache_clear()


def _split_terms(topology: Topology, split: Split) -> Terms:
    number = {pair: index for index, pair in enumerate(topology.link)}
    shares: dict[int, float] = {}
    for path, share in split.items():
        for link in (number.get(hop, len(number)) for hop in pairwise(path)):
            shares[link] = shares.get(link, 0.0) + share
    return Terms(np.array([0, len(shares)]), np.array([*shares]), np.array([*shares.values()]))
