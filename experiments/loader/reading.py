"""The settings for reading a file, as a scenario or the command line gives them."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from topos import units
from topos.errors import InputError
from topos.formats import FORMATS, format_named
from topos.formats.numerals import decimal_mark
from topos.text import codec


class Setting(NamedTuple):
    """One option for reading files: its parser and its help text."""

    parse: Callable[[str], Any]
    meaning: str
    examples: Sequence[str] = ()  # which an editor offers


def _columns(text: str) -> tuple[str, ...]:
    if len(columns := tuple(filter(None, re.split(r"[,\s]+", text)))) < 2:
        raise InputError(
            "give the columns in order, as in src,dst,capacity, with - for one to skip"
        )
    return columns


def _capacity(text: str) -> float:
    if (mbps := units.rate_mbps(text)) == 0:
        raise InputError("the default capacity must be more than 0")
    return mbps


FOR_DEMANDS = {
    "format": Setting(
        format_named, "The reader to use; otherwise the content chooses.", [*FORMATS]
    ),
    "encoding": Setting(codec, "The encoding of a file that is not UTF-8."),
    "decimal": Setting(decimal_mark, "A table's decimal mark: point or comma.", ["point", "comma"]),
    "unit": Setting(
        units.rate_unit, "The unit of rates for which the file gives none.", ["Mbps", "Gbps"]
    ),
    "sheet": Setting(str, "The sheet of a workbook, or the array of an .npz file."),
    "columns": Setting(_columns, "A table's header, as src,dst,-,capacity."),
}
"""By their fields in ReadOptions."""
FOR_NETWORKS = FOR_DEMANDS | {
    "default_capacity_mbps": Setting(_capacity, "For links that have none."),
    "delay_unit": Setting(units.delay_unit, "Of delays that are written without one."),
}
