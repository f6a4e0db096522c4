"""A network as a file that reads back the same."""

import csv
import io
import json
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

from topos import link_settings
from topos.errors import InputError, unknown
from topos.formats import dot
from topos.model import Link, Pair, Topology
from topos.names import plain_name
from topos.overwriting import check_unchanged
from topos.text import as_text, note

if TYPE_CHECKING:
    import networkx as nx


def export(topology: Topology, path: Path, format: str | None = None) -> None:
    """Write a file, in `format` or else in the one that its extension names."""
    kind = (format or path.suffix.removeprefix(".")).lower()
    kind = {"gv": "dot", "yates": "dot", "node-link": "json"}.get(kind, kind)
    if kind not in WRITERS:
        problem = unknown("export format", kind, WRITERS) if kind else "it has no extension"
        raise InputError(f"{path}: {problem} (formats: {', '.join(WRITERS)})")
    data = WRITERS[kind](topology).encode()
    check_unchanged(path, data)
    try:
        path.write_bytes(data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    if kind in ("csv", "dot") and (topology.planes > 1 or topology.controller_site):
        note(str(path), "it cannot hold planes or the controller's site; GraphML and JSON can")


def _csv(topology: Topology) -> str:
    """A row is a two-way link, or a site alone. Columns that would be empty are left out."""
    nodes = {node.name: node for node in topology.nodes}

    def end(column: str, site: str) -> dict[str, object]:
        node = nodes[site]
        return {
            column: as_text(site),
            f"{column}_latitude": node.latitude,
            f"{column}_longitude": node.longitude,
        }

    rows: list[dict[str, object]] = []
    written: dict[Pair, bool] = {}
    for link in topology.links:
        if (link.dst, link.src) in written:
            continue
        written[link.pair] = True
        ways = [way.each_circuit for way in topology.ways(link.pair)]
        for there, back in zip_longest(ways[0], ways[1] if ways[1:] else ()):
            own, other = (_columns(circuit) for circuit in (there, back))
            differing = {f"reverse_{key}": x for key, x in other.items() if x != own.get(key)}
            rows.append(end("src", link.src) | end("dst", link.dst) | own | differing)
    # Sites are numbered as they appear, so list them first if the links would lose or move one.
    alike = len(set(map(plain_name, topology.sites))) < len(topology.sites)
    if alike or tuple(dict.fromkeys(site for pair in written for site in pair)) != topology.sites:
        rows[:0] = [end("src", site) for site in topology.sites]
    optional = ["reverse_capacity_mbps", "reverse_delay_ms"]
    more = ("weight", "failure_probability", *link_settings.SPELLINGS)
    optional += [way + column for column in more for way in ("", "reverse_")]
    optional += [f"{side}_{axis}" for side in ("src", "dst") for axis in ("latitude", "longitude")]
    columns = ["src", "dst", "capacity_mbps", "delay_ms"]
    columns += [column for column in optional if any(row.get(column) is not None for row in rows)]
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    # Without the mark, Excel reads UTF-8 as a Windows code page.
    return ("" if text.getvalue().isascii() else "\ufeff") + text.getvalue()


def _columns(circuit: Link | None) -> dict[str, object]:
    """A direction that is not there has a capacity of 0."""
    if circuit is None:
        return {"capacity_mbps": 0}
    more = link_settings.written(circuit).items()
    own = {key.removeprefix("igp_"): as_text(x) if isinstance(x, str) else x for key, x in more}
    return {"capacity_mbps": circuit.capacity_mbps, "delay_ms": circuit.delay_ms, **own}


def _graph(topology: Topology, aliases: Callable[[tuple[str, ...]], object]) -> "nx.DiGraph":
    """With the Zoo's names for a site's attributes, and an edge for each direction."""
    import networkx as nx

    kind = nx.MultiDiGraph if any(link.circuits for link in topology.links) else nx.DiGraph
    graph = kind(name=topology.name, planes=topology.planes)
    if topology.controller_site is not None:
        graph.graph["controller_site"] = topology.controller_site
    for node in topology.nodes:
        data = {
            "label": node.name,
            "Latitude": node.latitude,
            "Longitude": node.longitude,
            "aliases": aliases(node.aliases) or None,
        }
        graph.add_node(node.name, **{k: v for k, v in data.items() if v is not None})
    for link in (circuit for whole in topology.links for circuit in whole.each_circuit):
        graph.add_edge(*link.pair, **_attributes(link))
    return graph


def _attributes(circuit: Link) -> dict[str, float | str]:
    own = {"capacity_mbps": float(circuit.capacity_mbps), "delay_ms": float(circuit.delay_ms)}
    return {**own, **link_settings.written(circuit)}


def _graphml(topology: Topology) -> str:
    import networkx as nx

    graph = _graph(topology, lambda aliases: "\n".join(filter(str.isprintable, aliases)))
    data = io.BytesIO()
    nx.write_graphml_xml(graph, data, named_key_ids=True)
    return data.getvalue().decode()


def _json(topology: Topology) -> str:
    graph = _graph(topology, list)
    data = {
        "directed": True,
        "multigraph": graph.is_multigraph(),
        "graph": graph.graph,
        "nodes": [{"id": site, **graph.nodes[site]} for site in graph],
        "edges": [
            {"source": link.src, "target": link.dst, **_attributes(circuit)}
            for link in topology.links
            for circuit in link.each_circuit
        ],
    }
    return json.dumps(data, indent=1) + "\n"


WRITERS = {"csv": _csv, "graphml": _graphml, "json": _json, "dot": dot.write}
