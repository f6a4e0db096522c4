"""What the attributes of a graph mean, in GraphML, GML and node-link JSON alike."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from topos import units
from topos.errors import InputError, unknown
from topos.formats.draft import Draft
from topos.formats.source import Source
from topos.model import Topology
from topos.options import ReadOptions
from topos.text import located

MAX_DEPTH = 100

Attributes = Mapping[str, Any]


class Graph:
    """Builds a network from nodes and links with attributes, whose names may be in any case."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.draft = Draft(str(source), source.path.stem, options)
        self._unit = options.unit

    def node(self, id: str, attributes: Attributes, place: str) -> None:
        """Add a site, with its name and coordinates from `attributes`. Errors name `place`."""
        given = _given(attributes)
        with located(place):
            latitude = _coordinate(_first(given, "latitude", "lat"))
            longitude = _coordinate(_first(given, "longitude", "lon", "long", "lng"))
            pos = given.get("pos")
            if latitude is None and isinstance(pos, list) and len(pos) == 2:
                longitude, latitude = (_coordinate(str(value)) for value in pos)
                self.draft.count("site", "with pos taken as longitude and latitude", id)
            elif latitude is None and ("x" in given or "graphics" in given):
                self.draft.count("site", "with x and y, which are not taken as degrees", id)
        aliases = given.get("aliases", "")
        self.draft.node(
            id,
            _first(given, "label", "name"),
            latitude,
            longitude,
            aliases=map(str, aliases) if isinstance(aliases, list) else str(aliases).splitlines(),
            place=place,
        )
        if _first(given, "hyperedge") == "1":
            self.draft.count("hyperedge node", "kept among the sites", id)

    def link(self, src: str, dst: str, attributes: Attributes, two_way: bool, place: str) -> None:
        """Add a link between two node ids, with its capacity and delay from `attributes`."""
        given = _given(attributes)
        with located(place):
            length = _first(given, "length_km", "distance_km", "dist", "distance", "length")
            delay = _first(given, "delay_ms", "latency_ms", "delay", "latency")
            if delay and delay[-1].isdigit() and not _first(given, "delay_ms", "latency_ms"):
                self.draft.count("link", "with no unit of delay, taken as ms", delay)
            self.draft.link(
                src,
                dst,
                self._capacity_mbps(given),
                label=_first(given, "linklabel", "label", "linktype"),
                delay_ms=units.time_ms(delay) if delay else None,
                length_km=units.number(length.removesuffix("km")) if length else None,
                two_way=two_way,
                place=place,
            )

    def build(self, attributes: Attributes) -> Topology:
        """Finish the network. The graph's own `attributes` give its name, planes and controller."""
        given = _given(attributes)
        self.draft.name = _first(given, "name") or self.draft.name
        topology = self.draft.build()
        planes, controller = _first(given, "planes") or "1", _first(given, "controller_site")
        if planes not in ("1", "2"):
            raise InputError(f"planes must be 1 or 2, not {planes!r}")
        if controller is not None and controller not in topology.sites:
            raise InputError(unknown("controller_site", controller, topology.sites))
        return replace(topology, planes=int(planes), controller_site=controller)

    def _capacity_mbps(self, given: Attributes) -> float | None:
        if rate := _first(given, "capacity_mbps"):
            return units.rate_mbps(rate)
        if rate := _first(given, "linkspeedraw"):
            return units.rate_mbps(rate, "bps")
        if rate := _first(given, "linkspeed", "capacity", "bandwidth", "bw", "cap", "speed"):
            unit = _first(given, "linkspeedunits") or self._unit
            if unit is None and rate[-1].isdigit():
                what = "with no unit of capacity, taken as Mbit/s unless the unit is set"
                self.draft.count("link", what, rate)
            return units.rate_mbps(rate, unit or "Mbps")
        return None


def _given(attributes: Attributes) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in attributes.items() if value is not None}


def _first(given: Attributes, *keys: str) -> str | None:
    for key in keys:
        if key in given and (text := str(given[key]).strip()):
            return text
    return None


def _coordinate(text: str | None) -> float | None:
    if text is None or text == "None":
        return None
    try:
        return float(text.replace(",", "."))  # degrees have no thousands
    except ValueError:
        raise InputError(f"expected a coordinate in degrees, not {text[:40]!r}") from None
