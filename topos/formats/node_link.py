"""JSON: networkx's node-link and adjacency forms, what `topo --json` prints, and demands."""

import json
import re
from typing import Any

from topos.errors import InputError
from topos.formats.attributes import MAX_DEPTH, Graph, too_deep
from topos.formats.source import Source
from topos.formats.tabular import delimited
from topos.formats.tabular.cells import Grid
from topos.model import Matrices, Topology
from topos.text import PlacedError

_STRUCTURE = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]')


def read_network(source: Source) -> Topology:
    """Read a JSON object that has `nodes`, and either `links` or `edges`."""
    data = parse(source)
    if isinstance(data, dict) and data.keys() >= {"nodes", "adjacency"}:
        data = data | {"directed": True, "links": _adjacent(data, source)}
    if not isinstance(data, dict) or "nodes" not in data or ("links" in data) == ("edges" in data):
        raise InputError('this JSON is not a network: it needs "nodes", and "links" or "edges"')
    graph = Graph(source)
    ids = []
    for place, node in objects(data, "nodes", source):
        ids.append(_id(node, ("id", "name"), place))
        graph.node(ids[-1], node, place)
    # networkx 1 and D3 give a link's ends as positions in the list of nodes.
    numbered = any(id.isdigit() for id in ids)
    by_position = {} if numbered else {str(number): id for number, id in enumerate(ids)}
    for place, link in objects(data, "links" if "links" in data else "edges", source):
        src, dst = _id(link, ("source", "src"), place), _id(link, ("target", "dst"), place)
        directed = data.get("directed", "src" in link)
        if not isinstance(directed, bool):
            raise InputError('"directed" must be true or false')
        graph.link(by_position.get(src, src), by_position.get(dst, dst), link, not directed, place)
    return graph.build(data["graph"] if isinstance(data.get("graph"), dict) else data)


def _adjacent(data: dict[str, Any], source: Source) -> list[dict[str, Any]]:
    """The links of networkx's adjacency form, which lists each from both its ends."""
    nodes, lists = objects(data, "nodes", source), data["adjacency"]
    if not isinstance(lists, list) or len(lists) != len(nodes):
        raise InputError('"adjacency" must have a list for each node')
    return [
        link | {"source": node.get("id"), "target": link.get("id")}
        for (_, node), own in zip(nodes, lists, strict=True)
        for _, link in objects({"adjacency": own}, "adjacency", source)
    ]


def read_series(source: Source, topology: Topology) -> Matrices:
    """Read demands: a list of objects, rates by pair or by source and target, or rows of numbers.

    They are laid out as a table, and read as any other.
    """
    data = parse(source)
    for key in ("graph", "demands", "traffic", "flows", "matrix"):
        if isinstance(data, dict) and isinstance(data.get(key), dict | list):
            data = data[key]
    rows = _as_table(data)
    if not rows or any(isinstance(cell, dict | list) for row in rows for cell in row):
        raise InputError(
            'this JSON has no demands; write them as [{"src": "A", "dst": "B", "demand_mbps": 30}]'
        )
    cells = (["" if cell is None else str(cell).strip() for cell in row] for row in rows)
    records = [(number, row) for number, row in enumerate(cells, 1) if any(row)]
    return delimited.series_in(Grid(str(source), records, ","), topology, source)


def _as_table(data: Any) -> list[list[Any]]:
    items = list(data.values()) if isinstance(data, dict) else data
    if not isinstance(items, list) or not items:
        return []
    if not all(isinstance(item, dict) for item in items):
        if isinstance(data, dict):
            return [list(data), items]
        return items if all(isinstance(item, list) for item in items) else []
    if isinstance(data, dict):
        rates = ([src, *each] for src, own in data.items() for each in own.items())
        return [["src", "dst", "demand"], *rates]
    header = list(dict.fromkeys(key for item in items for key in item))
    return [header, *([item.get(key) for key in header] for item in items)]


def parse(source: Source) -> Any:
    """The JSON of a file, with its numbers as text. Raises PlacedError if it is damaged."""
    depth = 0
    for match in _STRUCTURE.finditer(source.text):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(match[0], 0)
        if depth > MAX_DEPTH:
            line = source.text.count("\n", 0, match.start()) + 1
            raise too_deep(f"{source}:{line}")
    try:
        # Numbers stay as they are written: some are names.
        return json.loads(source.text, parse_int=str, parse_float=str)
    except json.JSONDecodeError as error:
        problem = f"the JSON is damaged or cut short: {error.msg.removesuffix(' at')}"
        raise PlacedError(f"{source}:{error.lineno}:{error.colno}", problem) from None


def objects(data: dict[str, Any], key: str, source: Source) -> list[tuple[str, dict[str, Any]]]:
    """The objects in the list under `key`, each with its place."""
    items = data[key]
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError(f'"{key}" must be a list of objects')
    return [(f"{source}: {key}[{number}]", item) for number, item in enumerate(items)]


def _id(item: dict[str, Any], keys: tuple[str, str], place: str) -> str:
    value = item.get(keys[0], item.get(keys[1]))
    if isinstance(value, list):  # a tuple, such as the nodes of a grid
        return "-".join(map(str, value))
    if not isinstance(value, str):
        raise PlacedError(place, f'it needs "{keys[0]}", as text or a number')
    return value
