"""Matrices as numbers alone in a text file: one to a line as YATES has them, or square."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from topos.errors import InputError
from topos.formats.numeric import as_series, check_width
from topos.formats.row_order import hosts_file, row_order
from topos.formats.source import NUMBER, Source
from topos.model import Matrices, Topology
from topos.text import located, note
from topos.workloads import Floats

_NUMBER, _PLAIN = re.compile(NUMBER), re.compile("[-+.0-9eE]*")


def is_series(source: Source, sites: int) -> bool:
    """Whether the text is only numbers, with any delimiter, and not a single square.

    A square may have labels, which in a network of numbered sites are numbers too.
    """
    lines = rows(source)
    _, first = next(lines, ("", [""]))
    if not all(map(_NUMBER.fullmatch, first)):
        return False
    height = 1 + sum(1 for _ in lines)
    if _counts(first) and (len(first), height) == (sites, sites + 1):
        return True
    return not (len(first) in (sites, sites + 1) and height in (sites, sites + 1))


def read_series(source: Source, topology: Topology) -> Matrices:
    """Read lines of numbers, which `numeric.as_series` makes matrices of."""
    sites, lines = row_order(source.path, topology, source.options), list[Floats]()
    height, (_, first) = sum(1 for _ in source.rows()), next(rows(source), ("", []))
    whole_squares = len(first) == len(sites) and height % len(sites) == 0
    if header := height > 1 and _counts(first) and not whole_squares:  # as pandas writes one
        note(str(source), "its first row counts 0, 1, 2 and so on, so it is taken as a header")
    for place, cells in islice(rows(source), header, None):
        with located(place):
            if not lines:
                check_width(len(cells), len(sites), height - header)
            elif len(cells) != len(lines[0]):
                raise InputError(
                    f"{len(cells):,} numbers, but the first line has {len(lines[0]):,}; "
                    "the line is cut short, or is for another network"
                )
            lines.append(_amounts(cells, source))
    if not lines:
        raise InputError("the file holds no matrix")
    source.note_open_end()
    # YATES's convention, which only its own files are known to follow.
    known = hosts_file(source.path, topology) is not None
    from_yates = topology.file and any(node.aliases for node in topology.nodes)
    if from_yates and not known and len(lines[0]) == len(sites) ** 2:
        raise InputError(  # its hosts are seldom in the order of its switches
            "a YATES matrix needs the order of its hosts; list them, one to a line, in "
            f"{source.path.with_suffix('.hosts')}"
        )
    return as_series(np.array(lines), sites, str(source), source.options, "bps", known)


def rows(source: Source) -> Iterator[tuple[str, list[str]]]:
    """Each line's place and cells, split at blanks, semicolons, or commas that mark no decimals."""
    for place, cells in source.rows():
        line = " ".join(cells)
        mark = ";" if ";" in line else "," if len(cells) == 1 or ", " in line else None
        yield place, [cell.strip() for cell in line.rstrip(mark).split(mark)] if mark else cells


def _counts(cells: list[str]) -> bool:
    return len(cells) > 1 and all(cell == str(number) for number, cell in enumerate(cells))


def _amounts(cells: list[str], source: Source) -> Floats:
    if _PLAIN.fullmatch("".join(cells)):  # several times as fast, and nearly always so
        with suppress(ValueError):
            amounts = np.array(cells, float)
            if ((amounts >= 0) & (amounts < np.inf)).all():
                return np.asarray(amounts + 0.0)  # which has no -0
    return np.array([source.amount(cell, "a demand") for cell in cells])
