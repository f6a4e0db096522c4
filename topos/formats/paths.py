"""A table of the user's own tunnels, with one path in each row."""

import re
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path as FilePath

from topos import names
from topos.errors import InputError
from topos.formats.source import Source
from topos.formats.tabular import cells
from topos.model import Path, Topology
from topos.text import PlacedError, located, note

HEADERS = ("path", "tunnel", "route", "hops", "nodes")
SEPARATORS = (r"→|->|>", r"[,;|]", r"\s-\s|–", r"\s", "-")
"""Between the sites of a path that is in one cell. The first that gives known sites is taken."""


def read_paths(file: FilePath, topology: Topology) -> tuple[Path, ...]:
    """Read a column called `path`, or with no such header, a site in each cell."""
    known = topology.site_called

    def score(row: list[str]) -> int:
        return sum(1 if cell in known else 2 * (cell.lower() in HEADERS) for cell in row)

    source = Source(file)
    grid = cells.split(source.text, str(source), score)
    rows = [(line, row) for line, row in grid.records if not cells.is_comment(row)]
    headers = (
        (place, column, any(other for other in row if other != cell))
        for place, (_, row) in enumerate(rows[: cells.HEADER_WITHIN])
        for column, cell in enumerate(row)
        if cell.lower() in HEADERS and cell not in known
    )
    for place, column, has_others in islice(headers, 1):
        span = slice(column, column + 1 if has_others else None)
        rows = [(line, row[span]) for line, row in rows[place + 1 :]]
    written = [(line, _sites([*filter(None, row)], known.__contains__)) for line, row in rows]
    site = names.site_reader((each for _, row in written for each in row), topology, str(file))
    paths: dict[Path, None] = {}
    for line, row in written:
        with located(f"{file}:{line}"):
            paths[checked_path([*map(site, row)], topology)] = None
    if not paths:
        raise PlacedError(str(file), "there is no path in it; write one on each line, as A,B,C")
    pairs = {frozenset((path[0], path[-1])) for path in paths}
    if lacking := len(topology.sites) * (len(topology.sites) - 1) // 2 - len(pairs):
        note(str(file), f"for {lacking:,} of the pairs it has no path, so they take their quickest")
    return tuple(paths)


def checked_path(sites: Sequence[str], topology: Topology) -> Path:
    """The path through these sites. Raises InputError unless the network has it."""
    if len(path := tuple(names.site(site, topology) for site in sites)) < 2:
        raise InputError("a path needs two sites or more, as in A,B,C")
    if fault := names.path_fault(topology, (path[0], path[-1]), path):
        raise InputError(f"the path {' → '.join(path)} {fault}")
    return path


def _sites(row: list[str], is_known: Callable[[str], bool]) -> list[str]:
    if len(row) != 1:
        return [cell for cell in row if is_known(cell) or cell not in ("→", "->", ">", "-", "–")]
    text = row[0][1:-1] if row[0][0] + row[0][-1] in ("[]", "()") else row[0]  # as Python prints
    ways = [
        [*filter(None, (part.strip(" '\"") for part in re.split(separator, text)))]
        for separator in SEPARATORS
    ]
    return max(ways, key=lambda sites: (all(map(is_known, sites)), sum(map(is_known, sites))))
