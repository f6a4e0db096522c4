"""A scenario's `topology` and `capacities`, and the keys that say how to read a file."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, create_model

from experiments.loader.reading import FOR_NETWORKS, Setting
from experiments.scenario.form import NAME, Form, Spelling, parsed
from experiments.scenario.tree import Value
from topos.capacities import UNIT_MBPS, with_capacities
from topos.load import load_topology
from topos.model import Topology
from topos.networks.builtin import NETWORKS
from topos.options import ReadOptions
from topos.text import located


def _read_option(setting: Setting, value: Value, _: object) -> object:
    if setting is FOR_NETWORKS["columns"] and value.is_list:
        with located(value.place):
            return setting.parse(",".join(column.text() for column in value.items()))
    return value.read(setting.parse)


def options_form(settings: Mapping[str, Setting]) -> type[Form]:
    """Return a form with a key for each of these options for reading a file."""
    fields: dict[str, Any] = {}
    for key, setting in settings.items():
        schema = {"anyOf": [NAME, {"type": "array", "items": NAME}]} if key == "columns" else NAME
        spelling = Spelling(partial(_read_option, setting), schema | {"examples": setting.examples})
        fields[key] = Annotated[Any, spelling], Field(default=None, description=setting.meaning)
    return create_model("Options", __base__=Form, **fields)


def options_of(form: Form) -> ReadOptions:
    """Return the options that were given to a form made by `options_form`."""
    given = form.model_fields_set & FOR_NETWORKS.keys()
    return ReadOptions(**{key: getattr(form, key) for key in given})


_NetworkOptions: Any = options_form(FOR_NETWORKS)


class Network(_NetworkOptions):
    """A built-in network, or a file and how to read it."""

    shorthand = "file"
    file: Annotated[str, parsed(str, {"type": "string", "examples": [*NETWORKS]})]

    def load(self, value: Value, base: Path | None) -> Topology:
        """Load it. Errors cite `value`, and its path is relative to `base`."""
        with located(value.place):
            return load_topology(self.file, base, options_of(self))


class Capacities(Form):
    """How to give the network's links new capacities."""

    method: str
    seed: int = 0
    unit_mbps: float = UNIT_MBPS

    def applied_to(self, topology: Topology, value: Value) -> Topology:
        """Return `topology` with those capacities. It was read from `value`."""
        with located(value.at("method").place):
            return with_capacities(topology, self.method, self.seed, None, self.unit_mbps)
