"""What arrives when rates are offered to paths: strict priority, with loss passed downstream.

UDP sends whatever happens, and a full queue takes the same share from all. TCP sends only what
gets through, shared max-min by weight, from what UDP leaves in its queue.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.fabric import CLASS_QUEUE, QUEUES
from controller.te.model import Allocation
from controller.te.solver.filling import fill
from topos.errors import SwanbedError
from topos.model import Flow, Pair, Path, Topology

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

MOST_ROUNDS = 2000


class Strands(NamedTuple):
    """Traffic that shares a path and a queue, a row each."""

    hops: Ints  # link numbers, padded with the number after the last
    queue: Ints
    connections: Floats  # 0 for UDP


class Carried(NamedTuple):
    """What became of the offered rates, in Mbit/s."""

    sent: Floats  # by strand
    received: Floats
    load: Floats  # by queue and link
    dropped: Floats


def number_hops(paths: Sequence[Path], number: Mapping[Pair, int]) -> Ints:
    """The paths as rows of link numbers, in the form of `Strands.hops`."""
    lengths = np.fromiter(map(len, paths), int, len(paths)) - 1
    table = np.full((len(paths), lengths.max(initial=1)), len(number))
    links = map(number.__getitem__, chain.from_iterable(map(pairwise, paths)))
    table[np.arange(table.shape[1]) < lengths[:, None]] = np.fromiter(links, int)
    return table


def carry(strands: Strands, offered: Floats, capacity: Floats, passes: Floats) -> Carried:
    """`passes` is the share that each link does not lose ahead of its queues: 0 if it is dead."""
    room, passes = np.append(capacity, np.inf), np.append(passes, 1.0)
    sent, received = offered.copy(), np.zeros(len(offered))
    load, dropped = np.zeros((2, QUEUES, len(room)))
    for queue in np.unique(strands.queue):
        for tcp in (False, True):
            mine = (strands.queue == queue) & ((strands.connections > 0) == tcp)
            if not mine.any():
                continue
            hops = strands.hops[mine]
            if tcp:
                wanted = offered[mine] * passes[hops].all(axis=1)
                uses = (np.indices(hops.shape)[0].ravel(), hops.ravel(), np.ones(hops.size))
                sent[mine] = fill(uses, room, wanted, weight=strands.connections[mine])
            received[mine], arriving, kept = _push(hops, sent[mine], room, passes)
            load[queue] += arriving * kept
            dropped[queue] += arriving * (1 - kept)
            room = np.maximum(room - arriving * kept, 0)
    return Carried(sent, received, load[:, :-1], dropped[:, :-1])


def deliver(topology: Topology, allocation: Allocation) -> dict[Flow, float]:
    """What each flow receives if it sends its allocation, with no regard for loss."""
    number = {pair: index for index, pair in enumerate(topology.link)}
    rows = [
        (flow, path, rate)
        for flow, tunnels in allocation.items()
        for path, rate in tunnels.items()
        if rate > 0 and topology.carries(path)
    ]
    strands = Strands(
        number_hops([path for _, path, _ in rows], number),
        np.array([CLASS_QUEUE[flow.cls] for flow, _, _ in rows], int),
        np.zeros(len(rows)),
    )
    capacity = np.array([link.capacity_mbps for link in topology.link.values()], float)
    offered = np.array([rate for _, _, rate in rows], float)
    carried = carry(strands, offered, capacity, np.ones(len(number)))
    totals = dict.fromkeys(allocation, 0.0)
    for (flow, _, _), mbps in zip(rows, carried.received.tolist(), strict=True):
        totals[flow] += mbps
    return totals


def _push(hops: Ints, sent: Floats, room: Floats, passes: Floats) -> tuple[Floats, Floats, Floats]:
    """What each strand delivers; and by link, what arrives and the share of it that is kept."""

    def left(kept: Floats) -> Floats:
        return np.asarray(sent[:, None] * np.cumprod((passes * kept)[hops], axis=1))

    def arriving(kept: Floats) -> Floats:
        reaching = np.column_stack([sent, left(kept)[:, :-1]]) * passes[hops]
        return np.asarray(np.bincount(hops.ravel(), reaching.ravel(), len(room)), float)

    arrives, kept = settle(arriving, room)
    return left(kept)[:, -1], arrives, kept


def settle(arriving: Callable[[Floats], Floats], room: Floats) -> tuple[Floats, Floats]:
    """By link: what arrives, and the share of it that its queue keeps.

    `arriving` gives the first from the second. One link's loss relieves the next, so this is a
    fixed point.
    """
    kept = np.ones(len(room))
    for number in range(MOST_ROUNDS):
        arrives = arriving(kept)
        fits = np.divide(room, arrives, np.ones(len(room)), where=arrives > room)
        if np.abs(step := fits - kept).max() < 1e-9:
            return arrives, kept
        # Undamped, a ring of links oscillates. Less damping is quicker, and mostly enough.
        kept = np.where(fits > 0, kept + (0.75 if number < 30 else 0.5) * step, 0)
    raise SwanbedError("the simulator found no steady rates for this traffic")
