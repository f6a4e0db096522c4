"""A scenario once it is resolved: every file read, every name checked, every unit converted."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    field_serializer,
    model_serializer,
)

from controller.ipc.protocol import Share as Share
from controller.settings import Control, Retuning
from controller.te.model import Split
from experiments.acts import Act
from experiments.expectation import Expectation
from experiments.programs import App, Code, Command
from testbed.settings import Emulation, Mbps, Sender
from topos.model import Flow, Pair, Topology
from topos.units import size_text

M = TypeVar("M", bound=BaseModel)
WARM_UP_S = 1.0  # the least time for which emulated traffic flows before time 0


class _Frozen(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Cycle(_Frozen):
    """A demand that goes round `levels_mbps`, holding each for an equal part of the period."""

    period_s: float
    levels_mbps: tuple[float, ...]
    phase_s: float = 0  # how far into its period the cycle is at time 0

    def changes(self, until_s: float) -> list[tuple[float, float]]:
        """Return the start time and rate of each level from time 0 until `until_s`."""
        step_s = self.period_s / len(self.levels_mbps)
        first = math.floor(self.phase_s / step_s + 1e-9)
        steps = range(first, math.ceil((until_s + self.phase_s) / step_s - 1e-9))
        levels = self.levels_mbps
        return [
            (max(0, round(n * step_s - self.phase_s, 6)), levels[n % len(levels)]) for n in steps
        ]


class Entry(Sender):
    """One line of traffic. Entries of the same pair and class share their flow's allocation."""

    split: tuple[Share, ...] | None = None
    cycle: Cycle | None = None  # if given, demand_mbps is its level at time 0


def count_changes(entries: Iterable[Entry], duration_s: float) -> float:
    """Return about how often the cycles change demand, without building a huge list."""
    cycles = (entry.cycle for entry in entries if entry.cycle)
    return sum(duration_s * len(cycle.levels_mbps) / cycle.period_s for cycle in cycles)


class LinkEvent(_Frozen):
    """A link loses or regains its carrier, in both directions."""

    kind: Literal["link_down", "link_up"]
    at_s: float
    link: Pair
    plane: int | None = None  # None: every physical link


class ImpairEvent(_Frozen):
    """A link loses packets and keeps its carrier. `heal` ends that."""

    kind: Literal["blackhole", "lossy", "heal"]
    at_s: float
    link: Pair
    one_way: bool = False  # True: only from link[0] to link[1]
    plane: int | None = None
    loss: float = 0  # the share of packets lost from now on: 1 for a blackhole, 0 once healed


class SwitchEvent(_Frozen):
    """A site's switch stops, losing its links and rules, or starts again."""

    kind: Literal["switch_down", "switch_up"]
    at_s: float
    site: str
    plane: int | None = None  # None: every switch of the site


class DemandEvent(_Frozen):
    """One traffic entry changes the rate that it wants."""

    kind: Literal["demand"] = "demand"
    at_s: float
    entry: int  # position in Scenario.traffic
    demand_mbps: Mbps


class SplitEvent(_Frozen):
    """An entry's flow is pinned to given shares of given paths, or is unpinned."""

    kind: Literal["split"] = "split"
    at_s: float
    entry: int
    split: tuple[Share, ...] | None  # None hands the split back to the scheme


class KillEvent(_Frozen):
    """A process of the control plane is killed, so that a backup must take over."""

    kind: Literal["kill"] = "kill"
    at_s: float
    role: Literal["controller", "agent", "broker"]
    service: str | None = None  # whose broker


class ControlEvent(Retuning):
    """Some of the controller's settings change during the run."""

    kind: Literal["control"] = "control"
    at_s: float


Fault = LinkEvent | ImpairEvent | SwitchEvent
Event = Annotated[
    LinkEvent | ImpairEvent | SwitchEvent | DemandEvent | SplitEvent | KillEvent | ControlEvent,
    Field(discriminator="kind"),
]


_EVENT: TypeAdapter[Event] = TypeAdapter(Event)


def logged_event(record: Mapping[str, Any]) -> Event:
    """Rebuild the event from its record in a run's log."""
    beside = ("time_s", "event", "probes")
    return _EVENT.validate_python({k: v for k, v in record.items() if k not in beside})


class Simulation(_Frozen):
    """A scenario's `simulation` section."""

    model_config = ConfigDict(use_attribute_docstrings=True)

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


