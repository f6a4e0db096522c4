"""A scenario's `events`. A new kind is one function here and one line in KINDS."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from controller.settings import Control, Retuning
from experiments.loader.demand import read_demand
from experiments.loader.settings import read_settings
from experiments.loader.traffic import (
    Fields,
    new_entry,
    read_flow,
    read_protocol,
    read_service,
    read_site,
    read_split,
)
from experiments.loader.tree import Value
from experiments.scenario import (
    ControlEvent,
    DemandEvent,
    Entry,
    Event,
    ImpairEvent,
    KillEvent,
    LinkEvent,
    SplitEvent,
    SwitchEvent,
)
from topos import names, units
from topos.errors import InputError
from topos.model import Flow, Pair, Topology, TrafficClass
from topos.text import located, note

PLANES = ("a", "b")
MOST_FLAPS = 1000
ROLES = ("controller", "agent", "broker")


@dataclass
class World:
    """The state after the events read so far, against which the next event is checked."""

    topology: Topology
    control: Control
    traffic: list[Entry]
    down: set[tuple[frozenset[str], int]] = field(default_factory=set)
    """What is down, with its plane: a switch as one site and, independently, a link as two."""
    impaired: set[tuple[Pair, int]] = field(default_factory=set)
    """The link directions that lose packets, each with its plane."""
    kills: Counter[tuple[str, str | None]] = field(default_factory=Counter)

    def entries_of(self, flow: Flow) -> list[int]:
        """Return the positions in `traffic` of the entries of `flow`."""
        return [i for i, entry in enumerate(self.traffic) if entry.flow == flow]

    def add(self, entry: Entry) -> None:
        """Add an entry to `traffic`, with the split of its flow and the weight of its service."""
        split = next((each.split for each in self.traffic if each.flow == entry.flow), None)
        weight = next((e.weight for e in self.traffic if e.claim == entry.claim), entry.weight)
        self.traffic.append(entry.model_copy(update={"split": split, "weight": weight}))

    def turn(
        self, value: Value, what: str, sites: frozenset[str], plane: int | None, down: bool
    ) -> int | None:
        """Mark a switch or link as down or up, and return the plane that changes (None: all).

        Raises an InputError at `value` if it is in that state already.
        """
        asked = range(self.topology.planes) if plane is None else [plane]
        changed = [each for each in asked if down != ((sites, each) in self.down)]
        if not changed:
            where = "" if plane is None else f" in plane {PLANES[plane]}"
            value.fail(f"{what}{where} is {'already' if down else 'not'} down at that time")
        self.down ^= {(sites, each) for each in changed}
        return None if len(changed) == self.topology.planes else changed[0]


@dataclass(frozen=True)
class When:
    """An event's time, and the plane that it is limited to (None: every plane)."""

    at_s: float
    plane: int | None


def read_events(section: Value, world: World, duration_s: float) -> list[Event]:
    """The events in time order. Adds to `world.traffic` the entries that they call for."""
    timed = []
    for item in section.items():
        fields = item.fields(("at",), (*KINDS, "flap", "plane"))
        at, plane = fields.pop("at"), fields.pop("plane", None)
        at_s = at.read(units.time_s)
        if at_s >= duration_s:
            at.fail(f"the event at {at_s:g} s is not before the end, at {duration_s:g} s")
        if len(fields) != 1:
            item.fail(f"an event needs exactly one of {', '.join(KINDS)}, flap")
        kind, value = fields.popitem()
        when = When(at_s, _read_plane(plane, kind, world.topology) if plane else None)
        timed += _flap(value, when, duration_s) if kind == "flap" else [(when, kind, value)]
    timed.sort(key=lambda event: event[0].at_s)
    # Kills are read last: a service has its broker from the start, even if its traffic comes later.
    kills_last = sorted(enumerate(timed), key=lambda event: event[1][1] == "kill")
    events = {i: KINDS[kind](value, when, world) for i, (when, kind, value) in kills_last}
    return [events[i] for i in range(len(timed))]


def _read_plane(value: Value, kind: str, topology: Topology) -> int:
    if kind in ("demand", "split", "kill", "control"):
        value.fail(f"`plane` goes with an event of a link or a switch, not with {kind}")
    if topology.planes != len(PLANES):
        value.fail(f"`plane` needs two switches a site, as in 5dc-dual; {topology.name} has one")
    return PLANES.index(value.choice(PLANES))


