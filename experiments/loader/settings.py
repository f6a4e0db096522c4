"""A section of settings, read by the fields of its pydantic model.

A new field needs no change here. One named `x_s`, `x_ms` or `x_mbps` is written `x`, with a unit.
"""

from collections.abc import Callable, Collection, Mapping
from enum import Enum
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from experiments.loader.tree import Value
from topos import units
from topos.errors import InputError

_UNITS: dict[str, tuple[Callable[[str], float], str]] = {
    "_s": (units.time_s, "s"),
    "_ms": (units.time_ms, "ms"),
    "_mbps": (units.rate_mbps, "Mbps"),
}

Model = TypeVar("Model", bound=BaseModel)
Checks = Mapping[str, Callable[[str], object]]
"""By field name: a check of the field's text, be that its value, its items or its keys."""


def read_settings(section: Value, model: type[Model], checks: Checks) -> Model:
    """Read `section` into a `model`. A bad value raises an InputError that gives its line."""
    by_key = keys_of(model)
    given: dict[str, Value] = {}
    for key, value in section.fields(required_keys(model), by_key).items():
        if given.setdefault(field := by_key[key], value) is not value:
            value.fail(f"{key_of(field)} and {field} are one setting, so give only one of them")
    data = {
        name: _read(value, model.model_fields[name].annotation, name, checks)
        for name, value in given.items()
    }
    try:
        return model.model_validate(data, by_alias=False, by_name=True)
    except ValidationError as error:
        first = error.errors()[0]
        name, *inner = first["loc"] or ("",)
        culprit = given.get(str(name), section)
        if inner and culprit.is_mapping:
            culprit = next((v for _, v in culprit.pairs() if v.label == inner[0]), culprit)
        problem = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if problem[-1:].isdigit() and (suffix := unit_suffix(str(name))):
            problem += f" {_UNITS[suffix][1]}"
        culprit.fail(f"{given.get(str(name), section).label}: {problem}")


def keys_of(model: type[BaseModel]) -> dict[str, str]:
    """Every key that a scenario may give for `model`, with the field that it sets.

    The loader, the schema and the writer all go by this. A field's own name is a key too, so that
    what the API, the docs or a run's summary call a setting can be written in a file.
    """
    return {key: name for name in model.model_fields for key in (key_of(name), name)}


def required_keys(model: type[BaseModel]) -> list[str]:
    """The keys of the fields that have no default."""
    return [key_of(name) for name, field in model.model_fields.items() if field.is_required()]


def key_of(field: str) -> str:
    """The usual key of a field: its name with no unit, since the value brings its own."""
    return field.removesuffix(unit_suffix(field))


def unit_suffix(field: str) -> str:
    """Return the unit that ends a field's name (`_s`, `_ms` or `_mbps`), or an empty string."""
    return next((suffix for suffix in _UNITS if field.endswith(suffix)), "")


def _read(value: Value, kind: Any, field: str, checks: Checks) -> Any:
    """`value` as the type `kind`. Bounds are left to pydantic."""
    origin, args = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _read(value, args[0], field, checks)
    if origin in (Union, UnionType):
        return _read_union(value, args, field, checks)
    if origin is Literal:
        options = {str(option): option for option in args}
        return options[value.choice(options)]
    if origin is None:
        return _read_plain(value, kind, field, checks)
    if issubclass(origin, Mapping):
        return {
            _read(key, args[0], field, checks): _read(item, args[1], field, checks)
            for key, item in value.pairs()
        }
    if not issubclass(origin, Collection):
        raise TypeError(f"the setting {field} has a type that scenarios cannot hold: {kind}")
    items = value.items()
    kinds = args if origin is tuple and ... not in args else args[:1] * len(items)
    if len(kinds) != len(items):
        value.fail(f"{value.label} must have {len(kinds)} items")
    return [_read(item, k, field, checks) for item, k in zip(items, kinds, strict=True)]


def _read_union(value: Value, kinds: tuple[Any, ...], field: str, checks: Checks) -> Any:
    if NoneType in kinds and value.is_null:
        return None
    errors = []
    for kind in kinds:
        if kind is not NoneType:
            try:
                return _read(value, kind, field, checks)
            except InputError as error:
                errors.append(error)
    raise errors[0]


def _read_plain(value: Value, kind: type, field: str, checks: Checks) -> Any:
    if issubclass(kind, BaseModel):
        return read_settings(value, kind, checks)
    if issubclass(kind, Enum):
        members = {str(member.value): member for member in kind}
        return members[value.choice(members)]
    if kind is bool:
        return value.boolean()
    if kind in (int, float) and (suffix := unit_suffix(field)):
        return value.read(_UNITS[suffix][0])
    if kind is int:
        return value.integer()
    if kind is float:
        return value.read(units.number)
    if field in checks:
        value.read(checks[field])
    return value.text()
