"""A scenario's `events`. A new kind is one model here, named in the union `Fault` or `Event`."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import ConfigDict, Field, TypeAdapter, create_model

from controller.ipc.protocol import Share
from controller.settings import Retuning
from experiments.scenario.base_event import HEAD, BaseEvent
from experiments.scenario.form import Form, Spelling, by_key, read
from experiments.scenario.link_events import (
    PLANES,
    CapacityEvent,
    DrainEvent,
    GroupEvent,
    ImpairEvent,
    LinkEvent,
    SwitchEvent,
)
from experiments.scenario.traffic import (
    Demand,
    Entry,
    FlowForm,
    Link,
    Protocol,
    Service,
    Tunnel,
    World,
    check_bounded,
    split_of,
    tunnels_of,
)
from experiments.scenario.tree import Value
from testbed.settings import Mbps
from topos import names, units
from topos.model import TrafficClass
from topos.text import note

if TYPE_CHECKING:
    from experiments.scenario import Scenario

MOST_FLAPS = 1000


class _NewDemand(FlowForm):
    """An entry's new demand. If no entry matches, this starts one."""

    demand_mbps: Demand
    protocol: Protocol | None = None
    service: Service | None = None
    entry: int | None = None
    """Which of several entries, counted from 0 after files and models are expanded."""


class DemandEvent(BaseEvent):
    """One traffic entry changes the rate that it wants."""

    forms: ClassVar = {"demand": _NewDemand}
    kind: Literal["demand"] = "demand"
    entry: int  # position in Scenario.traffic
    demand_mbps: Mbps

    def describe(self, scenario: "Scenario") -> str:
        """Say what the entry now wants, or that its transfer starts."""
        entry, mbps = scenario.traffic[self.entry], self.demand_mbps
        if entry.transfer_bytes and self.at_s == scenario.start_s(self.entry):
            return f"{entry.flow} starts to transfer {units.size_text(entry.transfer_bytes)}"
        return f"{entry.flow} wants {'all it can get' if math.isinf(mbps) else f'{mbps:g}'}"

    @classmethod
    def resolve(cls, form: _NewDemand, value: Value, world: World) -> dict[str, Any]:
        """Find the entry that the file means, or start a new one."""
        check_bounded(value.at("demand"), form.cls, form.demand_mbps)
        return {"entry": _entry_to_change(form, value, world), "demand_mbps": form.demand_mbps}

    def written(self, scenario: "Scenario") -> object:
        """A file names the flow as well as the entry."""
        return scenario.traffic[self.entry].flow.to_json() | by_key(self, *HEAD)


def _entry_to_change(form: _NewDemand, value: Value, world: World) -> int:
    flow, traffic = form.flow, world.traffic
    siblings = world.entries_of(flow)
    matches = [i for i in siblings if form.protocol in (None, traffic[i].protocol)]
    matches = [i for i in matches if form.service in (None, traffic[i].service)]
    listed = ", ".join(f"{i} ({_tell_apart(traffic[i])})" for i in matches) or "none"
    if (entry := form.entry) is not None:
        if entry not in matches:
            value.at("entry").fail(f"entry {entry} does not match {flow}; those that do: {listed}")
        return entry
    if len(matches) > 1:
        value.fail(
            f"{flow} matches the entries {listed}; say which with `protocol`, `service` or `entry`"
        )
    if matches:
        return matches[0]
    pair_has_traffic = any(entry.flow.pair == flow.pair for entry in traffic)
    if pair_has_traffic and not siblings and not value.has("class"):
        note(value.place, f"this starts new traffic, {flow}; give `class` to change what there is")
    world.add(flow, 0.0, form)
    return len(traffic) - 1


def _tell_apart(entry: Entry) -> str:
    named = "service" in entry.model_fields_set
    return f"{entry.protocol}, {entry.service!r}" if named else entry.protocol


def _tunnels(value: Value, world: World) -> list[Tunnel] | None:
    if not value.is_list and value.node.value != "auto":
        value.fail("tunnels must be `auto` or a list of {path, weight}")
    return [read(item, Tunnel, world) for item in value.items()] if value.is_list else None


class _NewSplit(FlowForm):
    """The paths to which a flow is pinned. `auto` hands its split back to the scheme."""

    tunnels: Annotated[list[Tunnel] | None, Spelling(_tunnels, list[Tunnel] | Literal["auto"])]


