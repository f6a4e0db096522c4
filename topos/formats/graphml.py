"""GraphML, as the Topology Zoo, networkx and yEd write it."""

from collections import defaultdict
from collections.abc import Sequence

from topos.formats import xml_tree
from topos.formats.attributes import Graph
from topos.formats.source import Source
from topos.formats.xml_tree import Element
from topos.model import Topology
from topos.text import PlacedError


def read_network(source: Source) -> Topology:
    """Read the file's one graph. An undirected edge is a two-way link."""
    graph, keys, finished = Graph(source), dict[str, str](), list[Element]()
    defaults: dict[str, dict[str, str]] = defaultdict(dict)

    def attributes(element: Element) -> dict[str, str]:
        own = {keys.get(key := d.need("key"), key): d.text for d in element.every("data") if d.text}
        for part in element.iter():
            if part.tag in ("NodeLabel", "EdgeLabel") and part.text:  # yEd's, deep inside a <data>
                own.setdefault("label", part.text)
        return defaults["all"] | defaults[element.tag] | own

    def take(element: Element, around: Sequence[Element]) -> bool:
        top = (*around, element)[1]
        if top.tag == "graph" and finished:
            raise PlacedError(top.place, "a second graph begins here; keep one in a file")
        match element.tag:
            case "key":
                keys[element.need("id")] = name = element.get("attr.name", element.need("id"))
                if (default := element.findtext("default")) is not None:
                    defaults[element.get("for", "all")][name] = default
            case "node":
                graph.node(element.need("id"), attributes(element), element.place)
            case "edge":
                usual = "true" if top.get("edgedefault") == "directed" else "false"
                two_way = element.get("directed", usual) not in ("true", "1")
                ends = element.need("source"), element.need("target")
                graph.link(*ends, attributes(element), two_way, element.place)
            case "hyperedge":
                problem = "a <hyperedge> is not a link; replace it with a node"
                raise PlacedError(element.place, problem)
            case "graph" if element is top:
                finished.append(element)
        return element.tag in ("node", "edge")

    xml_tree.parse(source, "graphml", "GraphML", take)
    return graph.build(attributes(finished[0]) if finished else {})
