"""SNDlib's XML, as the records of its native text."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from topos.formats.attributes import MAX_DEPTH
from topos.formats.sndlib_native import Demand, Instance, Site, Span
from topos.formats.source import Source
from topos.text import PlacedError

_SIGN = re.compile(r"sndlib\.zib\.de|<(?:\w{1,30}:)?network[\s>]|<!DOCTYPE network")


def recognises(source: Source) -> bool:
    """Whether the text is XML with SNDlib's namespace or a `network` element."""
    return source.text.lstrip().startswith("<") and bool(_SIGN.search(source.text))


def parse(source: Source) -> Instance:
    """Collect the XML's nodes, links and demands. Raises PlacedError if it is malformed."""
    from topos.formats.xml_events import scan

    reader = _Reader()
    scan(source, reader)
    return reader.instance


class _Element(NamedTuple):
    tag: str
    attributes: Mapping[str, str]
    place: str
    text: list[str]
    children: list["_Element"]

    def values(self, *path: str) -> list[str]:
        if not path:
            return ["".join(self.text).strip()]
        below = (child for child in self.children if child.tag == path[0])
        return [value for child in below for value in child.values(*path[1:])]

    def value(self, *path: str) -> str:
        found = self.values(*path)
        if len(found) != 1:
            many = "more than one" if found else "no"
            raise PlacedError(self.place, f"this <{self.tag}> has {many} <{path[-1]}>")
        return found[0]


class _Reader:
    """Keeps no element once it has become a record."""

    def __init__(self) -> None:
        self.instance = Instance()
        self._open: list[_Element] = []

    def start(self, tag: str, attributes: Mapping[str, str], place: str) -> None:
        if not self._open and tag != "network":
            raise PlacedError(place, f"this is not an SNDlib network: it begins with <{tag}>")
        if len(self._open) == MAX_DEPTH:
            raise PlacedError(place, f"the nesting is over the limit of {MAX_DEPTH} levels")
        if tag in ("nodes", "links", "demands"):
            if getattr(self.instance, tag) is not None:
                raise PlacedError(place, f"a second <{tag}>; a file holds one network or matrix")
            setattr(self.instance, tag, [])
        if tag == "nodes" and "coordinatesType" in attributes:
            self.instance.pixels = attributes["coordinatesType"].lower() != "geographical"
        self._open.append(_Element(tag, attributes, place, [], []))

    def text(self, content: str) -> None:
        self._open[-1].text.append(content)

    def end(self) -> None:
        element, instance = self._open.pop(), self.instance
        if element.tag == "meta":
            instance.meta = {child.tag: child.value() for child in element.children}
        elif element.tag in _RECORDS:
            section = f"{element.tag}s"
            if self._open[-1].tag != section:
                raise PlacedError(element.place, f"this <{element.tag}> is outside <{section}>")
            getattr(instance, section).append(_RECORDS[element.tag](element))
        elif self._open and self._open[-1].tag in ("nodes", "links", "demands"):
            raise PlacedError(element.place, f"unknown <{element.tag}> in <{self._open[-1].tag}>")
        elif self._open:
            self._open[-1].children.append(element)


def _site(node: _Element) -> Site:
    axes = "xy" if node.values("coordinates") else ""
    name = node.attributes.get("id", "").strip()
    return Site(node.place, name, *(node.value("coordinates", axis) for axis in axes))


def _span(link: _Element) -> Span:
    module = "preInstalledModule"
    installed = link.value(module, "capacity") if link.values(module) else "0"
    modules = link.values("additionalModules", "addModule", "capacity")
    return Span(link.place, link.value("source"), link.value("target"), installed, modules)


def _demand(demand: _Element) -> Demand:
    return Demand(demand.place, *map(demand.value, ("source", "target", "demandValue")))


_RECORDS = {"node": _site, "link": _span, "demand": _demand}
