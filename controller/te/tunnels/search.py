"""The searches for paths to one site, on numbers alone.

Python runs this as it is for a small network, and numba compiles the same functions for a large
one. So it keeps to what numba knows: whole numbers, tuples, lists and heaps. A path is a run of
link numbers. Of two paths with the same cost, the one with the lower numbers first wins.
"""

from collections.abc import Sequence
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Numbers = Sequence[int]
Span = tuple[int, int]
"""Where a path starts and ends in `Notes.links`."""

Entry = tuple[int, int, int, int, int]
"""All paths that begin with a span and then one link: a lower bound on their cost, the span, the
link, and how many of those links a path that branches off from theirs must share."""

NONE = -1
ENDLESS = 2**62
"""No sum of costs may reach this in compiled code."""

PENALTY = 3
"""A link that a tunnel could fill grows longer by this many times its length."""


class Network(NamedTuple):
    """Links numbered in order of their tail (the site they leave), and then of their head."""

    tail: Numbers
    head: Numbers
    leaving: Numbers  # each site's first link, and one past the last site's
    by_head: Numbers  # the links in order of their head
    entering: Numbers  # as `leaving`, for `by_head`


class Tree(NamedTuple):
    """The cheapest ways to the destination, under some `cost` of each link."""

    cost: list[int]
    distance: list[int]  # from each site
    first: list[int]  # each site's link
    through: list[int]  # the least cost of a way that begins with each link and never turns back
    onward: list[int]  # the next link of that way


class Notes(NamedTuple):
    """What the searches write down."""

    links: list[int]  # every path that was tried, one after another
    left_at: list[int]  # where in `links` each site was last left, which shows a loop
    spent: list[int]  # for each site, during a detour
    way: list[int]  # the same


class Mix(NamedTuple):
    """How many tunnels a pair has after the quickest, those of fewest hops, and the widest."""

    quick: int
    short: int
    total: int


def tunnels_to(
    net: Network, costs: tuple[Numbers, Numbers, Numbers], dst: int, sources: Numbers, mix: Mix
) -> tuple[list[int], NDArray[np.int32], NDArray[np.int32]]:
    """Return how many tunnels each source has, each tunnel's length, and all their links.

    The costs are each link's latency, its cost as a hop, and its narrowness (1 / capacity).
    """
    sites = len(net.leaving) - 1
    counts, lengths, links = [0][:0], [0][:0], [0][:0]  # empty, and of a type that numba knows
    quick = short = wide = _tree(net, costs[0], dst)
    if mix.quick < mix.total:
        short, wide = _tree(net, costs[1], dst), _tree(net, costs[2], dst)
    for src in sources:
        notes = Notes([0][:0], [NONE] * sites, [NONE] * sites, [NONE] * sites)
        chosen = [(0, 0)][:0]
        if quick.first[src] != NONE:
            _add_cheapest(net, quick, notes, src, chosen, mix.quick)
            if mix.quick < mix.total:
                _add_cheapest(net, short, notes, src, chosen, mix.short)
                _add_wide(net, wide, costs[2], notes, src, chosen, mix.total)
                _add_cheapest(net, quick, notes, src, chosen, mix.total)
                _sort(chosen, notes.links, quick.cost)
        counts.append(len(chosen))
        for start, end in chosen:
            lengths.append(end - start)
            for place in range(start, end):
                links.append(notes.links[place])
    return counts, np.array(lengths, np.int32), np.array(links, np.int32)


