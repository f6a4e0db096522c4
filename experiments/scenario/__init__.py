"""A scenario once it is resolved: every file read, every name checked, every unit converted.

Its parts are models that read, write and describe themselves, by the rules in `form`.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from controller.settings import Control
from controller.te.model import Split
from experiments.scenario.acts import Act
from experiments.scenario.demand import levels_of
from experiments.scenario.events import ControlEvent, DemandEvent, Event, Fault
from experiments.scenario.expectations import Expectation
from experiments.scenario.link_events import CapacityEvent
from experiments.scenario.programs import App, Code, Command
from experiments.scenario.traffic import Entry
from testbed.settings import Emulation
from topos.model import Flow, Pair, Topology

M = TypeVar("M", bound=BaseModel)
WARM_UP_S = 1.0  # the least time for which emulated traffic flows before time 0


class Simulation(BaseModel):
    """A scenario's `simulation` section."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    interval_s: float = Field(default=0.1, ge=0.001, allow_inf_nan=False)
    """The time between samples. A long trace gets a longer default."""
    plans: bool = True
    """Whether updates are planned. Otherwise an allocation takes effect at once; if there is also
    no fault, splits are not rounded to slots and allocations are not logged."""
    carry_over: bool = False
    """Whether elastic and background demand that was not delivered is asked for again in the next
    controller period, as in SWAN §6.1."""


@dataclass(frozen=True)
class _Foreign:
    """Code that only a file names. Equal scenarios stay equal, wherever they were read from."""

    code: frozenset[Code] = field(default=frozenset(), compare=False)


