"""The DOT language, as far as it describes nodes and edges.

pydot, the usual parser, needs 1.6 s for 75 sites in YATES's style, and 750 must load in 2 s.
"""

import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import NamedTuple

from topos.text import PlacedError

MAX_DEPTH = 50
MAX_EDGES = 1_000_000
"""Two subgraphs joined by one arrow are an edge for every pair of their nodes."""

GAP = r"(?:\s++|//[^\n]*+|\#[^\n]*+|/\*.*?\*/)*+"
_TOKEN = re.compile(
    GAP
    + r"""(?:(?P<mark>->|--|[{}\[\]=;,:+])
        |(?P<word>-?(?:[\w.]|[^\x00-\x7f\s])++)
        |"(?P<quoted>(?:[^"\\]++|\\.)*+)"
        |(?P<end>\Z)
        |(?P<other>.))""",
    re.VERBOSE | re.DOTALL,
)
_KEYWORDS = frozenset(("strict", "graph", "digraph", "subgraph", "node", "edge"))
_ESCAPE = re.compile(r"\\.|&#([0-9]{1,7});", re.DOTALL)
_ANGLE = re.compile("[<>]")


class Item(NamedTuple):
    """A node or an edge, and the line where it first appears."""

    line: int
    attributes: dict[str, str]


@dataclass
class Graph:
    """A parsed DOT graph: its nodes by name, and its edges as (tail, head, item)."""

    directed: bool = True
    nodes: dict[str, Item] = field(default_factory=dict)
    edges: list[tuple[str, str, Item]] = field(default_factory=list)


def parse(text: str, file: str, wanted: Collection[str]) -> Graph:
    """The one graph in `text`, with those attributes whose lower-case names are `wanted`."""
    return _Parser(text, file, wanted).document()


def quote(text: str) -> str:
    """An ID that reads back as `text`. DOT cannot escape a backslash, but has `&#92;`."""
    stable = unicodedata.is_normalized("NFC", text)

    def spelled(at: int, char: str) -> str:
        plain = char.isprintable() and (stable or char.isascii())
        if not plain or char == "\\" or text.startswith("&#", at):
            return f"&#{ord(char)};"
        return '\\"' if char == '"' else char

    return '"' + "".join(spelled(at, char) for at, char in enumerate(text)) + '"'


def _unescape(match: re.Match[str]) -> str:
    if not match[1]:
        return {'\\"': '"', "\\\n": ""}.get(match[0], match[0])
    code = int(match[1])
    return match[0] if code > 0x10FFFF or 0xD800 <= code <= 0xDFFF else chr(code)


def _tokens(text: str, file: str) -> Iterator[tuple[str, str, int]]:
    """Kind, text and line. The kind of a mark or keyword is itself."""
    at = counted = 0
    line = 1
    while match := _TOKEN.match(text, at):
        kind = match.lastgroup or ""
        value, at = match[kind], match.end()
        if kind != "end":
            line += text.count("\n", counted, match.start(kind))
            counted = match.start(kind)
        if kind == "mark":
            kind = value
        elif kind == "word":
            kind = value.lower() if value.lower() in _KEYWORDS else "id"
        elif kind == "quoted":
            kind, value = "id", _ESCAPE.sub(_unescape, value)
        elif kind == "other":
            end = _html_end(text, at) if value == "<" else None
            if end is None:
                opened = {'"': "quotation", "<": "HTML label", "/*": "comment"}
                what = opened.get(value) or opened.get(text[at - 1 : at + 1])
                problem = f"this {what} is never closed" if what else f"unexpected {value!r}"
                raise PlacedError(f"{file}:{line}", problem)
            kind, value, at = "id", text[at : end - 1], end
        yield kind, value, line


def _html_end(text: str, at: int) -> int | None:
    depth = 1
    for angle in _ANGLE.finditer(text, at):
        depth += 1 if angle[0] == "<" else -1
        if not depth:
            return angle.end()
    return None


