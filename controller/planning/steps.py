"""The steps of an update, stage by stage: add tunnels, move traffic, remove tunnels (SWAN §4.3)."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from controller.configuration import Configuration
from controller.settings import Control
from controller.te.model import Installed, Problem, Slots, Tunnels
from controller.te.rule_limit import budget
from controller.te.schemes import scheme_of
from controller.te.splits.loads import peak_utilisation
from controller.te.splits.slots import reassign
from controller.te.staging.slotted import plan_slotted_update
from topos.model import Flow, Pair, Path

SETTLE_S = 0.05  # a barrier does not wait for the flows that Open vSwitch has cached
DRAIN_S = 0.5  # packets that are queued in an old tunnel still need its rules

Kind = Literal["add_tunnels", "move", "remove_tunnels"]


@dataclass(frozen=True)
class Step:
    """One configuration to send to all switches. Only a `move` changes where traffic goes."""

    kind: Kind
    configuration: Configuration
    peak: tuple[float, float] | None = None
    """A move's worst link, in any order of switches: non-background and all, over capacity."""


@dataclass(frozen=True)
class StageEnd:
    """Where a stage ends."""

    allocation: Installed
    routes: dict[Pair, Path]
    tunnels: dict[Path, float]
    """All that is installed then, with the Mbit/s on each."""


class UpdateBuilder:
    """Tunnels are whole before traffic enters them, and go only after it has left."""

    def __init__(
        self, problem: Problem, control: Control, current: Configuration, held: dict[Flow, float]
    ) -> None:
        self._topology, self._spare = problem.topology, problem.tunnels
        self._control = control
        self._steps: list[Step] = []
        self._first = self.last = current
        # Unlike `last.slots`, these outlive `clear`: a flow that is cut off still has its rate.
        self._slots = dict(current.slots)
        self.held = held
        """What each flow may send from the first step to the last."""
        self.safe = True
        self.stages = 0

    def clear(self, wanted: Iterable[Path]) -> None:
        """Remove the tunnels that deliver nothing, where that moves no traffic."""
        alive = self._topology.carries
        cleared = replace(
            self.last,
            slots={flow: held for flow, held in self._slots.items() if any(map(alive, set(held)))},
            routes={pair: path for pair, path in self.last.routes.items() if alive(path)},
        )
        self._take("remove_tunnels", cleared.keeping(cleared.in_use().union(wanted)))

    def stage(self, goal: StageEnd) -> None:
        """Go to `goal`, whose tunnels must fit beside those that are installed."""
        taken = len(self._steps)
        moves = [replace(self.last, slots=s, routes=goal.routes) for s in self._moves(goal)]
        needed = set(goal.tunnels).union(*(move.in_use() for move in moves))
        self._take("add_tunnels", self.last.with_tunnels(needed))
        for move in moves:
            self._take("move", replace(move, labels=self.last.labels))
        self._take("remove_tunnels", self.last.keeping(set(goal.tunnels)))
        self._slots = dict(self.last.slots)
        if len(self._steps) > taken:
            self.stages += 1

    def steps(self) -> list[Step]:
        """The steps so far. Peaks come last, since any stage may lower the rates of all."""
        finite = {flow: rate for flow, rate in self.held.items() if math.isfinite(rate)}
        steps, before = [], self._first.slots
        for step in self._steps:
            after = step.configuration.slots
            if step.kind == "move":
                step = replace(step, peak=peak_utilisation(self._topology, before, after, finite))
            steps.append(step)
            before = after
        return steps

    def _moves(self, goal: StageEnd) -> list[dict[Flow, Slots]]:
        control, scheme, target = self._control, scheme_of(self._control), goal.allocation
        self.held = {f: min(rate, target.rates.get(f, 0.0)) for f, rate in self.held.items()}
        if scheme.rate_control and not scheme.ideal and control.updates == "staged":
            before = Installed(self._slots, self.held)
            slotted = plan_slotted_update(
                self._topology, before, target, control, control.slots, self._detours(goal)
            )
            self.held = slotted.rates
            self.safe &= slotted.safe
            if slotted.steps:
                return slotted.steps
        # The goal's slots were laid out before the earlier stages moved any.
        laid_over = {
            flow: reassign(self._slots[flow], Counter(slots)) if flow in self._slots else slots
            for flow, slots in target.slots.items()
        }
        return [laid_over]

    def _detours(self, goal: StageEnd) -> Tunnels:
        """The tunnels that the moves may borrow: they too must fit the rule limit."""
        if (limit := self._control.rule_limit) is None:
            return self._spare
        room = budget.pack(limit, [*self.last.labels, *goal.tunnels], budget.by_rank(self._spare))
        return {pair: [p for p in paths if p in room] for pair, paths in self._spare.items()}

    def _take(self, kind: Kind, configuration: Configuration) -> None:
        if configuration != self.last:
            self._steps.append(Step(kind, configuration))
            self.last = configuration
