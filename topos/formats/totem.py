"""The TOTEM toolbox's XML: a `domain` is a network, and a `TrafficMatrixFile` one matrix."""

from topos import names, units
from topos.errors import InputError
from topos.formats import xml_tree
from topos.formats.attributes import amount_or_none
from topos.formats.draft import Draft, Edge
from topos.formats.source import Source
from topos.formats.xml_tree import Element
from topos.model import Matrices, Topology
from topos.text import located

STEP_S = 900.0
"""Between the matrices of TOTEM's published GÉANT trace."""


def read_network(source: Source) -> Topology:
    """Read the nodes and links of a domain. A link is one direction."""
    domain = xml_tree.parse(source, "domain", "a TOTEM network")
    rate_unit = source.options.rates_in(_unit(domain, "bandwidth"), "kbps")
    delay_unit = source.options.delays_in(_unit(domain, "delay"))
    draft = Draft.of(source)
    for node in domain.every("topology/nodes/node"):
        texts = {axis: _get(node, axis, "location") for axis in ("latitude", "longitude")}
        draft.node(_get(node, "id"), at=source.coordinates(node.place, **texts), place=node.place)
    igp = {_get(link, "id"): link for link in domain.every("igp/links/link")}
    stopped = {_get(node, "id") for node in domain.every("topology/nodes/node") if _is_down(node)}
    edges, down = [], set[frozenset[str]]()
    for link in domain.every("topology/links/link"):
        src, dst = _get(link, "node", "from"), _get(link, "node", "to")
        if any(
            _get(link, "as", end) and id not in draft for end, id in (("from", src), ("to", dst))
        ):
            draft.count("link", "to another domain dropped", f"{src} → {dst}")
            continue
        if src in stopped or dst in stopped or _is_down(link):
            draft.count("link", "that is DOWN dropped", f"{src} → {dst}")
            down.add(frozenset((src, dst)))
            continue
        routing = igp.get(_get(link, "id"), link)
        rate = (
            routing.findtext("static/mrbw") or link.findtext("bw") or routing.findtext("static/mbw")
        )
        with located(link.place):
            mbps = units.rate_mbps(rate, rate_unit) if rate else None
            ms = units.time_ms(delay, delay_unit) if (delay := link.findtext("delay")) else None
        weight = amount_or_none(routing.findtext("static/metric"))
        edges.append(Edge(src, dst, mbps, ms, weight=weight, two_way=False, place=link.place))
    working = {(edge.src, edge.dst) for edge in edges}
    for edge in edges:  # an IGP uses no link whose other direction is down
        if (edge.dst, edge.src) in working or {edge.src, edge.dst} not in down:
            draft.link(edge)
    return draft.build()


def read_series(source: Source, topology: Topology) -> Matrices:
    """Read the matrix between the domain's own nodes."""
    from topos.formats.series import one_matrix

    file = xml_tree.parse(source, "TrafficMatrixFile", "a TOTEM matrix")
    if len(matrices := file.every("IntraTM")) != 1:
        raise InputError(f"it has {len(matrices)} <IntraTM> elements, and a matrix is one")
    unit = source.options.rates_in(_unit(file, "bandwidth"), "kbps")
    cells = [(src, dst) for src in matrices[0].every("src") for dst in src.every("dst")]
    ends = (_get(end, "id") for cell in cells for end in cell)
    entries, site = [], names.site_reader(ends, topology, str(source))
    for src, dst in cells:
        with located(dst.place):
            pair = site(_get(src, "id")), site(_get(dst, "id"))
            entries.append((*pair, units.rate_mbps(dst.text or "", unit)))
    return one_matrix(entries, str(source), STEP_S)


def _get(element: Element, attribute: str, path: str = ".") -> str:
    """An attribute of the first element at `path`, or "" if there is none."""
    return next((each.get(attribute, "").strip() for each in element.every(path)), "")


def _is_down(element: Element) -> bool:
    return (element.findtext("status") or "").strip().upper() == "DOWN"


def _unit(root: Element, kind: str) -> str:
    return _get(root, "value", f"info/units/unit[@type='{kind}']")