class _Parser:
    def __init__(self, text: str, file: str, wanted: Collection[str]) -> None:
        self.file, self.wanted = file, wanted
        self.tokens = _tokens(text, file)
        self.kind, self.value, self.line = next(self.tokens)
        self.graph = Graph()
        self.strict = False
        self.joined: dict[tuple[str, str], Item] = {}
        self.edges = 0

    def document(self) -> Graph:
        self.strict = self.accept("strict")
        self.graph.directed = self.accept("digraph")
        if not self.graph.directed:
            self.take("graph", "'digraph' or 'graph'")
        self.accept("id")
        self.block({"graph": {}, "node": {}, "edge": {}}, 0)
        self.accept(";")
        self.take("end", "the file to end after its one graph")
        return self.graph

    def error(self, problem: str) -> PlacedError:
        return PlacedError(f"{self.file}:{self.line}", problem)

    def accept(self, kind: str) -> bool:
        if self.kind != kind:
            return False
        self.kind, self.value, self.line = next(self.tokens)
        return True

    def take(self, kind: str, expected: str) -> str:
        value = self.value
        if self.accept(kind):
            return value
        if self.kind == "end":
            raise self.error(f"the file is cut short: expected {expected}")
        raise self.error(f"expected {expected}, not {value[:40]!r}")

    def name(self, expected: str) -> str:
        parts = [self.take("id", expected)]
        while self.accept("+"):
            parts.append(self.take("id", "text after '+'"))
        return "".join(parts)

    def block(self, defaults: dict[str, dict[str, str]], depth: int) -> list[str]:
        """The statements between braces. Returns the nodes that they mention."""
        if depth > MAX_DEPTH:
            raise self.error(f"subgraphs are nested deeper than the limit of {MAX_DEPTH}")
        self.take("{", "'{'")
        members: dict[str, None] = {}
        while not self.accept("}"):
            if self.kind in defaults:
                defaults[self.take(self.kind, "").lower()].update(self.attributes())
            elif not (self.accept(";") or self.accept(",")):
                members.update(dict.fromkeys(self.statement(defaults, depth)))
        return list(members)

    def statement(self, defaults: dict[str, dict[str, str]], depth: int) -> list[str]:
        line = self.line
        groups = [self.group(defaults, depth)]
        while self.kind in ("->", "--"):
            arrow, kind = ("->", "digraph") if self.graph.directed else ("--", "graph")
            self.take(arrow, f"{arrow!r} in a {kind}")
            groups.append(self.group(defaults, depth))
        attributes = self.attributes()
        if len(groups) == 1:
            for node in groups[0]:
                self.graph.nodes[node].attributes.update(attributes)
        for tails, heads in pairwise(groups):
            self.edges += len(tails) * len(heads)
            if self.edges > MAX_EDGES:
                raise self.error(f"the graph is over the limit of {MAX_EDGES:,} edges")
            for tail, head in product(tails, heads):
                self.edge(tail, head, Item(line, dict(defaults["edge"]))).update(attributes)
        return [node for group in groups for node in group]

    def edge(self, tail: str, head: str, item: Item) -> dict[str, str]:
        if self.strict:  # there, an edge written twice is one edge
            ends = (tail, head) if self.graph.directed or tail < head else (head, tail)
            if self.joined.setdefault(ends, item) is not item:
                return self.joined[ends].attributes
        self.graph.edges.append((tail, head, item))
        return item.attributes

    def group(self, defaults: dict[str, dict[str, str]], depth: int) -> list[str]:
        """A subgraph, a list of nodes, or an attribute of the graph, which mentions none."""
        if self.kind in ("subgraph", "{"):
            if self.accept("subgraph"):
                self.accept("id")
            return self.block({kind: dict(given) for kind, given in defaults.items()}, depth + 1)
        nodes: list[str] = []
        while not nodes or (self.accept(",") and self.kind == "id"):
            line = self.line
            name = self.name("a node, an edge or the closing '}'")
            if not nodes and self.accept("="):
                self.assign(name, defaults["graph"])
                break
            while self.accept(":"):
                self.name("a port")
            if name not in self.graph.nodes:
                self.graph.nodes[name] = Item(line, dict(defaults["node"]))
            nodes.append(name)
        return nodes

    def attributes(self) -> dict[str, str]:
        found: dict[str, str] = {}
        while self.accept("["):
            while not self.accept("]"):
                key = self.name("an attribute or ']'")
                if self.accept("="):
                    self.assign(key, found)
                if not self.accept(","):
                    self.accept(";")
        return found

    def assign(self, key: str, attributes: dict[str, str]) -> None:
        value = self.name("a value after '='")
        if key.lower() in self.wanted:
            attributes[key.lower()] = value
