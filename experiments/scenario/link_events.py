"""The events of links and switches.

Those of circuits and risk groups come down to two, as the file is read: a link goes down or up, or
its capacity changes.
"""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field

from experiments.scenario.base_event import BaseEvent
from experiments.scenario.form import FRACTION, Form, parsed
from experiments.scenario.plant import Plant
from experiments.scenario.traffic import Link, Site, World
from experiments.scenario.tree import Value
from topos import model, names, units
from topos.errors import InputError
from topos.failures import Circuit, Failure, groups_of
from topos.model import Pair, Topology
from topos.text import counted, located

if TYPE_CHECKING:
    from experiments.scenario import Scenario

PLANES = ("a", "b")


class _Fault(BaseEvent):
    """An event of a link or a switch, of which a site may have one in each of two planes."""

    plane: int | None = None  # None: every plane

    def _planes(self, world: World) -> list[int]:
        return [plane for plane in range(world.topology.planes) if self.plane in (None, plane)]

    def _turn(self, value: Value, world: World, what: str, key: Hashable, down: bool) -> Self:
        """Mark `key` as down or up, and return the event for only the planes that this changes."""
        changed = [each for each in self._planes(world) if down != ((key, each) in world.faults)]
        if not changed:
            where = "" if self.plane is None else f" in plane {PLANES[self.plane]}"
            value.fail(f"{what}{where} is {'already' if down else 'not'} down at that time")
        world.faults ^= {(key, each) for each in changed}
        plane = None if len(changed) == world.topology.planes else changed[0]
        return self.model_copy(update={"plane": plane})

    def _told(self, where: str, what: str = "") -> str:
        plane = "" if self.plane is None else f" ({PLANES[self.plane]})"
        return f"{what or self.kind.replace('_', ' ')}: {where}{plane}"


class LinkEvent(_Fault):
    """A link loses or regains its carrier, in both directions."""

    kind: Literal["link_down", "link_up"]
    link: Link
    circuit: int | None = Field(default=None, ge=0, description="One alone, counted from 0.")
    cause: str | None = None  # such as its risk group

    def describe(self, scenario: "Scenario") -> str:
        """As in "link down: LA–NY"."""
        told = self._told(str(Circuit(self.link, self.circuit)))
        return f"{told} ({self.cause})" if self.cause else told

    def expanded(self, value: Value, world: World) -> list[Any]:
        """A link with no circuit left stays down, and one that has more only loses capacity."""
        if self.circuit is None:
            event = self.applied(value, world)
            return [event] if world.plant.working(self.link) else []
        count = max(len(way.each_circuit) for way in world.topology.ways(self.link))
        if self.plane is not None:
            value.fail("give `circuit` or `plane`, not both")
        if self.circuit >= count:
            value.fail(f"{_link_text(self.link)} has {counted(count, 'circuit')}, counted from 0")
        circuit, down = Circuit(self.link, self.circuit), self.kind == "link_down"
        if down == world.plant.is_held(circuit, None):
            value.fail(f"{circuit} is {'already' if down else 'not'} down at that time")
        return _unless_cut(_turned(world.plant, [circuit], down, self.at_s, None), world)

    def applied(self, value: Value, world: World) -> Self:
        """Only a link that is up can go down, and the other way round."""
        down = self.kind == "link_down"
        return self._turn(value, world, _link_text(self.link), frozenset(self.link), down)


def _link_text(link: Pair) -> str:
    return f"the link between {link[0]!r} and {link[1]!r}"


def _loss(text: str) -> float:
    if not text.endswith("%") or not 0 < (percent := units.number(text[:-1].strip())) <= 100:
        raise InputError(f"{text!r} is not a percentage above 0 and up to 100, such as 2%")
    return percent / 100


class _Directions(Form):
    """Both directions of a link, or the one between `from` and `to`."""

    shorthand: ClassVar[str | None] = "link"
    link: Link | None = None
    src: Site | None = Field(default=None, alias="from")
    dst: Site | None = Field(default=None, alias="to")

    def named(self, value: Value, world: World) -> tuple[Pair, bool]:
        """Return the link, and whether only that direction of it is meant."""
        if self.link and not (self.src or self.dst):
            return self.link, False
        if self.link or not (self.src and self.dst):
            value.fail(f"{value.label} needs either `link`, or `from` and `to` for one direction")
        with located(value.place):
            return names.link(self.src, self.dst, world.topology), True