def _flap(value: Value, first: When, duration_s: float) -> list[tuple[When, str, Value]]:
    """Expand a `flap` into its link_down and link_up events."""
    fields = value.fields(("link", "down", "up", "times"))
    down_s, up_s = (fields[key].read(units.time_s) for key in ("down", "up"))
    if min(down_s, up_s) < 0.001:
        value.fail("`down` and `up` must each last at least 1 ms")
    if not 1 <= (times := fields["times"].integer()) <= MOST_FLAPS:
        fields["times"].fail(f"times must be from 1 to {MOST_FLAPS}")
    changes = [
        (When(round(first.at_s + n * (down_s + up_s) + later_s, 6), first.plane), kind)
        for n in range(times)
        for later_s, kind in ((0, "link_down"), (down_s, "link_up"))
    ]
    if (last_s := changes[-1][0].at_s) >= duration_s:
        value.fail(
            f"the flapping lasts until {last_s:g} s, not before the end, at {duration_s:g} s"
        )
    return [(when, kind, fields["link"]) for when, kind in changes]


def _read_link(value: Value, topology: Topology, ends: list[Value] | None = None) -> Pair:
    if len(ends := ends or (value.items() if value.is_list else [])) != 2:
        value.fail(f"{value.label} needs the two ends of a link, as in [A, B]")
    a, b = (read_site(end, topology) for end in ends)
    with located(value.place):
        return names.link(a, b, topology)


def _impair(
    kind: Literal["blackhole", "lossy", "heal"], value: Value, when: When, world: World
) -> Event:
    fields = {"link": value}
    if value.is_mapping or kind == "lossy":
        fields = value.fields(("loss",) * (kind == "lossy"), ("link", "from", "to"))
    loss = fields.pop("loss").read(_loss) if kind == "lossy" else float(kind == "blackhole")
    if one_way := fields.keys() == {"from", "to"}:
        link = _read_link(value, world.topology, [fields["from"], fields["to"]])
    elif fields.keys() == {"link"}:
        link = _read_link(fields["link"], world.topology)
    else:
        value.fail(f"{kind} needs either `link`, or `from` and `to` for one direction")
    planes = range(world.topology.planes) if when.plane is None else [when.plane]
    wires = {(way, plane) for way in (link, link if one_way else link[::-1]) for plane in planes}
    if kind == "heal" and not wires & world.impaired:
        value.fail(f"the link between {link[0]!r} and {link[1]!r} loses nothing at that time")
    world.impaired = world.impaired - wires if kind == "heal" else world.impaired | wires
    return ImpairEvent(
        kind=kind, at_s=when.at_s, link=link, one_way=one_way, plane=when.plane, loss=loss
    )


def _loss(text: str) -> float:
    if not text.endswith("%") or not 0 < (percent := units.number(text[:-1].strip())) <= 100:
        raise InputError(f"{text!r} is not a percentage above 0 and up to 100, such as 2%")
    return percent / 100


def _link(kind: Literal["link_down", "link_up"], value: Value, when: When, world: World) -> Event:
    link = _read_link(value, world.topology)
    what = f"the link between {link[0]!r} and {link[1]!r}"
    plane = world.turn(value, what, frozenset(link), when.plane, kind == "link_down")
    return LinkEvent(kind=kind, at_s=when.at_s, link=link, plane=plane)


def _switch(
    kind: Literal["switch_down", "switch_up"], value: Value, when: When, world: World
) -> Event:
    site = read_site(value, world.topology)
    what = f"the switch at {site!r}"
    plane = world.turn(value, what, frozenset([site]), when.plane, kind == "switch_down")
    return SwitchEvent(kind=kind, at_s=when.at_s, site=site, plane=plane)


def _demand(value: Value, when: When, world: World) -> Event:
    fields = value.fields(("src", "dst", "demand"), ("class", "protocol", "service", "entry"))
    entry = _entry_to_change(value, fields, world)
    demand_mbps = read_demand(fields["demand"], world.traffic[entry].flow)
    return DemandEvent(at_s=when.at_s, entry=entry, demand_mbps=demand_mbps)


