"""A network as a square table, with a row and a column for each site."""

from topos import units
from topos.formats.draft import Draft, Edge
from topos.formats.numerals import Numerals
from topos.formats.source import Source
from topos.formats.tabular.cells import BLANKS, Grid, Record, below
from topos.model import Topology
from topos.text import located, note

Square = tuple[list[str], list[Record]]
"""The sites, and for each the cells of its row."""


def square_in(grid: Grid) -> Square | None:
    """The table's sites and rows if it is square, with or without names, and its diagonal empty."""
    if not (rows := below(grid, 0)):
        return None
    sites = list(map(str, range(len(rows))))
    labels = [cells[0] for _, cells in rows[1:]]
    corner, header = rows[0][1][: -len(labels)], rows[0][1][-len(labels) :]
    if header == labels and len(corner) < 2 and not any(_is(0, cell) for cell in corner):
        sites, rows = labels, [(line, cells[1:]) for line, cells in rows[1:]]
    elif len(rows[0][1]) == len(rows) - 1:  # names above, and none beside
        sites, rows = rows[0][1], rows[1:]
    whole = len(sites) > 1 and all(len(cells) == len(sites) for _, cells in rows)
    empty = whole and all(_is_empty(cells[n]) for n, (_, cells) in enumerate(rows))
    return (sites, rows) if empty else None


def parse_network(square: Square, grid: Grid, source: Source) -> Topology:
    """A cell of 1 is a link. If any holds another number, each is a capacity."""
    (sites, rows), draft = square, Draft.of(source)
    filled = {cell for _, cells in rows for cell in cells if not _is_empty(cell)}
    numerals = Numerals(filled, grid.file, grid.delimiter, source.options.decimal)
    unit, stated = source.options.rates_in(None), not all(_is(1, cell) for cell in filled)
    meaning = f"a capacity in {unit}" if stated else "a link"
    note(grid.file, f"it is taken as an adjacency matrix, in which a cell is {meaning}")
    for site in sites:
        draft.node(site)
    for src, (line, cells) in zip(sites, rows, strict=True):
        for dst, cell in zip(sites, cells, strict=True):
            if not _is_empty(cell):
                with located(place := f"{grid.file}:{line}"):
                    mbps = units.rate_mbps(numerals.plain(cell), unit) if stated else None
                draft.link(Edge(src, dst, mbps, two_way=False, place=place))
    return draft.build()


def _is_empty(cell: str) -> bool:
    return cell.lower() in (*BLANKS, "x", "inf", "nan") or _is(0, cell)


def _is(value: float, cell: str) -> bool:
    try:
        return float(cell.replace(",", ".")) == value
    except ValueError:
        return False
