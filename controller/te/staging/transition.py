"""A change of splits at fixed rates, and the program that stages it (SWAN §4.3.1, Figure 7)."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from controller.te.model import Settings, Split
from controller.te.solver.lp import TOLERANCE_MBPS, Floats, Mask, Program, start_clock
from controller.te.splits.loads import Limits
from controller.te.staging.overload import RESTING_WEIGHT, Overload, charge_overload
from topos.model import Flow, Path, Topology, TrafficClass

MARGIN = 0.03
"""The share of a limit that is worth keeping free, so that the steps survive rounding."""


# What a Mbit/s costs when it is moved, kept free, detoured or cut. The sizes set the priorities: a
# detour costs more than the margin that it could win, and a cut costs more than any detour.
_MOVE, _MARGIN, _DETOUR = 1e-5, -1e-3, 2e-2
CUT_COST = {TrafficClass.BACKGROUND: 10.0, TrafficClass.ELASTIC: 1e4, TrafficClass.INTERACTIVE: 1e7}
# A Mbit/s over capacity in a step's worst case is worth a move, but seldom a detour.
_PASSING = 1e-2


@dataclass(frozen=True)
class StepShares:
    """A solution for an update: its configurations, and each flow's Mbit/s during it."""

    shares: Sequence[Floats]
    """For each configuration, both ends included, each tunnel's share of its flow."""
    rates: Floats

    @property
    def steps(self) -> int:
        """The number of steps, which is one less than the number of configurations."""
        return len(self.shares) - 1


