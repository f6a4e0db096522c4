"""Throughput and loss, by matching each packet that left a host with the one that arrived.

Bytes count when they arrive. A loss counts when the packet was sent, so an outage is charged to
the moment it happened, at the end of a run too. Samples cannot wait for ever for a packet in a
starved queue, so it is first counted as missing, and taken back if it arrives after all.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.fabric import SLOT_BITS
from testbed.measurement import delays
from testbed.measurement.taps import PACKET, Packets, join

INTERVAL_S = 0.1
HORIZON_S = 1.5  # how long a sample waits for its packets
SENT_BYTES, SENT, LOST, RECEIVED_BYTES = range(4)
TOTALS = ("sent", "received", "lost", "queued", "lost_after_end")
CHUNK = 8192
MOST_MISSING = 1 << 22
"""How many are remembered, in 150 MB. A packet that arrives once it is forgotten stays lost."""


class Interval(NamedTuple):
    """The bytes and packets of every stream and slot in `INTERVAL_S` seconds from `start_s`."""

    start_s: float
    counts: NDArray[np.int64]  # by SENT_BYTES..RECEIVED_BYTES, stream and slot


@dataclass
class ProbeLog:
    """When each probe of one stream was sent, and how long it took; NaN if it was lost."""

    sent_s: list[float] = field(default_factory=list)
    delay_s: list[float] = field(default_factory=list)

    def gaps(self) -> list[tuple[float, float]]:
        """Return when each run of lost probes began, and the next that arrived, or infinity."""
        order = np.argsort(self.sent_s)
        sent = [*np.array(self.sent_s)[order].tolist(), math.inf]
        lost = np.isnan(np.array(self.delay_s)[order])
        return [(sent[first], sent[after]) for first, after in true_runs(lost)]

    def median_delay_ms(self) -> float | None:
        """Return the median delay of the probes that arrived; None if none did."""
        return None if np.isnan(self.delay_s).all() else 1000 * float(np.nanmedian(self.delay_s))


class Sightings(NamedTuple):
    """The packets of one `Meter.feed`. All but `arrived` are as they were seen on leaving."""

    sent: Packets
    arrived: Packets
    delivered: Packets  # within the horizon
    lost: Packets  # as far as is known
    late: Packets  # were in an earlier feed's `lost`, and have now arrived


class _Chunk(NamedTuple):
    packets: Packets  # sorted by key
    keys: NDArray[np.uint64]  # a copy, since numpy would make one for every search of a field


class MissingPackets:
    """Those counted as lost that may still wait in a starved queue, in chunks from the oldest."""

    def __init__(self, most: int = MOST_MISSING) -> None:
        self._most = most
        self._chunks: deque[_Chunk] = deque()

    def __len__(self) -> int:
        return sum(len(chunk.keys) for chunk in self._chunks)

    def add(self, packets: Packets) -> None:
        """Remember these packets, and forget the oldest chunks if there are then too many."""
        if not len(packets):
            return
        if self._chunks and len(self._chunks[-1].keys) < CHUNK:
            packets = join([self._chunks.pop().packets, packets])
        packets = packets.take(np.argsort(packets["key"], kind="stable"))
        self._chunks.append(_Chunk(packets, packets["key"].copy()))
        while len(self) > self._most:
            self._chunks.popleft()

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
                left = np.delete(chunk.packets, last[hit]), np.delete(chunk.keys, last[hit])
                self._chunks[place] = _Chunk(*left)
                keys = keys[~hit]
        return join(found)


class Meter:
    """Turns the packets that the taps saw into counts for each interval, and logs of probes."""

    def __init__(self, addresses: Sequence[int], zero: float, first_s: float = 0) -> None:
        """`addresses` are the streams' receivers, and `zero` is the clock at time 0."""
        self._zero = zero
        self._stream_of = np.full(1 << 16, -1)
        self._stream_of[[address >> 8 & 0xFFFF for address in addresses]] = range(len(addresses))
        self._in_flight: Packets = np.empty(0, PACKET)
        self._early: Packets = np.empty(0, PACKET)
        self._missing = MissingPackets()
        self.latest = Sightings(*[np.empty(0, PACKET)] * len(Sightings._fields))
        self._arrival_clocks = np.empty(0)  # of the latest `delivered`, and then `late`
        shape = 4, len(addresses), 1 << SLOT_BITS
        self._open: dict[int, NDArray[np.int64]] = defaultdict(lambda: np.zeros(shape, np.int64))
        self._next = round(first_s / INTERVAL_S)
        self.probes: dict[int, ProbeLog] = {}
        self.last_probe_delivered_s: dict[int, float] = {}

    def feed(self, packets: Packets, now: float) -> list[Interval]:
        """Take all packets up to the clock `now`; return the intervals that can be written."""
        sent, arrived = _only(packets, ~packets["delivered"]), _only(packets, packets["delivered"])
        self._count(sent, SENT_BYTES, SENT)
        self._count(arrived, RECEIVED_BYTES)

        # Taps are read one after another, so an arrival may be seen a round before its departure.
        waiting = join([self._in_flight, sent])
        candidates = join([self._early, arrived])
        partner, known = _match(waiting["key"], candidates["key"])
        matched, strays = partner >= 0, _only(candidates, ~known)
        late = self._missing.recover(strays["key"][~strays["probe"]])
        unmatched = _only(arrived, ~known[len(self._early) :])
        self._early = _only(unmatched, _match(unmatched["key"], late["key"])[0] < 0)
        partners = np.r_[partner[matched], _match(late["key"], candidates["key"])[0]]
        self._arrival_clocks = candidates["clock"][partners]
        lost = ~matched & (waiting["clock"] < now - HORIZON_S)
        self.latest = Sightings(sent, arrived, _only(waiting, matched), _only(waiting, lost), late)
        self._count(self.latest.lost, LOST)
        self._missing.add(_only(waiting, lost & ~waiting["probe"]))
        self._log_probes(_only(waiting, (matched | lost) & waiting["probe"]), candidates)
        self._in_flight = _only(waiting, ~matched & ~lost)

        undecided = self._in_flight["clock"][~self._in_flight["probe"]]
        return self.close(min(now - 0.01, undecided.min(initial=math.inf)) - self._zero)

    def has_drained(self, end_s: float, queues_idle: bool) -> bool:
        """Whether all data, and every probe sent before `end_s`, has arrived or is lost.

        Until the queues are idle, a packet that has been counted as lost may still arrive.
        """
        awaited = ~self._in_flight["probe"] | (self._in_flight["clock"] < self._zero + end_s)
        return not awaited.any() and (queues_idle or not self._missing)

    def stream_of(self, packets: Packets) -> NDArray[np.int64]:
        """Each packet's stream; -1 for a probe."""
        return np.asarray(self._stream_of[packets["dst"] >> 8 & 0xFFFF])

    def late_counts(self) -> list[tuple[float, int, int, int]]:
        """Return (interval start, stream, slot, count) of "lost" packets that just arrived."""
        late = self.latest.late
        start_s = np.floor((late["clock"] - self._zero) / INTERVAL_S) * INTERVAL_S
        columns = (start_s.round(3), self.stream_of(late), late["dst"] & (1 << SLOT_BITS) - 1)
        cells = Counter(zip(*(column.tolist() for column in columns), strict=True))
        return [(at_s, stream, slot, count) for (at_s, stream, slot), count in cells.items()]

    def delay_counts(self, until_s: float) -> delays.Array:
        """Return the table of delays of the packets that just arrived, if sent within the run."""
        departed = join([self.latest.delivered, self.latest.late])
        stream, sent_s = self.stream_of(departed), departed["clock"] - self._zero
        kept = (stream >= 0) & (sent_s >= 0) & (sent_s < until_s)
        delay_ms = 1000 * (self._arrival_clocks - departed["clock"])[kept].clip(min=0)
        table = delays.tally((sent_s[kept] / INTERVAL_S).astype(np.int64), stream[kept], delay_ms)
        table[:, delays.TIME] = (table[:, delays.TIME] * INTERVAL_S).round(3)
        return table

    def _count(self, packets: Packets, *measures: int) -> None:
        stream = self.stream_of(packets)
        number = np.floor((packets["clock"] - self._zero) / INTERVAL_S).astype(int)
        counted = (stream >= 0) & (number >= self._next)
        cell = stream << SLOT_BITS | packets["dst"] & (1 << SLOT_BITS) - 1
        touched = self._next + np.flatnonzero(np.bincount(number[counted] - self._next))
        for each in touched.tolist():
            mine, counts = counted & (number == each), self._open[each]
            for what in measures:
                amounts = packets["length"][mine] if what in (SENT_BYTES, RECEIVED_BYTES) else None
                sums = np.bincount(cell[mine], amounts, counts[what].size)
                counts[what] += sums.astype(np.int64).reshape(counts[what].shape)

    def close(self, until_s: float) -> list[Interval]:
        """Finish and return the intervals that end by `until_s`. Each is returned only once."""
        done = []
        while (self._next + 1) * INTERVAL_S <= until_s:
            done.append(Interval(round(self._next * INTERVAL_S, 3), self._open[self._next]))
            del self._open[self._next]
            self._next += 1
        return done

    def _log_probes(self, decided: Packets, arrivals: Packets) -> None:
        arrivals = _only(arrivals, arrivals["probe"])
        arrived_at = dict(zip(arrivals["key"].tolist(), arrivals["clock"].tolist(), strict=True))
        for clock, key, number in decided[["clock", "key", "port"]].tolist():
            log = self.probes.setdefault(number, ProbeLog())
            log.sent_s.append(clock - self._zero)
            log.delay_s.append(arrived_at.get(key, math.nan) - clock)
            if key in arrived_at:
                self.last_probe_delivered_s[number] = clock - self._zero