class Scenario(BaseModel):
    """All that defines a run: network, traffic, settings, timed events and expectations."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str
    description: str = ""
    topology: Topology
    duration_s: float
    control: Control = Control()
    emulation: Emulation = Emulation()
    simulation: Simulation = Simulation()
    traffic: tuple[Entry, ...]
    events: tuple[Event, ...] = ()  # in time order; those at the same time are one change
    expect: tuple[Expectation, ...] = ()
    allow_degraded: bool = False  # whether `expect` is judged even if a fidelity check fails
    commands: tuple[Command, ...] = ()
    apps: tuple[App, ...] = ()
    acts: tuple[Act, ...] = ()
    _foreign: _Foreign = _Foreign()  # never stored, so that no file can vouch for itself

    @property
    def code(self) -> list[Code]:
        """The scheme, each command line and each application, in that order."""
        return [self.control.scheme, *(command.run for command in self.commands), *self.apps]

    @property
    def controller_name(self) -> str:
        """What decides the paths: the user's applications, or else the scheme."""
        return ", ".join(self.control.app) or self.control.scheme

    @property
    def foreign_code(self) -> list[Code]:
        """That part of `code` which a file or a stored run names, and the user does not."""
        return [each for each in self.code if each in self._foreign.code]

    def with_foreign(self, code: Iterable[Code]) -> "Scenario":
        """Return a copy whose `foreign_code` is this."""
        copy = self.model_copy()
        copy._foreign = _Foreign(frozenset(code))
        return copy

    def with_emulation(self, **settings: object) -> "Scenario":
        """Return a copy with these `emulation` settings changed and validated."""
        emulation = Emulation.model_validate(self.emulation.model_dump() | settings)
        if "queue_packets" in settings:
            emulation = emulation.with_chosen_queues()
        return self.model_copy(update={"emulation": emulation})

    def with_control(self, **settings: object) -> "Scenario":
        """Return a copy with these `control` settings changed and validated."""
        control = Control.model_validate(self.control.model_dump() | settings)
        foreign = (each for each in self.foreign_code if each != settings.get("scheme"))
        return self.model_copy(update={"control": control}).with_foreign(foreign)

    def lasting(self, duration_s: float) -> "Scenario":
        """Return a copy with another duration, without the events that no longer fit.

        Expectations stay: one that no longer fits is missed, not forgotten.
        """
        events = tuple(event for event in self.events if event.at_s < duration_s)
        acts = tuple(act for act in self.acts if act.start_s < duration_s)
        return self.model_copy(update={"duration_s": duration_s, "events": events, "acts": acts})

    def delayed(self, from_s: float, by_s: float) -> "Scenario":
        """Return a copy in which whatever happens at `from_s` or after happens `by_s` later."""

        def later(model: M, *keys: str) -> M:
            times = {key: getattr(model, key) or 0 for key in keys}
            moved = {key: round(at_s + by_s, 6) for key, at_s in times.items() if at_s >= from_s}
            return model.model_copy(update=moved)

        def act_later(act: Act) -> Act:
            scenes = tuple(later(scene, "at_s", "from_s", "until_s") for scene in act.scenes)
            return act.model_copy(update={"scenes": scenes})

        changes = {
            "duration_s": round(self.duration_s + by_s, 6),
            "events": tuple(later(event, "at_s") for event in self.events),
            "commands": tuple(later(command, "at_s") for command in self.commands),
            "expect": tuple(later(each, "at_s", "from_s", "until_s") for each in self.expect),
            "acts": tuple(act_later(a) if a.start_s >= from_s else a for a in self.acts),
        }
        return self.model_copy(update=changes)

    def start_s(self, entry: int) -> float:
        """Return when an entry first wants anything, which is infinite if it never does."""
        [levels] = levels_of(self, [entry])
        return max(0.0, float(levels.times_s[levels.mbps > 0].min(initial=math.inf)))

    def control_at(self, time_s: float) -> Control:
        """Return the controller's settings after the events up to and including `time_s`."""
        control = self.control
        for event in self.events:
            if isinstance(event, ControlEvent) and event.at_s <= time_s:
                control = event.applied_to(control)
        return control

    def as_routed(self) -> "Scenario":
        """Return a copy with the network as its scheme uses it. That may load the scheme."""
        from controller.te.schemes import as_routed  # the solvers are slow to import

        return self.model_copy(update={"topology": as_routed(self.topology, self.control)})

    def networks(self) -> list[tuple[float, Topology]]:
        """Return the network with its capacities at the start, and from each change on."""
        networks = [(-math.inf, self.topology)]
        for event in self.events:
            if isinstance(event, CapacityEvent):
                networks.append((event.at_s, networks[-1][1].with_links(event.ways)))
        return networks

    def capacities(self) -> Callable[[Pair, float, float], float]:
        """Return a function for a link direction's mean capacity between two times."""
        starts_s, networks = zip(*self.networks(), strict=True)
        spans = list(zip(starts_s, (*starts_s[1:], math.inf), networks, strict=True))

        def mean_mbps(pair: Pair, start_s: float, end_s: float) -> float:
            parts = ((min(b, end_s) - max(a, start_s), network) for a, b, network in spans)
            mbit = sum(s * network.link[pair].capacity_mbps for s, network in parts if s > 0)
            return float(mbit / (end_s - start_s))

        return mean_mbps

    def widest(self) -> Topology:
        """Return the network with each link at the highest capacity that it ever has."""
        every = zip(*(network.links for _, network in self.networks()), strict=True)
        return self.topology.with_links(max(own, key=lambda k: k.capacity_mbps) for own in every)

    def pinned(self) -> dict[Flow, Split]:
        """Return the splits over paths that the scenario fixes at time 0, by flow."""
        return {e.flow: {s.path: s.share for s in e.split} for e in self.traffic if e.split}

    def demand_changes(self) -> list[DemandEvent]:
        """Return every change of demand in time order, whether by an event or by a cycle."""
        changes = (
            DemandEvent(at_s=at_s, entry=entry, demand_mbps=mbps)
            for entry, levels in enumerate(levels_of(self))
            for at_s, mbps in np.column_stack(levels)[1:].tolist()
        )
        return sorted(changes, key=lambda change: change.at_s)

    def demands_at(self, time_s: float) -> list[float]:
        """Return each entry's demand at `time_s`, in Mbit/s."""
        return [float(levels.at(time_s)) for levels in levels_of(self)]

    def peak_demands(self) -> list[float]:
        """Return each entry's highest demand of the run, in Mbit/s."""
        return [float(levels.mbps.max()) for levels in levels_of(self)]

    def busiest_demands(self) -> list[float]:
        """Return each entry's demand at the first moment when their sum is highest, in Mbit/s."""
        plenty = sum(link.capacity_mbps for link in self.topology.links)
        every = list(levels_of(self))
        times_s = np.unique(np.concatenate([levels.times_s for levels in every]))
        total = np.asarray(sum(np.minimum(levels.at(times_s), plenty) for levels in every))
        return [float(levels.at(times_s[total.argmax()])) for levels in every]

    def next_event_s(self, after_s: float) -> float:
        """The time of the first event after `after_s`; infinite if there is none."""
        return min((e.at_s for e in self.events if e.at_s > after_s), default=math.inf)

    def first_fault_s(self) -> float:
        """Return the time of the first event on a link or switch; inf if there is none."""
        faults = (e.at_s for e in self.events if isinstance(e, Fault))
        return min(faults, default=math.inf)
