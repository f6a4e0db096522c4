"""A scenario's `topology`, `capacities` and `links`, and the keys that say how to read a file."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, create_model

from experiments.loader.reading import FOR_NETWORKS, Setting
from experiments.scenario.form import FRACTION, NAME, Form, Spelling, parsed
from experiments.scenario.link_events import Settled
from experiments.scenario.traffic import World
from experiments.scenario.tree import Value
from topos import units
from topos.capacities import UNIT_MBPS, with_capacities
from topos.errors import InputError
from topos.link_settings import LONGEST_QUEUE_MS, MOST_PACKETS
from topos.load import load_topology
from topos.model import Topology
from topos.networks.builtin import NETWORKS
from topos.options import ReadOptions
from topos.text import located

_NAMES = {"anyOf": [NAME, {"type": "array", "items": NAME}]}


def _read_option(setting: Setting, value: Value, _: object) -> object:
    if setting is FOR_NETWORKS["columns"] and value.is_list:
        with located(value.place):
            return setting.parse(",".join(column.text() for column in value.items()))
    return value.read(setting.parse)


def options_form(settings: Mapping[str, Setting]) -> type[Form]:
    """Return a form with a key for each of these options for reading a file."""
    fields: dict[str, Any] = {}
    for key, setting in settings.items():
        schema = _NAMES if key == "columns" else NAME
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


def _percent(text: str) -> float:
    if ((percent := 100 * units.number(text)) and not text.strip().endswith("%")) or percent >= 100:
        raise InputError(f"{text!r} is not a percentage under 100, such as 0.1%")
    return round(percent, 12)


def _words(value: Value, _: object) -> tuple[str, ...]:
    texts = [item.text() for item in value.items()] if value.is_list else [value.text()]
    return tuple(" ".join(texts).split())


class LinkSettings(Settled):
    """Settings of a link, or of one direction, in place of those in the network's file."""

    capacity_mbps: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    delay_ms: float | None = None
    loss_percent: Annotated[float, parsed(_percent, FRACTION)] | None = Field(None, alias="loss")
    queue_ms: float | None = Field(default=None, gt=0, le=LONGEST_QUEUE_MS)
    queue_packets: int | None = Field(default=None, ge=2, le=MOST_PACKETS)
    weight: float | None = None
    failure_probability: float | None = Field(default=None, le=1)
    risk_groups: Annotated[tuple[str, ...], Spelling(_words, _NAMES)] = ()

    def applied_to(self, value: Value, world: World) -> Topology:
        """Return the world's network with these settings. They were read from `value`."""
        keys = self.model_fields_set - Settled.model_fields.keys()
        if not keys or keys >= (queues := {"queue_ms", "queue_packets"}):
            value.fail("give a link a setting such as `loss: 1%`, and at most one size of queue")
        given = {key: getattr(self, key) for key in (keys | queues if keys & queues else keys)}
        links = (world.topology.link[pair] for pair in self.pairs(value, world))
        return world.topology.with_links(link.changed(**given) for link in links)