def _ends(link: Pair, one_way: bool) -> dict[str, object]:
    return {"from": link[0], "to": link[1]} if one_way else {"link": link}


class _Lossy(_Directions):
    """A link, or one direction of it, and the share of packets that it loses at random."""

    shorthand = None
    loss: Annotated[float, parsed(_loss, FRACTION)]


class ImpairEvent(_Fault):
    """A link loses packets and keeps its carrier. `heal` ends that."""

    forms: ClassVar = {"blackhole": _Directions, "lossy": _Lossy, "heal": _Directions}
    kind: Literal["blackhole", "lossy", "heal"]
    link: Pair
    one_way: bool = False  # True: only from link[0] to link[1]
    loss: float = 0  # the share of packets lost from now on: 1 for a blackhole, 0 once healed

    def describe(self, scenario: "Scenario") -> str:
        """As in "2% loss: LA → NY"."""
        what = f"{self.loss * 100:g}% loss" if self.kind == "lossy" else self.kind
        return self._told((" → " if self.one_way else "–").join(self.link), what)

    @classmethod
    def resolve(cls, form: _Directions, value: Value, world: World) -> dict[str, Any]:
        """A file names both directions by `link`, or one by `from` and `to`."""
        loss = form.loss if isinstance(form, _Lossy) else float(value.label == "blackhole")
        link, one_way = form.named(value, world)
        return {"link": link, "one_way": one_way, "loss": loss}

    def applied(self, value: Value, world: World) -> Self:
        """Only a link that loses packets can be healed."""
        ways = [self.link] if self.one_way else [self.link, self.link[::-1]]
        wires = {(way, plane) for way in ways for plane in self._planes(world)}
        if self.kind == "heal" and not wires & world.faults:
            value.fail(f"{_link_text(self.link)} loses nothing at that time")
        world.faults = world.faults - wires if self.kind == "heal" else world.faults | wires
        return self

    def written(self, scenario: "Scenario") -> object:
        """Only `lossy` states its loss."""
        ends = _ends(self.link, self.one_way)
        return {**ends, "loss": f"{100 * self.loss:g}%"} if self.kind == "lossy" else ends


class SwitchEvent(_Fault):
    """A site's switch stops, losing its links and rules, or starts again."""

    kind: Literal["switch_down", "switch_up"]
    site: Site

    def describe(self, scenario: "Scenario") -> str:
        """As in "switch down: NY"."""
        return self._told(self.site)

    def applied(self, value: Value, world: World) -> Self:
        """Only a switch that is up can go down, and the other way round."""
        down = self.kind == "switch_down"
        return self._turn(value, world, f"the switch at {self.site!r}", self.site, down)


class Settled(_Directions):
    """A link, or one direction of it, that a file gives settings."""

    shorthand = None

    def pairs(self, value: Value, world: World) -> list[Pair]:
        """Return the directions that it names."""
        link, one_way = self.named(value, world)
        return [link] if one_way else [way.pair for way in world.topology.ways(link)]


class _NewCapacity(Settled):
    """A link, or one direction of it, and its capacity from now on, with every circuit up."""

    capacity_mbps: float = Field(gt=0, allow_inf_nan=False)


class CapacityEvent(BaseEvent):
    """A link's capacity changes: by decree, or because one of its circuits goes down or up."""

    forms: ClassVar = {"capacity": _NewCapacity}
    kind: Literal["capacity"] = "capacity"
    link: Pair
    one_way: bool = False
    ways: tuple[model.Link, ...] = ()  # the link's directions from now on
    capacity_mbps: float | None = None  # as decreed
    circuit: int | None = None  # the one that goes down or up
    turns: Literal["link_down", "link_up"] | None = None
    cause: str | None = None

    def describe(self, scenario: "Scenario") -> str:
        """As in "capacity 400: LA–NY"."""
        link = (" → " if self.one_way else "–").join(self.link)
        mbps = next((way.capacity_mbps for way in self.ways if way.pair == self.link), 0)
        why = f"circuit {self.circuit} {self.turns.removeprefix('link_')}, " if self.turns else ""
        return f"{why}capacity {mbps:g}: {link}" + (f" ({self.cause})" if self.cause else "")

    @classmethod
    def resolve(cls, form: _NewCapacity, value: Value, world: World) -> dict[str, Any]:
        """A file names both directions by `link`, or one by `from` and `to`."""
        link, one_way = form.named(value, world)
        world.plant.resize(form.pairs(value, world), form.capacity_mbps)
        ways = world.plant.news(link)
        return {"link": link, "one_way": one_way, "ways": ways, "capacity_mbps": form.capacity_mbps}

    @property
    def key(self) -> str | None:
        """A circuit's event is written as that."""
        return "capacity" if self.capacity_mbps else self.turns

    def written(self, scenario: "Scenario") -> object:
        """The link, with the circuit or the capacity."""
        more = {"circuit": self.circuit} if self.turns else {"capacity": self.capacity_mbps}
        return _ends(self.link, self.one_way) | more


