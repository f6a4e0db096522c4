"""SNDlib's XML, as the records of its native text."""

from collections.abc import Sequence

from topos.formats import xml_tree
from topos.formats.sndlib_native import Demand, Instance, Site, Span
from topos.formats.source import Source
from topos.formats.xml_tree import Element
from topos.text import PlacedError

SIGN = rb"sndlib\.zib\.de|<(?:\w{1,30}:)?network[\s>]|<!DOCTYPE network"


def parse(source: Source) -> Instance:
    """Collect the XML's nodes, links and demands. Raises PlacedError if it is malformed."""
    records: dict[str, list[object]] = {"nodes": [], "links": [], "demands": []}

    def take(element: Element, around: Sequence[Element]) -> bool:
        section = around[-1].tag
        if element.tag not in _RECORDS and section not in records:
            return False
        if section != f"{element.tag}s":
            raise PlacedError(element.place, f"this <{element.tag}> does not belong in <{section}>")
        records[section].append(_RECORDS[element.tag](element))
        return True

    root = xml_tree.parse(source, "network", "an SNDlib network", take)
    instance = Instance({item.tag: item.text or "" for item in root.every(".//meta/*")})
    for name, found in records.items():
        for section in root.every(f".//{name}"):
            if getattr(instance, name) is not None:
                problem = f"a second <{name}>; a file holds one network or matrix"
                raise PlacedError(section.place, problem)
            setattr(instance, name, found)
    for nodes in root.every(".//nodes[@coordinatesType]"):
        instance.pixels = nodes.need("coordinatesType").lower() != "geographical"
    return instance


def _value(element: Element, path: str) -> str:
    if len(found := element.every(path)) != 1:
        many, tag = "more than one" if found else "no", path.rpartition("/")[2]
        raise PlacedError(element.place, f"this <{element.tag}> has {many} <{tag}>")
    return found[0].text or ""


def _site(node: Element) -> Site:
    axes = "xy" if node.every("coordinates") else ""
    name = node.get("id", "").strip()
    return Site(node.place, name, *(_value(node, f"coordinates/{axis}") for axis in axes))


def _span(link: Element) -> Span:
    module = "preInstalledModule"
    installed = _value(link, f"{module}/capacity") if link.every(module) else "0"
    modules = [each.text or "" for each in link.every("additionalModules/addModule/capacity")]
    return Span(link.place, _value(link, "source"), _value(link, "target"), installed, modules)


def _demand(demand: Element) -> Demand:
    parts = (_value(demand, tag) for tag in ("source", "target", "demandValue"))
    return Demand(demand.place, *parts)


_RECORDS = {"node": _site, "link": _span, "demand": _demand}
