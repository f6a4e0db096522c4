"""Rates in the simulated network at each moment, added up into the run's files."""

from typing import NamedTuple

import numpy as np

from controller.fabric import QUEUES
from experiments.recording.recorder import Recorder
from experiments.scenario import Scenario
from experiments.simulation.delays import Delays
from experiments.simulation.fluid import Carried, Floats, Strands, carry
from experiments.simulation.network import Network, Ways
from experiments.simulation.senders import Senders
from experiments.simulation.strands import StrandTable, Tabulator
from testbed.scale import PACKET_MBIT
from testbed.traffic.streams import Target
from topos.model import Flow, hops


class Rates(NamedTuple):
    """Mbit/s at a moment, or Mbit over a time."""

    entries: Floats  # allowed, sent and received, by entry
    slots: Floats  # sent and received, by entry and slot; empty if the scenario has no fault
    queues: Floats  # carried and dropped, by queue and link


class Sampler:
    """Computes the rates whenever something changes, and records their means by interval."""

    def __init__(
        self, scenario: Scenario, network: Network, senders: Senders, recorder: Recorder
    ) -> None:
        self._scenario = scenario
        self._network, self._senders, self._recorder = network, senders, recorder
        self._number = {pair: index for index, pair in enumerate(scenario.topology.link)}
        self._tcp = np.array([entry.protocol == "tcp" for entry in scenario.traffic])
        self._slots = scenario.control.slots * recorder.by_slot
        self._total = self._nothing()
        self.rates = self._nothing()
        only_slot = {n: e.slot for n, e in enumerate(scenario.traffic) if e.slot is not None}
        self._tabulator = Tabulator(senders.entries, self._number, self._slots, only_slot)
        self._table: StrandTable | None = None
        self._inputs = np.zeros(0)  # with the table, all that `rates` follows from
        self.gaps: dict[Target, list[list[float | None]]] = {}  # of probes, in the order begun
        self.outages: dict[tuple[Flow, float, float | None], None] = {}  # that have ended
        self._out_since: dict[tuple[Flow, int], float] = {}  # by flow and slot
        self._routed: set[Flow] = set()
        self._delays = Delays(scenario)

    def read(self, now_s: float) -> None:
        """Find the rates anew, after any change."""
        table = self._tabulator.table(self._network.ways_by_site())
        capacity, passes = self._network.links()
        allowed, within = self._senders.offers()
        tcp = (self._senders.wanted, self._acknowledged(passes)) if self._tcp.any() else ()
        inputs = np.concatenate([capacity, passes, allowed, within, *tcp])
        # Most of an update only adds and removes idle tunnels.
        if table is not self._table or not np.array_equal(inputs, self._inputs):
            self._table, self._inputs = table, inputs
            if self._scenario.control.brokers and self._scenario.control.remark:
                table = table.remarked(allowed, within)
            carried = self._carry(table, allowed, capacity, passes)
            self.rates = self._rates(table, allowed, carried)
            self._delays.follow(table, carried.received)
        if self.gaps or self._slots:
            ways = self._network.ways()
            self._probe(now_s, ways, passes)
            if self._slots:
                self._follow_slots(now_s, ways, passes)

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

    def _carry(
        self, table: StrandTable, allowed: Floats, capacity: Floats, passes: Floats
    ) -> Carried:
        """An entry's connections share its token bucket, which is so one more link on their way.

        Each wants its part of the demand, and takes up what a stalled one leaves of the allocation.
        """
        entry, share = table.entry, table.share
        tcp, links = self._tcp[entry], len(capacity)
        queue = table.queue * self._scenario.emulation.priority_queues
        strands = Strands(table.hops, queue, share * tcp)
        if not tcp.any():
            return carry(strands, allowed[entry] * share, capacity, passes)
        nowhere = links + len(allowed)
        hops = np.where(strands.hops == links, nowhere, strands.hops)
        strands = strands._replace(hops=np.c_[np.where(tcp, links + entry, nowhere), hops])
        paced = np.minimum(self._senders.wanted[entry] * share, allowed[entry])
        paced *= self._acknowledged(passes)[entry]
        offered = np.where(tcp, paced, allowed[entry] * share)
        carried = carry(
            strands, offered, np.r_[capacity, allowed], np.r_[passes, np.ones(len(allowed))]
        )
        return carried._replace(load=carried.load[:, :links], dropped=carried.dropped[:, :links])

    def _acknowledged(self, passes: Floats) -> Floats:
        """By entry: 0 if its way back is broken, and else 1."""
        works = np.ones(len(self._tcp))
        for flow, entries in () if passes.all() else self._senders.entries.items():
            works[entries] = all(
                passes[self._number[h]] for h in hops(self._network.way_back(flow))
            )
        return works

    def add(self, span_s: float) -> None:
        """Let `span_s` pass at the present rates."""
        for total, rate in zip(self._total, self.rates, strict=True):
            total += rate * span_s
        self._delays.add(span_s)

    def write(self, start_s: float, span_s: float) -> float:
        """Record an interval. Returns the Mbit/s that all received in it."""
        (allowed, sent, received), slots, queues = self._total
        self._total = self._nothing()
        self._recorder.entries(
            start_s, np.array([allowed, sent, received]) / span_s, *_packets(sent, received)
        )
        self._recorder.delays(self._delays.take(start_s))
        busy = slots[0] > 0
        columns = (*np.nonzero(busy), slots[1][busy] / span_s, *_packets(*slots[:, busy]))
        self._recorder.slots(start_s, zip(*(column.tolist() for column in columns), strict=True))
        pairs = list(self._number)
        self._recorder.loads(
            start_s,
            span_s,
            (
                (
                    pairs[link],
                    queue,
                    queues[0, queue, link] / span_s,
                    queues[1, queue, link] / PACKET_MBIT,
                )
                for link, queue in np.argwhere(queues.any(axis=0).T).tolist()
            ),
        )
        return float(received.sum() / span_s)

    def _probe(self, now_s: float, ways: Ways, passes: Floats) -> None:
        for target, gaps in self.gaps.items():
            arrives = any(
                target.slot in way.slots and all(passes[self._number[h]] for h in hops(way.path))
                for way in ways.get(target.flow, ())
            )
            interrupted = bool(gaps) and gaps[-1][1] is None
            if arrives and interrupted:
                gaps[-1][1] = now_s
            elif not arrives and not interrupted:
                gaps.append([now_s, None])

    def all_outages(self) -> list[tuple[Flow, float, float | None]]:
        """Each time that some slots of a flow led nowhere: flow, start, and end or None."""
        lasting = {(flow, start_s, None): None for (flow, _), start_s in self._out_since.items()}
        return [*self.outages, *lasting]

    def _follow_slots(self, now_s: float, ways: Ways, passes: Floats) -> None:
        self._routed |= ways.keys()
        out: set[tuple[Flow, int]] = set()
        for flow in () if passes.all() else self._routed:
            own = ways.get(flow, ())
            working = (w for w in own if all(passes[self._number[h]] for h in hops(w.path)))
            dead = set(range(self._slots)).difference(*(way.slots for way in working))
            out |= {(flow, slot) for slot in dead}
        for place in sorted(self._out_since.keys() - out):
            self.outages[place[0], self._out_since.pop(place), now_s] = None
        self._out_since |= dict.fromkeys(sorted(out - self._out_since.keys()), now_s)

    def _nothing(self) -> Rates:
        entries, links = len(self._tcp), len(self._number)
        return Rates(*map(np.zeros, [(3, entries), (2, entries, self._slots), (2, QUEUES, links)]))


def _packets(sent_mbit: Floats, received_mbit: Floats) -> tuple[Floats, Floats]:
    """Sent and lost. Round-off is no loss."""
    lost = np.where(received_mbit < sent_mbit * (1 - 1e-8), sent_mbit - received_mbit, 0)
    return sent_mbit / PACKET_MBIT, lost / PACKET_MBIT
