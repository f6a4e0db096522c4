"""SNDlib's networks and demand matrices, in XML or native text. A matrix has no links."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from topos import names
from topos.errors import InputError, unknown
from topos.formats import xml_tree
from topos.formats.draft import Draft, Edge
from topos.formats.source import Source
from topos.formats.xml_tree import Element
from topos.model import Matrices, Pair, Topology
from topos.options import ReadOptions
from topos.text import PlacedError, located, note
from topos.units import number, rate_mbps, time_s

_LONGER_S = {"month": 30 * 86_400, "year": 365 * 86_400}
_FEWEST_ON_A_GRID = 10
_OPENING = re.compile(r"(\w++)\s*+\(\s*+(\))?")
_TOKEN = re.compile(r"[()]|[^\s()]+")
_EMPTY_LISTS = re.compile(r"(?:\(\s*+\)\s*+){1,4}$")  # with which a node may end
_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS")


class Site(NamedTuple):
    """A node as written. `place` is its file and line, and x and y are None if it has none."""

    place: str
    name: str
    x: str | None = None
    y: str | None = None


class Span(NamedTuple):
    """A two-way link as written, with its installed capacity and those of modules it could add."""

    place: str
    source: str
    target: str
    installed: str
    modules: list[str]


class Demand(NamedTuple):
    """The traffic from one node to another, as written, in the file's unit."""

    place: str
    source: str
    target: str
    value: str
    routing_unit: str = "1"
    """What `value` counts."""


@dataclass
class Instance:
    """A file's records, with numbers as written. A section that it lacks is None."""

    meta: dict[str, str] = field(default_factory=dict)
    pixels: bool | None = None
    nodes: list[Site] | None = None
    links: list[Span] | None = None
    demands: list[Demand] | None = None


def read_network(source: Source) -> Topology:
    """Read the nodes and links. A link with no installed capacity gets its largest module."""
    instance = _parse(source)
    if instance.nodes is None or instance.links is None:
        missing = "nodes" if instance.nodes is None else "links"
        raise InputError(f"it has no section of {missing}: it is cut short, or is not a network")
    if not instance.links and len(instance.nodes) > 1:
        raise InputError(
            "it has no links, so it is an SNDlib demand matrix; give the network's own file"
        )
    draft = Draft.of(source)
    coordinates = []
    for site in instance.nodes:
        x = y = None
        if site.x is not None and site.y is not None:
            with located(site.place):
                x, y = (source.number(text, "a coordinate") for text in (site.x, site.y))
            coordinates += [x, y]
        draft.node(site.name, at=(y, x), place=site.place)
    draft.pixels |= _on_a_grid(coordinates) if instance.pixels is None else instance.pixels
    unit_mbps = _unit_mbps(instance, source.options)
    for span in instance.links:
        with located(span.place):
            capacity = _capacity(span, draft, source)
        mbps = capacity * unit_mbps if capacity else None
        draft.link(Edge(span.source, span.target, mbps, place=span.place))
    return draft.build()


def ends_of_demands(source: Source) -> list[str]:
    """The source and the target of each demand."""
    return [end for each in _parse(source).demands or () for end in (each.source, each.target)]


def read_series(source: Source, topology: Topology) -> Matrices:
    """Read the demands as a series of one matrix, which lasts the file's `granularity`."""
    from topos.formats.series import STEP_S, one_matrix

    instance = _parse(source)
    if instance.demands is None:
        raise InputError("it has no section of demands: it is cut short, or holds only a network")
    unit_mbps = _unit_mbps(instance, source.options)
    ends = (end for demand in instance.demands for end in (demand.source, demand.target))
    entries, site = [], names.site_reader(ends, topology, str(source))
    for demand in instance.demands:
        with located(demand.place):
            src, dst = site(demand.source), site(demand.target)
            each = source.amount(demand.routing_unit, "a routing unit") * unit_mbps
            entries.append((src, dst, source.amount(demand.value, "a demand") * each))
    links = [(span.source, span.target) for span in instance.links or ()]
    if _is_undirected(links) and _is_undirected([entry[:2] for entry in entries]):
        note(str(source), "it lists each link and each pair once, so a demand goes both ways")
        entries += [(dst, src, mbps) for src, dst, mbps in entries if src != dst]
    step_s = _step_s(granularity := instance.meta.get("granularity", ""))
    if granularity and not step_s:
        note(str(source), f"unknown granularity {granularity[:40]!r}, so taken as {STEP_S:g} s")
    return one_matrix(entries, str(source), step_s or STEP_S)


def _is_undirected(pairs: Sequence[Pair]) -> bool:
    return bool(pairs) and set(pairs).isdisjoint((b, a) for a, b in pairs if a != b)


def _parse(source: Source) -> Instance:
    return _parse_xml(source) if source.xml_start else _parse_native(source)


def _on_a_grid(coordinates: list[float]) -> bool:
    """Whether coordinates look like pixels: many, and all whole. Degrees would have fractions."""
    whole = all(value >= 0 and value.is_integer() for value in coordinates)
    return whole and len(coordinates) >= 2 * _FEWEST_ON_A_GRID


def _capacity(span: Span, draft: Draft, source: Source) -> float:
    installed = source.amount(span.installed, "a capacity")
    module = max((source.amount(m, "a capacity") for m in span.modules), default=0.0)
    if module and not installed:
        assumed = "with no pre-installed capacity, given one of the largest module"
        draft.count("link", assumed, f"{span.source} – {span.target}")
        draft.assumed.add(frozenset((span.source, span.target)))
    return installed or module


