"""The cheapest paths of many pairs, by latency alone or as a mix of three kinds."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np

from controller.te import watch
from controller.te.tunnel_table import TunnelTable, number_type
from controller.te.tunnels import search
from controller.te.tunnels.graphs import FINDING, latency_costs
from topos.model import Pair, Topology

COMPILE_FROM = 60_000
"""From this many tunnels, loading numba takes less time than it saves."""

_HOP = 10**9  # in µs of latency, which only break ties
_WIDEST = 10**6  # the same, for the widest link's narrowness
_NARROWEST = 10**6  # times the widest link's narrowness


def by_cost(costs: Mapping[Pair, int], pairs: Iterable[Pair], count: int) -> TunnelTable:
    """The `count` cheapest loop-free paths of each pair; of equals, the first by sites' names."""
    return _search((costs, costs, costs), pairs, search.Mix(count, count, count))


def quickest(topology: Topology, pairs: Iterable[Pair], count: int) -> TunnelTable:
    """The lowest-latency loop-free paths of each pair; of equals, those with fewer hops."""
    return by_cost(latency_costs(topology), pairs, count)


def mixed(topology: Topology, pairs: Iterable[Pair], count: int) -> TunnelTable:
    """Each pair's lowest-latency path, with others of few hops, much capacity and low latency."""
    quick = -(-count // 5)
    return _search(_mixed_costs(topology), pairs, search.Mix(quick, min(quick + 1, count), count))


def same_costs(whole: Topology, left: Topology, mixed: bool) -> bool:
    """Whether `left` is `whole` less some links, as far as the choice of paths can tell."""
    for link in left.links:
        old = whole.link.get(link.pair)
        if old is None or old.delay_ms != link.delay_ms:
            return False
        if mixed and old.capacity_mbps != link.capacity_mbps:
            return False
    return not mixed or _widest(whole) == _widest(left)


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
    spans = dict.fromkeys(pairs, (0, 0))
    towards: dict[str, list[Pair]] = defaultdict(list)
    for pair in spans:
        if pair[0] in number and pair[1] in number:
            towards[pair[1]].append(pair)

    numbers = [[each[link] for link in links] for each in costs]
    worthwhile = len(spans) * mix.total >= COMPILE_FROM
    compiled = worthwhile and 2 * max(map(sum, numbers)) < search.ENDLESS and _compiled()
    tunnels_to: Callable[..., Any] = compiled or search.tunnels_to
    held_as: Callable[[list[int]], Any] = np.array if compiled else list
    net = search.Network(*map(held_as, _network(links, number)))
    link_costs = tuple(map(held_as, numbers))

    lengths, hops, first = [np.zeros(1, np.int32)], [np.zeros(0, number_type(len(links)))], 0
    for dst, wanted in watch.reporting(FINDING, towards.items()):
        sources = held_as([number[src] for src, _ in wanted])
        counts, their_lengths, their_hops = tunnels_to(net, link_costs, number[dst], sources, mix)
        lengths.append(their_lengths)
        hops.append(their_hops.astype(hops[0].dtype))
        for pair, count in zip(wanted, counts, strict=True):
            spans[pair] = (first, count)
            first += count
    return TunnelTable(links, np.concatenate(hops), np.cumsum(np.concatenate(lengths)), spans)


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
        return numba.njit(cache=True)(search.tunnels_to)
    except RuntimeError:  # no folder to keep it in
        return numba.njit(search.tunnels_to)
