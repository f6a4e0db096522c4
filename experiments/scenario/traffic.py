"""A scenario's traffic entries, how a file names sites and flows, and the world that it is in."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from controller.ipc.protocol import Share
from controller.settings import Control
from experiments.scenario.form import (
    NAME,
    RATE,
    UNBOUNDED,
    Form,
    Spelling,
    any_case,
    by_key,
    parsed,
)
from experiments.scenario.plant import Plant
from experiments.scenario.tree import Value
from testbed.settings import Sender
from topos import names, units
from topos.errors import InputError
from topos.model import Flow, Pair, Topology, TrafficClass, hops
from topos.text import located

PROTOCOLS: tuple[str, ...] = get_args(Sender.model_fields["protocol"].annotation)
SHORTEST_STEP_S = 0.1
LONGEST_SERVICE = 200
SENDERS_KEYS = {"protocol", "congestion_control", "service", "weight", "obeys", "slot"}


def _site(value: Value, world: "World") -> str:
    """Read the name of a site or of its host, refusing one that the network lacks."""
    return value.read(lambda text: names.site_or_host(text, world.topology))


def _link(value: Value, world: "World") -> Pair:
    if not value.is_list or len(value.items()) != 2:
        value.fail(f"{value.label} needs the two ends of a link, as in [A, B]")
    a, b = (_site(end, world) for end in value.items())
    with located(value.place):
        one_way_back = (a, b) not in world.topology.link and (b, a) in world.topology.link
        return (b, a) if one_way_back else names.link(a, b, world.topology)


def _protocol(text: str) -> str:
    return names.choice("protocol", text.lower(), PROTOCOLS)


def _service(text: str) -> str:
    if len(text) > LONGEST_SERVICE:
        raise InputError(f"a service's name may have at most {LONGEST_SERVICE} characters")
    return text


def _demand(text: str) -> float:
    return math.inf if text.lower() == UNBOUNDED else units.rate_mbps(text)


def _level(text: str) -> float:
    if text.lower() == UNBOUNDED:
        raise InputError("a level cannot be unbounded; give a rate above what the links carry")
    return units.rate_mbps(text)


Site = Annotated[str, Spelling(_site, NAME)]
Link = Annotated[
    Pair, Spelling(_link, {"type": "array", "items": NAME, "minItems": 2, "maxItems": 2})
]
Class = Annotated[TrafficClass, parsed(names.traffic_class, any_case(map(str, TrafficClass)))]
Protocol = Annotated[str, parsed(_protocol, any_case(PROTOCOLS))]
Service = Annotated[str, parsed(_service, NAME)]
Demand = Annotated[float, parsed(_demand, {"anyOf": [RATE, any_case([UNBOUNDED])]})]


class Cycle(Form):
    """A demand that goes round its levels, holding each for an equal part of the period."""

    period_s: float
    levels_mbps: tuple[Annotated[float, parsed(_level, RATE)], ...]
    phase_s: float = 0
    """How far into its period the cycle is at time 0."""

    @property
    def step_s(self) -> float:
        """How long each level lasts."""
        return self.period_s / len(self.levels_mbps)

    def steps(self, until_s: float) -> tuple[NDArray[np.float64], NDArray[np.int_]]:
        """Return when each step from time 0 until `until_s` begins, and which level it has."""
        first = math.floor(self.phase_s / self.step_s + 1e-9)
        steps = np.arange(first, math.ceil((until_s + self.phase_s) / self.step_s - 1e-9))
        times_s = np.round(steps * self.step_s - self.phase_s, 6)
        return np.maximum(times_s, 0), steps % len(self.levels_mbps)

    def changes(self, until_s: float) -> list[tuple[float, float]]:
        """Return the start time and rate of each level from time 0 until `until_s`."""
        steps = zip(*self.steps(until_s), strict=True)
        return [(float(at_s), self.levels_mbps[level]) for at_s, level in steps]

    def check(self, value: Value, world: "World") -> None:
        """Refuse a cycle with one level, or with steps that are too short."""
        if len(self.levels_mbps) < 2:
            value.at("levels").fail("a cycle needs at least two levels; for one, write `demand`")
        if (step_s := round(self.step_s, 9)) < SHORTEST_STEP_S:
            least_ms = 1000 * SHORTEST_STEP_S
            value.at("period").fail(
                f"each level would last {1000 * step_s:g} ms; the least is {least_ms:g}"
            )


class Entry(Sender):
    """One line of traffic. Entries of the same pair and class share their flow's allocation."""

    split: tuple[Share, ...] | None = None
    cycle: Cycle | None = None  # if given, demand_mbps is its level at time 0

    def written(self) -> dict[str, Any]:
        """Return its item of `traffic`."""
        item = self.flow.to_json() | by_key(self, "transfer_bytes")
        if self.cycle:
            del item["demand"]
        if self.transfer_bytes:
            item["transfer"] = f"{self.transfer_bytes}B"
        return item | {"split": tunnels_of(self.split)} if self.split else item


def count_changes(entries: Iterable[Entry], duration_s: float) -> float:
    """Return about how often the cycles change demand, without building a huge list."""
    return sum(duration_s / entry.cycle.step_s for entry in entries if entry.cycle)