class SplitEvent(BaseEvent):
    """An entry's flow is pinned to given shares of given paths, or is unpinned."""

    forms: ClassVar = {"split": _NewSplit}
    kind: Literal["split"] = "split"
    entry: int
    split: tuple[Share, ...] | None  # None hands the split back to the scheme

    def describe(self, scenario: "Scenario") -> str:
        """Name the flow whose split changes."""
        what = "new split" if self.split else "split unpinned"
        return f"{what}: {scenario.traffic[self.entry].flow}"

    @classmethod
    def resolve(cls, form: _NewSplit, value: Value, world: World) -> dict[str, Any]:
        """A split is a flow's, so its first entry stands for it."""
        if not (entries := world.entries_of(form.flow)):
            value.fail(f"there is no traffic {form.flow} to split at that time")
        if form.tunnels is None:
            return {"entry": entries[0], "split": None}
        split = split_of(form.tunnels, value.at("tunnels"), form.flow)
        return {"entry": entries[0], "split": split}

    def written(self, scenario: "Scenario") -> object:
        """A file names the flow, and `auto` for no split."""
        tunnels = tunnels_of(self.split) if self.split else "auto"
        return {**scenario.traffic[self.entry].flow.to_json(), "tunnels": tunnels}


Role = Literal["controller", "agent", "broker"]


class _Broker(Form):
    """The broker of one service."""

    broker: str


def _process(value: Value, _: World) -> _Broker | str:
    if value.is_mapping:
        return read(value, _Broker)
    return value.read(lambda text: names.choice("process", text, get_args(Role)))


class KillEvent(BaseEvent):
    """A process of the control plane is killed, so that a backup must take over."""

    forms: ClassVar = {"kill": Annotated[Any, Spelling(_process, Role | _Broker)]}
    kind: Literal["kill"] = "kill"
    role: Role
    service: str | None = None  # whose broker

    def describe(self, scenario: "Scenario") -> str:
        """As in "kill the controller"."""
        return f"kill the {self.role}" + (f" of {self.service}" if self.service else "")

    @classmethod
    def resolve(cls, form: _Broker | str, value: Value, world: World) -> dict[str, Any]:
        """A broker needs no name if there is only one."""
        role, named = ("broker", form.broker) if isinstance(form, _Broker) else (form, None)
        service = _broker_to_kill(named, value, world) if role == "broker" else None
        return {"role": role, "service": service}

    def applied(self, value: Value, world: World) -> Self:
        """A role can be killed once, and once more for each backup."""
        world.kills[self.role, self.service] += 1
        if world.kills[self.role, self.service] > 1 + world.control.backups:
            whose = "" if self.service is None else f" of {self.service!r}"
            value.fail(
                f"no {self.role}{whose} is left to kill at that time; "
                f"raise control.backups, which is {world.control.backups}"
            )
        return self

    def written(self, scenario: "Scenario") -> object:
        """A role, or the service of a broker."""
        return {"broker": self.service} if self.service else self.role


def _broker_to_kill(service: str | None, value: Value, world: World) -> str:
    if not world.control.brokers:
        value.fail("there is no broker to kill; set `brokers: true` under control")
    limited = (entry for entry in world.traffic if entry.cls is not TrafficClass.INTERACTIVE)
    services = list(dict.fromkeys(entry.service for entry in limited))
    if not services:
        value.fail("there is no broker to kill: only elastic and background traffic has one")
    if service is None:
        if len(services) > 1:
            value.fail(
                f"{len(services)} services have a broker; "
                f"say which, as in {{broker: {services[0]!r}}}"
            )
        return services[0]
    named = value.at("broker")
    if service not in services and any(entry.service == service for entry in world.traffic):
        named.fail(f"the service {service!r} has only interactive traffic, and so no broker")
    return named.read(lambda text: names.choice("service", text, services))


class ControlEvent(BaseEvent, Retuning):
    """Some of the controller's settings change during the run."""

    forms: ClassVar = {"control": Retuning}
    kind: Literal["control"] = "control"

    def describe(self, scenario: "Scenario") -> str:
        """As in "failover: rescale"."""
        changes = by_key(self, *HEAD).items()
        return ", ".join(f"{key}: {str(value).lower()}" for key, value in changes)

    def applied(self, value: Value, world: World) -> Self:
        """Refuse an event that changes nothing."""
        if not self.changes():
            value.fail("name a setting to change, as in {failover: rescale}")
        return self


