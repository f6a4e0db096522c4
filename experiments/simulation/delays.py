"""The one-way delay of simulated traffic: that of its links, or unknown at a full queue."""

import numpy as np

from experiments.scenario import Scenario
from experiments.simulation.fluid import Bools, Floats, Ints
from experiments.simulation.strands import StrandTable
from testbed.measurement.delays import rounded_ms
from testbed.packets import PACKET_MBIT

_TENTHS = 1 << 32  # an entry and a delay in tenths of a millisecond make one key


class Delays:
    """Adds up how many packets of each entry arrive with each delay."""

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
