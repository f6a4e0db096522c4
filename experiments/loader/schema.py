"""A JSON Schema of scenario files, for editors. The loader checks more: sites, times and sums.

Settings come from their models, and the other keys from the loader's own tables.
"""

from collections.abc import Collection, Iterable, Mapping
from enum import Enum
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from controller.te.schemes import SCHEMES
from controller.te.tunnels.find import PATHS
from experiments.acts import UNITS
from experiments.loader import acts, events, expect, matrices, programs, reading, traffic
from experiments.loader.file import REQUIRED, SETTINGS
from experiments.loader.settings import keys_of, required_keys, unit_suffix
from topos.formats import FORMATS
from topos.model import TrafficClass
from topos.networks.builtin import NETWORKS

Schema = dict[str, Any]

_NUMBER = r"^\s*\+?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?\s*"
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


def _quantity(unit: str, *examples: str) -> Schema:
    pattern = f"{_NUMBER}({unit})?\\s*$"
    return {"type": ["number", "string"], "minimum": 0, "pattern": pattern, "examples": [*examples]}


def _object(properties: Schema, *required: str) -> Schema:
    shape = {"type": "object", "properties": properties, "additionalProperties": False}
    return shape | ({"required": list(required)} if required else {})


def _list(item: Schema, **more: int) -> Schema:
    return {"type": "array", "items": item, **more}


def _either(*choices: Schema) -> Schema:
    return {"anyOf": list(choices)}


def _one_of(names: Iterable[object]) -> Schema:
    return {"enum": list(names)}


def _any_case(names: Iterable[str]) -> Schema:
    return _one_of(form for name in names for form in (name, name.title(), name.upper()))


def _suggesting(names: Iterable[str]) -> Schema:
    return {"type": "string", "examples": list(names)}


# An editor's YAML parser takes the sites 010 and NO for a number and a boolean.
NAME: Schema = {"type": ["string", "number", "boolean"]}
NULL: Schema = {"type": "null"}
WHOLE: Schema = {"type": "integer"}
BOOLEAN = _either({"type": "boolean"}, _any_case(("yes", "no", "on", "off")))
RATE = _quantity("[A-Za-z/]+", "600Mbps", "2.5Gbps")
TIME = _quantity("[A-Za-zµμ]+( ?[0-9.]+ ?[A-Za-z]+)*", "20s", "500ms")
FRACTION = _quantity("%", "10%")
LINK = _list(NAME, minItems=2, maxItems=2)
SPLIT = _list(_object({"path": _list(NAME), "weight": FRACTION}, "path", "weight"))

_BY_SUFFIX = {"_s": TIME, "_ms": TIME, "_mbps": RATE}
_KEYS: dict[str, Schema] = {
    **dict.fromkeys(("src", "dst", "from", "to", "service", "file", "series", "sheet"), NAME),
    **dict.fromkeys(("seed", "pairs", "matrix", "count", "entry", "times", "slot"), WHOLE),
    **dict.fromkeys(("at", "each", "step", "down", "up", "start", "timeout"), TIME),
    **dict.fromkeys(("site", "folder", "title", "lesson", "label", "caption"), NAME),
    "transfer": _quantity("[kKMGT]?i?B", "50MB"),
    "run": _list(NAME, minItems=1),
    **dict.fromkeys(("weight", "bursts", "load", "loss"), FRACTION),
    **dict.fromkeys(("total", "default_capacity"), RATE),
    "class": _any_case(cls.value for cls in TrafficClass),
    "classes": _object({cls.value: FRACTION for cls in TrafficClass}),
    "protocol": _any_case(traffic.PROTOCOLS),
    **dict.fromkeys(("demand", "demand_back"), _either(RATE, _any_case(["unbounded"]))),
    "cycle": _object({"period": TIME, "levels": _list(RATE), "phase": TIME}, "period", "levels"),
    "obeys": BOOLEAN,
    "split": SPLIT,
    "tunnels": _either(SPLIT, _one_of(["auto"])),
    "link": LINK,
    "format": _suggesting(FORMATS),
    "columns": _either(_suggesting(["src,dst,capacity"]), _list({"type": "string"})),
    "delay_unit": _suggesting(["us", "ms", "s"]),
    "encoding": NAME | {"examples": ["cp1250", "cp1251", "gbk"]},
    "decimal": _suggesting(("point", "comma")),
    "unit": _suggesting(("bps", "kbps", "Mbps", "Gbps")),
}
_MEANINGS = {key: setting.meaning for key, setting in reading.NETWORK_KEYS.items()} | {
    "matrix": "Which matrix of a series, or the first to replay, counting from 0.",
    "count": "How many matrices of the series to replay.",
    "each": "How long one matrix lasts in the run.",
    "load": "The highest link utilisation under the best routing of the largest matrix.",
    "pairs": "Keep this many of the largest pairs.",
}


def _keys(required: Collection[str], optional: Iterable[str] = (), **own: Schema) -> Schema:
    """Return the schema of a mapping with these keys. One not in _KEYS may hold anything."""
    properties = {
        key: _KEYS.get(key, {}) | ({"description": _MEANINGS[key]} if key in _MEANINGS else {})
        for key in (*required, *optional)
    }
    return _object(properties | own, *required)


