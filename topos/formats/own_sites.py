"""The sites of a demand file that comes with no network, as far as the file shows them."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain

from topos import formats
from topos.errors import InputError
from topos.formats import numpy_files, sndlib, yates
from topos.formats.numeric import ABILENE_VALUES
from topos.formats.row_order import hosts_file
from topos.formats.source import Source
from topos.formats.tabular.cells import named, read_rows, split
from topos.formats.tabular.lists import DEMANDS, lists_demands
from topos.model import Topology
from topos.names import plain_name
from topos.text import note

_LAYOUTS = "give one n × n matrix on each line, or a table with the header time,src,dst,demand"


def sites_in(source: Source) -> list[str]:
    """The sites as often as the file names them, or else numbers for the rows of its matrices."""
    kind = formats.format_of(source)
    if kind == "numpy":
        array = numpy_files.read_array(source)
        if array.ndim == 3:  # time comes first or last, so the middle is a side of the matrix
            return _numbered(source, array.shape[1])
        return _numbered(source, _side(array.reshape(-1, array.shape[-1]).tolist()))
    if kind == "sndlib":
        return list(filter(None, sndlib.ends_of_demands(source)))
    if kind not in ("yates", "table"):
        raise InputError(f"the format {kind} cannot be read without a network; {_LAYOUTS}")
    if yates.is_series(source, sites=-2):  # with no network, no size marks a labelled square
        return _numbered(source, _side([cells for _, cells in yates.rows(source)]))
    grid = split(source.text, str(source), partial(named, columns=DEMANDS))
    if not lists_demands(grid):
        raise InputError(f"it is not a series of matrices; {_LAYOUTS}")
    rows = read_rows(grid, DEMANDS, source.options)
    return [row.cells[end] for row in rows for end in ("src", "dst") if end in row.cells]


def note_lookalikes(sites: Iterable[str], file: str) -> None:
    """Warn of names that may be one site's, since with no network a slip makes a new site."""
    first: dict[str, str] = {}
    for site in sites:
        if (other := first.setdefault(plain_name(site), site)) != site:
            note(file, f"{other!r} and {site!r} are read as two sites; if one, spell them alike")


def _numbered(source: Source, count: int) -> list[str]:
    if hosts := hosts_file(source.path, Topology(source.path.stem, (), ())):
        return [line for _, line in Source(hosts, source.options).lines()]
    return list(map(str, range(count)))


def _side(rows: Sequence[Sequence[str | float]]) -> int:
    """How many sites a table of numbers alone is for. Its layouts are those of `as_series`."""
    height, width = len(rows), len(rows[0])
    if width == 1:
        return _side([list(chain.from_iterable(rows))]) if height > 1 else 1
    stacked = height % width == 0 and all(len(row) == width for row in rows)
    diagonal = (row[number % width] for number, row in enumerate(rows))
    if stacked and (height == width or not any(str(cell).strip("0.,eE+-") for cell in diagonal)):
        return width
    for values in (1, ABILENE_VALUES):
        if values * (side := math.isqrt(width // values)) ** 2 == width:
            return side
    side = math.isqrt(width) + 1
    if side * (side - 1) == width and stacked:
        raise InputError(
            f"its rows of {width:,} numbers may be of square matrices for {width:,} sites, or "
            f"whole matrices for {side:,} sites without their diagonals; {_LAYOUTS}"
        )
    if side * (side - 1) == width or stacked:
        return width if stacked else side
    raise InputError(f"its first row has {width:,} numbers, which make no matrix; {_LAYOUTS}")
