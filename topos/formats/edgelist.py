"""Edge lists as networkx writes them by default: two nodes and a dictionary on each line."""

import ast
import re
import warnings
from typing import Any

from topos.formats.attributes import Graph
from topos.formats.draft import MAX_LINKS, too_many_links
from topos.formats.source import Source
from topos.model import Topology
from topos.options import ReadOptions
from topos.text import PlacedError

_LINE = re.compile(r"([^\s{]++)[ \t]++([^\s{]++)[ \t]++(\{.*\})[ \t]*+")
_START = re.compile(rf"(?:\s++|#[^\n]*+)*+{_LINE.pattern}(?:\n|\Z)")
_LONGEST = 2000


def recognises(source: Source) -> bool:
    """Whether the first line has two words and then braces."""
    return bool(_START.match(source.text))


def read_network(source: Source, options: ReadOptions) -> Topology:
    """Read a link from each line. It is one direction if the file has the other too."""
    graph, links = Graph(source, options), list[tuple[str, str, dict[str, Any], str]]()
    for line, text in enumerate(source.text.split("\n"), 1):
        if (text := text.strip()) and not text.startswith("#"):
            place, match = f"{source}:{line}", _LINE.fullmatch(text)
            if not match or (attributes := _dictionary(match[3])) is None:
                raise PlacedError(place, "expected two nodes and attributes, as in a b {'bw': 10}")
            if len(links) == MAX_LINKS:
                raise too_many_links(place)
            links.append((match[1], match[2], attributes, place))
    pairs = {(src, dst) for src, dst, *_ in links}
    for src, dst, attributes, place in links:
        for node in src, dst:
            if node not in graph.draft:
                graph.node(node, {}, place)
        graph.link(src, dst, attributes, (dst, src) not in pairs, place)
    return graph.build({})


def _dictionary(text: str) -> dict[str, Any] | None:
    """Only literals are read, so nothing in the file runs."""
    if text == "{}":
        return {}
    try:
        with warnings.catch_warnings(action="ignore"):
            value = ast.literal_eval(text) if len(text) <= _LONGEST else None
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        return None
    return {str(key): item for key, item in value.items()} if isinstance(value, dict) else None
