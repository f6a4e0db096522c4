"""The settings for reading a file, as a scenario or the command line gives them."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from topos import names, units
from topos.errors import InputError
from topos.formats import FORMATS
from topos.formats.numerals import decimal_mark
from topos.options import ReadOptions
from topos.text import codec, located


class Setting(NamedTuple):
    """One option for reading files: its field in ReadOptions, its parser and its help text."""

    field: str
    parse: Callable[[str], Any]
    meaning: str
    examples: tuple[str, ...] = ()  # which an editor offers


def _format(text: str) -> str:
    name = {
        "csv": "table",
        "tsv": "table",
        "xlsx": "excel",
        "npy": "numpy",
        "npz": "numpy",
        "mn": "miniedit",
    }.get(text.lower(), text.lower())
    return names.choice("format", name, FORMATS)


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


DEMAND_KEYS = {
    "format": Setting(
        "format", _format, "The reader to use; otherwise the content chooses.", (*FORMATS,)
    ),
    "encoding": Setting("encoding", codec, "The encoding of a file that is not UTF-8."),
    "decimal": Setting(
        "decimal", decimal_mark, "A table's decimal mark: point or comma.", ("point", "comma")
    ),
    "unit": Setting(
        "unit",
        units.rate_unit,
        "The unit of rates for which the file gives none.",
        ("Mbps", "Gbps"),
    ),
    "sheet": Setting("sheet", str, "The sheet of a workbook, or the array of an .npz file."),
    "columns": Setting("columns", _columns, "A table's header, as src,dst,-,capacity."),
}
NETWORK_KEYS = DEMAND_KEYS | {
    "default_capacity": Setting("default_capacity_mbps", _capacity, "For links that have none."),
    "delay_unit": Setting(
        "delay_unit", units.delay_unit, "Of delays that are written without one."
    ),
}


def from_command_line(given: Mapping[str, str | None]) -> ReadOptions:
    """Parse options' texts, keyed by flag. `--demands-X` sets what `--X` does; the later wins."""
    values = {}
    for option, text in given.items():
        key = option.removeprefix("--").removeprefix("demands-").removeprefix("rate-")
        setting = NETWORK_KEYS[key.replace("-", "_")]
        if text is not None:
            with located(option):
                values[setting.field] = setting.parse(text)
    return ReadOptions(**values)