def _entry_to_change(value: Value, fields: Fields, world: World) -> int:
    flow, traffic = read_flow(fields, world.topology), world.traffic
    matches = siblings = world.entries_of(flow)
    if "protocol" in fields:
        protocol = read_protocol(fields["protocol"])
        matches = [i for i in matches if traffic[i].protocol == protocol]
    if "service" in fields:
        service = read_service(fields["service"])
        matches = [i for i in matches if traffic[i].service == service]
    listed = ", ".join(f"{i} ({_tell_apart(traffic[i])})" for i in matches) or "none"
    if "entry" in fields:
        entry = fields["entry"].integer()
        if entry not in matches:
            fields["entry"].fail(f"entry {entry} does not match {flow}; those that do: {listed}")
        return entry
    if len(matches) > 1:
        value.fail(
            f"{flow} matches the entries {listed}; say which with `protocol`, `service` or `entry`"
        )
    if matches:
        return matches[0]
    pair_has_traffic = any(entry.flow.pair == flow.pair for entry in traffic)
    if pair_has_traffic and not siblings and "class" not in fields:
        note(value.place, f"this starts new traffic, {flow}; give `class` to change what there is")
    world.add(new_entry(flow, 0.0, fields))
    return len(traffic) - 1


def _tell_apart(entry: Entry) -> str:
    named = "service" in entry.model_fields_set
    return f"{entry.protocol}, {entry.service!r}" if named else entry.protocol


def _split(value: Value, when: When, world: World) -> Event:
    fields = value.fields(("src", "dst", "tunnels"), ("class",))
    flow = read_flow(fields, world.topology)
    entries = world.entries_of(flow)
    if not entries:
        value.fail(f"there is no traffic {flow} to split at that time")
    tunnels = fields["tunnels"]
    if tunnels.is_list:
        split = read_split(tunnels, flow, world.topology)
    elif tunnels.node.value == "auto":
        split = None
    else:
        tunnels.fail("tunnels must be `auto` or a list of {path, weight}")
    return SplitEvent(at_s=when.at_s, entry=entries[0], split=split)


def _control(value: Value, when: When, world: World) -> Event:
    if not (changes := read_settings(value, Retuning, {}).changes()):
        value.fail("name a setting to change, as in {failover: rescale}")
    return ControlEvent.model_validate({"at_s": when.at_s, **changes})


def _kill(value: Value, when: When, world: World) -> Event:
    named = value.fields(("broker",))["broker"] if value.is_mapping else None
    role = "broker" if named else value.read(lambda text: names.choice("process", text, ROLES))
    service = _broker_to_kill(value, named, world) if role == "broker" else None
    world.kills[role, service] += 1
    if world.kills[role, service] > 1 + world.control.backups:
        whose = "" if service is None else f" of {service!r}"
        value.fail(
            f"no {role}{whose} is left to kill at that time; "
            f"raise control.backups, which is {world.control.backups}"
        )
    return KillEvent.model_validate({"at_s": when.at_s, "role": role, "service": service})


def _broker_to_kill(value: Value, named: Value | None, world: World) -> str:
    if not world.control.brokers:
        value.fail("there is no broker to kill; set `brokers: true` under control")
    limited = (entry for entry in world.traffic if entry.cls is not TrafficClass.INTERACTIVE)
    services = list(dict.fromkeys(entry.service for entry in limited))
    if not services:
        value.fail("there is no broker to kill: only elastic and background traffic has one")
    if named is None:
        if len(services) > 1:
            value.fail(
                f"{len(services)} services have a broker; "
                f"say which, as in {{broker: {services[0]!r}}}"
            )
        return services[0]
    service = named.text()
    if service not in services and any(entry.service == service for entry in world.traffic):
        named.fail(f"the service {service!r} has only interactive traffic, and so no broker")
    return named.read(lambda text: names.choice("service", text, services))


KINDS: dict[str, Callable[[Value, When, World], Event]] = {
    "link_down": partial(_link, "link_down"),
    "link_up": partial(_link, "link_up"),
    "blackhole": partial(_impair, "blackhole"),
    "lossy": partial(_impair, "lossy"),
    "heal": partial(_impair, "heal"),
    "switch_down": partial(_switch, "switch_down"),
    "switch_up": partial(_switch, "switch_up"),
    "demand": _demand,
    "split": _split,
    "kill": _kill,
    "control": _control,
}