class UpdateArrays:
    """The flows that send during an update and their tunnels, as arrays.

    `start` and `end` hold each tunnel's share of its flow before and after, and `owner` the index
    of its flow. A limit is one of the two that `Limits` puts on each link.
    """

    def __init__(
        self,
        topology: Topology,
        settings: Settings,
        rates: Mapping[Flow, float],
        before: Mapping[Flow, Split],
        after: Mapping[Flow, Split],
        spare: Mapping[Flow, Iterable[Path]] | None = None,
    ) -> None:
        self._given = topology, settings, before, after
        self.limits = Limits(topology, 1.0, 1 + settings.eta)
        self.capacity: Floats = np.tile(self.limits.mbps[: len(topology.links)], 2)
        """For each limit, the capacity of its link."""
        self.flows = [flow for flow, rate in rates.items() if rate > 0]
        self.rates: Floats = np.array([rates[flow] for flow in self.flows], dtype=float)
        self.cut_costs: Floats = np.array([CUT_COST[flow.cls] for flow in self.flows], dtype=float)
        self.tunnels: list[tuple[Flow, Path]] = []
        self.spans: list[slice] = []
        """Where each flow's tunnels are."""
        for flow in self.flows:
            paths = dict.fromkeys([*after[flow], *before[flow], *(spare or {}).get(flow, ())])
            self.spans.append(slice(len(self.tunnels), len(self.tunnels) + len(paths)))
            self.tunnels += [(flow, path) for path in paths]
        sizes = np.array([span.stop - span.start for span in self.spans], dtype=int)
        self.owner = np.repeat(np.arange(len(self.flows)), sizes)
        self.start: Floats = np.array([before[f].get(path, 0.0) for f, path in self.tunnels])
        self.end: Floats = np.array([after[f].get(path, 0.0) for f, path in self.tunnels])

        self.terms, broken = self.limits.terms(self.tunnels)
        """The limits that each tunnel loads."""
        self.dead: Mask = broken & (self.end == 0)
        """Tunnels across a missing link, which the first step must empty."""
        self.urgent = bool(self.start[self.dead].any())
        """Whether such a tunnel has traffic, which is lost for as long as planning takes."""
        moving = np.bincount(self.owner, abs(self.end - self.start), len(self.flows)) > 1e-12
        self.direct: Mask = moving[self.owner] & (self.start + self.end > 0)
        """The tunnels of a plan without detours: in use at either end, by a flow that moves."""

        # One entry for each limit that a tunnel loads.
        self._row = self.terms.links
        self._tunnel = np.repeat(np.arange(len(self.tunnels)), np.diff(self.terms.starts))
        self.deadline = start_clock()

    def allowing(self, plan: StepShares) -> "UpdateArrays":
        """The same update at the rates of `plan`, with any limit that it breaks raised to fit."""
        other = copy.copy(self)
        other.rates, other.limits = plan.rates, copy.copy(self.limits)
        other.limits.mbps = np.maximum(self.limits.mbps, other.worst_loads(plan.shares).max(axis=0))
        other.limits.tolerant_mbps = np.maximum(self.limits.tolerant_mbps, other.limits.mbps)
        return other

    def with_spare(self, spare: Mapping[Flow, Iterable[Path]]) -> "UpdateArrays":
        """The same update with these `spare` tunnels too. Flows keep their indices."""
        topology, settings, before, after = self._given
        paths = {
            flow: [*(path for _, path in self.tunnels[span]), *spare.get(flow, ())]
            for flow, span in zip(self.flows, self.spans, strict=True)
        }
        rates = dict(zip(self.flows, self.rates.tolist(), strict=True))
        return UpdateArrays(topology, settings, rates, before, after, paths)

    @cached_property
    def rows(self) -> list[list[int]]:
        """For each tunnel, the indices of the limits that it loads."""
        rows = self._row.tolist()
        return [rows[first:last] for first, last in pairwise(self.terms.starts.tolist())]

    def tolls(self, by_limit: Floats) -> Floats:
        """For each tunnel, the sum of `by_limit` over the limits that it loads."""
        return np.bincount(self._tunnel, by_limit[self._row], len(self.tunnels)).astype(float)

    def load(self, shares: Floats, rates: Floats) -> Floats:
        """The Mbit/s on each limit."""
        mbps = (shares * rates[self.owner])[self._tunnel]
        return np.bincount(self._row, mbps, len(self.limits.mbps)).astype(float)

    def fits(self, old: Floats, new: Floats, rates: Floats) -> bool:
        """Whether a step from `old` to `new` shares keeps every limit, in any order of switches."""
        return bool((self.load(np.maximum(old, new), rates) <= self.limits.tolerant_mbps).all())

    def worst_loads(self, shares: Sequence[Floats]) -> Floats:
        """For each step and limit, the Mbit/s in the worst order of switches."""
        return np.array([self.load(np.maximum(*step), self.rates) for step in pairwise(shares)])

    def overload(self, plan: StepShares) -> Overload:
        """How far `plan` takes links over capacity."""
        links = len(self.capacity) // 2

        def loads(configurations: Iterable[Floats]) -> list[Floats]:
            return [self.load(shares, plan.rates)[links:] for shares in configurations]

        worst = (np.maximum(old, new) for old, new in pairwise(plan.shares))
        return Overload.of_loads(self.capacity[links:], loads(plan.shares[1:-1]), loads(worst))

    def peak_loads(self, shares: Sequence[Floats]) -> Floats:
        """Each flow's worst load at its full rate, for each limit of each step in turn."""
        shape = len(self.flows), len(self.limits.mbps)
        loads = np.zeros((shape[0], len(shares) - 1, shape[1]))
        for step, (old, new) in enumerate(pairwise(shares)):
            mbps = (np.maximum(old, new) * self.rates[self.owner])[self._tunnel]
            cells = self.owner[self._tunnel] * len(self.limits.mbps) + self._row
            loads[:, step] = np.bincount(cells, mbps, loads[:, step].size).reshape(shape)
        return loads.reshape(len(self.flows), loads.shape[1] * loads.shape[2])

    def plan_steps(
        self, steps: int, free: Mask, may_lower: bool = False, least_overload: bool = False
    ) -> StepShares | None:
        """Solve Figure 7 for `steps` steps, moving only the `free` tunnels. None if infeasible.

        `free` must include `direct`. If it has one tunnel of a flow, it must have all those that
        the flow uses. With `may_lower`, rates are cut where nothing else fits. With
        `least_overload`, which is for rates that are not cut, overload has a price too.
        """
        program = Program(self.deadline)
        chosen = np.flatnonzero(free)
        owner = self.owner[chosen]
        movers, mover = np.unique(owner, return_inverse=True)
        place = np.cumsum(free) - 1

        # max(bᵃ, bᵃ⁺¹) is written bᵃ + riseᵃ, which takes half the rows and measures movement.
        every_step, inner = np.ones((steps, 1)), np.ones((steps - 1, 1))
        rate = program.columns(0 * inner, np.where(self.dead[chosen], 0.0, math.inf))
        rise = program.columns(every_step * np.where(self.direct[chosen], _MOVE, _DETOUR))
        cut = program.columns(self.cut_costs, self.rates if may_lower else 0.0)
        margin = program.columns(_MARGIN, MARGIN * self.limits.mbps)

        whole = inner * self.rates[movers]
        conserved = program.rows(whole, whole)
        program.add(conserved[:, mover], rate)
        program.add(conserved, cut[movers])

        # The ends are not variables: they are their shares of what is left after the cut.
        ends = np.zeros((steps, len(chosen)))
        ends[0] -= self.start[chosen]
        ends[-1] += self.end[chosen]
        risen = program.rows(lower=ends * self.rates[owner])
        program.add(risen, rise)
        program.add(risen[1:], rate)
        program.add(risen[:-1], rate, -1.0)

        given = every_step * np.where(free, 0.0, self.start)
        given[0] = self.start
        bounds = self.capacity if least_overload else self.limits.mbps
        limited = program.rows(upper=[bounds - self.load(g, self.rates) for g in given])
        row, tunnel = self._row[free[self._tunnel]], place[self._tunnel[free[self._tunnel]]]
        program.add(limited[:, row], rise[:, tunnel])
        program.add(limited[1:, row], rate[:, tunnel])
        program.add(limited, margin)
        if least_overload:
            room = self.limits.mbps - self.capacity
            charge_overload(program, limited, room, _PASSING)
            fixed = self.load(np.where(free, 0.0, self.start), self.rates)
            resting = program.rows(
                upper=inner * np.where(room > 0, self.capacity - fixed, math.inf)
            )
            program.add(resting[:, row], rate[:, tunnel])
            charge_overload(program, resting, room, _PASSING * RESTING_WEIGHT)
        if may_lower:
            program.add(risen, cut[owner], ends)
            relief = -given[:, self._tunnel]
            program.add(limited[:, self._row], cut[self.owner[self._tunnel]], relief)

        if (values := program.solve()) is None:
            return None
        cuts = np.where(values[cut] > TOLERANCE_MBPS, values[cut], 0.0)
        shares = [self.start]
        for mbps in values[rate]:
            # A flow that sends nothing takes its final split at once.
            total = np.bincount(mover, mbps)[mover]
            shares.append(self.end.copy())
            shares[-1][chosen] = np.divide(mbps, total, out=self.end[chosen], where=total > 0)
        return StepShares([*shares, self.end], np.maximum(self.rates - cuts, 0.0))
