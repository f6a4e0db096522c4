"""Repetita's graphs and demands: kbit/s, microseconds, and nodes by their number."""

import re
from collections.abc import Iterator
from itertools import islice

from topos import names, units
from topos.errors import InputError
from topos.formats.attributes import amount_or_none
from topos.formats.draft import MAX_LINKS, Draft, Edge, too_many_links
from topos.formats.source import Source
from topos.model import Matrices, Topology
from topos.text import PlacedError, located, note

_INDEX = re.compile("[0-9]{1,9}")
_COLUMNS = {
    "NODES": ("label", "x", "y"),
    "EDGES": ("label", "src", "dest", "weight", "bw", "delay"),
    "DEMANDS": ("label", "src", "dest", "bw"),
}

Row = tuple[str, dict[str, str]]


def read_network(source: Source) -> Topology:
    """Read a `.graph` file, in which each edge is one direction of a link."""
    if _begins_with("DEMANDS", source):
        raise InputError("these are Repetita demands, not a network; give the .graph file")
    nodes, edges = _sections(source, "NODES", "EDGES")
    draft = Draft.of(source)
    for index, (place, row) in enumerate(nodes):
        x, y = source.coordinates(place, x=row["x"], y=row["y"])
        at = (y, x) if x or y else (None, None)  # 0 0 stands for unknown
        draft.node(str(index), row["label"], at, place=place)
    for place, row in edges:
        with located(place):
            src, dst = (str(_index(row[end], len(nodes))) for end in ("src", "dest"))
            rate, delay = (repr(source.amount(row[key], key)) for key in ("bw", "delay"))
            mbps = units.rate_mbps(rate, source.options.rates_in(None, "kbps"))
            delay_ms = units.time_ms(delay, source.options.delays_in(None, "us"))
        weight = amount_or_none(row["weight"])
        draft.link(Edge(src, dst, mbps, delay_ms, weight=weight, two_way=False, place=place))
    return draft.build()


def read_series(source: Source, topology: Topology) -> Matrices:
    """Read a `.demands` file as one matrix. Its node numbers are rows of a matrix."""
    from topos.formats.series import STEP_S, one_matrix

    if _begins_with("NODES", source):
        raise InputError("this is a Repetita network, not demands; give a .demands file")
    (demands,) = _sections(source, "DEMANDS")
    own = all(str(i) in (node.name, *node.aliases) for i, node in enumerate(topology.nodes))
    sites = topology.sites if own else names.matrix_order(topology)
    per_mbps = 1 / units.rate_mbps("1", source.options.rates_in(None, "kbps"))
    entries = []
    for place, row in demands:
        with located(place):
            src, dst = (sites[_index(row[end], len(sites))] for end in ("src", "dest"))
            entries.append((src, dst, source.amount(row["bw"], "bw") / per_mbps))
    if not own:
        note(str(source), f"node numbers are taken as the order of the sites, 0 being {sites[0]}")
    return one_matrix(entries, str(source), STEP_S)


def _begins_with(section: str, source: Source) -> bool:
    _, title = next(source.rows(), ("", []))
    return len(title) == 2 and title[0].upper() == section and title[1].isdigit()


def _index(text: str, nodes: int) -> int:
    if not _INDEX.fullmatch(text) or int(text) >= nodes:
        raise InputError(f"there is no node {text[:40]!r}: the network has 0 to {nodes - 1}")
    return int(text)


def _sections(source: Source, *names: str) -> list[list[Row]]:
    rows = source.rows()
    sections = [_section(name, rows, str(source)) for name in names]
    for place, _ in rows:
        raise PlacedError(place, f"more rows than the {len(sections[-1])} that {names[-1]} states")
    source.note_open_end()
    return sections


def _section(name: str, rows: Iterator[tuple[str, list[str]]], file: str) -> list[Row]:
    """`NAME count`, a header, and that many rows."""
    opened, title = next(rows, (file, []))
    if not title:
        raise PlacedError(file, f"the file is cut short: it has no {name} section")
    if len(title) != 2 or title[0].upper() != name or not _INDEX.fullmatch(title[1]):
        raise PlacedError(opened, f"expected {name} and a count, not {' '.join(title)[:60]!r}")
    place, header = next(rows, (opened, []))
    header = [column.lower() for column in header]
    if sorted(header) != sorted(_COLUMNS[name]):
        raise PlacedError(place, f"expected the header {' '.join(_COLUMNS[name])!r} after {name}")
    count = int(title[1])
    if name == "EDGES" and count > MAX_LINKS:
        raise too_many_links(opened)
    section: list[Row] = []
    for place, cells in islice(rows, count):
        if len(cells) != len(header):
            raise PlacedError(
                place,
                f"expected row {len(section) + 1} of {count} in {name}, as {' '.join(header)!r}, "
                f"not {' '.join(cells)[:60]!r}",
            )
        section.append((place, dict(zip(header, cells, strict=True))))
    if len(section) < count:
        raise PlacedError(
            opened, f"the file is cut short: {name} has {len(section)} of its {count} rows"
        )
    return section
