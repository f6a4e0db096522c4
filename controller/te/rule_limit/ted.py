"""TED's Phase II (§3.2): the tunnels that fit the switches' flow entries, whatever the rates."""

import math
import time
from collections.abc import Collection
from functools import lru_cache
from itertools import count

import highspy
import numpy as np

from controller.te.model import Problem, SolverError, Tunnels
from controller.te.rule_limit import budget
from topos.model import Path


def select(problem: Problem, limit: int) -> set[Path]:
    """The required tunnels, and what the `selection` setting adds for the pairs with demand."""
    settings = problem.settings
    wanted = {f.pair for f, mbps in problem.demands.items() if mbps > 0 and f not in problem.pinned}
    candidates = {pair: paths for pair, paths in problem.tunnels.items() if pair in wanted}
    required, entries = budget.required(problem), budget.resting_limit(limit, settings)
    if settings.selection == "hardnop":
        return hardnop(candidates, entries, required)
    return program(candidates, entries, required, settings.selection_timeout_s)


def hardnop(candidates: Tunnels, entries: int, required: Collection[Path] = ()) -> set[Path]:
    """Each pair's first K tunnels, for the largest path budget K that fits every switch."""
    chosen = set(required)
    held = budget.occupancy(chosen)
    for rank in count():
        layer = {paths[rank] for paths in candidates.values() if rank < len(paths)}
        added = budget.occupancy(layer - chosen)
        if not layer or any(held[site] + more > entries for site, more in added.items()):
            break
        chosen |= layer
        held += added
    return chosen


def program(
    candidates: Tunnels, entries: int, required: Collection[Path], timeout_s: float
) -> set[Path]:
    """Choose tunnels by integer programming, with at most `entries` at each switch.

    It maximises the tunnels of the pair with fewest (Opt. 1), and then the total (Opt. 2). Raises
    SolverError if that takes more than `timeout_s`.
    """
    groups = tuple(tuple(paths) for paths in candidates.values() if paths)
    return set(_program(groups, entries, frozenset(required), timeout_s))


@lru_cache(maxsize=16)  # New demands seldom change which pairs need tunnels.
def _program(
    groups: tuple[tuple[Path, ...], ...], entries: int, required: frozenset[Path], timeout_s: float
) -> frozenset[Path]:
    free = [(g, path) for g, paths in enumerate(groups) for path in paths if path not in required]
    held, wanted = budget.occupancy(required), budget.occupancy(path for _, path in free)
    room = {site: max(0, entries - held[site]) for site in sorted(wanted)}
    if all(wanted[site] <= room[site] for site in room):
        return required.union(path for _, path in free)

    highs = highspy.Highs()
    # Presolve takes many times longer than the search does.
    for option, value in {"output_flag": False, "mip_rel_gap": 0.0, "presolve": "off"}.items():
        highs.setOptionValue(option, value)
    # A row for each pair, then for each switch. A column for each tunnel, and a last one for the
    # fewest tunnels that any pair has (the paper's F).
    for most in [*(len(required.intersection(paths)) for paths in groups), *room.values()]:
        highs.addRow(-math.inf, most, 0, [], [])
    row = {site: len(groups) + number for number, site in enumerate(room)}
    for g, path in free:
        highs.addCol(0, 0, 1, 1 + len(path), [g, *map(row.get, path)], [-1] + [1] * len(path))
    highs.addCol(-1, 0, min(map(len, groups)), len(groups), range(len(groups)), [1] * len(groups))
    columns = np.arange(len(free) + 1, dtype=np.int32)
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
    deadline = time.monotonic() + timeout_s

    def best() -> list[int]:
        highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.0))
        highs.run()
        if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kTimeLimit:
            raise SolverError(
                f"selection 'program' proved no choice of tunnels the best in {timeout_s:g} s; "
                "raise its timeout, or use fewer tunnels or selection 'hardnop'"
            )
        if status != highspy.HighsModelStatus.kOptimal:
            reason = highs.modelStatusToString(status)
            raise SolverError(f"the solver failed to select tunnels ({reason})")
        return [round(value) for value in highs.getSolution().col_value]

    fewest = best()[-1]
    highs.changeColBounds(len(free), fewest, fewest)
    highs.changeColsCost(len(columns), columns, np.full(len(columns), -1.0))
    return required.union(path for (_, path), taken in zip(free, best(), strict=False) if taken)
