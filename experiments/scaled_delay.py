"""Which measured delays the scale has inflated. A run leaves those out of its figures.

A slowed link takes longer over each packet, so a wait in a queue is longer than at the true rate.
The exception is a wait of many packets in a queue that takes as long to empty at either rate.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from controller.fabric import CLASS_QUEUE
from controller.ipc.records import Record
from experiments.scenario import Scenario
from testbed.dataplane.queues import limits
from testbed.measurement.delays import DELAY, ENTRY, TIME, Array
from testbed.measurement.fidelity import DELAY_ERROR, EXACT_SWITCH_MS, SWITCH_MS
from testbed.packets import PACKET_MBIT
from topos.model import Flow, Pair, Path, hops

FEW_PACKETS = 5  # so short a wait comes of the size of packets, and not of an overload


def inflated(
    table: Array,
    scenario: Scenario,
    scale: float,
    log: Iterable[Record],
    installed: Mapping[Pair, set[Path]],
    queued: Collection[Pair],
) -> NDArray[np.bool_]:
    """Mark the rows of a table of delays. `queued` has the links that were seen with a backlog."""
    topology, emulation = scenario.topology, scenario.emulation
    if scenario.control.app:  # its paths are not known, so any packet may have waited
        return np.full(len(table), bool(queued))
    used: dict[Flow, set[Path]] = defaultdict(set)
    for flow in (flow for record in log for flow in record.get("flows", ())):
        used[Flow.from_json(flow)] |= {tuple(t["path"]) for t in flow["tunnels"] if t["slots"]}
    port_mbps = {pair: k.capacity_mbps / topology.planes for pair, k in topology.link.items()}
    as_long = {}  # by link: whether each queue takes as long to empty as at the true rate
    for pair, mbps in port_mbps.items():
        on_it = emulation.on(topology.link[pair])
        real, true = (limits(on_it, 1e6 * mbps * s, scenario.traffic) for s in (scale, 1))
        as_long[pair] = np.isclose(np.divide(real, scale), true, DELAY_ERROR)
    switch_ms = EXACT_SWITCH_MS if emulation.is_virtual else SWITCH_MS
    failed_s = scenario.first_fault_s() - 0.5  # a fault catches packets that were sent before it
    marks = np.zeros(len(table), bool)
    for index, entry in enumerate(scenario.traffic):
        mine, own = np.flatnonzero(table[:, ENTRY] == index), used[entry.flow]
        early = table[mine, TIME] < failed_s
        for rows, paths in ((mine[early], own), (mine[~early], own | installed[entry.flow.pair])):
            links = {hop for path in paths for hop in hops(path)}
            # On the real clock a link may burst, so packets wait only behind a lasting backlog.
            if not links or not (emulation.is_virtual or links.intersection(queued)):
                continue
            ways_ms = np.sort([topology.delay_ms(path) * emulation.delay for path in paths])
            slack_ms = switch_ms * max(map(len, paths)) + DELAY_ERROR / 2 * table[rows, DELAY]
            way = np.searchsorted(ways_ms, table[rows, DELAY] + slack_ms).clip(min=1) - 1
            wait_ms = table[rows, DELAY] - ways_ms[way]
            queue = CLASS_QUEUE[entry.cls] if emulation.priority_queues else 0
            true_ms = 1000 * FEW_PACKETS * PACKET_MBIT / scale / min(port_mbps[k] for k in links)
            is_true = all(as_long[link][queue] for link in links.intersection(queued))
            marks[rows] = (wait_ms > slack_ms) & ~(is_true & (wait_ms > true_ms))
    return marks
