"""Choosing the tunnels that fit the switches' tables (SWAN §4.2, "Post-processing")."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction

from controller.te.model import Allocation, Problem, Settings, Split, Tunnels
from topos.errors import InputError
from topos.model import Flow, Path


def occupancy(paths: Iterable[Path]) -> Counter[str]:
    """The tunnels at each site. A tunnel counts once at every site on it, both ends included."""
    return Counter(site for path in set(paths) for site in path)


def resting_limit(limit: int, settings: Settings) -> int:
    """The tunnels that a switch may hold between updates: `limit` less the share kept free."""
    return math.floor(_usable(settings) * limit)


def pack(limit: int, present: Iterable[Path], candidates: Iterable[Path]) -> set[Path]:
    """`present`, and each candidate in turn for which all its sites still have room."""
    chosen = set(present)
    held = occupancy(chosen)
    for path in candidates:
        if path not in chosen and all(held[site] < limit for site in path):
            chosen.add(path)
            held.update(path)
    return chosen


def by_rank(tunnels: Tunnels) -> list[Path]:
    """Every pair's first tunnel, then every pair's second, and so on."""
    ranks = {path: rank for paths in tunnels.values() for rank, path in enumerate(paths)}
    return sorted(ranks, key=lambda path: (ranks[path], len(path)))


def traffic(allocation: Allocation) -> dict[Path, float]:
    """The Mbit/s of all classes on each tunnel that carries any."""
    total: dict[Path, float] = defaultdict(float)
    for tunnels in allocation.values():
        for path, rate in tunnels.items():
            if rate > 0:
                total[path] += rate
    return dict(total)


def pinned_tunnels(pinned: Mapping[Flow, Split]) -> set[Path]:
    """The tunnels on which any pinned flow has a share above 0."""
    return {path for split in pinned.values() for path, share in split.items() if share > 0}


def required(problem: Problem) -> set[Path]:
    """The first tunnel of each pair in `problem.tunnels`, demanded or not, and the pinned ones."""
    pinned = {flow: split for flow, split in problem.pinned.items() if flow in problem.demands}
    return {paths[0] for paths in problem.tunnels.values() if paths} | pinned_tunnels(pinned)


def check(problem: Problem) -> None:
    """Raise InputError if the rule limit is too small for the required tunnels."""
    settings, limit = problem.settings, problem.settings.rule_limit
    if limit is None or not (held := occupancy(required(problem))):
        return
    site = max(sorted(held), key=held.__getitem__)
    if held[site] > resting_limit(limit, settings):
        pins = ", and the pinned ones" if problem.pinned else ""
        raise InputError(
            f"a rule limit of {limit} is too small for one tunnel a pair{pins}: "
            f"{site} needs {held[site]}, with {settings.rule_scratch * 100:g}% of the limit kept "
            f"free for updates. The least limit that works is "
            f"{math.ceil(held[site] / _usable(settings))}"
        )


def choose(problem: Problem, unlimited: Allocation, limit: int) -> set[Path]:
    """The tunnels that fit: the required ones, then those busiest in the `unlimited` allocation."""
    carried = traffic(unlimited)
    free = {
        flow.pair: list(paths) for flow, paths in unlimited.items() if flow not in problem.pinned
    }
    # Idle tunnels come last, but do come: they can take over from those that did not fit.
    ranked = sorted(by_rank(free), key=lambda path: -carried.get(path, 0.0))
    return pack(resting_limit(limit, problem.settings), required(problem), ranked)


def including(problem: Problem, allocation: Allocation) -> Problem:
    """The problem with any paths that the scheme found for itself among its tunnels."""
    tunnels = {pair: list(paths) for pair, paths in problem.tunnels.items()}
    for flow, paths in allocation.items():
        if flow not in problem.pinned:
            known = tunnels.setdefault(flow.pair, [])
            known += [path for path in paths if path not in known]
    return replace(problem, tunnels=tunnels)


def restrict(problem: Problem, chosen: set[Path]) -> Problem:
    """The problem with only the `chosen` tunnels. A flow that loses a pinned one is unpinned."""
    tunnels = {pair: [p for p in paths if p in chosen] for pair, paths in problem.tunnels.items()}
    pinned = {
        flow: {path: share for path, share in split.items() if path in chosen}
        for flow, split in problem.pinned.items()
        if pinned_tunnels({flow: split}) <= chosen
    }
    return replace(problem, tunnels=tunnels, pinned=pinned, restricted=True)


def _usable(settings: Settings) -> Fraction:
    # In floating point, (1 − 0.3) × 90 is under 63.
    return 1 - Fraction(str(settings.rule_scratch))
