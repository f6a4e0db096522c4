"""Tables as people save them: finds the delimiter and the header, and names the cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from itertools import chain, islice

from topos.errors import InputError
from topos.formats.attributes import LOOKS_LIKE
from topos.formats.numerals import Numerals
from topos.options import ReadOptions
from topos.text import PlacedError, from_text, located, note
from topos.units import BYTES

HEADER_WITHIN = 30  # rows; a title or comments may come first
MAX_COLUMNS = 16_384
BLANKS = ("", "-", "–", "—", "n/a", "na", "#n/a")
"""What people write where there is no number."""

SKIPPED = "-"
TOTALS = ("total", "totals", "sum", "grand total", "all")

_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_DELIMITERS = ",;\t|"
_LONGEST_HEADER = 80
_NAME_THEM = "name the columns with --columns (--demands-columns; `columns` in a scenario)"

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
    """In lower case, without punctuation or unit. With "", the unit alone will do."""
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
        return with_unit | dict.fromkeys(filter(None, self.spellings), "")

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
    delimiter = _delimiter_of(text, file, score)
    if not (records := list(_records(text, file, delimiter))):
        raise PlacedError(f"{file}:1", "the file is empty")
    return Grid(file, records, delimiter)


def _delimiter_of(text: str, file: str, score: Score) -> str:
    """The delimiter that `split` takes. A space stands for any run of spaces and tabs."""

    def top(delimiter: str) -> list[list[str]]:
        rows: list[list[str]] = []
        with suppress(PlacedError):  # if this is the right delimiter, reading the rows reports it
            for _, cells in islice(_records(text, file, delimiter), HEADER_WITHIN):
                rows.append(cells)
        return rows

    def merit(delimiter: str) -> int:
        return max(map(score, top(delimiter)), default=0)

    def even(delimiter: str) -> bool:
        rows = [cells for cells in top(delimiter) if not is_comment(cells)]
        body = rows[max(range(len(rows)), key=lambda n: score(rows[n]), default=0) :]
        filled = [[cell for cell in cells if cell or delimiter != " "] for cells in body]
        return len(set(map(len, filled))) == 1

    delimiter = max(_DELIMITERS, key=merit)
    if merit(delimiter) < 2 <= merit(" "):
        return " "
    mixed = delimiter == "\t" and merit(" ") >= merit("\t") and even(" ") and not even("\t")
    return " " if mixed else delimiter


def count_rows(text: str, file: str, score: Score, most: int) -> int:
    """Count the rows that have two or more cells, up to `most`, without keeping them."""
    records = _records(text, file, _delimiter_of(text, file, score))
    return sum(islice((1 for _, cells in records if sum(map(bool, cells)) > 1), most))


def with_header(grid: Grid, header: Sequence[str], columns: Sequence[Column]) -> Grid:
    """The table under the user's `header`, from its first row that fits that."""
    fits = fitting(header, columns)
    rows = [(line, cells) for line, cells in grid.records[:HEADER_WITHIN] if not is_comment(cells)]
    own = (line for line, cells in rows if named(cells, columns) >= 2)
    after = next(own, 0)
    first = next((line for line, cells in rows if line > after and fits(cells)), None)
    if first is None:
        raise PlacedError(
            f"{grid.file}:{rows[0][0] if rows else 1}",
            f"no row has the {len(header)} columns {','.join(header)}; name every column, "
            "with - for one to skip",
        )
    for line, cells in rows:
        if after < line < first:
            note(f"{grid.file}:{line}", f"skipping {' '.join(cells)[:60]!r}, which is no row")
    cells = ["" if name == "-" else name for name in header]
    cells[-1] = cells[-1] or SKIPPED
    records = [(first - 1, cells), *(record for record in grid.records if record[0] >= first)]
    return Grid(grid.file, records, grid.delimiter)


