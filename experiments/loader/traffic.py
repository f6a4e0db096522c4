"""A scenario's `traffic`: entries, demand files and gravity models, and their pinned splits."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from controller.ipc.protocol import Claim
from experiments.loader.demand import (
    MOST_CHANGES,
    SHORTEST_STEP_S,
    first_level_mbps,
    read_cycle,
    read_demand,
    read_each,
    replay,
)
from experiments.loader.matrices import FILE_KEYS, SERIES_KEYS, read_matrix, read_series
from experiments.loader.tree import Value
from experiments.scenario import Cycle, DemandEvent, Entry, Share
from topos import model, names, units
from topos.model import Demands, Flow, Topology, TrafficClass
from topos.text import located
from topos.traffic import count_flows, gravity
from topos.workloads import daily

Fields = Mapping[str, Value]
Pinned = tuple[Share, ...]

PROTOCOLS: tuple[str, ...] = get_args(Entry.model_fields["protocol"].annotation)
MODEL_KEYS = ("seed", "classes", "pairs")
DAILY_KEYS = (*MODEL_KEYS, "step", "bursts")
SHARED_KEYS = ("protocol", "service")
ENTRY_KEYS = ("demand", "cycle", "class", "split", "weight", "obeys", "slot", *SHARED_KEYS)
TRANSFER_KEYS = ("transfer", "start")
MOST_BYTES = 10**18
DAILY_STEP_S = 300.0
LONGEST_SERVICE = 200
LEAST_WEIGHT, MOST_WEIGHT = 1e-6, 1e6


def read_traffic(
    section: Value,
    topology: Topology,
    base: Path | None,
    duration_s: float,
    slots: float = math.inf,
    starts: list[DemandEvent] | None = None,
) -> list[Entry]:
    """Read `traffic` into entries, expanding demand files and models to one for each flow.

    `slots` is the number of slots that a flow has. The events that start transfers after time 0
    are added to `starts`.
    """
    entries: list[Entry] = []
    pinned: dict[Flow, tuple[Pinned, Value]] = {}
    weights: dict[Claim, tuple[float, Value]] = {}
    for item in _items(section):
        for entry in _read_item(item, topology, base, duration_s):
            if entry.transfer_bytes and (at_s := _read_start(item, duration_s)):
                event = DemandEvent(at_s=at_s, entry=len(entries), demand_mbps=entry.demand_mbps)
                ([] if starts is None else starts).append(event)
                entries.append(entry.model_copy(update={"demand_mbps": 0.0}))
            else:
                entries.append(entry)
            if entry.slot is not None and entry.slot >= slots:
                item.fail(f"slot must be from 0 to {slots - 1}, or `control` needs more `slots`")
            if entry.split:
                split, first = pinned.setdefault(entry.flow, (entry.split, item))
                if not _agree(split, entry.split):
                    item.fail(
                        f"{entry.flow} has another split at {first.place}; "
                        "entries of one pair and class share one split"
                    )
            if "weight" in entry.model_fields_set:
                weight, first = weights.setdefault(entry.claim, (entry.weight, item))
                if weight != entry.weight:
                    item.fail(
                        f"the service {entry.service!r} has weight {weight:g} for {entry.flow} "
                        f"at {first.place}; its hosts share one weight"
                    )

    def completed(entry: Entry) -> Entry:
        """A split belongs to a flow and a weight to a service, whichever entry names it."""
        split = pinned[entry.flow][0] if entry.flow in pinned else None
        weight = weights[entry.claim][0] if entry.claim in weights else entry.weight
        return entry.model_copy(update={"split": split, "weight": weight})

    return [completed(entry) for entry in entries]


def count_modelled(section: Value, topology: Topology) -> int:
    """How many entries the models of `traffic` will make, without making them."""
    count = 0
    for item in _items(section):
        for key, optional in (("gravity", MODEL_KEYS), ("daily", DAILY_KEYS)):
            if item.has(key):
                model = _read_model(item.at(key).fields(("total",), optional))
                count += count_flows(topology, model["classes"], model["pairs"])
    return count


def has_cycles(section: Value) -> bool:
    """Whether any entry of `traffic` will have a cycle."""
    return any(item.has(key) for item in _items(section) for key in ("cycle", "series", "daily"))


def _items(section: Value) -> list[Value]:
    return section.items() if section.is_list or section.is_null else [section]


def new_entry(flow: Flow, demand_mbps: float, fields: Fields, **more: Any) -> Entry:
    """An entry with whichever of protocol, service, weight, obeys and slot `fields` give."""
    readers = {
        "protocol": read_protocol,
        "service": read_service,
        "weight": _read_weight,
        "obeys": Value.boolean,
        "slot": _read_slot,
    }
    given = {key: read(fields[key]) for key, read in readers.items() if key in fields}
    return Entry.model_validate({**flow.to_json(), **given, **more, "demand_mbps": demand_mbps})


def read_service(value: Value) -> str:
    """Read the name of a service, refusing one that is too long."""
    if len(value.text()) > LONGEST_SERVICE:
        value.fail(f"a service's name may have at most {LONGEST_SERVICE} characters")
    return value.text()


def read_protocol(value: Value) -> str:
    """Read one of PROTOCOLS, written in either case."""
    return value.read(lambda text: names.choice("protocol", text.lower(), PROTOCOLS))


def read_site(value: Value, topology: Topology) -> str:
    """Read the name of a site or of its host, refusing one that `topology` lacks."""
    return value.read(lambda text: names.site_or_host(text, topology))


def read_flow(fields: Fields, topology: Topology) -> Flow:
    """Read `src`, `dst` and `class` as a flow. The class is elastic unless it is given."""
    src = read_site(fields["src"], topology)
    cls = fields["class"].read(names.traffic_class) if "class" in fields else TrafficClass.ELASTIC
    return fields["dst"].read(
        lambda dst: names.flow(src, names.site_or_host(dst, topology), cls, topology)
    )


def read_split(value: Value, flow: Flow, topology: Topology) -> Pinned:
    """Read a list of {path, weight} for `flow`, as shares that add up to 1."""
    tunnels = [item.fields(("path", "weight")) for item in value.items()]
    paths: list[model.Path] = []
    for tunnel in tunnels:
        path = _read_path(tunnel["path"], flow, topology)
        if path in paths:
            tunnel["path"].fail("this path is in the split twice")
        paths.append(path)
    shares = _read_shares(value, [tunnel["weight"] for tunnel in tunnels])
    return tuple(Share(path=path, share=share) for path, share in zip(paths, shares, strict=True))


def _read_item(
    item: Value, topology: Topology, base: Path | None, duration_s: float
) -> list[Entry]:
    fields: Fields = {}
    if not item.is_mapping:
        demands = read_matrix({"file": item}, topology, base)
    elif item.has("file"):
        fields = item.fields(("file",), (*FILE_KEYS, *SHARED_KEYS))
        demands = read_matrix(fields, topology, base)
    elif item.has("series"):
        fields = item.fields(("series",), (*SERIES_KEYS, *SHARED_KEYS))
        return _cycling(read_series(fields, topology, base, duration_s), fields)
    elif item.has("gravity"):
        fields = item.fields(("gravity",), SHARED_KEYS)
        demands = _read_gravity(fields["gravity"], topology)
    elif item.has("daily"):
        fields = item.fields(("daily",), (*SHARED_KEYS, "each"))
        return _cycling(_read_daily(fields, topology, duration_s), fields)
    else:
        return [_read_entry(item, topology)]
    return [new_entry(flow, demand, fields) for flow, demand in demands.items()]


def _cycling(cycles: Mapping[Flow, Cycle], fields: Fields) -> list[Entry]:
    return [new_entry(flow, c.levels_mbps[0], fields, cycle=c) for flow, c in cycles.items()]


def _read_entry(item: Value, topology: Topology) -> Entry:
    # No file or model is here, but a misspelling of one should suggest it.
    fields = item.fields(
        ("src", "dst"), (*ENTRY_KEYS, *TRANSFER_KEYS, "file", "series", "gravity", "daily")
    )
    flow = read_flow(fields, topology)
    split = read_split(fields["split"], flow, topology) if "split" in fields else None
    if "transfer" in fields:
        return _read_transfer(item, fields, flow, split)
    if "start" in fields:
        fields["start"].fail("`start` goes with `transfer`; other traffic starts by a demand event")
    if "cycle" in fields:
        if "demand" in fields:
            item.fail("give `demand` or `cycle`, not both")
        cycle = read_cycle(fields["cycle"])
        return new_entry(flow, first_level_mbps(cycle), fields, split=split, cycle=cycle)
    if "demand" not in fields:
        item.fail(f"{item.label} needs the key 'demand', or 'cycle' or 'transfer'")
    return new_entry(flow, read_demand(fields["demand"], flow), fields, split=split)


def _read_transfer(item: Value, fields: Fields, flow: Flow, split: Pinned | None) -> Entry:
    if "cycle" in fields or ("protocol" in fields and read_protocol(fields["protocol"]) != "tcp"):
        item.fail("a `transfer` is sent once and over TCP, so it has no `cycle` and cannot be udp")
    if not 0 < (size := fields["transfer"].read(units.size_bytes)) <= MOST_BYTES:
        fields["transfer"].fail(f"a transfer must have from 1 to {MOST_BYTES:.0e} bytes")
    if flow.cls is TrafficClass.INTERACTIVE and "demand" not in fields:
        item.fail("interactive traffic is never limited, so give its transfer a `demand`")
    demand_mbps = read_demand(fields["demand"], flow) if "demand" in fields else math.inf
    return new_entry(flow, demand_mbps, fields, split=split, transfer_bytes=size)


def _read_start(item: Value, duration_s: float) -> float:
    for key, value in item.pairs():
        if key.text() == "start":
            if (at_s := value.read(units.time_s)) >= duration_s:
                value.fail(f"{at_s:g} s is not before the end, at {duration_s:g} s")
            return at_s
    return 0


def _read_weight(value: Value) -> float:
    weight = value.read(units.number)
    if not LEAST_WEIGHT <= weight <= MOST_WEIGHT:
        value.fail(f"weight must be from {LEAST_WEIGHT:f} to {MOST_WEIGHT:.0f}")
    return weight


def _read_slot(value: Value) -> int:
    if value.integer() < 0:
        value.fail("slots are numbered from 0")
    return value.integer()


def _read_gravity(value: Value, topology: Topology) -> Demands:
    model = _read_model(value.fields(("total",), MODEL_KEYS))
    with located(value.place):
        return gravity(topology, **model)


def _read_daily(item: Fields, topology: Topology, duration_s: float) -> dict[Flow, Cycle]:
    fields = item["daily"].fields(("total",), DAILY_KEYS)
    model = _read_model(fields)
    step_s = fields["step"].read(units.time_s) if "step" in fields else DAILY_STEP_S
    if "bursts" in fields:
        model["bursts"] = fields["bursts"].read(units.number)
    each_s = read_each(item, max(step_s, SHORTEST_STEP_S))
    steps = math.ceil(duration_s / each_s - 1e-9)
    if steps * (model["pairs"] or len(topology.sites) ** 2) > MOST_CHANGES:
        item["daily"].fail(f"{steps:,} matrices are too many; give a longer `step` or `each`")
    with located(item["daily"].place):
        return replay(daily(topology, steps=steps, step_s=step_s, **model), each_s)


def _read_model(fields: Fields) -> dict[str, Any]:
    classes = None
    if "classes" in fields:
        weights = fields["classes"].fields(optional=[cls.value for cls in TrafficClass])
        shares = _read_shares(fields["classes"], list(weights.values()))
        classes = dict(zip(map(TrafficClass, weights), shares, strict=True))
    return {
        "total_mbps": fields["total"].read(units.rate_mbps),
        "seed": fields["seed"].integer() if "seed" in fields else 0,
        "classes": classes,
        "pairs": fields["pairs"].integer() if "pairs" in fields else None,
    }


def _read_path(value: Value, flow: Flow, topology: Topology) -> model.Path:
    path = tuple(read_site(item, topology) for item in value.items())
    if path[:1] + path[-1:] != flow.pair:
        value.fail(f"the path must start at {flow.src!r} and end at {flow.dst!r}")
    for site in path:
        if path.count(site) > 1:
            value.fail(f"the path visits {site!r} twice")
    with located(value.place):
        for src, dst in model.hops(path):
            names.link(src, dst, topology)
    return path


def _read_shares(owner: Value, values: Sequence[Value]) -> list[float]:
    weights = [value.read(units.number) for value in values]
    if len({"%" in v.text() for v, weight in zip(values, weights, strict=True) if weight}) > 1:
        owner.fail(f"write all the weights of {owner.label} as percentages, or none")
    total = sum(weights)
    if not 0 < total < math.inf:
        owner.fail(f"the weights of {owner.label} must have a finite sum above 0")
    return [weight / total for weight in weights]


def _agree(a: Pinned, b: Pinned) -> bool:
    one, other = ({tunnel.path: tunnel.share for tunnel in split} for split in (a, b))
    return all(math.isclose(one.get(path, 0), other.get(path, 0)) for path in one | other)
