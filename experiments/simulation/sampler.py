"""Rates in the simulated network at each moment, added up into the run's files."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from controller.fabric import QUEUES
from controller.planning.past import Counters
from experiments.recording.recorder import Recorder
from experiments.scenario import Scenario
from experiments.simulation.fluid import Bools, Carried, Floats, Ints
from experiments.simulation.network import Network, Ways
from experiments.simulation.senders import Senders
from experiments.simulation.strands import StrandTable, Tabulator
from experiments.simulation.transport import Transport
from testbed.measurement.delays import rounded_ms
from testbed.packets import PACKET_MBIT
from topos.model import Flow, Pair, hops

_TENTHS = 1 << 32  # an entry and a delay in tenths of a millisecond make one key


class Rates(NamedTuple):
    """Mbit/s at a moment, or Mbit over a time."""

    entries: Floats  # allowed, sent and received, by entry
    slots: Floats  # sent and received, by entry and slot; empty if the scenario has no fault
    queues: Floats  # carried and dropped, by queue and link


class Delays:
    """Counts each entry's packets by their delay: that of the links, or unknown at a full queue."""

    def __init__(self) -> None:
        self._keys: Ints = np.zeros(0, int)
        self._mbps: Floats = np.zeros(0)
        self._parts: list[tuple[Ints, Floats]] = []

    def follow(
        self, table: StrandTable, received_mbps: Floats, queued: Bools, link_ms: Floats
    ) -> None:
        """From now on, each row of `table` delivers at these rates, and some wait in queues."""
        used = received_mbps > 1e-9
        tenths = np.rint(10 * rounded_ms(link_ms[table.hops[used]].sum(axis=1)))
        tenths[queued[used]] = np.inf
        self._keys = table.entry[used] * _TENTHS + tenths.clip(max=_TENTHS - 1).astype(int)
        self._mbps = received_mbps[used]

    def add(self, span_s: float) -> None:
        """Let `span_s` pass at the present rates."""
        self._parts.append((self._keys, self._mbps * span_s))

    def take(self, start_s: float) -> Floats:
        """Return the table of delays of the interval that began at `start_s`, and begin another."""
        keys, mbit = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts = []
        distinct, places = np.unique(keys, return_inverse=True)
        entries, tenths = np.divmod(distinct, _TENTHS)
        packets = np.bincount(places, mbit, len(distinct)) / PACKET_MBIT
        delay_ms = np.where(tenths < _TENTHS - 1, tenths / 10, np.inf)
        return np.asarray(np.c_[np.full(len(distinct), start_s), entries, delay_ms, packets])


class Gaps:
    """When each flow's slots led nowhere, by the times at which their lost packets were sent."""

    def __init__(self, number: Mapping[Pair, int], delays_s: Floats, slots: int) -> None:
        """`number` numbers the links, and `delays_s` is by that number."""
        self._number, self._delays_s, self._slots = number, delays_s, slots
        self._gaps: dict[tuple[Flow, int], list[list[float]]] = defaultdict(list)
        self._out: set[tuple[Flow, int]] = set()
        self._ways: Ways = {}
        self._routed: set[Flow] = set()

    def follow(self, now_s: float, ways: Ways, passes: Floats, cut: Floats) -> None:
        """Take note of a change. `cut` is the share of each link that has just lost its carrier."""
        caught = self._catch(now_s, cut) if cut.any() else set()
        self._ways = ways
        self._routed |= ways.keys()
        out: set[tuple[Flow, int]] = set()
        for flow in () if passes.all() else self._routed:
            own = ways.get(flow, ())
            working = (w for w in own if all(passes[self._number[h]] for h in hops(w.path)))
            dead = set(range(self._slots)).difference(*(way.slots for way in working))
            out |= {(flow, slot) for slot in dead}
        for place in self._out - out:
            self._gaps[place][-1][1] = now_s
        for place in out - self._out:
            start_s = self._gaps[place].pop()[0] if place in caught else now_s
            self._gaps[place].append([start_s, math.inf])
        self._out = out

    def of(self, flow: Flow, slot: int) -> list[list[float]]:
        """The start and the end of each gap of a slot. One that never ended lasts for ever."""
        return self._gaps.get((flow, slot), [])

    def records(self) -> Iterator[dict[str, Any]]:
        """The lines of `raw/gaps.jsonl`."""
        spans = ((f, a, b) for (f, _), gaps in sorted(self._gaps.items()) for a, b in gaps)
        for flow, start_s, end_s in dict.fromkeys(spans):
            until_s = end_s if math.isfinite(end_s) else None
            yield flow.to_json() | {"start_s": start_s, "end_s": until_s, "resolution_s": 0}

    def _catch(self, now_s: float, cut: Floats) -> set[tuple[Flow, int]]:
        """Give a gap to each slot whose packets were on a link as it was cut, and return those."""
        caught = set()
        for flow, way in ((flow, way) for flow, own in self._ways.items() for way in own):
            links = [self._number[hop] for hop in hops(way.path)]
            if hit := [place for place, link in enumerate(links) if cut[link]]:
                before = (links[: hit[-1] + 1], links[: hit[0]])
                gap = [round(now_s - float(self._delays_s[each].sum()), 6) for each in before]
                for place in {(flow, slot) for slot in way.slots} - self._out:
                    self._gaps[place].append(gap.copy())
                    caught.add(place)
        return caught


