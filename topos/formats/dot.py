"""Networks in DOT, as YATES has them: switches, and hosts that fold into their switch."""

import re
from collections import defaultdict
from dataclasses import replace
from decimal import Decimal

from topos import link_settings, units
from topos.errors import InputError
from topos.formats import dot_syntax
from topos.formats.attributes import FAILURE, LOOKS_LIKE, WEIGHT, amount_or_none, name_unused
from topos.formats.dot_syntax import Graph, quote
from topos.formats.draft import Draft, Edge
from topos.formats.source import NUMBER, Source
from topos.model import Topology
from topos.text import first_few, located, note

_SPELLINGS = {
    "capacity": ("capacity", "bandwidth", "bw"),
    "delay": ("delay", "latency"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
    "weight": WEIGHT,
    "failure": FAILURE,
}
_AXES = ("latitude", "longitude")
_READ = frozenset(("type", "label", "dir")).union(*(_SPELLINGS | link_settings.SPELLINGS).values())
_WORD = re.compile(r"(\w{1,40})\"?\s*=")
_QUANTITY = re.compile(rf"\s*+({NUMBER})\s*+(\D*+)")


def read_network(source: Source) -> Topology:
    """Read a DOT graph. A host on one switch becomes an alias of it, and other nodes are sites."""
    file, options = str(source), source.options
    words = {match[1].lower() for match in _WORD.finditer(source.text)}
    doubtful = [word for word in words if any(look.search(word) for look in LOOKS_LIKE.values())]
    graph = dot_syntax.parse(source.text, file, _READ.union(sorted(doubtful)[:20]))
    switch_of = _attachments(graph, file)
    draft = Draft(file, source.path.stem, options)
    for name, (line, attributes) in graph.nodes.items():
        if name not in switch_of:
            place, texts = f"{file}:{line}", {axis: _get(attributes, axis) for axis in _AXES}
            draft.node(name, None, source.coordinates(place, **texts), place=place)
    for host, switch in switch_of.items():
        draft.alias(switch, host)
        draft.count("host", "folded into a switch, without the access link", f"{host}: {switch}")
    for src, dst, (line, attributes) in graph.edges:
        if src in switch_of or dst in switch_of:
            continue
        capacity_mbps = delay_ms = None
        with located(f"{file}:{line}"):
            if text := _get(attributes, "capacity"):
                value, unit = _quantity(text, "capacity", source)
                if not unit and not options.unit:
                    draft.count("link", "with no unit, taken as Mbit/s (see --rate-unit)", text)
                capacity_mbps = units.rate_mbps(value + unit, options.rates_in(None))
            if text := _get(attributes, "delay"):
                value, unit = _quantity(text, "delay", source)
                delay_ms = units.time_ms(value + unit, options.delays_in(None))
            settings = link_settings.own_settings(attributes)
        edge = Edge(
            src,
            dst,
            capacity_mbps,
            delay_ms,
            label=attributes.get("label"),
            weight=amount_or_none(_get(attributes, "weight")),
            failure_probability=amount_or_none(_get(attributes, "failure")),
            two_way=not graph.directed or attributes.get("dir") in ("both", "none"),
            place=f"{file}:{line}",
            settings=settings,
        )
        draft.link(edge)
        name_unused(draft, edge, attributes)
    return replace(draft.build(), file=file)


def _get(attributes: dict[str, str], what: str) -> str:
    return next((attributes[key].strip() for key in _SPELLINGS[what] if key in attributes), "")


def _quantity(text: str, what: str, source: Source) -> tuple[str, str]:
    """The number, with a decimal point, and the unit."""
    match = _QUANTITY.fullmatch(text)
    if not match:
        raise InputError(f"expected a number and a unit as {what}, not {text[:40]!r}")
    return repr(source.amount(match[1], what)), match[2]


def _attachments(graph: Graph, file: str) -> dict[str, str]:
    """Each host's switch. A host without exactly one stays a site, as folding it would lose it."""
    neighbours: dict[str, set[str]] = {
        name: set()
        for name, node in graph.nodes.items()
        if node.attributes.get("type", "").strip().lower() == "host"
    }
    for src, dst, _ in graph.edges:
        for end, other in (src, dst), (dst, src):
            if end in neighbours:
                neighbours[end].add(other)
    switch_of = {
        host: min(others)
        for host, others in neighbours.items()
        if len(others) == 1 and min(others) not in neighbours
    }
    if kept := [host for host in neighbours if host not in switch_of]:
        shown = first_few(map(repr, kept))
        note(file, f"hosts that do not hang from exactly one switch are kept as sites ({shown})")
    return switch_of


def write(topology: Topology) -> str:
    """The network as DOT for YATES, with a switch and a host for each site.

    Delays and coordinates go in extra attributes that only this project reads.
    """
    lines = ["digraph topology {", ""]
    for number, node in enumerate(topology.nodes, 1):
        position = ""
        if node.latitude is not None and node.longitude is not None:
            position = f', latitude="{node.latitude}", longitude="{node.longitude}"'
        addresses = _addresses(0x20, number)
        lines.append(f"{_id(node.name)} [type=switch, id={number}, {addresses}{position}];")
    hosts = _hosts(topology)
    lines += [f"{h} [type=host, {_addresses(10, n)}];" for n, h in enumerate(hosts, 1)] + [""]

    ports: dict[str, dict[str, int]] = defaultdict(dict)

    def port(here: str, there: str) -> int:
        return ports[here].setdefault(there, len(ports[here]) + 1)

    def edge(src: str, dst: str, mbps: float, more: str = "") -> str:
        return (
            f"{_id(src)} -> {_id(dst)} [src_port={port(src, dst)}, dst_port={port(dst, src)}, "
            f'cost=0, capacity="{_rate(mbps)}"{more}];'
        )

    # An access link is faster than all its site's links together, so it never limits traffic.
    access_mbps = dict.fromkeys(topology.sites, 1000.0)
    # YATES needs a cost. Beside real weights, its 0 must not be read as one.
    unweighted = {"igp_weight": ""} if any(k.weight is not None for k in topology.links) else {}
    for link in (circuit for whole in topology.links for circuit in whole.each_circuit):
        more = unweighted | link_settings.written(link)
        known = "".join(f", {key}={quote(str(value))}" for key, value in more.items())
        lines.append(edge(*link.pair, link.capacity_mbps, f', delay="{link.delay_ms}ms"{known}'))
        for end in link.pair:
            access_mbps[end] += link.capacity_mbps // 1 + 1
    lines.append("")
    for host, site in hosts.items():
        lines += [edge(host, site, access_mbps[site]), edge(site, host, access_mbps[site])]
    return "\n".join([*lines, "", "}", ""])


def _hosts(topology: Topology) -> dict[str, str]:
    """Each host's site. A network from YATES keeps its hosts, so that its matrices still fit."""
    called = topology.site_called
    if hosts := {h: site for h, site in called.items() if h != site and re.fullmatch("h[0-9]+", h)}:
        return hosts
    prefix = "h"
    while any(re.fullmatch(f"{prefix}[0-9]+", site) for site in topology.sites):
        prefix += "h"
    return {f"{prefix}{number}": site for number, site in enumerate(topology.sites, 1)}


def _id(name: str) -> str:
    return name if re.fullmatch("[a-z]+[0-9]+", name) else quote(name)


def _addresses(first_byte: int, number: int) -> str:
    address = bytes([first_byte]) + number.to_bytes(3)
    mac = (bytes([first_byte, 0, 0]) + address[1:]).hex(":")
    return f'mac="{mac}", ip="{".".join(map(str, address))}"'


def _rate(mbps: float) -> str:
    """A whole number of some unit where there is one, as in YATES's own files."""
    exact = Decimal(str(mbps))
    for unit, shift in ("Gbps", -3), ("Mbps", 0), ("kbps", 3), ("bps", 6):
        if (value := exact.scaleb(shift)) == value.to_integral_value() and value < 2**53:
            return f"{int(value)}{unit}"
    return f"{mbps}Mbps"
