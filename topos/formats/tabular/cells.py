"""Tables as people save them: finds the delimiter and the header, and names the cells."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from itertools import chain, islice

from topos.errors import InputError
from topos.formats.numerals import Numerals
from topos.options import ReadOptions
from topos.text import PlacedError, from_text, note
from topos.units import BYTES

HEADER_WITHIN = 30  # rows; a title or comments may come first
MAX_COLUMNS = 16_384
BLANKS = ("", "-", "–", "—", "n/a", "na", "#n/a")
"""What people write where there is no number."""

_DELIMITERS = ",;\t|"
_LONGEST_HEADER = 80

Record = tuple[int, list[str]]
"""A row that holds something, and the line on which it starts."""
Score = Callable[[list[str]], int]
"""How many of a row's cells are what a header would hold."""


@dataclass(frozen=True)
class Grid:
    """The cells of a text file, or of a workbook's sheet."""

    file: str
    records: list[Record]
    delimiter: str = ""


@dataclass(frozen=True)
class Column:
    """A column that a table may have, and the headers by which it is recognised."""

    name: str
    spellings: tuple[str, ...]
    """In lower case, without punctuation or unit."""
    units: tuple[str, ...] = ()
    """For a quantity: the units that its header may end in. The first is the default."""
    required: bool = True
    rare: bool = False
    """Left out of messages, and suggested only for a very near miss."""

    @cached_property
    def _headers(self) -> dict[str, str]:
        with_unit = {
            spelling + word + _plain(unit): unit
            for spelling in self.spellings
            for word in ("", "in")
            for unit in self.units
        }
        return with_unit | dict.fromkeys(self.spellings, "")

    def unit_in(self, header: str) -> str | None:
        """The unit that `header` gives this column, "" if none, or None if it names another."""
        return self._headers.get(_plain(header)) if len(header) <= _LONGEST_HEADER else None


@dataclass(frozen=True)
class Row:
    """One row below the header, with its file and line in `place`."""

    place: str
    cells: dict[str, str]
    """The text in each column, by the column's name. Empty cells are left out."""
    cut_off: list[str]
    """The columns that the row ends before."""
    units: dict[str, str]
    """The unit of every column that the table has, or "" for one that is not a quantity."""
    numerals: Numerals

    def quantity(self, column: str, parse: Callable[[str, str], float]) -> float | None:
        """The column's value by `parse(text, unit)`, or None if the cell is blank or absent."""
        if self.cells.get(column, "").lower() in BLANKS:
            return None
        try:
            return parse(self.numerals.plain(self.cells[column]), self.units[column])
        except InputError as error:
            raise PlacedError(self.place, f"{column}: {error}") from None


def split(text: str, file: str, score: Score) -> Grid:
    """Split text into cells, at the delimiter that gives the header with the highest `score`."""

    def merit(delimiter: str) -> int:
        best = 0
        with suppress(PlacedError):  # if this is the right delimiter, reading the rows reports it
            for _, cells in islice(_records(text, file, delimiter), HEADER_WITHIN):
                best = max(best, score(cells))
        return best

    delimiter = max(_DELIMITERS, key=merit)
    if merit(delimiter) < 2 <= merit(" "):
        delimiter = " "
    records = list(_records(text, file, delimiter))
    if not records:
        raise PlacedError(f"{file}:1", "the file is empty")
    return Grid(file, records, delimiter)


def tidy(cell: str) -> str:
    """A cell without surrounding space, or the apostrophe that kept it from being a formula."""
    return from_text(cell.strip().strip("\u200b\ufeff"))


def named(cells: list[str], columns: Iterable[Column]) -> int:
    """How many of `columns` a row names."""
    return sum(any(column.unit_in(cell) is not None for cell in cells) for column in columns)


def find_header(grid: Grid, score: Score) -> Record:
    """The row near the top that has the highest `score`, and its line number."""
    return max(grid.records[:HEADER_WITHIN], key=lambda record: score(record[1]))