class PacketTotals:
    """Totals each stream's packets, from set-up until the network has drained after the end.

    `sent` and `received` are what the taps saw before the end. `lost` comes from matching packets,
    and `queued` from what arrived after the end. They are counted independently, so sent = received
    + lost + queued is a real check of the measurement.
    """

    def __init__(self, meter: Meter, streams: int) -> None:
        self._meter = meter
        self._totals = {column: np.zeros(streams, np.int64) for column in TOTALS}

    def add_latest(self, end_clock: float) -> None:
        """Add the packets of the meter's latest `feed`. `end_clock` is when the run ends."""
        seen, totals = self._meter.latest, self._totals

        def split(packets: Packets) -> tuple[np.ndarray, np.ndarray]:
            stream, size = self._meter.stream_of(packets), len(totals["sent"])
            after = packets["clock"] >= end_clock
            before, later = (stream[(stream >= 0) & part] for part in (~after, after))
            return np.bincount(before, minlength=size), np.bincount(later, minlength=size)

        sent, arrived, delivered, lost, late = map(split, seen)
        totals["sent"] += sent[0]
        totals["received"] += arrived[0]
        totals["lost"] += lost[0] - late[0]
        totals["lost_after_end"] += lost[1] - late[1]
        # Senders take a moment to stop, and what they send meanwhile is not the run's.
        totals["queued"] += arrived[1] - delivered[1] - late[1]

    def totals(self) -> dict[str, list[int]]:
        """Return for each of `TOTALS` the packet count of every stream."""
        return {column: counts.tolist() for column, counts in self._totals.items()}


def true_runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Each run of True in `mask`: the index of its first item, and the index after its last."""
    edges = np.flatnonzero(np.diff(np.r_[0, mask, 0])).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _only(packets: Packets, mask: NDArray[np.bool_]) -> Packets:
    """`packets[mask]`, which copies records field by field, takes ten times as long."""
    return packets.compress(mask)


def _match(
    keys: NDArray[np.uint64], others: NDArray[np.uint64]
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Return each key's place among the `others`, or -1, and which of the others are `keys`."""
    places, known = np.full(len(keys), -1), np.zeros(len(others), bool)
    if len(keys) and len(others):
        # A search is several times as fast if what it seeks is sorted too.
        order, other_order = np.argsort(keys), np.argsort(others)
        keys, others = keys[order], others[other_order]
        first = np.searchsorted(others, keys).clip(max=len(others) - 1)
        places[order] = np.where(others[first] == keys, other_order[first], -1)
        known[other_order] = keys.take(np.searchsorted(keys, others), mode="clip") == others
    return places, known
