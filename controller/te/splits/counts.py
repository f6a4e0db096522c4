"""Which tunnels a flow's slots hold.

Paths are slow to hash. Slots come in a few runs, and most flows have one, so these compare instead.
"""

from itertools import groupby

from controller.te.model import Slots
from topos.model import Path


def slot_counts(slots: Slots) -> dict[Path, int]:
    """How many slots each tunnel holds, in the order of their first slots."""
    if slots and slots.count(slots[0]) == len(slots):
        return {slots[0]: len(slots)}
    return {path: len(numbers) for path, numbers in slot_numbers(slots).items()}


def slot_numbers(slots: Slots) -> dict[Path, list[int]]:
    """Which slots each tunnel holds, in the same order."""
    if slots and slots.count(slots[0]) == len(slots):
        return {slots[0]: list(range(len(slots)))}
    numbers: dict[Path, list[int]] = {}
    for path, run in groupby(range(len(slots)), slots.__getitem__):
        numbers.setdefault(path, []).extend(run)
    return numbers
