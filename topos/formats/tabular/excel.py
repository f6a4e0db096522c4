"""Excel workbooks. A sheet is read as a text table is; macros and formulas never run."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from topos.errors import InputError, unknown
from topos.formats.numerals import Exact
from topos.formats.recognition import OLD_EXCEL
from topos.formats.source import Source
from topos.formats.tabular.adjacency import square_in
from topos.formats.tabular.cells import Grid, tidy
from topos.formats.tabular.delimited import network_in, series_in
from topos.formats.tabular.lists import lists_demands, lists_links
from topos.formats.tabular.matrices import is_square
from topos.model import Matrices, Topology
from topos.text import PlacedError, normal

MAX_UNZIPPED_BYTES = 64 * 2**20
MAX_CELLS = 5_000_000
"""The most cells that are read. Empty ones count too, up to the last of each row."""

_SETTING = "--sheet (`sheet` in a scenario)"
_SAVE_AGAIN = "save it as .xlsx or CSV"


def read_network(source: Source) -> Topology:
    """Read the sheet that the user names, or else the only one that lists links."""
    return network_in(
        _sheet(source, "links", lambda g: lists_links(g) or bool(square_in(g))), source
    )


def read_series(source: Source, topology: Topology) -> Matrices:
    """Read the sheet that the user names, or else the only one that holds demands."""

    from topos.formats.tabular import wide  # it needs NumPy

    def fits(grid: Grid) -> bool:
        by_pairs = any(wide.score(cells, topology) > 1 for _, cells in grid.records[:2])
        return (
            lists_demands(grid) or by_pairs or (not lists_links(grid) and is_square(grid, topology))
        )

    return series_in(_sheet(source, "demands", fits), topology, source)


def _sheet(source: Source, what: str, fits: Callable[[Grid], bool]) -> Grid:
    """The sheet that the user names, or the only one that holds what is wanted."""
    _check_archive(source.data)
    try:
        with warnings.catch_warnings(
            action="ignore"
        ):  # of styles and extensions that openpyxl skips
            grids = {name: grid for name, grid in _grids(source) if grid.records}
    except InputError:
        raise
    except Exception:  # openpyxl raises whatever a damaged part happens to cause
        raise InputError(f"the workbook is damaged; open it and {_SAVE_AGAIN}") from None
    if not grids:
        raise InputError(f"the {'sheet' if source.options.sheet else 'workbook'} is empty")
    fitting = [name for name, grid in grids.items() if fits(grid)] or list(grids)
    if fitting[1:]:
        listed = ", ".join(map(repr, fitting))
        raise InputError(f"which sheet holds the {what}? Name one of {listed} with {_SETTING}")
    return grids[fitting[0]]


def _check_archive(data: bytes) -> None:
    if data.startswith(OLD_EXCEL):
        raise InputError(f"this is an old .xls workbook, or one with a password; {_SAVE_AGAIN}")
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError("the workbook is damaged or cut short") from None
    # zipfile reads no more of a part than the size that it declares.
    if sum(part.file_size for part in parts) > MAX_UNZIPPED_BYTES:
        raise InputError(f"unzipped, it is over the limit of {MAX_UNZIPPED_BYTES // 2**20} MB")
    if not any(part.filename == "xl/workbook.xml" for part in parts):
        raise InputError(f"this zip archive is no Excel workbook; unpack it, or {_SAVE_AGAIN}")


def _grids(source: Source) -> Iterator[tuple[str, Grid]]:
    from openpyxl import load_workbook

    # The second reading tells an empty cell from a formula whose result was never saved.
    values, formulas = (
        load_workbook(io.BytesIO(source.data), read_only=True, data_only=only, keep_links=False)
        for only in (True, False)
    )
    titles = [sheet.title for sheet in values.worksheets]
    if (wanted := source.options.sheet) is None:
        titles = [title for title in titles if values[title].sheet_state == "visible"]
    elif matching := [title for title in titles if title.casefold() == wanted.casefold()]:
        titles = matching
    else:
        raise InputError(unknown("sheet", wanted, titles))
    count = 0
    for title in titles:
        file, records = f"{source}[{title}]", []
        for line, rows in enumerate(
            zip(_rows(values[title]), _rows(formulas[title]), strict=True), 1
        ):
            if (count := count + len(rows[0]) + 1) > MAX_CELLS:
                raise PlacedError(f"{file}:{line}", f"over the limit of {MAX_CELLS:,} cells")
            cells = [_text(*both, f"{file}:{line}") for both in zip(*rows, strict=True)]
            if any(cells):
                records.append((line, cells))
        yield title, Grid(file, records)


def _rows(sheet: Any) -> Iterable[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows: Iterable[tuple[Any, ...]] = sheet.iter_rows()
    return rows


def _text(cell: Any, written: Any, place: str) -> str:
    value = cell.value
    if value is None:
        if written.data_type == "f" and cell.data_type == "n":
            raise PlacedError(
                place,
                f"the formula in {written.coordinate} has no saved result; "
                "open the workbook in a spreadsheet and save it",
            )
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if not isinstance(value, int | float):
        return tidy(normal(str(value)))
    digits = repr(value).removesuffix(".0")
    # A site called 010 is held as the number 10, shown with three digits.
    padded = re.fullmatch("0{2,20}", cell.number_format or "")
    return Exact(digits.zfill(len(padded[0])) if padded else digits)