class DrainEvent(BaseEvent):
    """The controller moves all traffic off a link that still works, or may use it again."""

    kind: Literal["drain", "undrain"]
    link: Link

    def describe(self, scenario: "Scenario") -> str:
        """As in "drain: LA–NY"."""
        return f"{self.kind}: {'–'.join(self.link)}"

    def applied(self, value: Value, world: World) -> Self:
        """Only a link that is in use can be drained, and the other way round."""
        mark = (("drained", frozenset(self.link)), 0)
        if (draining := self.kind == "drain") == (mark in world.faults):
            value.fail(
                f"{_link_text(self.link)} is {'already' if draining else 'not'} drained then"
            )
        world.faults ^= {mark}
        return self


class GroupEvent(BaseEvent):
    """Every circuit of a shared-risk group fails, or is repaired."""

    kind: Literal["group_down", "group_up"]
    group: str

    def describe(self, scenario: "Scenario") -> str:
        """As in "group down: duct"."""
        return f"{self.kind.replace('_', ' ')}: {self.group}"

    def expanded(self, value: Value, world: World) -> list[Any]:
        """A circuit that is in two groups is down while either is."""
        groups, down = groups_of(world.topology), self.kind == "group_down"
        with located(value.place):
            circuits = groups[names.choice("risk group", self.group, groups)]
        if down == world.plant.is_held(circuits[0], cause := f"group {self.group}"):
            value.fail(
                f"the group {self.group!r} is {'already' if down else 'not'} down at that time"
            )
        return _unless_cut(_turned(world.plant, circuits, down, self.at_s, cause), world)


def _turned(
    plant: Plant, circuits: Iterable[Circuit], down: bool, at_s: float, cause: str | None
) -> list[LinkEvent | CapacityEvent]:
    """Take circuits down or up, and return what that does to their links."""
    events: list[LinkEvent | CapacityEvent] = []
    kind: Literal["link_down", "link_up"] = "link_down" if down else "link_up"
    for circuit in circuits:
        own: Any = {"at_s": at_s, "link": circuit.link, "circuit": circuit.number, "cause": cause}
        before = plant.working(circuit.link)
        plant.hold(circuit, cause, down)
        after = plant.working(circuit.link)
        if after != before and (ways := plant.news(circuit.link)):
            events.append(CapacityEvent(**own, ways=ways, turns=kind if before else None))
        if bool(after) != bool(before):
            events.append(LinkEvent(**own, kind=kind))
    return events


def _unless_cut(events: list[LinkEvent | CapacityEvent], world: World) -> list[Any]:
    """Leave down whatever a `link_down` of the whole link still holds down."""
    kept: list[Any] = []
    for event in events:
        planes = range(world.topology.planes)
        up = [plane for plane in planes if (frozenset(event.link), plane) not in world.faults]
        whole = isinstance(event, CapacityEvent) or len(up) == len(planes)
        kept += [event] if whole else [event.model_copy(update={"plane": plane}) for plane in up]
    return kept


def events_of(
    failure: Failure, topology: Topology, at_s: float
) -> list[LinkEvent | CapacityEvent] | list[SwitchEvent]:
    """Return the events by which `failure` befalls a network that is intact."""
    if failure.cause and failure.cause[0] == "site":
        return [SwitchEvent(kind="switch_down", at_s=at_s, site=failure.cause[1])]
    return _turned(Plant(topology), failure.circuits, True, at_s, failure.cause and str(failure))
