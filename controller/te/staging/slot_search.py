"""A local search that moves whole slots of an update's configurations to lessen its overload."""

from collections.abc import Sequence

import numpy as np

from controller.te.solver.lp import Floats, Indices, Mask
from controller.te.staging.overload import RESTING_WEIGHT
from controller.te.staging.transition import UpdateArrays
from controller.te.tunnel_table import spans

SWEEPS = 50
"""The most times that the search goes through the configurations."""

_BREACH_WEIGHT = 1000 * RESTING_WEIGHT  # for a Mbit/s above a ceiling


def lessen_overload(
    arrays: UpdateArrays, configurations: Sequence[Indices], count: int, ceilings: Floats
) -> list[Floats] | None:
    """Move slots between the ends for as long as moving one lessens overload. Returns the shares.

    A flow keeps to the tunnels that it has in some of the `configurations`. `ceilings` has the most
    Mbit/s for each step and limit. Steps above them are mended first; None means that this failed.
    """
    search = _Search(arrays, np.array(configurations), count, ceilings)
    for _ in range(SWEEPS):
        if not sum(search.improve(index) for index in range(1, len(configurations) - 1)):
            break
    shares = list(search.slots / count)
    return shares if (arrays.worst_loads(shares) <= ceilings).all() else None


class _Search:
    """A move takes one slot of a flow from a `source` tunnel to a `target` tunnel."""

    def __init__(self, arrays: UpdateArrays, slots: Indices, count: int, ceilings: Floats) -> None:
        self.slots, self._arrays, self._ceilings = slots, arrays, ceilings
        self._slot_mbps = arrays.rates / count
        used = np.flatnonzero(slots.any(axis=0) & ~arrays.dead & (arrays.rates[arrays.owner] > 0))
        owner = arrays.owner[used]
        first, last = (np.searchsorted(owner, owner, side) for side in ("left", "right"))
        source, target = np.repeat(used, last - first), used[spans(first, last - first)]
        self._source, self._target = source[source != target], target[source != target]

        # One entry for each limit that either tunnel of a move loads.
        height = len(arrays.capacity)
        leaves, takes = (
            np.repeat(np.arange(len(self._source)), np.diff(terms.starts)) * height + terms.links
            for terms in map(arrays.terms.of, (self._source, self._target))
        )
        cells = np.union1d(leaves, takes)
        self._move, self._row = np.divmod(cells, height)
        self._starts = np.searchsorted(self._move, np.arange(len(self._source) + 1)).tolist()
        mbps = self._slot_mbps[arrays.owner[self._source[self._move]]]
        self._leaves, self._takes = mbps * np.isin(cells, leaves), mbps * np.isin(cells, takes)

    def improve(self, index: int) -> int:
        """Make the moves that help in one configuration, best first. Returns how many."""
        before, here, after = self.slots[index - 1 : index + 2]
        states = here, np.maximum(before, here), np.maximum(here, after)
        loads = np.array([self._arrays.load(state, self._slot_mbps) for state in states])
        gains = self._gains(index, loads, slice(None), self._changes(index, slice(None)))
        gains = np.bincount(self._move, gains, len(self._source)) * (here[self._source] > 0)
        least = 1e-6 * self._slot_mbps[self._arrays.owner[self._source]]
        helpful, made = np.flatnonzero(gains > least), 0
        for move in helpful[np.argsort(-gains[helpful], kind="stable")].tolist():
            entries = slice(*self._starts[move : move + 2])
            while here[self._source[move]] > 0:
                changes = self._changes(index, entries)
                if self._gains(index, loads, entries, changes).sum() <= least[move]:
                    break
                loads[:, self._row[entries]] += changes
                here[self._source[move]] -= 1
                here[self._target[move]] += 1
                made += 1
        return made

    def _changes(self, index: int, entries: slice) -> Floats:
        """The Mbit/s that moves add to limits: at rest, in the step before and in the one after."""
        source, target = self._source[self._move[entries]], self._target[self._move[entries]]
        here, neighbours = self.slots[index], self.slots[index - 1 : index + 2 : 2]
        falls: Mask = here[source] > neighbours[:, source]
        rises: Mask = here[target] >= neighbours[:, target]
        leaves, takes = self._leaves[entries], self._takes[entries]
        return np.vstack([takes - leaves, rises * takes - falls * leaves])

    def _gains(self, index: int, loads: Floats, entries: slice, changes: Floats) -> Floats:
        """For each entry, by how much its `changes` lower the cost."""
        rows = self._row[entries]
        capacity, limit = self._arrays.capacity[rows], self._ceilings[index - 1 : index + 1, rows]
        both = np.array([loads[:, rows], loads[:, rows] + changes])
        over, breach = np.maximum(both - capacity, 0), np.maximum(both[:, 1:] - limit, 0)
        cost = RESTING_WEIGHT * over[:, 0] + (over[:, 1:] + _BREACH_WEIGHT * breach).sum(axis=1)
        return np.asarray(cost[0] - cost[1])