class _Flap(Form):
    """A link that goes down and comes up again, several times."""

    link: Link
    down_s: float
    up_s: float
    times: int = Field(ge=1, le=MOST_FLAPS)

    def changes(self, at_s: float) -> Iterator[tuple[float, str]]:
        """Yield the time and kind of each event that it stands for."""
        for number in range(self.times):
            down_at_s = at_s + number * (self.down_s + self.up_s)
            yield round(down_at_s, 6), "link_down"
            yield round(down_at_s + self.down_s, 6), "link_up"

    def check(self, value: Value, world: World) -> None:
        if min(self.down_s, self.up_s) < 0.001:
            value.fail("`down` and `up` must each last at least 1 ms")


Fault = LinkEvent | ImpairEvent | SwitchEvent | CapacityEvent | DrainEvent
Event = Annotated[
    Fault | DemandEvent | SplitEvent | KillEvent | ControlEvent, Field(discriminator="kind")
]

_EVENT: TypeAdapter[Event] = TypeAdapter(Event)
KINDS: dict[str, type[BaseEvent]] = {
    kind: model
    for model in (*get_args(get_args(Event)[0]), GroupEvent)
    for kind in get_args(model.model_fields["kind"].annotation)
}
_FORMS: dict[str, Any] = {kind: model.form(kind) for kind, model in KINDS.items()} | {"flap": _Flap}


class _Timed(Form):
    model_config = ConfigDict(json_schema_extra={"oneOf": [{"required": [k]} for k in _FORMS]})

    at_s: float
    plane: Literal["a", "b"] | None = None
    """Narrows the event to one of a site's two switches, or to one of two physical links."""


_KEYS: Any = {kind: (form | None, None) for kind, form in _FORMS.items()}
EventForm: Any = create_model("Event", __base__=_Timed, **_KEYS)
"""An item of `events`."""


def read_events(section: Value, world: World) -> list[Event]:
    """The events in time order. Adds to `world.traffic` the entries that they call for."""
    timed = [each for item in section.items() for each in _read_item(item, world)]
    timed.sort(key=lambda each: each[0]["at_s"])
    events = {}
    # Kills are read last: a service has its broker from the start, even if its traffic comes later.
    for number in sorted(range(len(timed)), key=lambda n: timed[n][0]["kind"] == "kill"):
        head, form, value = timed[number]
        model = KINDS[head["kind"]]
        event = model.model_validate(head | model.resolve(form, value, world))
        events[number] = event.expanded(value, world)
    return [event for number in range(len(timed)) for event in events[number]]


def _read_item(item: Value, world: World) -> list[tuple[dict[str, Any], Any, Value]]:
    """For each event that `item` stands for: its kind, time and plane, its form, and its place."""
    given = read(item, EventForm, world)
    world.check_time(item.at("at"), given.at_s, "the event at ")
    if len(kinds := given.model_fields_set & _FORMS.keys()) != 1:
        item.fail(f"an event needs exactly one of {', '.join(_FORMS)}")
    kind = kinds.pop()
    head, form, value = {"kind": kind, "at_s": given.at_s}, getattr(given, kind), item.at(kind)
    if given.plane:
        plane, topology = item.at("plane"), world.topology
        if kind != "flap" and "plane" not in KINDS[kind].model_fields:
            plane.fail(f"`plane` goes with an event of a link or a switch, not with {kind}")
        if topology.planes != len(PLANES):
            plane.fail(
                f"`plane` needs two switches a site, as in 5dc-dual; {topology.name} has one"
            )
        head["plane"] = PLANES.index(given.plane)
    if kind != "flap":
        return [(head, form, value)]
    changes, end_s = list(form.changes(given.at_s)), world.duration_s
    if (last_s := changes[-1][0]) >= end_s:
        value.fail(f"the flapping lasts until {last_s:g} s, not before the end, at {end_s:g} s")
    link = {"link": form.link}
    return [(head | {"kind": k, "at_s": at_s}, link, value.at("link")) for at_s, k in changes]


def write_event(event: Event, scenario: "Scenario") -> dict[str, object]:
    """Return the item of `events` that stands for `event`."""
    item = {"at": event.at_s, event.key or event.kind: event.written(scenario)}
    plane = getattr(event, "plane", None)
    return item if plane is None else item | {"plane": PLANES[plane]}


def logged_event(record: Mapping[str, Any]) -> Event:
    """Rebuild the event from its record in a run's log."""
    beside = ("time_s", "event", "probes")
    return _EVENT.validate_python({k: v for k, v in record.items() if k not in beside})