def _unit_mbps(instance: Instance, options: ReadOptions) -> float:
    unit = instance.meta.get("unit", "")
    if match := re.fullmatch("([KMGT]?)BITS?PERSEC", unit.upper()):
        return rate_mbps("1", options.rates_in(f"{match[1]}bps"))
    if unit and not options.unit:
        raise InputError(f"its unit {unit[:40]!r} is not a rate; say what it is with --rate-unit")
    return rate_mbps("1", options.unit or "Mbps")


def _step_s(granularity: str) -> float:
    """0 if it names no length of time."""
    longer = re.fullmatch("(.*)(month|year)s?", granularity.lower())
    try:
        return number(longer[1]) * _LONGER_S[longer[2]] if longer else time_s(granularity, "none")
    except InputError:
        return 0.0


def _parse_native(source: Source) -> Instance:
    """Split native text into its records. Raises PlacedError at a malformed line."""
    instance = Instance()
    for name, rows in _sections(source):
        if name == "META":
            pairs = (row.partition("=") for _, row in rows)
            instance.meta = {key.strip().lower(): value.strip() for key, _, value in pairs}
        elif name == "NODES":
            instance.nodes = [_site(*row) for row in rows]
        elif name == "LINKS":
            instance.links = [_span(*row) for row in rows]
        elif name == "DEMANDS":
            instance.demands = [_demand(*row) for row in rows]
    return instance


def _sections(source: Source) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """Each section's name, and its rows with their places."""
    seen: set[str] = set()
    name = opened = ""
    rows: list[tuple[str, str]] = []
    depth = 0
    for place, line in source.lines():
        line = line.partition("#")[0].strip()
        if depth == 1 and line == ")":
            depth = 0
        elif depth:
            rows.append((place, line))
            if name == "ADMISSIBLE_PATHS":  # the only one whose records span lines
                depth = max(0, depth + line.count("(") - line.count(")"))
        elif line.startswith("?") and not seen:
            kind = re.search(r"type\s*:\s*(\w+)", line.lower())
            if kind and kind[1] != "network":
                raise PlacedError(place, f"this is an SNDlib {kind[1]}; give its network file")
            continue
        else:
            with located(place):
                name, depth = _opening(line, seen)
            seen.add(name)
            opened, rows = place, []
        if not depth:
            yield name, rows
    if depth:
        raise PlacedError(opened, f"the file is cut short: the {name} section has no closing ')'")


def _opening(line: str, seen: set[str]) -> tuple[str, int]:
    match = _OPENING.fullmatch(line)
    if not match:
        raise InputError(f"expected a section such as 'LINKS (', not {line[:60]!r}")
    name = match[1].upper()
    if name not in _SECTIONS:
        raise InputError(unknown("section", name[:60], _SECTIONS))
    if name in seen:
        raise InputError(f"a second {name} section; a file holds one network or one matrix")
    return name, 0 if match[2] else 1


def _site(place: str, row: str) -> Site:
    match _TOKEN.findall(_EMPTY_LISTS.sub("", row)):
        case [name] if name not in "()":
            return Site(place, name)
        case [name, "(", x, y, ")"]:
            return Site(place, name, x.rstrip(","), y)
    raise _expected(place, "NAME ( LONGITUDE LATITUDE )", row)


def _span(place: str, row: str) -> Span:
    match _TOKEN.findall(row):
        case [_, "(", a, b, ")", installed, _, _, _, "(", *modules, ")"] if len(modules) % 2 == 0:
            return Span(place, a, b, installed, modules[::2])
    raise _expected(place, "ID ( SOURCE TARGET ) CAPACITY COST COST COST ( MODULE COST … )", row)


def _demand(place: str, row: str) -> Demand:
    match _TOKEN.findall(row):
        case [_, "(", a, b, ")", unit, value, _]:
            return Demand(place, a, b, value, unit)
    raise _expected(place, "ID ( SOURCE TARGET ) ROUTING_UNIT VALUE MAX_PATH_LENGTH", row)


def _expected(place: str, form: str, row: str) -> PlacedError:
    return PlacedError(place, f"expected {form!r} or the section's closing ')', not {row[:80]!r}")


def _parse_xml(source: Source) -> Instance:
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


def _xml_site(node: Element) -> Site:
    axes = "xy" if node.every("coordinates") else ""
    name = node.get("id", "").strip()
    return Site(node.place, name, *(_value(node, f"coordinates/{axis}") for axis in axes))


def _xml_span(link: Element) -> Span:
    module = "preInstalledModule"
    installed = _value(link, f"{module}/capacity") if link.every(module) else "0"
    modules = [each.text or "" for each in link.every("additionalModules/addModule/capacity")]
    return Span(link.place, _value(link, "source"), _value(link, "target"), installed, modules)


def _xml_demand(demand: Element) -> Demand:
    parts = (_value(demand, tag) for tag in ("source", "target", "demandValue"))
    unit = [_value(demand, "routingUnit")] if demand.every("routingUnit") else []
    return Demand(demand.place, *parts, *unit)


_RECORDS = {"node": _xml_site, "link": _xml_span, "demand": _xml_demand}
