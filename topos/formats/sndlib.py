"""SNDlib's networks and demand matrices, in XML or native text. A matrix has no links."""

import re
from typing import TYPE_CHECKING

from topos import names
from topos.errors import InputError
from topos.formats import fields, sndlib_native, sndlib_xml, xml_tree
from topos.formats.draft import Draft, Edge
from topos.formats.sndlib_native import Instance, Span
from topos.formats.source import Source
from topos.model import Topology
from topos.options import ReadOptions
from topos.text import located, note
from topos.units import number, rate_mbps, time_s

if TYPE_CHECKING:
    from topos.workloads import Matrices

_LONGER_S = {"month": 30 * 86_400, "year": 365 * 86_400}
_FEWEST_ON_A_GRID = 10


def recognises(source: Source) -> bool:
    """Whether the text is SNDlib's, in either its native form or XML."""
    in_xml = xml_tree.opens_with(source, sndlib_xml.SIGN)
    return in_xml or bool(sndlib_native.START.match(source.text))


def read_network(source: Source, options: ReadOptions) -> Topology:
    """Read the nodes and links. A link with no installed capacity gets its largest module."""
    instance = _parse(source)
    if instance.nodes is None or instance.links is None:
        missing = "nodes" if instance.nodes is None else "links"
        raise InputError(f"it has no section of {missing}: it is cut short, or is not a network")
    if not instance.links and len(instance.nodes) > 1:
        raise InputError(
            "it has no links, so it is an SNDlib demand matrix; give the network's own file"
        )
    draft = Draft(str(source), source.path.stem, options)
    coordinates = []
    for site in instance.nodes:
        x = y = None
        if site.x is not None and site.y is not None:
            with located(site.place):
                x, y = (fields.number(text, "a coordinate", options) for text in (site.x, site.y))
            coordinates += [x, y]
        draft.node(site.name, None, y, x, place=site.place)
    draft.pixels |= _on_a_grid(coordinates) if instance.pixels is None else instance.pixels
    unit_mbps = _unit_mbps(instance, options)
    for span in instance.links:
        with located(span.place):
            capacity = _capacity(span, draft, options)
        mbps = capacity * unit_mbps if capacity else None
        draft.link(Edge(span.source, span.target, mbps, place=span.place))
    return draft.build()


def ends_of_demands(source: Source) -> list[str]:
    """The source and the target of each demand."""
    return [end for each in _parse(source).demands or () for end in (each.source, each.target)]


def read_series(source: Source, topology: Topology, options: ReadOptions) -> "Matrices":
    """Read the demands as a series of one matrix, which lasts the file's `granularity`."""
    from topos.formats.series import STEP_S

    instance = _parse(source)
    if instance.demands is None:
        raise InputError("it has no section of demands: it is cut short, or holds only a network")
    unit_mbps = _unit_mbps(instance, options)
    ends = (end for demand in instance.demands for end in (demand.source, demand.target))
    entries, site = [], names.site_reader(ends, topology, str(source))
    for demand in instance.demands:
        with located(demand.place):
            src, dst = site(demand.source), site(demand.target)
            entries.append((src, dst, fields.amount(demand.value, "a demand", options) * unit_mbps))
    step_s = _step_s(granularity := instance.meta.get("granularity", ""))
    if granularity and not step_s:
        note(str(source), f"unknown granularity {granularity[:40]!r}, so taken as {STEP_S:g} s")
    return fields.one_matrix(entries, str(source), step_s)


def _parse(source: Source) -> Instance:
    if xml_tree.opens_with(source, b"<"):
        return sndlib_xml.parse(source)
    return sndlib_native.parse(source.text, str(source))


def _on_a_grid(coordinates: list[float]) -> bool:
    """Whether coordinates look like pixels: many, and all whole. Degrees would have fractions."""
    whole = all(value >= 0 and value.is_integer() for value in coordinates)
    return whole and len(coordinates) >= 2 * _FEWEST_ON_A_GRID


def _capacity(span: Span, draft: Draft, options: ReadOptions) -> float:
    installed = fields.amount(span.installed, "a capacity", options)
    module = max((fields.amount(m, "a capacity", options) for m in span.modules), default=0.0)
    if module and not installed:
        assumed = "with no pre-installed capacity, given one of the largest module"
        draft.count("link", assumed, f"{span.source} – {span.target}")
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