class Sampler:
    """Computes the rates whenever something changes, and records their means by interval."""

    def __init__(
        self, scenario: Scenario, network: Network, senders: Senders, recorder: Recorder
    ) -> None:
        self._network, self._senders, self._recorder = network, senders, recorder
        self._number = network.number
        self._tcp = np.array([entry.protocol == "tcp" for entry in scenario.traffic])
        self._slots = scenario.control.slots if recorder.by_slot else 0
        self._total = self._nothing()
        self.rates = self._nothing()
        only_slot = {n: e.slot for n, e in enumerate(scenario.traffic) if e.slot is not None}
        self._tabulator = Tabulator(senders.entries, self._number, self._slots, only_slot)
        self._table: StrandTable | None = None
        self._inputs = np.zeros(0)  # with the table, all that `rates` follows from
        self._delays = Delays()
        self.transport = Transport(scenario, network, senders)
        self.gaps = Gaps(self._number, self.transport.delays_s, self._slots)
        self._now_s, self._crossed_mbit = 0.0, np.zeros(len(self._number))
        self._live = network.live()
        self._last: tuple[StrandTable, Floats] | None = None  # and what each row received

    def read(self, now_s: float) -> None:
        """Find the rates anew, after any change."""
        table = self._tabulator.table(self._network.ways_by_site())
        capacity, passes = self._network.links()
        cut = np.maximum(self._live - (live := self._network.live()), 0) / np.maximum(
            self._live, 1e-9
        )
        self._live = live
        if self._last and cut.any():
            self._lose_what_is_on(cut, *self._last, now_s)
        allowed, unmarked = self._senders.offers(), self._senders.unmarked
        links = capacity, passes, self.transport.delays_s
        inputs = np.concatenate([*links, allowed, unmarked, *self.transport.inputs()])
        # Most of an update only adds and removes idle tunnels.
        same = table is self._table and np.array_equal(inputs, self._inputs)
        if not same or self.transport.is_moving:
            self._table, self._inputs = table, inputs
            table = table.remarked(unmarked)
            carried, queued = self.transport.carry(table, allowed, now_s)
            self.rates, self._last = self._rates(table, allowed, carried), (table, carried.received)
            self._delays.follow(table, carried.received, queued, 1000 * self.transport.delays_s)
        if self._slots:
            self.gaps.follow(now_s, self._network.ways(), passes, cut)

    def _lose_what_is_on(self, cut: Floats, table: StrandTable, mbps: Floats, now_s: float) -> None:
        """Rates have counted those packets as received, so `write` takes them back."""
        mbit = mbps * (np.append(cut, 0) * self.transport.delays_s)[table.hops].sum(axis=1)
        self._total.entries[2] -= np.bincount(table.entry, mbit, len(self._tcp))
        np.subtract.at(self._total.slots[1], table.entry, mbit[:, None] * table.slots)
        self.transport.note_cut(table.entry[mbit > 0], now_s)

    def _rates(self, table: StrandTable, allowed: Floats, carried: Carried) -> Rates:
        rates = self._nothing()
        rates.queues[:] = carried.load, carried.dropped
        routed = np.bincount(table.entry, minlength=len(allowed)) > 0
        sent, received = (np.bincount(table.entry, x, len(allowed)) for x in carried[:2])
        rates.entries[:] = allowed, np.where(routed | self._tcp, sent, allowed), received
        if self._slots:
            for by_slot, mbps in zip(rates.slots, carried[:2], strict=True):
                np.add.at(by_slot, table.entry, mbps[:, None] * table.slots)
        return rates

    def add(self, span_s: float) -> None:
        """Let `span_s` pass at the present rates."""
        for total, rate in zip(self._total, self.rates, strict=True):
            total += rate * span_s
        self._delays.add(span_s)
        self._now_s += span_s
        self._crossed_mbit += self.rates.queues[0].sum(axis=0) * span_s

    def counters(self) -> Counters:
        """What the switches would have counted by now."""
        return self._now_s, dict(zip(self._number, self._crossed_mbit.tolist(), strict=True))

    def write(self, start_s: float, span_s: float) -> float:
        """Record an interval. Returns the Mbit/s that all received in it."""
        (allowed, sent, received), slots, queues = self._total
        for own_sent, own_received in ((sent, received), slots):  # a cut may take back more
            own_sent -= np.minimum(own_received, 0)
            own_received.clip(min=0, out=own_received)
        self._total = self._nothing()
        self._recorder.entries(
            start_s, np.array([allowed, sent, received]) / span_s, *_packets(sent, received)
        )
        self._recorder.delays(self._delays.take(start_s))
        busy = slots[0] > 0
        columns = (*np.nonzero(busy), slots[1][busy] / span_s, *_packets(*slots[:, busy]))
        self._recorder.slots(start_s, zip(*(column.tolist() for column in columns), strict=True))
        self._recorder.loads(start_s, span_s, list(self._number), queues)
        return float(received.sum() / span_s)

    def _nothing(self) -> Rates:
        entries, links = len(self._tcp), len(self._number)
        return Rates(*map(np.zeros, [(3, entries), (2, entries, self._slots), (2, QUEUES, links)]))


def _packets(sent_mbit: Floats, received_mbit: Floats) -> tuple[Floats, Floats]:
    """Sent and lost. Round-off is no loss."""
    lost = np.where(received_mbit < sent_mbit * (1 - 1e-8), sent_mbit - received_mbit, 0)
    return sent_mbit / PACKET_MBIT, lost / PACKET_MBIT
