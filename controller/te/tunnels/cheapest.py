"""The cheapest paths of many pairs, by latency alone or as a mix of three kinds."""

import inspect
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from controller.te import watch
from controller.te.tunnel_table import BLOCK, TunnelTable, number_type, spans
from controller.te.tunnels import search
from controller.te.tunnels.graphs import FINDING, latency_costs
from topos.model import Pair, Topology

COMPILE_FROM = 50_000
"""From this many tunnels, loading numba takes less time than it saves."""

_HOP = 10**9  # in µs of latency, which only break ties
_WIDEST = 10**6  # the same, for the widest link's narrowness
_NARROWEST = 10**6  # times the widest link's narrowness


def by_cost(costs: Mapping[Pair, int], pairs: Iterable[Pair], count: int) -> TunnelTable:
    """The `count` cheapest loop-free paths of each pair; of equals, the first by sites' names."""
    return _search((costs, costs, costs), pairs, search.Mix(count, count, count))


def quickest(topology: Topology, pairs: Iterable[Pair], count: int, seed: int = 0) -> TunnelTable:
    """The lowest-latency loop-free paths of each pair; of equals, those with fewer hops."""
    return by_cost(latency_costs(topology), pairs, count)


def mixed(topology: Topology, pairs: Iterable[Pair], count: int, seed: int = 0) -> TunnelTable:
    """Each pair's lowest-latency path, with others of few hops, much capacity and low latency."""
    quick = -(-count // 5)
    costs, mix = _mixed_costs(topology), search.Mix(quick, min(quick + 1, count), count)
    if not _symmetric(topology):
        return _search(costs, pairs, mix)
    wanted = dict.fromkeys(pairs)
    one_way = _search(costs, ((a, b) if a < b else (b, a) for a, b in wanted), mix)
    return _both_ways(one_way, wanted)


def _symmetric(topology: Topology) -> bool:
    ways = {(link.pair, link.capacity_mbps, link.delay_ms) for link in topology.links}
    return all(((dst, src), *rest) in ways for (src, dst), *rest in ways)


def _both_ways(table: TunnelTable, pairs: Iterable[Pair]) -> TunnelTable:
    """The tunnels of `pairs`, where one that the table lacks gets its opposite's, backwards."""
    number = {link: n for n, link in enumerate(table.links)}
    opposite = np.array([number[dst, src] for src, dst in table.links], table.hops.dtype)
    lengths, tunnels = np.diff(table.starts), len(table.starts) - 1
    places, order = {}, list[int]()
    for pair in pairs:
        if (place := table.places.get(pair)) is None:
            first, count = table.places[pair[1], pair[0]]
            place = (tunnels + len(order), count)
            order += range(first, first + count)
        places[pair] = place
    turned, hops = np.array(order, np.int64), [table.hops]
    for first in range(0, len(turned), BLOCK):
        block = turned[first : first + BLOCK][::-1]
        hops.append(opposite[table.hops[spans(table.starts[block], lengths[block])[::-1]]])
    starts = np.r_[table.starts, table.starts[-1] + np.cumsum(lengths[turned])]
    return TunnelTable(table.links, np.concatenate(hops), starts, places)


def same_costs(whole: Topology, left: Topology, mixed: bool) -> bool:
    """Whether `left` is `whole` less some links, as far as the choice of paths can tell."""
    for link in left.links:
        old = whole.link.get(link.pair)
        if old is None or old.delay_ms != link.delay_ms:
            return False
        if mixed and old.capacity_mbps != link.capacity_mbps:
            return False
    return not mixed or (_widest(whole), _symmetric(whole)) == (_widest(left), _symmetric(left))


def _widest(topology: Topology) -> float:
    return max((link.capacity_mbps for link in topology.links), default=0) or 1


def _mixed_costs(topology: Topology) -> tuple[dict[Pair, int], dict[Pair, int], dict[Pair, int]]:
    """Each link's cost for its latency, as a hop, and for its narrowness (1 / capacity)."""
    widest = _widest(topology)
    hops, narrowness = {}, {}
    for link in topology.links:
        delay_us = round(link.delay_ms * 1e3)
        hops[link.pair] = _HOP + delay_us
        ratio = widest / max(link.capacity_mbps, widest / _NARROWEST)
        narrowness[link.pair] = round(_WIDEST * ratio) + min(delay_us, _WIDEST)
    return latency_costs(topology), hops, narrowness


def _search(
    costs: tuple[Mapping[Pair, int], ...], pairs: Iterable[Pair], mix: search.Mix
) -> TunnelTable:
    links = sorted(costs[0])
    number = {site: n for n, site in enumerate(sorted({site for link in links for site in link}))}
    places = dict.fromkeys(pairs, (0, 0))
    towards: dict[str, list[Pair]] = defaultdict(list)
    for pair in places:
        if pair[0] in number and pair[1] in number:
            towards[pair[1]].append(pair)

    numbers = [[each[link] for link in links] for each in costs]
    worthwhile = len(places) * mix.total >= COMPILE_FROM
    compiled = worthwhile and 2 * max(map(sum, numbers)) < search.ENDLESS and _compiled()
    tunnels_to: Callable[..., Any] = compiled or search.tunnels_to
    held_as: Callable[[list[int]], Any] = np.array if compiled else list
    net = search.Network(*map(held_as, _network(links, number)))
    link_costs = tuple(map(held_as, numbers))

    def search_to(dst: str) -> Any:
        sources = held_as([number[src] for src, _ in towards[dst]])
        return tunnels_to(net, link_costs, number[dst], sources, mix)

    lengths, hops, first = [np.zeros(1, np.int32)], [np.zeros(0, number_type(len(links)))], 0
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        # Compiled code does not hold Python's lock, so it can use every core.
        found = pool.map(search_to, towards) if compiled else map(search_to, towards)
        for wanted in watch.reporting(FINDING, towards.values()):
            counts, their_lengths, their_hops = next(found)
            lengths.append(their_lengths)
            hops.append(their_hops.astype(hops[0].dtype))
            for pair, count in zip(wanted, counts, strict=True):
                places[pair] = (first, count)
                first += count
    finally:
        pool.shutdown(cancel_futures=True)
    return TunnelTable(links, np.concatenate(hops), np.cumsum(np.concatenate(lengths)), places)


def _network(links: list[Pair], number: Mapping[str, int]) -> list[list[int]]:
    tail, head = np.array([[number[a], number[b]] for a, b in links], int).reshape(-1, 2).T
    by_head, sites = np.argsort(head, kind="stable"), np.arange(len(number) + 1)
    leaving, entering = np.searchsorted(tail, sites), np.searchsorted(head[by_head], sites)
    return [each.tolist() for each in (tail, head, leaving, by_head, entering)]


@cache
def _compiled() -> Any:
    """`search.tunnels_to` as machine code, or None on a machine for which numba is not made."""
    try:
        import numba
        from numba.extending import register_jitable
    except ImportError:
        return None
    for _, function in inspect.getmembers(search, inspect.isfunction):
        if function.__module__ == search.__name__:
            register_jitable(function)
    try:
        return numba.njit(cache=True, nogil=True)(search.tunnels_to)
    except RuntimeError:  # no folder to keep it in
        return numba.njit(nogil=True)(search.tunnels_to)
