"""The settings for reading a file, as a scenario or the command line gives them."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from topos import names, units
from topos.errors import InputError
from topos.formats import FORMATS
from topos.formats.numerals import decimal_mark
from topos.load import load_topology
from topos.model import Topology
from topos.options import ReadOptions
from topos.text import codec, located

if TYPE_CHECKING:
    from experiments.loader.tree import Value


class Setting(NamedTuple):
    """One option for reading files: its field in ReadOptions, its parser and its help text."""

    field: str
    parse: Callable[[str], Any]
    meaning: str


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
    "format": Setting("format", _format, "The reader to use; otherwise the content chooses."),
    "encoding": Setting("encoding", codec, "The encoding of a file that is not UTF-8."),
    "decimal": Setting("decimal", decimal_mark, "A table's decimal mark: point or comma."),
    "unit": Setting("unit", units.rate_unit, "The unit of rates for which the file gives none."),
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


def read_options(fields: Mapping[str, "Value"]) -> ReadOptions:
    """Return the options for reading a file, such as format and unit, that `fields` give."""
    given = {key: setting for key, setting in NETWORK_KEYS.items() if key in fields}
    values: dict[str, Any] = {}
    for key, setting in given.items():
        if key == "columns" and fields[key].is_list:
            with located(fields[key].place):
                values[setting.field] = _columns(",".join(c.text() for c in fields[key].items()))
        else:
            values[setting.field] = fields[key].read(setting.parse)
    return ReadOptions(**values)


def read_topology(value: "Value", base: Path | None) -> Topology:
    """Load the network that `topology` names, by itself or as `file` with reading options."""
    fields = value.fields(("file",), NETWORK_KEYS) if value.is_mapping else {"file": value}
    options = read_options(fields)
    return fields["file"].read(lambda name: load_topology(name, base, options))