def fitting(header: Sequence[str], columns: Sequence[Column]) -> Score:
    """Scores a row 0 unless it has a cell for each of `header`, and digits where they belong."""
    quantities = [c for c in columns if c.units or c.name in ("weight", "failure_probability")]
    numeric = [named([name], quantities) > 0 for name in header]

    def score(cells: list[str]) -> int:
        filled = len(cells) >= len(header) and not any(cells[len(header) :])
        values = [cell for cell, wanted in zip(cells, numeric, strict=False) if wanted]
        if not filled or not all(re.search("[0-9]", c) or c.lower() in BLANKS for c in values):
            return 0
        return 1 if any(" " in cell for cell in values) else 2

    return score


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
        raise PlacedError(
            f"{grid.file}:1", f"there is no header; {_expected(columns)}, or {_NAME_THEM}"
        )
    found = _match_header(header, f"{grid.file}:{header_line}", columns)
    records = [(line, cells) for line, cells in below(grid, header_line) if cells != header]
    ends = [i for i, column in found.items() if column.name in ("src", "dst")]
    if records and _gives_units(records[0][1], ends):
        line, cells = records.pop(0)
        header = _with_units(header, cells, found, f"{grid.file}:{line}")
    places = [i for i, column in found.items() if column.name.endswith(("latitude", "longitude"))]
    records = [each for each in records if not _is_total(each, ends, places, grid.file)]
    if not records:
        raise PlacedError(f"{grid.file}:{header_line}", "there are no rows below the header")
    with located(f"{grid.file}:{header_line}"):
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


def _gives_units(cells: list[str], ends: Sequence[int]) -> bool:
    """Whether a row names no site and has no number, as one of units under the header."""
    sites = (cells[i] for i in ends if i < len(cells))
    return all(site.lower() in BLANKS for site in sites) and not re.search("[0-9]", "".join(cells))


def _with_units(
    header: list[str], cells: list[str], found: dict[int, Column], place: str
) -> list[str]:
    """The header with the units in the row `cells` joined to it."""
    header = header.copy()
    for i, column in found.items():
        if column.units and "".join(cells[i : i + 1]).lower() not in BLANKS:
            spelling, own = column.spellings[0], column.unit_in(header[i])
            unit = column.unit_in(f"{spelling} {cells[i]}")
            if not unit or BYTES.fullmatch(cells[i].strip("()[]")):
                raise PlacedError(place, f"{cells[i]!r} is no unit of {column.name}")
            if own and _plain(own)[0] != _plain(unit)[0]:
                raise PlacedError(place, f"the unit {cells[i]!r} is not that of {header[i]!r}")
            header[i] = f"{spelling} {cells[i]}"
    return header


def _is_total(record: Record, ends: Sequence[int], places: Sequence[int], file: str) -> bool:
    """A site with no link may be called Total too, and then has only its coordinates."""
    line, cells = record
    label = next(cell for cell in cells if cell)
    sites = [cell for i in ends for cell in cells[i : i + 1] if cell]
    has_number = any(
        char.isdigit() for i, cell in enumerate(cells) if i not in places for char in cell
    )
    if total := label.lower().rstrip(":") in TOTALS and len(sites) < 2 and has_number:
        note(f"{file}:{line}", f"ignoring the row {label!r}")
    return total


def below(grid: Grid, header_line: int) -> list[Record]:
    """The rows after the line `header_line`, without comments."""
    return [(n, cells) for n, cells in grid.records if n > header_line and not is_comment(cells)]


def _unit(column: Column, header: str, options: ReadOptions) -> str:
    if not column.units:
        return ""
    if "Mbps" in column.units:
        return options.rates_in(column.unit_in(header))
    if column.name.endswith("delay_ms"):
        return options.delays_in(column.unit_in(header))
    return column.unit_in(header) or column.units[0]


def _records(text: str, file: str, delimiter: str) -> Iterator[Record]:
    # An open quote swallows the rest of the file, and this last line with it.
    lines: Iterable[str] = (match[0] for match in _LINE.finditer(text))
    if delimiter == " ":
        lines = (line.replace("\t", " ") for line in lines)
    lines = chain(lines, ["\0"])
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


def is_comment(cells: list[str]) -> bool:
    """A site's name may begin with # too, but then the row has more cells."""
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
    extra = [cell for i, cell in enumerate(header) if cell not in ("", SKIPPED) and i not in found]
    for cell in extra:
        # To ignore a misspelt optional column would change the result.
        if near := next((column for column in absent if _resembles(cell, column)), None):
            raise PlacedError(place, f"unknown column {cell!r}; did you mean {near.name!r}?")
    for column in absent:
        if column.required:
            raise PlacedError(place, f"there is no {column.name} column; {_expected(columns)}")
    for cell in extra:
        lacking = (
            c.name
            for c in absent
            for w, look in LOOKS_LIKE.items()
            if c.name.startswith(w) and look.search(cell)
        )
        hint = "".join(f"; if it is {name}, {_NAME_THEM}" for name in lacking)
        note(place, f"ignoring the column {cell!r}{hint}")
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
