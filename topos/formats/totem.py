"""The TOTEM toolbox's XML: a `domain` is a network, and a `TrafficMatrixFile` one matrix."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from topos import units
from topos.errors import InputError
from topos.formats import fields
from topos.formats.attributes import MAX_DEPTH, amount_or_none
from topos.formats.draft import Draft
from topos.formats.source import Source
from topos.formats.xml_events import scan
from topos.model import Topology
from topos.options import ReadOptions
from topos.text import PlacedError, located

if TYPE_CHECKING:
    from topos.workloads import Matrices

STEP_S = 900.0
"""Between the matrices of TOTEM's published GÉANT trace."""

_ROOT = re.compile(r"<(?:\w{1,30}:)?(domain|TrafficMatrixFile)[\s>]")


class _Element(NamedTuple):
    attributes: Mapping[str, str]
    place: str
    pieces: list[str]
    children: dict[str, list["_Element"]]

    def every(self, *path: str) -> list["_Element"]:
        found = [self]
        for tag in path:
            found = [child for each in found for child in each.children.get(tag, ())]
        return found

    def text(self, *path: str) -> str:
        return "".join(piece for each in self.every(*path)[:1] for piece in each.pieces).strip()

    def get(self, attribute: str, *path: str) -> str:
        return "".join(each.attributes.get(attribute, "") for each in self.every(*path)[:1]).strip()


class _Reader:
    def __init__(self) -> None:
        self.open = [_Element({}, "", [], defaultdict(list))]

    def start(self, tag: str, attributes: Mapping[str, str], place: str) -> None:
        if len(self.open) > MAX_DEPTH:
            raise PlacedError(place, f"the nesting is over the limit of {MAX_DEPTH} levels")
        self.open.append(element := _Element(attributes, place, [], defaultdict(list)))
        self.open[-2].children[tag].append(element)

    def text(self, content: str) -> None:
        self.open[-1].pieces.append(content)

    def end(self) -> None:
        self.open.pop()


def recognises(source: Source) -> bool:
    """Whether the text is XML that begins with one of TOTEM's two root elements."""
    return source.text.lstrip().startswith("<") and bool(_ROOT.search(source.text[:5000]))


def read_network(source: Source, options: ReadOptions) -> Topology:
    """Read the nodes and links of a domain. A link is one direction."""
    domain = _root(
        source, "domain", "this is a TOTEM matrix, not a network; give the domain's file"
    )
    rate_unit = options.rates_in(_unit(domain, "bandwidth"), "kbps")
    delay_unit = options.delays_in(_unit(domain, "delay"))
    draft = Draft(str(source), source.path.stem, options)
    for node in domain.every("topology", "nodes", "node"):
        with located(node.place):
            latitude, longitude = (
                fields.number(text, axis, options) if (text := node.get(axis, "location")) else None
                for axis in ("latitude", "longitude")
            )
        draft.node(node.get("id"), None, latitude, longitude, place=node.place)
    igp = {link.get("id"): link for link in domain.every("igp", "links", "link")}
    for link in domain.every("topology", "links", "link"):
        ends, routing = (
            [link.get("node", end) for end in ("from", "to")],
            igp.get(link.get("id"), link),
        )
        if any(
            link.get("as", end) and link.get("node", end) not in draft for end in ("from", "to")
        ):
            draft.count("link", "to another domain dropped", " → ".join(ends))
            continue
        with located(link.place):
            rate = (
                link.text("bw") or routing.text("static", "mbw") or routing.text("static", "mrbw")
            )
            mbps = units.rate_mbps(rate, rate_unit) if rate else None
            ms = units.time_ms(delay, delay_unit) if (delay := link.text("delay")) else None
        weight = amount_or_none(routing.text("static", "metric"))
        draft.link(
            ends[0], ends[1], mbps, delay_ms=ms, two_way=False, place=link.place, weight=weight
        )
    return draft.build()


def read_series(source: Source, topology: Topology, options: ReadOptions) -> "Matrices":
    """Read the matrix between the domain's own nodes."""
    from topos.formats.series import stack

    file = _root(source, "TrafficMatrixFile", "this is a TOTEM network, not demands")
    if len(matrices := file.every("IntraTM")) != 1:
        raise InputError(f"it has {len(matrices)} <IntraTM> elements, and a matrix is one")
    unit = options.rates_in(_unit(file, "bandwidth"), "kbps")
    cells = [(src, dst) for src in matrices[0].every("src") for dst in src.every("dst")]
    site = fields.site_reader(
        (end.get("id") for cell in cells for end in cell), topology, str(source)
    )
    entries = []
    for src, dst in cells:
        with located(dst.place):
            entries.append(
                (site(src.get("id")), site(dst.get("id")), units.rate_mbps(dst.text(), unit))
            )
    return stack([fields.matrix(entries, str(source))], STEP_S)


def _root(source: Source, tag: str, otherwise: str) -> _Element:
    scan(source, reader := _Reader())
    if not (found := reader.open[0].every(tag)):
        raise InputError(otherwise)
    return found[0]


def _unit(root: _Element, kind: str) -> str | None:
    stated = (unit for unit in root.every("info", "units", "unit") if unit.get("type") == kind)
    return next((unit.get("value") for unit in stated), None)
