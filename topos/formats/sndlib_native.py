"""SNDlib's native text, and the records that it shares with SNDlib's XML."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from topos.errors import InputError, unknown
from topos.text import PlacedError, located

START = re.compile(r"(?:\s++|#[^\n]*+)*+(?:\?\s*SNDlib|(?:META|NODES)\s*\()", re.IGNORECASE)
_OPENING = re.compile(r"(\w++)\s*+\(\s*+(\))?")
_TOKEN = re.compile(r"[()]|[^\s()]+")
_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS")


class Site(NamedTuple):
    """A node as written. `place` is its file and line, and x and y are None if it has none."""

    place: str
    name: str
    x: str | None = None
    y: str | None = None


class Span(NamedTuple):
    """A two-way link as written, with its installed capacity and those of modules it could add."""

    place: str
    source: str
    target: str
    installed: str
    modules: list[str]


class Demand(NamedTuple):
    """The traffic from one node to another, as written, in the file's unit."""

    place: str
    source: str
    target: str
    value: str


@dataclass
class Instance:
    """A file's records, with numbers as written. A section that it lacks is None."""

    meta: dict[str, str] = field(default_factory=dict)
    pixels: bool | None = None
    nodes: list[Site] | None = None
    links: list[Span] | None = None
    demands: list[Demand] | None = None


def parse(text: str, file: str) -> Instance:
    """Split native text into its records. Raises PlacedError at a malformed line of `file`."""
    instance = Instance()
    for name, rows in _sections(text, file):
        if name == "META":
            pairs = (row.partition("=") for _, row in rows)
            instance.meta = {key.strip().lower(): value.strip() for key, _, value in pairs}
        elif name == "NODES":
            instance.nodes = [_site(*row) for row in rows]
        elif name == "LINKS":
            instance.links = [_span(*row) for row in rows]
        elif name == "DEMANDS":
            instance.demands = [_demand(*row) for row in rows]
    return instance


def _sections(text: str, file: str) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """Each section's name, and its rows with their places."""
    seen: set[str] = set()
    name = opened = ""
    rows: list[tuple[str, str]] = []
    depth = 0
    for number, line in enumerate(text.split("\n"), 1):
        line, place = line.partition("#")[0].strip(), f"{file}:{number}"
        if not line:
            continue
        if depth == 1 and line == ")":
            depth = 0
        elif depth:
            rows.append((place, line))
            if name == "ADMISSIBLE_PATHS":  # the only one whose records span lines
                depth = max(0, depth + line.count("(") - line.count(")"))
        elif line.startswith("?") and not seen:
            kind = re.search(r"type\s*:\s*(\w+)", line.lower())
            if kind and kind[1] != "network":
                raise PlacedError(place, f"this is an SNDlib {kind[1]}; give its network file")
            continue
        else:
            with located(place):
                name, depth = _opening(line, seen)
            seen.add(name)
            opened, rows = place, []
        if not depth:
            yield name, rows
    if depth:
        raise PlacedError(opened, f"the file is cut short: the {name} section has no closing ')'")


def _opening(line: str, seen: set[str]) -> tuple[str, int]:
    match = _OPENING.fullmatch(line)
    if not match:
        raise InputError(f"expected a section such as 'LINKS (', not {line[:60]!r}")
    name = match[1].upper()
    if name not in _SECTIONS:
        raise InputError(unknown("section", name[:60], _SECTIONS))
    if name in seen:
        raise InputError(f"a second {name} section; a file holds one network or one matrix")
    return name, 0 if match[2] else 1


def _site(place: str, row: str) -> Site:
    match _TOKEN.findall(row):
        case [name] | [name, "(", ")"] if name not in "()":
            return Site(place, name)
        case [name, "(", x, y, ")"]:
            return Site(place, name, x.rstrip(","), y)
    raise _expected(place, "NAME ( LONGITUDE LATITUDE )", row)


def _span(place: str, row: str) -> Span:
    match _TOKEN.findall(row):
        case [_, "(", a, b, ")", installed, _, _, _, "(", *modules, ")"] if len(modules) % 2 == 0:
            return Span(place, a, b, installed, modules[::2])
    raise _expected(place, "ID ( SOURCE TARGET ) CAPACITY COST COST COST ( MODULE COST … )", row)


def _demand(place: str, row: str) -> Demand:
    match _TOKEN.findall(row):
        case [_, "(", a, b, ")", _, value, _]:
            return Demand(place, a, b, value)
    raise _expected(place, "ID ( SOURCE TARGET ) ROUTING_UNIT VALUE MAX_PATH_LENGTH", row)


def _expected(place: str, form: str, row: str) -> PlacedError:
    return PlacedError(place, f"expected {form!r} or the section's closing ')', not {row[:80]!r}")
