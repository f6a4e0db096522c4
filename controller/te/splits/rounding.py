"""Choosing each tunnel's number of slots, so that rounding adds no overload."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice, permutations

import numpy as np

from controller.te.model import Slots
from controller.te.solver.lp import Floats, Program
from controller.te.splits.loads import Limits
from controller.te.watch import NO_LIMIT
from topos.model import Flow, Path, Topology, TrafficClass

MOST_TUNNELS = 300
"""The most tunnels in one integer program. Bounds on work, unlike one on time, keep runs alike."""

_FEW_TUNNELS = 12
_SLIGHT = 0.01
_SLIGHT_CUT = 0.03
_NODES = 200
_PROGRAMS = 10
_PASSES = 20
_IDLE_TUNNELS = 15
_ROUND_OFF = 1e-8
_WORTH_A_SLOT = 1e-4  # the least share of a link for which a slot strays from its quota


@dataclass
class Rounding:
    """A flow's tunnels, with the slots that each is due, its quota, and those that it holds."""

    flow: Flow
    paths: list[Path]
    rows: list[list[int]]
    quotas: list[float]
    held: list[int]
    slot_mbps: float
    installed: Slots
    listed: Iterable[Path]
    """The tunnels that the flow may use, idle ones too."""
    pinned: bool

    def add_idle_tunnels(self, topology: Topology, limits: Limits) -> None:
        """Take in the first few tunnels that work and have no traffic, with a quota of 0."""
        idle = (path for path in self.listed if path not in self.paths and topology.carries(path))
        for path in islice(idle, 0 if self.pinned else _IDLE_TUNNELS):
            self.paths.append(path)
            self.rows.append(limits.rows(self.flow, path))
            self.quotas.append(0)
            self.held.append(0)


Held = list[list[int]]
"""The slots of each tunnel of each flow."""


