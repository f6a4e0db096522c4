"""How a scenario's file spells a pydantic model. Reading, writing and the schema all follow it.

A field is a key. One named `x_s`, `x_ms` or `x_mbps` is written `x`, and its value has a unit.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, GetJsonSchemaHandler, TypeAdapter, ValidationError
from pydantic.json_schema import GenerateJsonSchema

from experiments.scenario.tree import Value
from topos import units
from topos.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
Schema = dict[str, Any]
UNBOUNDED = "unbounded"


class Form(BaseModel):
    """A mapping in a scenario's file.

    Any other model is read as settings: these also take `null`, and a field's own name as a key,
    so that what the API or a run's summary calls a setting can be written in a file.
    """

    # Reading attributes' docstrings would add 0.2 s to every start, so a key has a `description`.
    model_config = ConfigDict(extra="forbid", frozen=True, validate_by_name=True)

    shorthand: ClassVar[str | None] = None
    """The field whose value may stand for the whole mapping, as it must if it is the only one."""

    def check(self, value: Value, world: Any) -> None:
        """Refuse what the fields' types allow and `world` does not. It was read from `value`."""


@dataclass(frozen=True, eq=False)
class Spelling:
    """In an `Annotated` type: how to read it, given the world, and its schema or another type's."""

    read: Callable[[Value, Any], Any]
    schema: Any

    def __get_pydantic_json_schema__(self, _: object, handler: GetJsonSchemaHandler) -> Schema:
        if isinstance(self.schema, dict):
            return dict(self.schema)
        return handler(TypeAdapter(self.schema).core_schema)


def parsed(parse: Callable[[str], Any], schema: Any) -> Spelling:
    """The spelling of one piece of text, which `parse` can judge by itself."""
    return Spelling(lambda value, _: value.read(parse), schema)


def quantity(unit: str, *examples: str) -> Schema:
    """The schema of a number that may be followed by a unit, which is a regular expression."""
    pattern = rf"^\s*\+?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?\s*({unit})?\s*$"
    return {"type": ["number", "string"], "pattern": pattern, "examples": [*examples]}


def any_case(names: Iterable[str]) -> Schema:
    """The schema of one of `names`, in lower or upper case."""
    return {"enum": [form for name in names for form in (name, name.title(), name.upper())]}


# An editor's YAML parser takes the sites 010 and NO for a number and a boolean.
NAME: Schema = {"type": ["string", "number", "boolean"]}
FRACTION = quantity("%", "10%")
RATE = quantity("[A-Za-z/]+", "600Mbps", "2.5Gbps")
TIME = quantity("[A-Za-zµμ]+( ?[0-9.]+ ?[A-Za-z]+)*", "20s", "500ms")
_NUMBERS = {  # by the end of the field's name
    "_s": parsed(units.time_s, TIME),
    "_ms": parsed(units.time_ms, TIME),
    "_mbps": parsed(units.rate_mbps, RATE),
    "": parsed(units.number, FRACTION),
}


def unit_suffix(field: str) -> str:
    """Return the unit that ends a field's name (`_s`, `_ms` or `_mbps`), or an empty string."""
    return next(suffix for suffix in _NUMBERS if field.endswith(suffix))


def key_of(model: type[BaseModel], field: str) -> str:
    """The usual key of a field: its alias, or its name with no unit."""
    return model.model_fields[field].alias or field.removesuffix(unit_suffix(field))


@cache
def keys_of(model: type[BaseModel]) -> dict[str, str]:
    """Every key that a scenario may give for `model`, with the field that it sets."""
    usual = {key_of(model, name): name for name in model.model_fields}
    return usual if issubclass(model, Form) else usual | {name: name for name in usual.values()}


def by_field(value: Value, model: type[BaseModel]) -> dict[str, Value]:
    """Return what `value` gives for each field of `model`, refusing missing and unknown keys."""
    keys, short = keys_of(model), getattr(model, "shorthand", None)
    if short and (len(keys) == 1 or not value.is_mapping):
        return {short: value}
    required = [key_of(model, name) for name, f in model.model_fields.items() if f.is_required()]
    given: dict[str, Value] = {}
    for key, each in value.fields(required, [key for key in keys if key not in required]).items():
        if given.setdefault(name := keys[key], each) is not each:
            each.fail(f"{key_of(model, name)} and {name} are one setting, so give only one of them")
    return given


