"""A network as a file that reads back the same."""

import csv
import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from topos.errors import InputError, unknown
from topos.formats import dot
from topos.model import Topology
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

    rows, written = [], {}
    for link in topology.links:
        if (link.dst, link.src) in written:
            continue
        written[link.pair] = True
        row = end("src", link.src) | end("dst", link.dst)
        for column in "capacity_mbps", "delay_ms", "weight", "failure_probability":
            row[column] = getattr(link, column)
            back = getattr(topology.link.get((link.dst, link.src), link), column)
            row[f"reverse_{column}"] = None if back == row[column] else back
        rows.append(row)
    # Sites are numbered as they appear, so list them first if the links would lose or move one.
    if tuple(dict.fromkeys(site for pair in written for site in pair)) != topology.sites:
        rows[:0] = [end("src", site) for site in topology.sites]
    optional = ["reverse_capacity_mbps", "reverse_delay_ms"]
    optional += [
        way + more for more in ("weight", "failure_probability") for way in ("", "reverse_")
    ]
    optional += [f"{side}_{axis}" for side in ("src", "dst") for axis in ("latitude", "longitude")]
    columns = ["src", "dst", "capacity_mbps", "delay_ms"]
    columns += [column for column in optional if any(row.get(column) is not None for row in rows)]
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    # Without the mark, Excel reads UTF-8 as a Windows code page.
    return ("" if text.getvalue().isascii() else "\ufeff") + text.getvalue()


def _graph(topology: Topology, aliases: Callable[[tuple[str, ...]], object]) -> "nx.DiGraph":
    """With the Zoo's names for a site's attributes, and an edge for each direction."""
    import networkx as nx

    graph = nx.DiGraph(name=topology.name, planes=topology.planes)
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
    for link in topology.links:
        capacity, delay = float(link.capacity_mbps), float(link.delay_ms)
        more = {"igp_weight": link.weight, "failure_probability": link.failure_probability}
        known = {key: float(value) for key, value in more.items() if value is not None}
        graph.add_edge(*link.pair, capacity_mbps=capacity, delay_ms=delay, **known)
    return graph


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
        "multigraph": False,
        "graph": graph.graph,
        "nodes": [{"id": site, **graph.nodes[site]} for site in graph],
        "edges": [{"source": a, "target": b, **graph.edges[a, b]} for a, b in topology.link],
    }
    return json.dumps(data, indent=1) + "\n"


WRITERS = {"csv": _csv, "graphml": _graphml, "json": _json, "dot": dot.write}