def _tree(net: Network, cost: Numbers, dst: int) -> Tree:
    """Dijkstra's algorithm over links, backwards from the destination.

    Ruling out U-turns matters on real networks, which are full of chains and dead ends.
    """
    tail, by_head, entering = net.tail, net.by_head, net.entering
    distance, first = [NONE] * (len(entering) - 1), [NONE] * (len(entering) - 1)
    through, onward = [NONE] * len(tail), [NONE] * len(tail)
    distance[dst], heap = 0, [(0, 0, 0)][:0]
    for place in range(entering[dst], entering[dst + 1]):
        heappush(heap, (cost[by_head[place]], by_head[place], NONE))
    while heap:
        far, link, after = heappop(heap)
        site = tail[link]
        if through[link] != NONE or site == dst:
            continue
        through[link], onward[link] = far, after
        known = distance[site] != NONE
        if not known:
            distance[site], first[site] = far, link
        best = net.head[first[site]]
        for place in range(entering[site], entering[site + 1]):
            before = by_head[place]
            if (tail[before] == best) == known:  # only a U-turn needs the second best
                heappush(heap, (far + cost[before], before, link))
    return Tree(list(cost), distance, first, through, onward)


def _add_cheapest(
    net: Network, tree: Tree, notes: Notes, src: int, chosen: list[Span], count: int
) -> None:
    """Add loop-free paths, cheapest first, until there are `count` (Yen's algorithm, made lazy).

    An entry's cost is a lower bound until its turn comes, so most entries are never searched.
    """
    tail, head, leaving = net.tail, net.head, net.leaving
    links, left_at = notes.links, notes.left_at
    cost, through, onward, least = tree.cost, tree.through, tree.onward, tree.distance[src]
    heap = [(least, 0, 0, tree.first[src], 0)]
    tied, earlier = [(links, heap[0])][:0], len(chosen)
    while len(chosen) < count and len(heap) + len(tied) > 0:
        if len(tied) > 0 or _is_tied(heap):
            level, first, last, link, fixed = _first_of_tied(heap, tied, links)
        else:
            level, first, last, link, fixed = heappop(heap)
        start, spent = len(links), cost[link]
        for place in range(first, last):
            left_at[tail[links[place]]] = len(links)
            spent += cost[links[place]]
            links.append(links[place])
        root, here = len(links) + 1, head[link]
        while link != NONE and left_at[tail[link]] < start:
            left_at[tail[link]] = len(links)
            links.append(link)
            link = onward[link]
        if link != NONE:  # a loop
            while len(links) > root:
                left_at[tail[links.pop()]] = NONE
            # Far detours are seldom needed, so the search stops early with a higher bound.
            bound = spent + tree.distance[here]
            slack = _detour(net, tree, notes, start, here, 2 * level - least + least // 8 - bound)
            if slack != NONE:
                heappush(heap, (bound + slack, start, len(links) - 1, links[-1], fixed))
            continue
        if earlier == 0 or _is_new(chosen, earlier, links, start):
            chosen.append((start, len(links)))
        spent = 0
        for place in range(start, len(links) if len(chosen) < count else start):
            taken = links[place]
            if place - start >= fixed:
                for link in range(leaving[tail[taken]], leaving[tail[taken] + 1]):
                    open_ = link != taken and not start <= left_at[head[link]] <= place
                    if open_ and through[link] != NONE:
                        heappush(
                            heap, (spent + through[link], start, place, link, place - start + 1)
                        )
            spent += cost[taken]


def _is_tied(heap: list[Entry]) -> bool:
    level = heap[0][0]
    return (len(heap) > 1 and heap[1][0] == level) or (len(heap) > 2 and heap[2][0] == level)


def _first_of_tied(
    heap: list[Entry], tied: list[tuple[list[int], Entry]], links: list[int]
) -> Entry:
    """Move the entries of least cost to `tied`, and take the one with the lowest link numbers."""
    level = tied[0][1][0] if len(tied) > 0 else heap[0][0]
    while len(heap) > 0 and heap[0][0] == level:
        entry = heappop(heap)
        beginning = links[entry[1] : entry[2]]
        beginning.append(entry[3])
        heappush(tied, (beginning, entry))
    return heappop(tied)[1]


def _is_new(chosen: list[Span], count: int, links: list[int], start: int) -> bool:
    """Whether the last path of `links` differs from the first `count` that are chosen."""
    for index in range(count):
        first, last = chosen[index]
        if last - first == len(links) - start:
            same = 0
            while first + same < last and links[first + same] == links[start + same]:
                same += 1
            if first + same == last:
                return False
    return True


def _add_wide(
    net: Network,
    tree: Tree,
    narrowness: Numbers,
    notes: Notes,
    src: int,
    chosen: list[Span],
    count: int,
) -> None:
    """Add paths that together carry much: each makes the links that it would fill longer.

    These are the first steps of Garg and Könemann's way to a maximum flow.
    """
    links, begun = notes.links, len(notes.links)
    for _ in range(count):  # a search may find a path again
        if len(chosen) >= count:
            break
        start, narrowest = len(links), 0
        _detour(net, tree, notes, start, src, NONE)
        if _is_new(chosen, len(chosen), links, start):
            chosen.append((start, len(links)))
        for place in range(start, len(links)):
            narrowest = max(narrowest, narrowness[links[place]])
        for place in range(start, len(links)):
            link = links[place]
            longer = tree.cost[link] * (1 + PENALTY * narrowness[link] / narrowest)
            tree.cost[link] = int(min(longer, ENDLESS / len(net.leaving) / 2))
    for place in range(begun, len(links)):
        tree.cost[links[place]] = narrowness[links[place]]


def _detour(net: Network, tree: Tree, notes: Notes, start: int, site: int, limit: int) -> int:
    """Extend the path that begins at `start` from `site`, by the cheapest way with no loop (A*).

    Returns how much more that costs than the tree's distance, or NONE if there is no way. If it is
    sure to be over `limit`, the path stays as it is and the result is a lower bound.
    """
    head, leaving, left_at, spent = net.head, net.leaving, notes.left_at, notes.spent
    cost, distance, through = tree.cost, tree.distance, tree.through
    heap, reached, dst, slack = [(0, site)], [site], NONE, NONE
    spent[site] = 0
    while len(heap) > 0:
        extra, here = heappop(heap)
        if limit != NONE and extra > limit:
            slack = extra if dst == NONE else slack
            break
        if extra > spent[here]:
            continue
        if distance[here] == 0:
            dst, slack, limit = here, extra, extra  # the ways that tie with it are searched too
            continue
        for link in range(leaving[here], leaving[here + 1]):
            there = head[link]
            if left_at[there] < start and through[link] != NONE:
                more = extra + cost[link] + distance[there] - distance[here]
                if spent[there] == NONE or more < spent[there]:
                    reached.append(there)
                    spent[there] = more
                    heappush(heap, (more, there))
    if dst != NONE:
        _trace_back(net, tree, notes, dst)
        while site != dst:
            notes.links.append(notes.way[site])
            site = head[notes.way[site]]
    for there in reached:
        spent[there] = notes.way[there] = NONE
    return slack


def _trace_back(net: Network, tree: Tree, notes: Notes, dst: int) -> None:
    """Note each site's first link that is on a cheapest way of the last detour."""
    spent, way, distance, sites = notes.spent, notes.way, tree.distance, [dst]
    while len(sites) > 0:
        site = sites.pop()
        for place in range(net.entering[site], net.entering[site + 1]):
            link = net.by_head[place]
            before = net.tail[link]
            step = tree.cost[link] + distance[site] - distance[before]
            if spent[before] != NONE and spent[before] + step == spent[site]:
                if way[before] == NONE:
                    sites.append(before)
                if way[before] == NONE or link < way[before]:
                    way[before] = link


def _sort(chosen: list[Span], links: list[int], cost: list[int]) -> None:
    heap = [(0, 0, 0)][:0]
    for start, end in chosen:
        total = 0
        for place in range(start, end):
            total += cost[links[place]]
        heappush(heap, (total, start, end))
    for index in range(len(chosen)):
        _, start, end = heappop(heap)
        chosen[index] = (start, end)
