"""The options that several commands share, and how their text is read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from topos import names, units
from topos.errors import InputError
from topos.text import located

if TYPE_CHECKING:
    from topos.options import ReadOptions

Parser = Callable[[str], object]


def option(
    usage: str, meaning: str, default: object = None, parse: Parser | None = None, **limits: Any
) -> Any:
    """Declare an option, as the default of a command's parameter or of a group's field.

    `usage` is as in --help: "--unit RATE", "--web", or only "RATE" if the flag is the parameter's
    name. `parse` reads the text, and needs the flag for its errors. `limits` are `min` and `max`.
    """
    if usage.startswith("--") and " " not in usage:
        return Option(False, usage, help=meaning)
    *flags, metavar = usage.split()
    parser = _naming(flags[0], parse) if parse else None
    return Option(default, *flags, metavar=metavar, help=meaning, parser=parser, **limits)


def _naming(flag: str, parse: Parser) -> Parser:
    def read(text: str) -> object:
        with located(flag):
            return parse(str(text))  # a default comes here too, as a number

    return read


def read_duration(text: str) -> float:
    """Return a time such as 90 or 2min in seconds, which are more than 0."""
    return _above_zero(units.time_s(text))


def _above_zero(value: float) -> float:
    if value == 0:
        raise InputError("it must be more than 0")
    return value


def clock_option(meaning: str) -> Any:
    """Declare --clock, for a command in which it has a meaning of its own."""
    clocks = ("auto", "real", "virtual")
    return option("--clock NAME", meaning, parse=lambda text: names.choice("clock", text, clocks))


Net = Annotated[
    str,
    Argument(metavar="NET", help="gscale, 5dc, 5dc-dual, idn-stand-in, topohub:NAME or a file."),
]
ALLOW_CODE = option(
    "--allow-code", "Run the schemes, networks, commands and apps that only a file names."
)
JUNIT = option("--junit FILE", "Write the expectations as JUnit XML.")
AS_JSON = option("--json", "Print the result as JSON.")
OUT = option("DIR", "A new folder for the results.")
SCALE = option(
    "--scale X",
    "Real rate over nominal rate. [default: what this machine carries]",
    parse=lambda text: _above_zero(units.number(text)),
)
CLOCK = clock_option(
    "real, or virtual: true rates and no root, but slow. [default: auto, virtual for TCP]"
)
LISTEN = option("ADDRESS", "Where --web listens. [default: 127.0.0.1]")
PORT = option("N", "The page's port. [default: 8470, or a free one]", min=0, max=65535)
SCHEDULER = option("ADDRESS", "A Dask scheduler. [default: a local cluster]")
WORKERS = option("N", "Of the local cluster. [default: one a core]", min=1, max=1024)
SCRATCH = option(
    "--scratch S",
    "The share of each link kept free for updates, as 0.1 or 10%.",
    parse=units.number,
)


@dataclass(frozen=True)
class Reading:
    """The options for reading a network's file."""

    format: str | None = option("NAME", "The reader to use. [default: by content]")
    encoding: str | None = option(
        "NAME", "The encoding of text files that are not UTF-8, as cp1252 or utf-16."
    )
    decimal: str | None = option("MARK", "The decimal mark: point or comma.")
    rate_unit: str | None = option("UNIT", "Of rates for which a file gives none, as Gbps.")
    default_capacity: str | None = option("RATE", "For links that have none. [default: 1Gbps]")
    sheet: str | None = option("NAME", "The sheet of a workbook, or the array of an .npz.")
    delay_unit: str | None = option("UNIT", "Of delays for which a file gives none, as us.")
    columns: str | None = option("LIST", "The header of a table of links, as src,dst,-,capacity.")

    def of_network(self) -> "ReadOptions":
        """Return how to read the network."""
        return self._parsed([name for name in vars(self) if not name.startswith("demands_")])

    def _parsed(self, options: list[str]) -> "ReadOptions":
        """Read these options' texts. `--demands-X` sets what `--X` does, and the later wins."""
        from experiments.loader.reading import FOR_NETWORKS
        from topos.options import ReadOptions

        renamed, values = {"rate_unit": "unit", "default_capacity": "default_capacity_mbps"}, {}
        for name in options:
            if (text := getattr(self, name)) is not None:
                field = renamed.get(name, name).removeprefix("demands_")
                with located(f"--{name.replace('_', '-')}"):
                    values[field] = FOR_NETWORKS[field].parse(text)
        return ReadOptions(**values)


@dataclass(frozen=True)
class ReadingBoth(Reading):
    """The options for reading a network and its demands."""

    demands_format: str | None = option("NAME", "As --format, for DEMANDS alone.")
    demands_unit: str | None = option("UNIT", "As --rate-unit, for DEMANDS alone.")
    demands_sheet: str | None = option("NAME", "As --sheet, for DEMANDS alone.")
    demands_columns: str | None = option("LIST", "As --columns, for DEMANDS: src,dst,demand.")

    def of_demands(self) -> "ReadOptions":
        """Return how to read the demands. Their own options win over those for both files."""
        return self._parsed([name for name in vars(self) if name not in ("delay_unit", "columns")])
