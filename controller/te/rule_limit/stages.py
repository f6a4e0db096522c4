"""Which tunnels each stage of an update adds and removes under a rule limit (SWAN §4.3.2)."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

from controller.te.model import Settings
from controller.te.rule_limit.budget import occupancy, pack, resting_limit
from topos.model import Pair, Path, Topology


class TunnelChange:
    """Chooses the tunnels that each stage adds and removes, so that no switch exceeds `limit`.

    `goal` has the tunnels wanted at the end of the update, with their Mbit/s. `routes` names one of
    them for each pair, which is added before any other.
    """

    def __init__(
        self,
        topology: Topology,
        settings: Settings,
        limit: int,
        goal: Mapping[Path, float],
        routes: Mapping[Pair, Path],
    ) -> None:
        self._topology = topology
        self._limit = limit
        self._scratch = limit - resting_limit(limit, settings)
        self._goal = goal
        self._routes = routes

    def after_adding(self, present: Collection[Path]) -> set[Path]:
        """`present` plus the final tunnels that fit: most traffic first, then fewest switches."""
        connected = {_pair(path) for path in present if self._topology.carries(path)}
        ranked = sorted(self._goal, key=lambda path: (-self._goal[path], len(path), path))
        # A pair's route frees all its old tunnels for removal, so no other tunnel takes its place.
        routes = [path for path in ranked if self._routes.get(_pair(path)) == path]
        routes.sort(key=lambda path: _pair(path) in connected)
        added = pack(self._limit, present, routes)
        waiting = set(routes) - added
        return pack(self._limit, added | waiting, ranked) - waiting

    def after_removing(
        self, present: set[Path], carried: Mapping[Path, float], stages_left: int
    ) -> set[Path]:
        """`present` less the old tunnels that must go to make room for the next stage.

        Those with least traffic go first, then those on most switches. The paper frees the share λ
        of each table. A tunnel needs room at all its switches at once, so that can be too slow:
        this frees more where `stages_left` stages would not be enough.
        """
        kept = {p for p in present if self._topology.carries(p) and _pair(p) in self._routes}
        held = occupancy(kept)
        allowed = {
            site: self._limit
            - min(to_add, max(self._scratch, math.ceil(to_add / max(stages_left, 1))))
            for site, to_add in occupancy(self._goal.keys() - kept).items()
        }
        of_pair = Counter(map(_pair, kept))
        old = sorted(kept - self._goal.keys(), key=lambda p: (carried.get(p, 0.0), -len(p), p))
        for path in old:
            in_the_way = any(held[site] > allowed.get(site, self._limit) for site in path)
            if in_the_way and of_pair[_pair(path)] > 1:
                kept.remove(path)
                held.subtract(path)
                of_pair[_pair(path)] -= 1
        return kept


def _pair(path: Path) -> Pair:
    return path[0], path[-1]
