"""The kinds of item in a scenario's `traffic`. Each is a model that makes its entries."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import ConfigDict, Field

from controller.ipc.protocol import Claim, Share
from controller.te.model import SolverError
from experiments.loader.network import options_form, options_of
from experiments.loader.reading import FOR_DEMANDS
from experiments.scenario.form import (
    FRACTION,
    Form,
    Spelling,
    any_case,
    keys_of,
    parsed,
    quantity,
    read,
)
from experiments.scenario.traffic import (
    SHORTEST_STEP_S,
    Class,
    Cycle,
    Demand,
    Entry,
    FlowForm,
    Protocol,
    Service,
    Tunnel,
    World,
    check_bounded,
    count_changes,
    new_entry,
    read_shares,
    split_of,
)
from experiments.scenario.tree import Value
from testbed.settings import CongestionControl
from topos import names, units
from topos.errors import InputError
from topos.formats.series import evenly, stack
from topos.load import load_demands, load_series
from topos.model import Demands, Flow, Matrices, Pair, Topology, TrafficClass
from topos.text import located, note
from topos.traffic import count_flows, gravity
from topos.workloads import BURSTS, Floats, daily

MOST_BYTES = 10**18
MOST_CHANGES = 5_000_000
MOST_LOAD = 10
LEAST_WEIGHT, MOST_WEIGHT = 1e-6, 1e6
_PAIRS = "Keep this many of the largest pairs."
_LOAD = "The highest link utilisation under the best routing of the largest matrix."

Size = Annotated[int, parsed(units.size_bytes, quantity("[kKMGT]?i?B", "50MB"))]
_CONTROLS = get_args(CongestionControl)


def _control(text: str) -> str:
    return names.choice("congestion control", text.lower(), _CONTROLS)


class Item(Form):
    """An item of `traffic`, which stands for one entry or for many."""

    protocol: Protocol = "tcp"
    congestion_control: Annotated[str, parsed(_control, any_case(_CONTROLS))] = "cubic"
    service: Service = "default"

    def check(self, value: Value, world: World) -> None:
        """Refuse a congestion control for UDP."""
        super().check(value, world)
        if self.protocol != "tcp" and value.has("congestion_control"):
            value.at("congestion_control").fail("only TCP has a congestion control")

    @abstractmethod
    def entries(self, value: Value, world: World) -> list[Entry]:
        """Make its entries. It was read from `value`."""

    def count_modelled(self, topology: Topology) -> int:
        """How many entries a traffic model will make, without making them."""
        return 0

    @property
    def has_cycles(self) -> bool:
        """Whether its entries will have cycles."""
        return isinstance(self, _Replayed) or "cycle" in self.model_fields_set

    def _steady(self, demands: Demands) -> list[Entry]:
        return [new_entry(flow, mbps, self) for flow, mbps in demands.items()]


class Host(Item, FlowForm):
    """One host's traffic to one site: a demand, a cycle of demands, or a transfer."""

    model_config = ConfigDict(
        json_schema_extra={
            "oneOf": [
                {"required": ["cycle"]},
                {"anyOf": [{"required": ["demand"]}, {"required": ["transfer"]}]},
            ],
            "dependencies": {"start": ["transfer"]},
        }
    )

    demand_mbps: Demand | None = None
    cycle: Cycle | None = None
    transfer: Size | None = None
    start_s: float = 0
    split: tuple[Tunnel, ...] | None = None
    weight: float = 1
    obeys: bool = True
    slot: int | None = None

    def check(self, value: Value, world: World) -> None:
        """Refuse keys that do not go together, such as `start` with no `transfer`."""
        super().check(value, world)
        check_bounded(value.at("demand"), self.cls, self.demand_mbps)
        if self.transfer is not None:
            self._check_transfer(self.transfer, value, world)
        elif value.has("start"):
            value.at("start").fail(
                "`start` goes with `transfer`; other traffic starts by a demand event"
            )
        elif self.cycle and self.demand_mbps is not None:
            value.fail("give `demand` or `cycle`, not both")
        elif not self.cycle and self.demand_mbps is None:
            value.fail(f"{value.label} needs the key 'demand', or 'cycle' or 'transfer'")
        if not LEAST_WEIGHT <= self.weight <= MOST_WEIGHT:
            value.at("weight").fail(f"weight must be from {LEAST_WEIGHT:f} to {MOST_WEIGHT:.0f}")
        if (slot := self.slot or 0) < 0:
            value.at("slot").fail("slots are numbered from 0")
        if slot >= (slots := world.control.slots):
            value.fail(f"slot must be from 0 to {slots - 1}, or `control` needs more `slots`")

    def _check_transfer(self, size: int, value: Value, world: World) -> None:
        if self.cycle or self.protocol != "tcp":
            value.fail(
                "a `transfer` is sent once and over TCP, so it has no `cycle` and cannot be udp"
            )
        if not 0 < size <= MOST_BYTES:
            value.at("transfer").fail(f"a transfer must have from 1 to {MOST_BYTES:.0e} bytes")
        if self.cls is TrafficClass.INTERACTIVE and self.demand_mbps is None:
            value.fail("interactive traffic is never limited, so give its transfer a `demand`")
        world.check_time(value.at("start"), self.start_s)

    def entries(self, value: Value, world: World) -> list[Entry]:
        """The one entry that it states."""
        flow, cycle = self.flow, self.cycle
        split = None if self.split is None else split_of(self.split, value.at("split"), flow)
        mbps = math.inf if self.demand_mbps is None else self.demand_mbps
        if cycle:
            cycle = cycle.model_copy(update={"phase_s": cycle.phase_s % cycle.period_s})
            mbps = cycle.changes(SHORTEST_STEP_S)[0][1]
        mbps = world.starting(self.start_s, mbps)
        return [new_entry(flow, mbps, self, split=split, cycle=cycle, transfer_bytes=self.transfer)]


