"""networkx's node-link JSON, with `links` or `edges`, and the JSON that `topo --json` prints."""

import json
import re
from typing import Any

from topos.errors import InputError
from topos.formats.attributes import MAX_DEPTH, Graph, too_deep
from topos.formats.source import Source
from topos.model import Topology
from topos.text import PlacedError

_STRUCTURE = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]')


def read_network(source: Source) -> Topology:
    """Read a JSON object that has `nodes`, and either `links` or `edges`."""
    data = parse(source)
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
