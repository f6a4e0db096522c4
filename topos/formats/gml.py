"""GML, as the Topology Zoo, networkx and igraph write it.

networkx's parser refuses parallel links that the file does not announce, turns the name 010 into
10, and cannot say on which line a bad value is.
"""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from topos.errors import InputError
from topos.formats.attributes import MAX_DEPTH, Graph, too_deep
from topos.formats.source import Source
from topos.model import Topology
from topos.text import PlacedError

_TOKEN = re.compile(r'\n|#.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[A-Za-z_][\w.-]*")
_ENTITY = re.compile(r"&#?\w{1,10};")


class _Block(NamedTuple):
    path: tuple[str, ...]
    values: dict[str, str]
    place: str

    def need(self, key: str) -> str:
        if key not in self.values:
            raise PlacedError(self.place, f"the {self.path[-1]} lacks its {key}")
        return self.values[key]


def read_network(source: Source) -> Topology:
    """Read the file's one graph. Its links are two-way unless it says `directed 1`."""
    graph, edges, whole = Graph(source), [], None
    for block in _blocks(source):
        if whole and block.path[0] == "graph":
            raise PlacedError(block.place, "this is in a second graph; keep one in a file")
        if block.path == ("graph", "node"):
            graph.node(block.need("id"), block.values, block.place)
        elif block.path == ("graph", "edge"):
            edges.append(block)  # `directed` may come after it
        elif block.path == ("graph",):
            whole = block
    if whole is None:
        raise InputError("this is not GML: it has no `graph [`")
    two_way = whole.values.get("directed") != "1"
    for edge in edges:
        graph.link(edge.need("source"), edge.need("target"), edge.values, two_way, edge.place)
    return graph.build(whole.values)


def _blocks(source: Source) -> Iterator[_Block]:
    """Every `key [ … ]`, as it closes."""
    file = str(source)
    stack, key, line = [_Block((), {}, file)], None, 1
    for match in _TOKEN.finditer(source.text):
        token = match[0]
        if token == "\n":
            line += 1
        elif token[0] == "#":
            continue
        elif key is None and token == "]" and len(stack) > 1:
            yield stack.pop()
        elif key is None:
            if not _KEY.fullmatch(token):
                raise PlacedError(f"{file}:{line}", f"expected a GML key, not {token[:40]!r}")
            key = token.lower()
        elif token == "]":
            raise PlacedError(f"{file}:{line}", f"the key {key!r} has no value")
        elif token == "[":
            if len(stack) > MAX_DEPTH:
                raise too_deep(f"{file}:{line}")
            stack[-1].values.setdefault(key, "")
            stack.append(_Block((*stack[-1].path, key), {}, f"{file}:{line}"))
            key = None
        else:
            if token[0] == '"':
                if token.count('"') == 1:
                    raise PlacedError(f"{file}:{line}", "the file is cut short inside a string")
                line += token.count("\n")
                token = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])
            stack[-1].values[key] = token
            key = None
    if len(stack) > 1:
        raise PlacedError(stack[-1].place, "the file is cut short: this `[` is never closed")
    if key is not None:
        raise PlacedError(f"{file}:{line}", f"the key {key!r} has no value")