class _Replayed(Item):
    each_s: float | None = Field(default=None, description="How long one matrix lasts in the run.")

    def check(self, value: Value, world: World) -> None:
        super().check(value, world)
        if self.each_s is not None and self.each_s < SHORTEST_STEP_S:
            value.at("each").fail(f"a matrix must last at least {1000 * SHORTEST_STEP_S:g} ms")

    def _cycling(self, series: Matrices, each_s: float) -> list[Entry]:
        """An entry for each flow, which goes round its demands in `series`."""
        entries = []
        for flow, column in zip(series.flows, series.mbps.T.tolist(), strict=True):
            levels = tuple(float(f"{mbps:.6g}") for mbps in column)
            cycle = Cycle(period_s=each_s * len(series), levels_mbps=levels)
            entries.append(new_entry(flow, levels[0], self, cycle=cycle))
        return entries


_DemandOptions: Any = options_form(FOR_DEMANDS)


class _FromFile(Item, _DemandOptions):
    matrix: int = Field(default=0, ge=0, description="Which matrix, or the first, counting from 0.")
    cls: Class | None = Field(default=None, alias="class")
    pairs: int | None = Field(default=None, ge=1, description=_PAIRS)
    load: float | None = Field(default=None, description=_LOAD)
    total_mbps: float | None = None

    def _thinned_and_scaled(self, series: Matrices, value: Value, topology: Topology) -> Matrices:
        if self.cls:
            series = _in_class(series, self.cls)
        if self.pairs:
            series = _largest(series, self.pairs, value.at("pairs").place)
        if self.load is not None and self.total_mbps is not None:
            value.at("total").fail("give `load` or `total`, not both")
        if self.load is None and self.total_mbps is None:
            return series
        target, totals = value.at("total" if self.load is None else "load"), series.mbps.sum(axis=1)
        if not 1e-100 < totals.max() < math.inf:
            target.fail("there is no demand to scale: the matrix is empty")
        if self.total_mbps is not None:
            return series.scaled(self.total_mbps / totals.max())
        if not self.load or self.load > MOST_LOAD:
            target.fail(f"load must be above 0 and at most {MOST_LOAD:.0%}; write it as 80% or 0.8")
        with located(target.place):
            return series.scaled(self.load / _load(series[int(totals.argmax())], topology))


def _in_class(series: Matrices, cls: TrafficClass) -> Matrices:
    """The same demand, all in one class."""
    pairs, mbps = _by_pair(series)
    return Matrices(tuple(Flow(*pair, cls) for pair in pairs), mbps, series.step_s)