@dataclass
class World:
    """What a file has said so far, against which its next item is checked."""

    topology: Topology
    control: Control
    duration_s: float
    base: Path | None
    """The folder to which the file's paths are relative."""
    traffic: list[Entry] = field(default_factory=list)
    starts: list[tuple[float, int, float]] = field(default_factory=list)
    """The time, entry and Mbit/s of each transfer and command that starts after time 0."""
    faults: set[tuple[Hashable, int]] = field(default_factory=set)
    """Whatever the events so far have left down or impaired, each with its plane."""
    kills: Counter[tuple[str, str | None]] = field(default_factory=Counter)

    @cached_property
    def plant(self) -> Plant:
        """The circuits as the events so far have left them."""
        return Plant(self.topology)

    def entries_of(self, flow: Flow) -> list[int]:
        """Return the positions in `traffic` of the entries of `flow`."""
        return [i for i, entry in enumerate(self.traffic) if entry.flow == flow]

    def add(self, flow: Flow, mbps: float, form: Form, **more: Any) -> None:
        """Add a `new_entry`, with the split of its flow and the weight of its service."""
        entry = new_entry(flow, mbps, form, **more)
        split = next((each.split for each in self.traffic if each.flow == flow), None)
        weight = next((e.weight for e in self.traffic if e.claim == entry.claim), entry.weight)
        self.traffic.append(entry.model_copy(update={"split": split, "weight": weight}))

    def starting(self, at_s: float, mbps: float) -> float:
        """Have the entry that is added next want `mbps` from `at_s`. Returns its first demand."""
        if at_s:
            self.starts.append((at_s, len(self.traffic), mbps))
        return 0.0 if at_s else mbps

    def check_time(self, value: Value, at_s: float, what: str = "") -> None:
        """Raise an InputError at `value` unless `at_s` is before the end. `what` leads the time."""
        if at_s >= self.duration_s:
            value.fail(f"{what}{at_s:g} s is not before the end, at {self.duration_s:g} s")


def new_entry(flow: Flow, demand_mbps: float, form: Form, **more: Any) -> Entry:
    """An entry with whichever of `SENDERS_KEYS` that `form` was given."""
    keys = form.model_fields_set & SENDERS_KEYS
    given = {key: getattr(form, key) for key in keys}
    return Entry.model_validate({**flow._asdict(), **given, **more, "demand_mbps": demand_mbps})


def check_bounded(value: Value, cls: TrafficClass, mbps: float | None) -> None:
    """Raise an InputError at `value` if it gives interactive traffic an unbounded demand."""
    if cls is TrafficClass.INTERACTIVE and mbps == math.inf:
        value.fail("interactive traffic is never limited, so it cannot be unbounded; give a rate")


class FlowForm(Form):
    """The keys that name a flow."""

    src: Site
    dst: Site
    cls: Class = Field(default=TrafficClass.ELASTIC, alias="class")

    @property
    def flow(self) -> Flow:
        """The flow that they name."""
        return Flow(self.src, self.dst, self.cls)

    def check(self, value: Value, world: World) -> None:
        """Refuse a flow that the network cannot have."""
        with located(value.at("dst").place):
            names.flow(*self.flow, world.topology)


class Tunnel(Form):
    """One path of a pinned split, and its weight against the others."""

    path: tuple[Site, ...]
    weight: float

    def check(self, value: Value, world: World) -> None:
        """Refuse a path with a loop or a missing link."""
        for site in self.path:
            if self.path.count(site) > 1:
                value.at("path").fail(f"the path visits {site!r} twice")
        with located(value.at("path").place):
            for src, dst in hops(self.path):
                names.link(src, dst, world.topology)


def split_of(tunnels: Sequence[Tunnel], value: Value, flow: Flow) -> tuple[Share, ...]:
    """Turn the `tunnels` that `value` lists for `flow` into shares that add up to 1."""
    paths = [tunnel.path for tunnel in tunnels]
    for number, (path, item) in enumerate(zip(paths, value.items(), strict=True)):
        if path[:1] + path[-1:] != flow.pair:
            item.at("path").fail(f"the path must start at {flow.src!r} and end at {flow.dst!r}")
        if path in paths[:number]:
            item.at("path").fail("this path is in the split twice")
    shares = read_shares(value, [item.at("weight") for item in value.items()])
    return tuple(Share(path=path, share=share) for path, share in zip(paths, shares, strict=True))


def tunnels_of(split: Iterable[Share]) -> tuple[Tunnel, ...]:
    """Return a split as a file has it."""
    return tuple(Tunnel(path=part.path, weight=part.share) for part in split)


def read_shares(owner: Value, values: Sequence[Value]) -> list[float]:
    """Read the weights in `owner` as shares that add up to 1."""
    weights = [value.read(units.number) for value in values]
    if len({"%" in v.text() for v, weight in zip(values, weights, strict=True) if weight}) > 1:
        owner.fail(f"write all the weights of {owner.label} as percentages, or none")
    total = sum(weights)
    if not 0 < total < math.inf:
        owner.fail(f"the weights of {owner.label} must have a finite sum above 0")
    return [weight / total for weight in weights]