def read_rows(grid: Grid, columns: Sequence[Column], options: ReadOptions) -> list[Row]:
    """The rows below the header."""
    header_line, header = find_header(grid, lambda cells: named(cells, columns))
    if not named(header, columns):
        raise PlacedError(f"{grid.file}:1", f"there is no header; {_expected(columns)}")
    found = _match_header(header, f"{grid.file}:{header_line}", columns)
    records = [(line, cells) for line, cells in below(grid, header_line) if cells != header]
    if not records:
        raise PlacedError(f"{grid.file}:{header_line}", "there are no rows below the header")
    units = {column.name: _unit(column, header[i], options) for i, column in found.items()}
    numbers = (c[i] for _, c in records for i in found if found[i].units and i < len(c))
    numerals = Numerals(numbers, grid.file, grid.delimiter, options.decimal)
    width = max(i for i, name in enumerate(header) if name) + 1
    rows = []
    for line, cells in records:
        place = f"{grid.file}:{line}"
        if any(cells[width:]):
            hint = f"; quote any that holds {grid.delimiter!r}" if grid.delimiter else ""
            raise PlacedError(place, f"more cells than the header has{hint}")
        given = {column.name: cells[i] for i, column in found.items() if any(cells[i : i + 1])}
        # A workbook does not store the empty cells at the end of a row.
        cut_off = [c.name for i, c in found.items() if i >= len(cells) and grid.delimiter]
        rows.append(Row(place, given, cut_off, units, numerals))
    return rows


def below(grid: Grid, header_line: int) -> list[Record]:
    """The rows after the line `header_line`, without comments."""
    return [(n, cells) for n, cells in grid.records if n > header_line and not _is_comment(cells)]


def _unit(column: Column, header: str, options: ReadOptions) -> str:
    if not column.units:
        return ""
    return column.unit_in(header) or ("Mbps" in column.units and options.unit) or column.units[0]


def _records(text: str, file: str, delimiter: str) -> Iterator[Record]:
    # An open quote swallows the rest of the file, and this last line with it.
    lines = chain(io.StringIO(text), ["\0"])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            if record == ["\0"]:
                return
            if record and record[-1].endswith("\0"):
                raise PlacedError(f"{file}:{line}", "a quote is left open; is the file cut short?")
            if len(record) > MAX_COLUMNS:
                raise PlacedError(f"{file}:{line}", f"over the limit of {MAX_COLUMNS:,} columns")
            comment = bool(record) and record[0].startswith("# ")
            cells = [tidy(cell) for cell in record]
            if any(cells):
                yield line, [Comment(cells[0]), *cells[1:]] if comment else cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise PlacedError(f"{file}:{line}", f"{error}; is a quote left open?") from None


class Comment(str):
    """A first cell that begins with "# ". Its row is a comment, unless it is the header."""


def _is_comment(cells: list[str]) -> bool:
    # A site's name may begin with # too, but then the row has more cells.
    return isinstance(cells[0], Comment) or (cells[0].startswith("#") and len(cells) == 1)


def _match_header(header: list[str], place: str, columns: Sequence[Column]) -> dict[int, Column]:
    found: dict[int, Column] = {}
    for column in columns:
        positions = [i for i, cell in enumerate(header) if column.unit_in(cell) is not None]
        if len(positions) > 1:
            raise PlacedError(place, f"{len(positions)} columns give {column.name}; keep one")
        found |= dict.fromkeys(positions, column)
    for cell in (header[i] for i in found):
        if any(BYTES.fullmatch(word) for word in re.split(r"[\s_()\[\]]", cell)):
            raise PlacedError(place, f"{cell!r} counts bytes; give rates in bits, as in Mbps")
    absent = [column for column in columns if column not in found.values()]
    extra = [cell for i, cell in enumerate(header) if cell and i not in found]
    for cell in extra:
        # To ignore a misspelt optional column would change the result.
        if near := next((column for column in absent if _resembles(cell, column)), None):
            raise PlacedError(place, f"unknown column {cell!r}; did you mean {near.name!r}?")
    for column in absent:
        if column.required:
            raise PlacedError(place, f"there is no {column.name} column; {_expected(columns)}")
    for cell in extra:
        note(place, f"ignoring the column {cell!r}")
    return found


def _resembles(header: str, column: Column) -> bool:
    header = header[:_LONGEST_HEADER].lower()
    if get_close_matches(header, [column.name], cutoff=0.9 if column.rare else 0.65):
        return True
    if column.rare:
        return False
    long = tuple(spelling for spelling in column.spellings if len(spelling) > 4)
    with_other_unit = bool(column.units) and _plain(header).startswith(long)
    return with_other_unit or bool(get_close_matches(_plain(header), long, cutoff=0.8))


def _expected(columns: Sequence[Column]) -> str:
    return "expected the header " + ",".join(column.name for column in columns if not column.rare)


def _plain(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold())