def _by_pair(series: Matrices) -> tuple[list[Pair], Floats]:
    column: dict[Pair, int] = {}
    columns = [column.setdefault(flow.pair, len(column)) for flow in series.flows]
    mbps = np.zeros((len(series), len(column)))
    np.add.at(mbps.T, np.array(columns, dtype=np.intp), series.mbps.T)
    return list(column), mbps


def _largest(series: Matrices, count: int, place: str) -> Matrices:
    """The pairs that send most over the whole series."""
    pairs, mbps = _by_pair(series)
    if len(pairs) <= count:
        return series
    sums = mbps.sum(axis=0)
    largest = np.argsort(-sums, kind="stable")[:count]
    share = sums[largest].sum() / (sums.sum() or 1)
    note(place, f"keeping {count:,} of {len(pairs):,} pairs, with {share:.0%} of the demand")
    kept = {pairs[index] for index in largest}
    columns = [index for index, flow in enumerate(series.flows) if flow.pair in kept]
    return Matrices(tuple(series.flows[i] for i in columns), series.mbps[:, columns], series.step_s)


def _load(demands: Demands, topology: Topology) -> float:
    """The utilisation of the busiest link under the best routing."""
    from controller.te.allocators.optimum import optimal_utilisation

    if not topology.links:
        raise InputError(f"{topology.name} has no link to load")
    try:
        return optimal_utilisation(topology, demands)
    except SolverError as error:
        raise InputError(f"the load cannot be computed: {error}; give `total` instead") from None


class Matrix(_FromFile):
    """One matrix of a demand file."""

    shorthand = "file"
    file: str

    def entries(self, value: Value, world: World) -> list[Entry]:
        """A steady entry for each flow of the matrix."""
        topology, options = world.topology, options_of(self)
        with located(value.at("file").place):
            demands = load_demands(self.file, topology, world.base, options, self.matrix)
        return self._steady(self._thinned_and_scaled(stack([demands]), value, topology)[0])


class Series(_Replayed, _FromFile):
    """The matrices of a file or a folder, one after the other."""

    series: str
    count: int | None = Field(default=None, ge=1, description="How many matrices to replay.")

    def entries(self, value: Value, world: World) -> list[Entry]:
        """An entry for each flow, which steps through the chosen matrices."""
        named, first = value.at("series"), self.matrix
        with located(named.place):
            series = load_series(self.series, world.topology, world.base, options_of(self))
            if (last := first + (self.count or 1) - 1) >= len(series):
                named.fail(f"there is no matrix {last}: it holds {len(series)}, counted from 0")
            chosen = slice(first, last + 1 if self.count else None)
            lasts_s = None if series.lasts_s is None or self.each_s else series.lasts_s[chosen]
            series = Matrices(series.flows, series.mbps[chosen], series.step_s, lasts_s)
            series = evenly(series, named.place)
        if (each_s := self.each_s or series.step_s) < SHORTEST_STEP_S:
            named.fail(f"its matrices are only {each_s:g} s apart; give a longer `each`")
        used = series.mbps.any(axis=0)
        flows = tuple(series.flows[column] for column in np.flatnonzero(used))
        series = Matrices(flows, series.mbps[:, used], each_s)
        series = self._thinned_and_scaled(series, value, world.topology)
        if (played := max(1, math.ceil(world.duration_s / each_s - 1e-9))) < len(series):
            note(
                named.place,
                f"the run ends after {played:,} of the {len(series):,} matrices; "
                "see `each`, `matrix` and `count`",
            )
        return self._cycling(Matrices(series.flows, series.mbps[:played], each_s), each_s)


def _classes(value: Value, _: World) -> dict[TrafficClass, float]:
    weights = value.fields(optional=[cls.value for cls in TrafficClass])
    shares = read_shares(value, list(weights.values()))
    return dict(zip(map(TrafficClass, weights), shares, strict=True))


_CLASSES = {
    "type": "object",
    "properties": {cls.value: FRACTION for cls in TrafficClass},
    "additionalProperties": False,
}