class Scenario(_Frozen):
    """All that defines a run: network, traffic, settings, timed events and expectations."""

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

    @model_serializer(mode="wrap")
    def _without_empty_additions(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Omit what format 1 lacked, if empty: finished runs are found by a hash of this."""
        return {k: v for k, v in dump(self).items() if v or k not in ("commands", "apps", "acts")}

    @field_serializer("topology", mode="wrap")
    def _without_unknowns(self, topology: Topology, dump: SerializerFunctionWrapHandler) -> Any:
        """Omit what few links have: finished runs are found by a hash of their scenario."""
        data = dump(topology)
        for link in data["links"]:
            for key in ("weight", "failure_probability"):
                if link[key] is None:
                    del link[key]
        return data

    @property
    def code(self) -> list[Code]:
        """The scheme, each command line and each application, in that order."""
        return [self.control.scheme, *(command.run for command in self.commands), *self.apps]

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

        changes = {
            "duration_s": round(self.duration_s + by_s, 6),
            "events": tuple(later(event, "at_s") for event in self.events),
            "commands": tuple(later(command, "at_s") for command in self.commands),
            "expect": tuple(later(each, "at_s", "from_s", "until_s") for each in self.expect),
            "acts": tuple(act.delayed(by_s * (act.start_s >= from_s)) for act in self.acts),
        }
        return self.model_copy(update=changes)

    def start_s(self, entry: int) -> float:
        """Return when an entry first wants anything, which is infinite if it never does."""
        levels = next(islice(self._levels(), entry, None))
        return next((max(at_s, 0) for at_s, mbps in levels if mbps), math.inf)

    def control_at(self, time_s: float) -> Control:
        """Return the controller's settings after the events up to and including `time_s`."""
        control = self.control
        for event in self.events:
            if isinstance(event, ControlEvent) and event.at_s <= time_s:
                control = event.applied_to(control)
        return control

    def pinned(self) -> dict[Flow, Split]:
        """Return the splits over paths that the scenario fixes at time 0, by flow."""
        return {e.flow: {s.path: s.share for s in e.split} for e in self.traffic if e.split}

    def demand_changes(self) -> list[DemandEvent]:
        """Every change after time 0, by event or by cycle. An event ends its entry's cycle."""
        changes = [event for event in self.events if isinstance(event, DemandEvent)]
        for index, entry in enumerate(self.traffic):
            end_s = min((c.at_s for c in changes if c.entry == index), default=self.duration_s)
            steps = entry.cycle.changes(end_s)[1:] if entry.cycle else []
            changes += [
                DemandEvent(at_s=at_s, entry=index, demand_mbps=mbps) for at_s, mbps in steps
            ]
        return sorted(changes, key=lambda change: change.at_s)

    def demands_at(self, time_s: float) -> list[float]:
        """Return each entry's demand at `time_s`, in Mbit/s."""
        return [
            next(mbps for at_s, mbps in reversed(levels) if at_s <= time_s)
            for levels in self._levels()
        ]

    def peak_demands(self) -> list[float]:
        """Return each entry's highest demand of the run, in Mbit/s."""
        peaks = [entry.demand_mbps for entry in self.traffic]
        for change in self.demand_changes():
            peaks[change.entry] = max(peaks[change.entry], change.demand_mbps)
        return peaks

    def busiest_demands(self) -> list[float]:
        """Return each entry's demand at the first moment when their sum is highest, in Mbit/s."""
        plenty = sum(link.capacity_mbps for link in self.topology.links)
        tables = [np.array(levels).T for levels in self._levels()]
        times_s = np.unique(np.concatenate([own_s for own_s, _ in tables]))
        then = (mbps[np.searchsorted(own_s, times_s, "right") - 1] for own_s, mbps in tables)
        total = np.asarray(sum(np.minimum(mbps, plenty) for mbps in then))
        busiest_s = times_s[total.argmax()]
        return [float(mbps[own_s <= busiest_s][-1]) for own_s, mbps in tables]

    def _levels(self) -> Iterator[list[tuple[float, float]]]:
        """For each entry, when each of its demands begins, and its Mbit/s."""
        events = [event for event in self.events if isinstance(event, DemandEvent)]
        events.sort(key=lambda event: event.at_s)
        for index, entry in enumerate(self.traffic):
            own = [(event.at_s, event.demand_mbps) for event in events if event.entry == index]
            end_s = own[0][0] if own else self.duration_s
            steps = entry.cycle.changes(end_s)[1:] if entry.cycle else []
            yield [(-math.inf, entry.demand_mbps), *steps, *own]

    def next_event_s(self, after_s: float) -> float:
        """The time of the first event after `after_s`; infinite if there is none."""
        return min((e.at_s for e in self.events if e.at_s > after_s), default=math.inf)

    def first_fault_s(self) -> float:
        """Return the time of the first event on a link or switch; inf if there is none."""
        faults = (e.at_s for e in self.events if isinstance(e, Fault))
        return min(faults, default=math.inf)

    def describe(self, event: Event) -> str:
        """Put one of its events in a few words, as in "link down: LA–NY"."""
        match event:
            case LinkEvent():
                return f"{event.kind.replace('_', ' ')}: {'–'.join(event.link)}{_plane(event)}"
            case ImpairEvent():
                what = f"{event.loss * 100:g}% loss" if event.kind == "lossy" else event.kind
                return (
                    f"{what}: {(' → ' if event.one_way else '–').join(event.link)}{_plane(event)}"
                )
            case SwitchEvent():
                return f"{event.kind.replace('_', ' ')}: {event.site}{_plane(event)}"
            case DemandEvent():
                entry, mbps = self.traffic[event.entry], event.demand_mbps
                if entry.transfer_bytes and event.at_s == self.start_s(event.entry):
                    return f"{entry.flow} starts to transfer {size_text(entry.transfer_bytes)}"
                return f"{entry.flow} wants {'all it can get' if math.isinf(mbps) else f'{mbps:g}'}"
            case SplitEvent():
                return f"new split: {self.traffic[event.entry].flow}"
            case ControlEvent():
                changes = event.changes().items()
                return ", ".join(f"{k.removesuffix('_s')}: {str(v).lower()}" for k, v in changes)
            case KillEvent():
                return f"kill the {event.role}" + (f" of {event.service}" if event.service else "")


def _plane(event: Fault) -> str:
    return "" if event.plane is None else f" ({'ab'[event.plane]})"
