"""Rounding exact splits to the equal slots that a switch can hold."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import chain, groupby

import numpy as np

from controller.te.model import Allocation, Installed, Settings, Slots, rates, slot_counts
from controller.te.solver.lp import Floats
from controller.te.splits.loads import Limits, fractions_that_fit
from controller.te.splits.rounding import Rounding, RoundingSearch
from topos.model import Flow, Path, Topology, TrafficClass

BACKGROUND_KEEPS = 0.975
"""When rounding overloads a link, background is lowered first, but only to this share of its rate.

A small background flow could otherwise lose everything to one slot of a large elastic one.
"""


def fit_slots(
    topology: Topology,
    allocation: Allocation,
    settings: Settings,
    count: int,
    current: Mapping[Flow, Slots],
    rate_control: bool = True,
    pinned: Collection[Flow] = (),
) -> Installed:
    """Round each split to `count` slots that add no overload. Failing that, lower rates to fit."""
    capacities = Limits(topology, math.inf, 1.0)
    limits = Limits(topology, 1 - settings.scratch, 1.0) if rate_control else capacities
    exact = rates(allocation)
    roundings = {
        flow: _nearest(flow, tunnels, count, current.get(flow, ()), limits, flow in pinned)
        for flow, tunnels in allocation.items()
        if exact[flow] > 0
    }
    flows, fitted = list(roundings), dict(exact)
    if any(rounding.held != rounding.quotas for rounding in roundings.values()):
        unlimited = list(roundings.values())
        if rate_control:
            RoundingSearch(topology, limits, roundings.values()).avoid_cuts()
            unlimited = [r for r in unlimited if r.flow.cls == TrafficClass.INTERACTIVE]
        RoundingSearch(topology, capacities, unlimited).avoid_overload()
    if rate_control and flows:
        loads = _loads(list(roundings.values()), len(limits.mbps))
        kept = fractions_that_fit(flows, loads, limits.mbps, BACKGROUND_KEEPS)
        for flow, fraction in zip(flows, kept.tolist(), strict=True):
            fitted[flow] *= fraction

    slots: dict[Flow, Slots] = {}
    for flow, tunnels in allocation.items():
        now = current.get(flow, ())
        if flow in roundings:
            wanted = dict(zip(roundings[flow].paths, roundings[flow].held, strict=True))
            slots[flow] = reassign(now, wanted)
        elif len(now) == count and set(now) <= tunnels.keys():
            slots[flow] = now
        elif tunnels:
            slots[flow] = (next(iter(tunnels)),) * count
    return Installed(slots, fitted)


def apportion(quotas: Sequence[float], count: int) -> list[int]:
    """Whole numbers that sum to `count`, as the quotas do, by largest remainder."""
    held = [math.floor(quota) for quota in quotas]
    by_remainder = sorted(range(len(held)), key=lambda i: held[i] - quotas[i])
    for i in by_remainder[: count - sum(held)]:
        held[i] += 1
    return held


def reassign(current: Slots, wanted: Mapping[Path, int]) -> Slots:
    """Give each tunnel its number of slots, moving as few as possible and keeping runs whole."""
    if len(current) != sum(wanted.values()):
        return tuple(path for path, held in wanted.items() for _ in range(held))
    surplus = slot_counts(current)
    for path, held in wanted.items():
        surplus[path] = surplus.get(path, 0) - held
    if not any(surplus.values()):
        return current
    paths = list(surplus)
    slots = _move_surplus(list(map(paths.index, current)), list(surplus.values()))
    return tuple(map(paths.__getitem__, slots))


def _move_surplus(slots: list[int], surplus: list[int]) -> list[int]:
    """`slots` holds tunnels by number, and `surplus` how many slots each has too many."""

    def give(slot: int, tunnel: int) -> None:
        surplus[slots[slot]] -= 1
        surplus[tunnel] += 1
        slots[slot] = tunnel

    while any(surplus):
        for side, order in ((-1, range(1, len(slots))), (1, range(len(slots) - 2, -1, -1))):
            for slot in order:
                if surplus[slots[slot]] > 0 > surplus[slots[slot + side]]:
                    give(slot, slots[slot + side])
        if any(surplus):
            # No run can grow any more: start one at the end of the shortest that must shrink.
            runs = [list(run) for _, run in groupby(range(len(slots)), slots.__getitem__)]
            spare = (run for run in runs if surplus[slots[run[0]]] > 0)
            give(min(spare, key=len)[-1], surplus.index(min(surplus)))
    return slots


def _nearest(
    flow: Flow, tunnels: Mapping[Path, float], count: int, now: Slots, limits: Limits, pinned: bool
) -> Rounding:
    """The flow's tunnels in use, each with its quota of slots rounded up or down."""
    paths = [path for path, rate in tunnels.items() if rate > 0]
    rows, total = [limits.rows(flow, path) for path in paths], sum(tunnels.values())
    if len(paths) == 1:  # as most flows have
        return Rounding(flow, paths, rows, [count], [count], total / count, now, tunnels, pinned)
    shares = [tunnels[path] / total if total < math.inf else 1 / len(paths) for path in paths]
    quotas = [round(share * count, 7) for share in shares]
    # What is installed stays if it is one of the roundings, so that nothing moves for nothing.
    held = [now.count(path) for path in paths]
    if sum(held) != count or any(abs(h - q) >= 1 for h, q in zip(held, quotas, strict=True)):
        held = apportion(quotas, count)
    return Rounding(flow, paths, rows, quotas, held, total / count, now, tunnels, pinned)


def _loads(roundings: Sequence[Rounding], width: int) -> Floats:
    """Each flow's Mbit/s on each of `width` limits."""
    rows = [own for rounding in roundings for own in rounding.rows]
    mbps = [held * rounding.slot_mbps for rounding in roundings for held in rounding.held]
    owners = np.repeat(np.arange(len(roundings)), [len(rounding.rows) for rounding in roundings])
    tunnel = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    cells = owners[tunnel] * width + np.fromiter(chain.from_iterable(rows), int)
    loads = np.bincount(cells, np.take(mbps, tunnel), len(roundings) * width)
    return loads.astype(float, copy=False).reshape(len(roundings), width)
