"""Edge lists as networkx writes them by default: two nodes and a dictionary on each line."""

import ast
import re
import warnings

from topos.formats.attributes import Attributes, Graph
from topos.formats.draft import MAX_LINKS, too_many_links
from topos.formats.source import Source
from topos.model import Topology
from topos.text import PlacedError

_LINE = re.compile(r"([^\s{]++)[ \t]++([^\s{]++)[ \t]++(\{.*\})[ \t]*+")
_LONGEST = 2000


def read_network(source: Source) -> Topology:
    """Read a link from each line. It is one direction if the file has the other too."""
    graph, links = Graph(source), list[tuple[str, str, Attributes, str]]()
    for place, line in source.lines():
        if not (match := _LINE.fullmatch(line)) or (attributes := _dictionary(match[3])) is None:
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


def _dictionary(text: str) -> Attributes | None:
    """Only literals are read, so nothing in the file runs."""
    if text == "{}":
        return {}
    try:
        with warnings.catch_warnings(action="ignore"):
            value = ast.literal_eval(text) if len(text) <= _LONGEST else None
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        return None
    return value if isinstance(value, dict) else None
