"""The traffic entries' ways through the network as arrays, rebuilt only for sites that change."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.fabric import EXCESS_QUEUE
from experiments.simulation.fluid import Floats, Ints, number_hops
from experiments.simulation.network import Way, Ways
from topos.model import Flow, Pair


class StrandTable(NamedTuple):
    """A row for each traffic entry and each way that its flow takes."""

    hops: Ints  # as in `Strands`
    entry: Ints
    queue: Ints
    share: Floats  # of the entry's traffic
    slots: Floats  # the part of the row's traffic that is in each slot

    def remarked(self, unmarked: Floats) -> "StrandTable":
        """With more rows, below background, for all but the `unmarked` share of each entry."""
        over = np.flatnonzero(unmarked[self.entry] < 1)
        if not len(over):
            return self
        rows = len(self.entry)
        table = StrandTable._make(np.concatenate([column, column[over]]) for column in self)
        part = unmarked[self.entry[over]]
        table.share[over] *= part
        table.share[rows:] *= 1 - part
        table.queue[rows:] = EXCESS_QUEUE
        return table


class Tabulator:
    """Makes the table. The switches take a step one by one, so most of it stays as it was."""

    def __init__(
        self,
        entries: Mapping[Flow, Sequence[int]],
        number: Mapping[Pair, int],
        slots: int,
        only_slot: Mapping[int, int] | None = None,
    ) -> None:
        """`number` numbers the links. With 0 `slots`, traffic is not followed by slot.

        `only_slot` has the slot of each entry that keeps to one.
        """
        self._only_slot = only_slot or {}
        self._entries, self._number, self._slots = entries, number, slots
        self._ways: Mapping[str, Ways] = {}
        self._parts: dict[str, StrandTable] = {}
        self._empty = self._table = self._part({})

    def table(self, ways: Mapping[str, Ways]) -> StrandTable:
        """The table of these `ways` by site. It is the same object for as long as they last."""
        if ways != self._ways:
            self._parts = {
                site: self._parts[site] if own is self._ways.get(site) else self._part(own)
                for site, own in ways.items()
            }
            self._table = self._joined([self._empty, *self._parts.values()])
        self._ways = ways
        return self._table

    def _part(self, ways: Ways) -> StrandTable:
        rows = [
            (entry, way)
            for flow, own in ways.items()
            for entry in self._entries.get(flow, ())
            for way in (self._in_its_slot(entry, own) if entry in self._only_slot else own)
        ]
        slots = np.zeros((len(rows), self._slots))
        if self._slots:
            for row, (_, way) in zip(slots, rows, strict=True):
                row[list(way.slots)] = 1 / len(way.slots)
        return StrandTable(
            number_hops([way.path for _, way in rows], self._number),
            np.array([entry for entry, _ in rows], int),
            np.array([way.queue for _, way in rows], int),
            np.array([way.share for _, way in rows], float),
            slots,
        )

    def _in_its_slot(self, entry: int, ways: Sequence[Way]) -> Iterator[Way]:
        slot = self._only_slot[entry]
        return (way._replace(share=1, slots=(slot,)) for way in ways if slot in way.slots)

    def _joined(self, parts: Sequence[StrandTable]) -> StrandTable:
        blocks, *columns = zip(*parts, strict=True)
        shape = sum(map(len, blocks)), max(block.shape[1] for block in blocks)
        hops, first = np.full(shape, len(self._number)), 0
        for block in blocks:
            hops[first : first + len(block), : block.shape[1]] = block
            first += len(block)
        return StrandTable(hops, *map(np.concatenate, columns))
