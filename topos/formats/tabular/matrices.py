"""Demands as a square matrix: a row for each source, and a column for each destination."""

import re
from collections.abc import Callable
from pathlib import Path

from topos import names, units
from topos.errors import InputError
from topos.formats.numerals import Numerals
from topos.formats.row_order import row_order
from topos.formats.tabular.cells import (
    BLANKS,
    HEADER_WITHIN,
    TOTALS,
    Grid,
    Record,
    below,
    find_header,
)
from topos.model import Flow, Topology
from topos.options import ReadOptions
from topos.text import PlacedError, located, note

_NUMBER = re.compile(r"[+-]?[.,]?[0-9]")
_UNIT = re.compile(r"(?<![A-Za-z])[kmgt]?(?:bps|b/s|bits?/s)(?![A-Za-z])", re.IGNORECASE)


def score(cells: list[str], topology: Topology) -> int:
    """How many sites a row names, or how many numbers it has if there is one for each site."""
    if _is_bare(cells, topology):
        return len(topology.sites)
    return len({cell for cell in cells if cell in topology.site_called})


def is_square(grid: Grid, topology: Topology) -> bool:
    """Whether the table is a matrix: sites in its header, or only numbers, n × n for n sites."""
    return _unlabelled(grid, topology) is not None or _header(grid, topology) is not None


def parse_square(grid: Grid, topology: Topology, options: ReadOptions) -> dict[Flow, float]:
    """Each flow's Mbit/s in a square matrix. Empty cells, zeros and the diagonal are left out."""
    site: Callable[[str], str]
    if (rows := _unlabelled(grid, topology)) is not None:
        columns = list(row_order(Path(grid.file), topology, options))
        if len(columns) != len(rows):
            raise PlacedError(
                grid.file, f"it has {len(rows)} rows, but {len(columns)} hosts are listed"
            )
        above = [cells for n, cells in grid.records if n < rows[0][0]]
        rows = [(n, [name, *cells]) for name, (n, cells) in zip(columns, rows, strict=True)]
        line, site = rows[0][0], str
    else:
        line, header = _header(grid, topology) or grid.records[0]
        columns, rows = _labelled(grid, line, header, topology)
        above = [cells for n, cells in grid.records if n <= line]
        site = names.site_reader([*columns, *(c[0] for _, c in rows)], topology, grid.file)
    unit = options.unit or unit_named(above, topology, grid.file)
    numbers = (cell for _, cells in rows for cell in cells[1:])
    numerals = Numerals(numbers, grid.file, grid.delimiter, options.decimal)
    targets = _sites([(line, label) for label in columns], "column", grid.file, topology, site)
    sources = _sites([(n, cells[0]) for n, cells in rows], "row", grid.file, topology, site)
    if absent := [name for name in targets if name and name not in sources]:
        note(grid.file, f"{absent[0]!r} has a column but no row, so it sends nothing")
    demands: dict[Flow, float] = {}
    local_mbps = 0.0
    for src, (n, (_, *cells)) in zip(sources, rows, strict=True):
        with located(f"{grid.file}:{n}"):
            _check_width(cells, columns, grid)
            for dst, cell in zip(targets, cells, strict=False):
                if not src or not dst or cell.lower() in (*BLANKS, "x"):
                    continue
                try:
                    mbps = units.rate_mbps(numerals.plain(cell), unit)
                except InputError as error:
                    raise InputError(f"{src} → {dst}: {error}") from None
                if src == dst:
                    local_mbps += mbps
                elif mbps:
                    demands[Flow(src, dst)] = mbps
    if local_mbps:
        note(grid.file, f"{local_mbps:g} Mbit/s on the diagonal dropped: it never leaves its site")
    return demands


def _is_bare(cells: list[str], topology: Topology) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) == len(topology.sites) and all(_NUMBER.match(c) or c == "-" for c in filled)


def _unlabelled(grid: Grid, topology: Topology) -> list[Record] | None:
    """The rows of a matrix that is only numbers, below at most a title."""
    rows = [(n, [cell for cell in cells if cell]) for n, cells in below(grid, 0)]
    first = next((i for i, (_, cells) in enumerate(rows[:HEADER_WITHIN]) if cells[1:]), 0)
    rows = rows[first:]
    whole = len(rows) == len(topology.sites) and all(_is_bare(c, topology) for _, c in rows)
    return rows if whole else None


def _header(grid: Grid, topology: Topology) -> Record | None:
    line, header = find_header(grid, lambda cells: score(cells, topology))
    sites = sum(cell in topology.site_called for cell in header)
    # A list that lacks its header has two sites in a row too, and then a number.
    is_flow = sites == 2 and header[0] in topology.site_called and sum(map(bool, header)) > 2
    return (line, header) if sites >= 2 and not is_flow else None


def _labelled(
    grid: Grid, line: int, header: list[str], topology: Topology
) -> tuple[list[str], list[Record]]:
    """The labels of the columns, and the rows, each beginning with its label."""
    rows = below(grid, line)
    if not rows:
        raise PlacedError(f"{grid.file}:{line}", "there are no rows below the header")
    left = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    rows, header = [(n, cells[left:]) for n, cells in rows], header[left:] or [""]
    if header[0] not in topology.site_called:
        return header[1:], rows
    labels = [cell for cell in header if cell]
    if any(any(cells[len(labels) :]) for _, cells in rows):
        return labels, rows  # as R writes it: the header has no corner
    if len(rows) != len(labels):
        raise PlacedError(
            f"{grid.file}:{line}", f"the matrix has {len(labels)} columns but {len(rows)} rows"
        )
    return labels, [(n, [label, *cells]) for label, (n, cells) in zip(labels, rows, strict=True)]


def _sites(
    labels: list[tuple[int, str]],
    what: str,
    file: str,
    topology: Topology,
    read: Callable[[str], str],
) -> list[str | None]:
    """The site that each label means, or None for an empty column or one of totals."""
    sites: list[str | None] = []
    seen = set()
    for line, label in labels:
        with located(f"{file}:{line}"):
            if not label and what == "row":
                raise InputError("the row names no source")
            if label not in topology.site_called and label.lower() in ("", *TOTALS):
                if label:
                    note(f"{file}:{line}", f"ignoring the {what} {label!r}")
                sites.append(None)
                continue
            if (site := read(label)) in seen:
                raise InputError(f"{site!r} has more than one {what}")
        seen.add(site)
        sites.append(site)
    return sites


def _check_width(cells: list[str], columns: list[str], grid: Grid) -> None:
    if any(cell and not any(columns[i : i + 1]) for i, cell in enumerate(cells)):
        raise InputError("a cell has no site above it; quote any that holds the delimiter")
    if grid.delimiter and any(columns[len(cells) :]):
        raise InputError("the row has fewer cells than the header; is the file cut short?")


def unit_named(above: list[list[str]], topology: Topology, file: str) -> str:
    """The unit that the title or the corner gives."""
    text = " ".join(cell for cells in above for cell in cells if cell not in topology.site_called)
    named = set(_UNIT.findall(text))
    with located(file):
        if len({units.rate_mbps(f"1 {unit}") for unit in named}) > 1:
            raise InputError(
                f"the title names {' and '.join(sorted(named))}; "
                "say which with --rate-unit (`unit` in a scenario)"
            )
    if named and units.rate_mbps(f"1 {min(named)}") != 1:
        note(file, f"rates are taken as {min(named)}, which the title or the corner names")
    return min(named, default="Mbps")