def read(value: Value, model: type[Model], world: Any = None) -> Model:
    """Read `value` into a `model`. A bad value raises an InputError that gives its line."""
    given = by_field(value, model)
    data = {
        name: None
        if each.is_null and _takes_null(model, name)
        else _read(each, model.model_fields[name].rebuild_annotation(), name, world)
        for name, each in given.items()
    }
    try:
        found = model.model_validate(data, by_alias=False, by_name=True)
    except ValidationError as error:
        first = error.errors()[0]
        name, *inner = map(str, first["loc"] or ("",))
        problem = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if problem[-1:].isdigit() and (suffix := unit_suffix(name)):
            problem += f" {suffix[1:].replace('mbps', 'Mbps')}"
        whole = given.get(name, value)
        (whole.at(inner[0]) if inner else whole).fail(f"{whole.label}: {problem}")
    if isinstance(found, Form):
        found.check(value, world)
    return found


def _takes_null(model: type[BaseModel], name: str) -> bool:
    return not issubclass(model, Form) and NoneType in get_args(model.model_fields[name].annotation)


def _read(value: Value, kind: Any, field: str, world: Any) -> Any:
    """`value` as the type `kind`. Bounds are left to pydantic."""
    origin, args = get_origin(kind), get_args(kind)
    if origin is Annotated:
        own = next((each for each in args if isinstance(each, Spelling)), None)
        return own.read(value, world) if own else _read(value, args[0], field, world)
    if origin in (Union, UnionType):
        errors = []
        for each in (each for each in args if each is not NoneType):
            try:
                return _read(value, each, field, world)
            except InputError as error:
                errors.append(error)
        raise errors[0]
    if origin is dict:
        return {
            _read(key, args[0], field, world): _read(item, args[1], field, world)
            for key, item in value.pairs()
        }
    if origin is tuple:
        return [_read(item, args[0], field, world) for item in value.items()]
    if origin is Literal or issubclass(kind, Enum):
        return value.choice(args or [member.value for member in kind])
    if issubclass(kind, BaseModel):
        return read(value, kind, world)
    if kind is float:
        return _NUMBERS[unit_suffix(field)].read(value, world)
    return {bool: Value.boolean, int: Value.integer, str: Value.text}[kind](value)


def by_key(model: BaseModel, *omitted: str) -> dict[str, Any]:
    """Return the fields that are neither at their defaults nor `omitted`, by their keys."""
    fields = type(model).model_fields
    own = (name for name in fields if name not in omitted)
    changed = (name for name in own if getattr(model, name) != fields[name].default)
    return {key_of(type(model), name): getattr(model, name) for name in changed}


def write(thing: object) -> Any:
    """Return `thing`, with any models in it, as the plain data from which `read` makes it again."""
    match thing:
        case BaseModel():
            return write(by_key(thing))
        case Mapping():
            return {write(key): write(item) for key, item in thing.items()}
        case list() | tuple():
            return [write(item) for item in thing]
        case Enum():
            return thing.value
    return UNBOUNDED if thing == math.inf else thing


def schema_of(model: type[BaseModel]) -> Schema:
    """Return the JSON Schema (draft 7) of what `read` takes for `model`, less its `check`."""
    schema = model.model_json_schema(by_alias=False, schema_generator=_AsWritten)
    return {"$schema": "http://json-schema.org/draft-07/schema#", **schema}


class _AsWritten(GenerateJsonSchema):
    """pydantic's schema, with the keys and spellings of a file."""

    def str_schema(self, _: Any) -> Schema:
        return dict(NAME)

    def bool_schema(self, _: Any) -> Schema:
        return {"anyOf": [{"type": "boolean"}, any_case(("yes", "no", "on", "off"))]}

    def float_schema(self, schema: Any) -> Schema:
        return {"minimum": 0} | super().float_schema(schema) | FRACTION

    def tuple_schema(self, schema: Any) -> Schema:
        return super().tuple_schema(schema) | {"type": ["array", "null"]}

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, _: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> Schema:
        model, whole = schema["cls"], super().model_schema(schema)
        fields = {}
        for name, own in whole["properties"].items():
            if not isinstance(own.get("default"), str | int | float):
                own.pop("default", None)
            own = _with_unit(own, _NUMBERS[unit_suffix(name)].schema)
            fields[name] = {"anyOf": [own, {"type": "null"}]} if _takes_null(model, name) else own
        whole["properties"] = {key: fields[name] for key, name in keys_of(model).items()}
        if "required" in whole:
            whole["required"] = [key_of(model, name) for name in whole["required"]]
        elif not issubclass(model, Form):
            whole["type"] = ["object", "null"]
        if not (short := getattr(model, "shorthand", None)):
            return whole
        return {"anyOf": [fields[short], whole]} if len(fields) > 1 else fields[short]


def _with_unit(schema: Schema, unit: Schema) -> Schema:
    if schema.get("pattern") == FRACTION["pattern"]:
        return schema | unit
    inner = (key for key in ("items", "additionalProperties") if schema.get(key))
    if "anyOf" in schema:
        return schema | {"anyOf": [_with_unit(each, unit) for each in schema["anyOf"]]}
    return schema | {key: _with_unit(schema[key], unit) for key in inner}