class _GravityModel(Form):
    total_mbps: float
    seed: int = 0
    classes: Annotated[dict[TrafficClass, float], Spelling(_classes, _CLASSES)] | None = None
    pairs: int | None = Field(default=None, description=_PAIRS)


class _DailyModel(_GravityModel):
    step_s: float = 300.0
    bursts: float = BURSTS


class Gravity(Item):
    """A matrix drawn from a gravity model."""

    gravity: _GravityModel

    def entries(self, value: Value, world: World) -> list[Entry]:
        """A steady entry for each flow of a gravity matrix."""
        with located(value.at("gravity").place):
            return self._steady(gravity(world.topology, **dict(self.gravity)))

    def count_modelled(self, topology: Topology) -> int:
        """Count its flows, without making them."""
        return count_flows(topology, self.gravity.classes, self.gravity.pairs)


class Daily(_Replayed):
    """Gravity matrices with a daily cycle and bursts."""

    daily: _DailyModel

    def entries(self, value: Value, world: World) -> list[Entry]:
        """An entry for each flow, which follows the model's day."""
        each_s = self.each_s or max(self.daily.step_s, SHORTEST_STEP_S)
        steps, model = math.ceil(world.duration_s / each_s - 1e-9), value.at("daily")
        if steps * (self.daily.pairs or len(world.topology.sites) ** 2) > MOST_CHANGES:
            model.fail(f"{steps:,} matrices are too many; give a longer `step` or `each`")
        with located(model.place):
            return self._cycling(daily(world.topology, steps=steps, **dict(self.daily)), each_s)

    def count_modelled(self, topology: Topology) -> int:
        """Count its flows, without making them."""
        return count_flows(topology, self.daily.classes, self.daily.pairs)


KINDS: dict[str, type[Item]] = {
    "file": Matrix,
    "series": Series,
    "gravity": Gravity,
    "daily": Daily,
}
"""By the key that tells each from a `Host`."""


def read_items(section: Value, world: World) -> list[tuple[Item, Value]]:
    """Read the items of `traffic`, each with its place. No file is opened, and no model drawn."""
    values = section.items() if section.is_list or section.is_null else [section]
    return [(read(value, _kind_of(value), world), value) for value in values]


def _kind_of(value: Value) -> type[Item]:
    if not value.is_mapping:
        return Matrix
    for key, kind in KINDS.items():
        if value.has(key):
            return kind
    value.fields(optional=[*keys_of(Host), *KINDS])  # a misspelt kind is suggested too
    return Host


def add_entries(items: Sequence[tuple[Item, Value]], section: Value, world: World) -> None:
    """Fill `world.traffic`. A flow's entries share a split, and a service's share a weight."""
    pinned: dict[Flow, tuple[tuple[Share, ...], Value]] = {}
    weights: dict[Claim, tuple[float, Value]] = {}
    for item, value in items:
        for entry in item.entries(value, world):
            world.traffic.append(entry)
            if entry.split:
                split, first = pinned.setdefault(entry.flow, (entry.split, value))
                if not _agree(split, entry.split):
                    value.fail(
                        f"{entry.flow} has another split at {first.place}; "
                        "entries of one pair and class share one split"
                    )
            if "weight" in entry.model_fields_set:
                weight, first = weights.setdefault(entry.claim, (entry.weight, value))
                if weight != entry.weight:
                    value.fail(
                        f"the service {entry.service!r} has weight {weight:g} for {entry.flow} "
                        f"at {first.place}; its hosts share one weight"
                    )
    for number, entry in enumerate(world.traffic):
        shared = pinned[entry.flow][0] if entry.flow in pinned else None
        weight = weights[entry.claim][0] if entry.claim in weights else entry.weight
        world.traffic[number] = entry.model_copy(update={"split": shared, "weight": weight})
    if (changes := count_changes(world.traffic, world.duration_s)) > MOST_CHANGES:
        section.fail(
            f"the cycles change demand {changes:,.0f} times, and the most is {MOST_CHANGES:,}; "
            "give longer periods or a shorter duration"
        )


def _agree(a: Sequence[Share], b: Sequence[Share]) -> bool:
    one, other = ({tunnel.path: tunnel.share for tunnel in split} for split in (a, b))
    return all(math.isclose(one.get(path, 0), other.get(path, 0)) for path in one | other)
