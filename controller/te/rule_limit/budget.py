"""Choosing the tunnels that fit the switches' tables (SWAN §4.2, "Post-processing")."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from controller.te.model import Allocation, Problem, Settings, Split, Tunnels
from topos.errors import InputError
from topos.model import Flow, Pair, Path, Topology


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


def including(problem: Problem, more: Iterable[Path]) -> Problem:
    """The problem with these paths among its tunnels too, each after those that its pair has."""
    tunnels = {pair: list(paths) for pair, paths in problem.tunnels.items()}
    for path in more:
        if path not in (known := tunnels.setdefault((path[0], path[-1]), [])):
            known.append(path)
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


@dataclass(frozen=True)
class TunnelChange:
    """Chooses the tunnels that each stage adds and removes within `limit` (SWAN §4.3.2).

    `goal` has the tunnels wanted at the end of the update, with their Mbit/s. `routes` names one of
    them for each pair, which is added before any other.
    """

    topology: Topology
    settings: Settings
    limit: int
    goal: Mapping[Path, float]
    routes: Mapping[Pair, Path]

    def after_adding(self, present: Collection[Path]) -> set[Path]:
        """`present` plus the final tunnels that fit: most traffic first, then fewest switches."""
        connected = {_pair(path) for path in present if self.topology.carries(path)}
        ranked = sorted(self.goal, key=lambda path: (-self.goal[path], len(path), path))
        # A pair's route frees all its old tunnels for removal, so no other tunnel takes its place.
        routes = [path for path in ranked if self.routes.get(_pair(path)) == path]
        routes.sort(key=lambda path: _pair(path) in connected)
        added = pack(self.limit, present, routes)
        waiting = set(routes) - added
        return pack(self.limit, added | waiting, ranked) - waiting

    def after_removing(
        self, present: set[Path], carried: Mapping[Path, float], stages_left: int
    ) -> set[Path]:
        """`present` less the old tunnels that must go to make room for the next stage.

        Those with least traffic go first, then those on most switches. The paper frees the share λ
        of each table. A tunnel needs room at all its switches at once, so that can be too slow:
        this frees more where `stages_left` stages would not be enough.
        """
        kept = {p for p in present if self.topology.carries(p) and _pair(p) in self.routes}
        held = occupancy(kept)
        scratch = self.limit - resting_limit(self.limit, self.settings)
        allowed = {
            site: self.limit - min(to_add, max(scratch, math.ceil(to_add / max(stages_left, 1))))
            for site, to_add in occupancy(self.goal.keys() - kept).items()
        }
        of_pair = Counter(map(_pair, kept))
        old = sorted(kept - self.goal.keys(), key=lambda p: (carried.get(p, 0.0), -len(p), p))
        for path in old:
            in_the_way = any(held[site] > allowed.get(site, self.limit) for site in path)
            if in_the_way and of_pair[_pair(path)] > 1:
                kept.remove(path)
                held.subtract(path)
                of_pair[_pair(path)] -= 1
        return kept


def _pair(path: Path) -> Pair:
    return path[0], path[-1]
