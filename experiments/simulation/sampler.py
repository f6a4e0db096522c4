"""Rates in the simulated network at each moment, added up into the run's files."""

from typing import NamedTuple

import numpy as np

from controller.fabric import QUEUES
from experiments.recording.recorder import Recorder
from experiments.scenario import Scenario
from experiments.simulation.fluid import Bools, Carried, Floats, Ints
from experiments.simulation.gaps import Gaps
from experiments.simulation.network import Network
from experiments.simulation.senders import Senders
from experiments.simulation.strands import StrandTable, Tabulator
from experiments.simulation.transport import Transport
from testbed.measurement.delays import rounded_ms
from testbed.packets import PACKET_MBIT

_TENTHS = 1 << 32  # an entry and a delay in tenths of a millisecond make one key


class Rates(NamedTuple):
    """Mbit/s at a moment, or Mbit over a time."""

    entries: Floats  # allowed, sent and received, by entry
    slots: Floats  # sent and received, by entry and slot; empty if the scenario has no fault
    queues: Floats  # carried and dropped, by queue and link


class Delays:
    """Counts each entry's packets by their delay: that of the links, or unknown at a full queue."""

    def __init__(self, scenario: Scenario) -> None:
        links, delay = scenario.topology.link.values(), scenario.emulation.delay
        self._link_ms = np.array([*(link.delay_ms if delay else 0 for link in links), 0])
        self._keys: Ints = np.zeros(0, int)
        self._mbps: Floats = np.zeros(0)
        self._parts: list[tuple[Ints, Floats]] = []

    def follow(self, table: StrandTable, received_mbps: Floats, queued: Bools) -> None:
        """From now on, each row of `table` delivers at these rates, and some wait in queues."""
        used = received_mbps > 1e-9
        tenths = np.rint(10 * rounded_ms(self._link_ms[table.hops[used]].sum(axis=1)))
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
        self._delays = Delays(scenario)
        self.transport = Transport(scenario, network, senders)
        self.gaps = Gaps(self._number, self.transport.delays_s, self._slots)
        self._capacity = network.links()[0]
        self._last: tuple[StrandTable, Floats] | None = None  # and what each row received

    def read(self, now_s: float) -> None:
        """Find the rates anew, after any change."""
        table = self._tabulator.table(self._network.ways_by_site())
        capacity, passes = self._network.links()
        cut = np.maximum(self._capacity - capacity, 0) / np.maximum(self._capacity, 1e-300)
        self._capacity = capacity
        if self._last and cut.any():
            self._lose_what_is_on(cut, *self._last, now_s)
        allowed, unmarked = self._senders.offers(), self._senders.unmarked
        inputs = np.concatenate([capacity, passes, allowed, unmarked, *self.transport.inputs()])
        # Most of an update only adds and removes idle tunnels.
        same = table is self._table and np.array_equal(inputs, self._inputs)
        if not same or self.transport.is_moving:
            self._table, self._inputs = table, inputs
            table = table.remarked(unmarked)
            carried, queued = self.transport.carry(table, allowed, now_s)
            self.rates, self._last = self._rates(table, allowed, carried), (table, carried.received)
            self._delays.follow(table, carried.received, queued)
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