def scenario_schema() -> Schema:
    """Return the JSON Schema (draft 7) of a whole scenario file."""
    item = {"$ref": "#/definitions/traffic"}
    sections = {
        "description": _either(NAME, NULL),
        "topology": _either(_suggesting(NETWORKS), _keys(["file"], reading.NETWORK_KEYS)),
        "capacities": _keys(["method"], ["seed"], unit=RATE),
        "duration": TIME,
        **{key: _either(settings_schema(model), NULL) for key, model in SETTINGS.items()},
        "traffic": _either(_list(item), item, NULL),
        "events": _either(_list(_event()), NULL),
        "expect": _either(_list(_expectation()), NULL),
        "commands": _either(_list(_keys(["site", "run"], programs.COMMAND_KEYS)), NULL),
        "apps": _either(_list(NAME), NULL),
        "acts": _either(_list(_act()), NULL),
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "swanbed scenario",
        **_object(sections, *REQUIRED),
        "definitions": {"traffic": _traffic()},
    }


def _traffic() -> Schema:
    shared = traffic.SHARED_KEYS
    daily = _keys(["total"], traffic.DAILY_KEYS)
    return _either(
        {"type": "string", "description": "A demand file."},
        _keys(["src", "dst"], traffic.ENTRY_KEYS)
        | {"oneOf": [{"required": ["demand"]}, {"required": ["cycle"]}]},
        _keys(
            ["src", "dst", "transfer"], [k for k in (*traffic.ENTRY_KEYS, "start") if k != "cycle"]
        ),
        _keys(["file"], (*matrices.FILE_KEYS, *shared)),
        _keys(["series"], (*matrices.SERIES_KEYS, *shared)),
        _keys(["gravity"], shared, gravity=_keys(["total"], traffic.MODEL_KEYS)),
        _keys(["daily"], (*shared, "each"), daily=daily),
    )


def _event() -> Schema:
    ends = ("link", "from", "to")
    kinds: Schema = {kind: {} for kind in events.KINDS} | {
        **dict.fromkeys(("link_down", "link_up"), LINK),
        **dict.fromkeys(("switch_down", "switch_up"), NAME),
        **dict.fromkeys(("blackhole", "heal"), _either(LINK, _keys([], ends))),
        "lossy": _keys(["loss"], ends),
        "flap": _keys(["link", "down", "up", "times"]),
        "demand": _keys(["src", "dst", "demand"], ["class", "protocol", "service", "entry"]),
        "split": _keys(["src", "dst", "tunnels"], ["class"]),
        "kill": _either(_one_of(events.ROLES), _object({"broker": NAME}, "broker")),
    }
    shape = _object({"at": TIME, "plane": _one_of(events.PLANES), **kinds}, "at")
    return shape | {"oneOf": [{"required": [kind]} for kind in kinds]}


def _act() -> Schema:
    scene = _keys(["at", "caption"], acts.SCENE_KEYS, **dict.fromkeys(("from", "until"), TIME))
    comparison = _keys(["label", "measure"], expect.TRAFFIC_KEYS, measure=_one_of(UNITS))
    return _keys(acts.ACT_KEYS, scenes=_list(scene), result=comparison, price=comparison)


def _expectation() -> Schema:
    amounts = {"throughput": RATE, "loss": FRACTION, "update_steps": WHOLE | {"minimum": 0}}
    keys = _KEYS | dict.fromkeys(expect.TIME_KEYS, TIME) | {"name": NAME, "each": BOOLEAN}
    shapes = []
    for measure in expect.READERS:
        bounds = _object(dict.fromkeys(("min", "max"), amounts.get(measure, TIME)))
        beside = {key: keys[key] for key in expect.keys_of(measure)}
        shapes.append(_object({measure: bounds | {"minProperties": 1}, **beside}, measure))
    return _either(*shapes)


def settings_schema(model: type[BaseModel]) -> Schema:
    """Return the schema of a section of settings, with keys as `read_settings` reads them."""
    named = {"scheme": _suggesting(SCHEMES), "paths": _either(_one_of(PATHS), NULL)}
    properties = {}
    for key, name in keys_of(model).items():
        field = model.model_fields[name]
        schema = named.get(name) or _of_type(field.annotation, name)
        for rule in field.metadata:
            schema = schema | {_BOUNDS[b]: getattr(rule, b) for b in _BOUNDS if hasattr(rule, b)}
        if field.description:
            schema = schema | {"description": field.description}
        if isinstance(field.default, str | int | float):
            schema = schema | {"default": field.default}
        properties[key] = schema
    return _object(properties, *required_keys(model))


def _of_type(kind: Any, field: str) -> Schema:
    origin, args = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _of_type(args[0], field)
    if origin in (Union, UnionType):
        return _either(*(_of_type(arg, field) for arg in args))
    if origin is Literal:
        return _one_of(args)
    if origin is not None and issubclass(origin, Mapping):
        return {"type": "object", "additionalProperties": _of_type(args[1], field)}
    if origin is not None:
        return _list(_either(*(_of_type(arg, field) for arg in args if arg is not ...)))
    if issubclass(kind, BaseModel):
        return settings_schema(kind)
    if issubclass(kind, Enum):
        return _one_of(member.value for member in kind)
    if kind in (int, float) and unit_suffix(field):
        return _BY_SUFFIX[unit_suffix(field)]
    return {bool: BOOLEAN, int: WHOLE, float: FRACTION, NoneType: NULL}.get(kind, NAME)
