"""GraphML, as the Topology Zoo, networkx and yEd write it."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from topos.formats.attributes import MAX_DEPTH, Graph
from topos.formats.source import Source
from topos.formats.xml_events import scan
from topos.model import Topology
from topos.options import ReadOptions
from topos.text import PlacedError

_ROOT = re.compile(r"<(?:\w{1,30}:)?graphml\b|<!DOCTYPE graphml")


def recognises(source: Source) -> bool:
    """Whether the text is XML with a `graphml` element or doctype."""
    return source.text.lstrip().startswith("<") and bool(_ROOT.search(source.text))


def read_network(source: Source, options: ReadOptions) -> Topology:
    """Read the file's one graph. An undirected edge is a two-way link."""
    reader = _Reader(Graph(source, options))
    scan(source, reader)
    return reader.graph.build(reader.graph_data)


class _Element(NamedTuple):
    tag: str
    attributes: Mapping[str, str]
    place: str
    data: dict[str, str]
    text: list[str]

    def need(self, attribute: str) -> str:
        if attribute not in self.attributes:
            raise PlacedError(self.place, f"<{self.tag}> lacks its {attribute}")
        return self.attributes[attribute]

    @property
    def key_name(self) -> str:
        return self.attributes.get("attr.name", self.need("id"))


class _Reader:
    """Holds only the open elements, so memory follows the network and not the file."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.graph_data: dict[str, str] = {}
        self._open: list[_Element] = []
        self._keys: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = defaultdict(dict)
        self._directed: bool | None = None

    def start(self, tag: str, attributes: Mapping[str, str], place: str) -> None:
        if not self._open and tag != "graphml":
            raise PlacedError(place, f"this is not GraphML: it begins with <{tag}>")
        if len(self._open) == MAX_DEPTH:
            raise PlacedError(place, f"the nesting is over the limit of {MAX_DEPTH} levels")
        if tag == "hyperedge":
            raise PlacedError(place, "a <hyperedge> is not a link; replace it with a node")
        if tag == "graph" and len(self._open) == 1:
            if self._directed is not None:
                raise PlacedError(place, "a second graph begins here; keep one in a file")
            self._directed = attributes.get("edgedefault") == "directed"
        self._open.append(_Element(tag, attributes, place, {}, []))

    def text(self, content: str) -> None:
        if self._open[-1].tag in ("data", "default", "NodeLabel", "EdgeLabel"):
            self._open[-1].text.append(content)

    def end(self) -> None:
        element = self._open.pop()
        tag, text = element.tag, "".join(element.text).strip()
        if tag == "key":
            self._keys[element.need("id")] = element.key_name
        elif tag == "default" and self._open[-1].tag == "key":
            key = self._open[-1]
            self._defaults[key.attributes.get("for", "all")][key.key_name] = text
        elif tag == "data" and text:
            self._open[-1].data[self._keys.get(element.need("key"), element.need("key"))] = text
        elif tag in ("NodeLabel", "EdgeLabel") and text:  # yEd's, deep inside a <data>
            owners = [each for each in self._open if each.tag in ("node", "edge")]
            if owners:
                owners[-1].data.setdefault("label", text)
        elif tag == "node":
            self.graph.node(element.need("id"), self._data(element), element.place)
        elif tag == "edge":
            own = element.attributes.get("directed")
            directed = self._directed if own is None else own in ("true", "1")
            ends = element.need("source"), element.need("target")
            self.graph.link(*ends, self._data(element), not directed, element.place)
        elif tag == "graph" and len(self._open) == 1:
            self.graph_data = self._data(element)

    def _data(self, element: _Element) -> dict[str, str]:
        return self._defaults["all"] | self._defaults[element.tag] | element.data