class RoundingSearch:
    """The flows' roundings and their ceilings: each limit, or the exact load if that is more.

    A scheme is thus relieved only of the overload that rounding adds.
    """

    def __init__(self, topology: Topology, limits: Limits, roundings: Iterable[Rounding]) -> None:
        self._topology, self._limits = topology, limits
        self._roundings = [rounding for rounding in roundings if rounding.slot_mbps < math.inf]
        self._roundings.sort(key=lambda rounding: -rounding.slot_mbps)
        self._index_rows()
        self._ceilings = np.maximum(limits.mbps, self._loads([r.quotas for r in self._roundings]))

    def avoid_cuts(self) -> None:
        """For hosts that obey: seek a rounding that fits, or else one that cuts rates little."""
        if not self._overload(self._held()).any():
            return
        # Only rate-limited traffic can be lowered: the less of it, the deeper a cut.
        limited = [
            [0] * len(r.quotas) if r.flow.cls == TrafficClass.INTERACTIVE else r.quotas
            for r in self._roundings
        ]
        self._turn_roundings(self._loads(limited) + 1e-3 * self._limits.mbps + 1e-12)
        self._reassign(_SLIGHT_CUT, partly=False)

    def avoid_overload(self) -> None:
        """For hosts that send at will: seek a rounding that fits, or else the least overload."""
        if not self._overload(self._held()).any():
            return
        self._turn_roundings(1e-3 * self._ceilings)
        if self._overload(self._held()).any():
            for rounding in self._roundings:
                rounding.add_idle_tunnels(self._topology, self._limits)
            self._index_rows()
        overloaded_anyway = self._ceilings > self._limits.mbps * (1 + 1e-6)
        self._reassign(np.where(overloaded_anyway, _SLIGHT, 0.0), partly=True)

    def _turn_roundings(self, scale_mbps: Floats) -> None:
        """Round one tunnel down and another up, for as long as that lessens overload."""
        excess, scale = (self._loads(self._held()) - self._ceilings).tolist(), scale_mbps.tolist()

        def harm(row: int, change: float) -> float:
            return float(max(0.0, excess[row] + change) / scale[row]) ** 3

        split = [rounding for rounding in self._roundings if len(rounding.paths) > 1]
        for _ in range(_PASSES):
            settled = True
            for rounding in split:
                held, quotas, rows = rounding.held, rounding.quotas, rounding.rows
                for source, target in permutations(range(len(held)), 2):
                    if held[source] <= quotas[source] or held[target] >= quotas[target]:
                        continue
                    if all(excess[row] <= 0 for row in rows[source]):
                        continue
                    changes = dict.fromkeys(rows[target], rounding.slot_mbps)
                    for row in rows[source]:
                        changes[row] = changes.get(row, 0.0) - rounding.slot_mbps
                    if sum(harm(row, by) - harm(row, 0) for row, by in changes.items()) < -1e-15:
                        held[source] -= 1
                        held[target] += 1
                        for row, by in changes.items():
                            excess[row] += by
                        settled = False
            if settled:
                return

    def _reassign(self, slight: Floats | float, partly: bool) -> None:
        """End the overload by integer programs. If `partly`, lessening it will do.

        An overload of up to `slight` is worth only a program of few tunnels.
        """
        best = self._held()
        for _ in range(_PROGRAMS):
            overload = self._overload(best)
            free, whole = self._flows_near_overload(best)
            large = sum(len(best[number]) for number in free) > _FEW_TUNNELS
            if not free or (large and (overload <= slight).all()):
                break
            # Weighing overload against moves is far quicker than proving that nothing fits.
            found = None if partly and large else self._solve(best, free, partly=False)
            if found is None and partly:
                found = self._solve(best, free, partly=True)
            if found is None or (gain := overload.sum() - self._overload(found).sum()) <= 0:
                break
            best = found
            if whole or gain < _SLIGHT:
                break
        if self._off_quota(best):
            best = self._installed_if_as_good(best)
        for rounding, held in zip(self._roundings, best, strict=True):
            rounding.held = held

    def _installed_if_as_good(self, best: Held) -> Held:
        """The installed slots unless `best` is better, so that nothing moves for nothing."""
        installed = []
        for rounding, held in zip(self._roundings, best, strict=True):
            now = [rounding.installed.count(path) for path in rounding.paths]
            installed.append(now if sum(now) == sum(held) else held)
        fits = self._overload(installed).sum() <= self._overload(best).sum()
        return installed if fits and self._off_quota(installed) <= self._off_quota(best) else best

    def _flows_near_overload(self, held: Held) -> tuple[list[int], bool]:
        """The flows on overloaded links, those in their way, and so on; and whether that is all."""
        overload = self._overload(held).tolist()
        waiting = {
            number: {row for rows, n in zip(r.rows, held[number], strict=True) if n for row in rows}
            for number, r in enumerate(self._roundings)
            # A pinned split in whole slots needs no rounding.
            if len(r.paths) > 1 and not (r.pinned and r.held == r.quotas)
        }
        reached = {row for row, share in enumerate(overload) if share}
        free: list[int] = []
        size = 0
        while ring := [number for number, rows in waiting.items() if not reached.isdisjoint(rows)]:
            for number in sorted(ring, key=lambda n: -max(overload[row] for row in waiting[n])):
                if size >= MOST_TUNNELS:
                    return free, False
                del waiting[number]
                free.append(number)
                size += len(held[number])
                reached.update(*self._roundings[number].rows)
        return free, True

    def _solve(self, held: Held, free: Sequence[int], partly: bool) -> Held | None:
        """Give the `free` flows slots that fit, with the fewest beyond their rounded quotas."""
        program, signed, start = Program(NO_LIMIT), {}, list(held)
        for number in free:
            quotas = np.array(self._roundings[number].quotas)
            start[number] = np.clip(held[number], np.floor(quotas), np.ceil(quotas)).tolist()
        used = sorted({row for n in free for rows in self._roundings[n].rows for row in rows})
        used = [row for row in used if self._ceilings[row] < math.inf]
        room = 1 + _ROUND_OFF / 2 - self._loads(start)[used] / self._ceilings[used]
        limit_rows = program.rows(upper=room)
        row_of = dict(zip(used, limit_rows.tolist(), strict=True))
        for number in free:
            rounding, base = self._roundings[number], np.array(start[number])
            count, quotas = sum(held[number]), np.array(rounding.quotas)
            works = np.array([self._topology.carries(path) for path in rounding.paths])
            # Three moves for each tunnel: to its other rounding, above both, and below both.
            turn, ones = np.sign(quotas - base), np.ones(len(base))
            signs = np.array([turn, ones, -ones])
            costs = np.array([ones, ones * MOST_TUNNELS + (quotas == 0), ones * MOST_TUNNELS])
            moves = program.columns(costs, np.array([abs(turn), count * works, np.floor(quotas)]))
            program.add(program.rows(count - base.sum(), count - base.sum()), moves, signs)
            for tunnel, rows in enumerate(rounding.rows):
                own = [row for row in rows if row in row_of]
                shares = np.outer(rounding.slot_mbps / self._ceilings[own], signs[:, tunnel])
                program.add(np.c_[[row_of[row] for row in own]], moves[:, tunnel], shares)
            signed[number] = moves, signs
        if partly:
            worst = np.full(len(used), self._overload(held).max())
            program.add(limit_rows, program.columns(2 * MOST_TUNNELS / _WORTH_A_SLOT, worst), -1)
        whole = np.concatenate([moves.ravel() for moves, _ in signed.values()])
        if (values := program.solve_in_integers(whole, _NODES)) is None:
            return None
        for number, (moves, signs) in signed.items():
            change = (values[moves] * signs).sum(axis=0)
            start[number] = (start[number] + change).round().astype(int).tolist()
        return start

    def _held(self) -> Held:
        return [rounding.held for rounding in self._roundings]

    def _index_rows(self) -> None:
        rows = [own for rounding in self._roundings for own in rounding.rows]
        self._cells = np.fromiter(chain.from_iterable(rows), int)
        self._tunnels = np.repeat(np.arange(len(rows)), np.fromiter(map(len, rows), int))

    def _loads(self, slots: Sequence[Sequence[float]]) -> Floats:
        """The Mbit/s on each limit, if the tunnels have these slots."""
        mbps = [n * r.slot_mbps for r, own in zip(self._roundings, slots, strict=True) for n in own]
        weights = np.array(mbps, float)[self._tunnels]
        return np.bincount(self._cells, weights, len(self._limits.mbps)).astype(float)

    def _overload(self, held: Held) -> Floats:
        """The share by which each load exceeds its ceiling."""
        over = self._loads(held) / self._ceilings - 1
        return np.where(over > _ROUND_OFF, over, 0.0)

    def _off_quota(self, held: Held) -> int:
        """The slots by which tunnels miss their quotas, beyond rounding up or down."""
        return sum(
            int(abs(slots - quota))
            for rounding, own in zip(self._roundings, held, strict=True)
            for slots, quota in zip(own, rounding.quotas, strict=True)
        )
