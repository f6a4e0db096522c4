"""What the attributes of a graph mean, in GraphML, GML and node-link JSON alike."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from topos import units
from topos.errors import InputError, unknown
from topos.formats.draft import Draft, Edge
from topos.formats.source import Source
from topos.link_settings import own_settings
from topos.model import Topology
from topos.text import PlacedError, located

MAX_DEPTH = 100
WEIGHT = ("igp_weight", "igp_metric", "igp", "ospf", "ospf_weight", "metric", "weight", "cost")
FAILURE = ("failure_probability", "prob_failure", "failure_prob", "fail_prob", "p_fail")
LOOKS_LIKE = {
    "capacity": re.compile(r"capac|bandw|speed|bps|(?<![a-z])(cap|bw|rate)(?![a-z])", re.I),
    "delay": re.compile(r"delay|latency|(?<![a-z])(rtt|lat)(?![a-z])", re.I),
}

_CAPACITY = ("linkspeed", "capacity", "bandwidth", "bw", "cap", "speed")
_RATES = ("Mbps", "Gbps", "kbps", "Tbps", "bps")
_DELAY = ("delay", "latency")
_KNOWN = (*_CAPACITY, *_DELAY, "capacity_mbps", "delay_ms", "linkspeedraw", "linkspeedunits")

Attributes = Mapping[Any, Any]


class Graph:
    """Builds a network from nodes and links with attributes, whose names may be in any case."""

    def __init__(self, source: Source) -> None:
        self.draft, self._options = Draft.of(source), source.options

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
        listed, label = given.get("aliases", ""), _first(given, "label", "name")
        aliases = map(str, listed) if isinstance(listed, list) else str(listed).splitlines()
        self.draft.node(id, label, (latitude, longitude), aliases=aliases, place=place)
        if _first(given, "hyperedge") == "1":
            self.draft.count("hyperedge node", "kept among the sites", id)

    def link(self, src: str, dst: str, attributes: Attributes, two_way: bool, place: str) -> None:
        """Add a link between two node ids, with its capacity and delay from `attributes`."""
        given = _given(attributes)
        if isinstance(circuits := given.get("circuits"), list):  # as `topo --json` prints them
            if not all(isinstance(each, dict) for each in circuits):
                raise PlacedError(place, '"circuits" must be a list of objects')
            for circuit in circuits:
                self.link(src, dst, circuit, two_way, place)
            return
        with located(place):
            length = _first(given, "length_km", "distance_km", "dist", "distance", "length")
            edge = Edge(
                src,
                dst,
                self._capacity_mbps(given),
                self._delay_ms(given),
                label=_first(given, "linklabel", "label", "linktype"),
                length_km=units.number(length.removesuffix("km")) if length else None,
                weight=amount_or_none(_first(given, *WEIGHT)),
                failure_probability=amount_or_none(_first(given, *FAILURE)),
                two_way=two_way,
                place=place,
                settings=own_settings(given),
            )
        self.draft.link(edge)
        name_unused(self.draft, edge, given)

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
        stated = {"capacity_mbps": "Mbps"} | _with_units(given, _CAPACITY, _RATES)
        zoos = _first(given, "linkspeedraw", "linkspeed")
        plain = _first(given, *(key for key in _CAPACITY if key != "linkspeed"))
        own = next(((rate, unit) for k, unit in stated.items() if (rate := _first(given, k))), None)
        if zoos and (own or plain):  # which someone has added to a graph of the Zoo
            self.draft.count(
                "link", "with a capacity as well as LinkSpeed, which it replaces", zoos
            )
        if own:
            return units.rate_mbps(own[0], self._options.rates_in(own[1]))
        if not plain and (raw := _first(given, "linkspeedraw")):
            return units.rate_mbps(raw, self._options.rates_in("bps"))
        if not (rate := plain or zoos):
            return None
        prefix = None if plain and zoos else _first(given, "linkspeedunits")
        if not prefix and not self._options.unit and rate[-1].isdigit():
            what = "with no unit of capacity, taken as Mbit/s unless the unit is set"
            self.draft.count("link", what, rate)
        return units.rate_mbps(rate, self._options.rates_in(prefix))

    def _delay_ms(self, given: Attributes) -> float | None:
        for key, unit in _with_units(given, _DELAY, ("ms", "us", "s")).items():
            if delay := _first(given, key):
                return units.time_ms(delay, self._options.delays_in(unit))
        if delay := _first(given, *_DELAY):
            if delay[-1].isdigit() and not self._options.delay_unit:
                self.draft.count("link", "with no unit of delay, taken as ms", delay)
            return units.time_ms(delay, self._options.delays_in(None))
        return None


def too_deep(place: str) -> PlacedError:
    """The error for a file whose parts are nested over `MAX_DEPTH` deep."""
    return PlacedError(place, f"the nesting is over the limit of {MAX_DEPTH} levels")


def amount_or_none(text: str | None) -> float | None:
    """A number of 0 or more, if that is what `text` is. Files use `weight` for all sorts."""
    try:
        return None if text is None else units.number(text)
    except InputError:
        return None


def name_unused(draft: Draft, edge: Edge, keys: Iterable[str]) -> None:
    """Name the attributes that look as if they held what a link is found to lack."""
    for what, value in ("capacity", edge.capacity_mbps), ("delay", edge.delay_ms):
        for key in keys if value is None else ():
            if LOOKS_LIKE[what].search(key) and key not in _KNOWN:
                unread = f"with an attribute that is not read, unless it is renamed {what}"
                draft.count("link", unread, repr(key[:40]))


def _with_units(given: Attributes, words: Iterable[str], suffixes: Iterable[str]) -> dict[str, str]:
    keys = ((f"{word}_{unit.lower()}", unit) for unit in suffixes for word in words)
    return {key: unit for key, unit in keys if key in given}


def _given(attributes: Attributes) -> dict[str, Any]:
    return {str(k).strip().lower(): value for k, value in attributes.items() if value is not None}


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
