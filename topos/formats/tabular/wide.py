"""A series with a row for each time and a column for each pair, or the other way round."""

import re
from dataclasses import replace

import numpy as np

from topos import names, units
from topos.errors import InputError
from topos.formats import numeric, series
from topos.formats.numerals import Numerals
from topos.formats.row_order import row_order
from topos.formats.source import NUMBER, Source
from topos.formats.tabular.cells import BLANKS, TOTALS, Grid, Record, below, named
from topos.formats.tabular.lists import ENDS
from topos.formats.tabular.matrices import unit_named
from topos.formats.tabular.times import times_s
from topos.model import Matrices, Pair, Topology
from topos.text import PlacedError, located, note

_BETWEEN = re.compile(r"\s*(?:->|=>|→|\sto\s|[-–_>,:|/\s])\s*")
_NUMBER, _MOMENT = re.compile(NUMBER), re.compile(r"[0-9]+[-/:][0-9]|[0-9]+\.[0-9]+\.[0-9]")
_STEP = re.compile(r"(?i)(t|tm|step|matrix|time)?[ _]?[0-9]")


def pair_in(label: str, topology: Topology) -> Pair | None:
    """The two sites that a label such as A-B or A->B names, if it can be read in only one way."""
    called, text = topology.site_called, label.strip("()[]")
    cuts = ((text[: gap.start()], text[gap.end() :]) for gap in _BETWEEN.finditer(text[:2100]))
    ends = ([end.strip("'\"") for end in cut] for cut in cuts)
    found = {(a, b) for a, b in ends if a in called and b in called}
    return found.pop() if len(found) == 1 and label not in called else None


def score(cells: list[str], topology: Topology) -> int:
    """How many cells of a row name a pair, or are the numbers that follow a pair or a time."""
    if cells and (_MOMENT.match(cells[0]) or pair_in(cells[0], topology)):
        return sum(bool(_NUMBER.fullmatch(c) or pair_in(c, topology)) for c in cells[1:]) + 1
    return sum(pair_in(cell, topology) is not None for cell in cells[:50])


def series_in(grid: Grid, topology: Topology, source: Source) -> Matrices | None:
    """The matrices, or None if the table is of neither kind."""
    if not (rows := below(grid, 0)):
        return None
    header = rows[0][1]
    if named(header[:2], ENDS) == 2 and header[3:] and all(map(_STEP.match, header[2:])):
        order = slice(None, None, 1 if named(header[:1], ENDS[:1]) else -1)
        rows = [(line, ["→".join(cells[:2][order]), *cells[2:]]) for line, cells in rows]
    if all(pair_in(cells[0], topology) for _, cells in rows[1:] or rows) and not any(
        pair_in(cell, topology) for cell in header[1:]
    ):
        _check_widths(rows, grid)
        columns = zip(*(cells for _, cells in rows), strict=True)
        rows = [(rows[0][0], list(column)) for column in columns]
    if any(pair_in(cell, topology) for cell in rows[0][1][:2]) and rows[1:]:
        return _by_pairs(rows, grid, topology, source)
    stamped = [row for row in rows if _MOMENT.match(row[1][0])]
    if stamped and stamped in (rows, rows[1:]) and all(map(_NUMBER.fullmatch, stamped[0][1][1:])):
        return _stamped(stamped, grid, topology, source)
    return None


def _by_pairs(rows: list[Record], grid: Grid, topology: Topology, source: Source) -> Matrices:
    (line, header), *body = rows
    _check_widths(rows, grid)
    pairs = {n: pair for n, cell in enumerate(header) if (pair := pair_in(cell, topology))}
    for n, cell in enumerate(header):
        if n and n not in pairs and cell.lower() not in ("", *TOTALS):
            raise PlacedError(f"{grid.file}:{line}", f"{cell[:60]!r} names no two sites")
    body = [row for row in body if row[1][0].lower() not in TOTALS]
    titles = [header[:1]]
    if body[1:] and not re.search("[0-9]", "".join(body[0][1])):  # a row of units
        line, cells = body.pop(0)
        titles.append([cells[n].strip("()[]") for n in pairs if cells[n].lower() not in BLANKS])
        with located(f"{grid.file}:{line}"):
            for word in titles[-1]:
                units.rate_mbps(f"1 {word}")
    site = names.site_reader((end for pair in pairs.values() for end in pair), topology, grid.file)
    unit = source.options.unit or unit_named(titles, topology, grid.file)
    numbers = (cells[n] for _, cells in body for n in pairs)
    numerals = Numerals(numbers, grid.file, grid.delimiter, source.options.decimal)
    series.check_size(len(body) * len(pairs))
    table = np.zeros((len(body), len(pairs)))
    for mbps, (line, cells) in zip(table, body, strict=True):
        with located(f"{grid.file}:{line}"):
            texts = ("0" if cells[n].lower() in BLANKS else numerals.plain(cells[n]) for n in pairs)
            mbps[:] = [units.rate_mbps(text, unit) for text in texts]
    found = series.by_columns([(site(a), site(b)) for a, b in pairs.values()], table, grid.file)
    return found if 0 in pairs else _timed(found, body, grid)


def _stamped(rows: list[Record], grid: Grid, topology: Topology, source: Source) -> Matrices:
    _check_widths(rows, grid)
    table = []
    for line, cells in rows:
        with located(f"{grid.file}:{line}"):
            table.append([source.amount(cell, "a demand") for cell in cells[1:]])
    sites = row_order(source.path, topology, source.options)
    found = numeric.as_series(np.array(table), sites, grid.file, source.options)
    if len(found) != len(rows):
        raise InputError("a row that begins with a time must hold one whole matrix")
    return _timed(found, rows, grid)


def _timed(found: Matrices, rows: list[Record], grid: Grid) -> Matrices:
    """The series at the times in the rows' first cells, unless those only count them."""
    labels = [cells[0] for _, cells in rows]
    counts = any(labels == [str(first + n) for n in range(len(labels))] for first in (0, 1))
    if counts or not labels[0][:1].isdigit() or not (seconds := times_s(labels, "s", grid.file)):
        return found
    rising, order = np.unique(seconds, return_index=True)
    if len(rising) < len(seconds):
        note(grid.file, "some times repeat, so the matrices are taken in order, 5 minutes apart")
        return found
    return series.at_times(replace(found, mbps=found.mbps[order]), rising.tolist())


def _check_widths(rows: list[Record], grid: Grid) -> None:
    width = len(rows[0][1])
    for line, cells in rows:
        if not grid.delimiter:  # a workbook does not store the empty cells at the end of a row
            cells += [""] * (width - len(cells))
        if len(cells) != width:
            problem = f"{len(cells):,} cells, but the first row has {width:,}; is it cut short?"
            raise PlacedError(f"{grid.file}:{line}", problem)
