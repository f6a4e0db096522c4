"""The packets that were counted as lost, but may still be waiting in a starved queue."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.measurement.taps import PACKET, Packets, join

CHUNK = 8192
MOST = 1 << 22
"""How many are remembered, in 150 MB. A packet that arrives once it is forgotten stays lost."""


class _Chunk(NamedTuple):
    packets: Packets  # sorted by key
    keys: NDArray[np.uint64]  # a copy, since numpy would make one for every search of a field

    @classmethod
    def of(cls, packets: Packets) -> "_Chunk":
        packets = packets.take(np.argsort(packets["key"], kind="stable"))
        return cls(packets, packets["key"].copy())

    def without(self, places: NDArray[np.intp]) -> "_Chunk":
        return _Chunk(np.delete(self.packets, places), np.delete(self.keys, places))


class MissingPackets:
    """Missing packets, in chunks from the oldest to the newest."""

    def __init__(self, most: int = MOST) -> None:
        self._most = most
        self._chunks: deque[_Chunk] = deque()
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, packets: Packets) -> None:
        """Remember these packets, and forget the oldest chunks if there are then too many."""
        if not len(packets):
            return
        self._count += len(packets)
        if self._chunks and len(self._chunks[-1].keys) < CHUNK:
            packets = join([self._chunks.pop().packets, packets])
        self._chunks.append(_Chunk.of(packets))
        while self._count > self._most:
            self._count -= len(self._chunks.popleft().keys)

    def recover(self, keys: NDArray[np.uint64]) -> Packets:
        """Remove and return the packets with these keys. Of several with one key, the latest."""
        keys, found = np.unique(keys), [np.empty(0, PACKET)]
        for place in reversed(range(len(self._chunks))):
            if not len(keys):
                break
            chunk = self._chunks[place]
            last = np.searchsorted(chunk.keys, keys, "right") - 1
            if len(chunk.keys) and (hit := chunk.keys[last] == keys).any():
                found.append(chunk.packets.take(last[hit]))
                self._chunks[place] = chunk.without(last[hit])
                self._count -= len(found[-1])
                keys = keys[~hit]
        return join(found)
