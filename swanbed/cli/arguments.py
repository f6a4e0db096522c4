"""The options that several commands share, and how their text is read."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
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
    return option("--clock NAME", meaning, parse=_read_clock)


def _read_clock(text: str) -> str:
    return names.choice("clock", text, ("auto", "real", "virtual"))


Net = Annotated[
    str,
    Argument(metavar="NET", help="gscale, 5dc, 5dc-dual, idn-stand-in, topohub:NAME or a file."),
]
AllowCode = Annotated[
    bool,
    Option(
        "--allow-code", help="Run the schemes, networks, commands and apps that only a file names."
    ),
]
Junit = Annotated[
    Path | None, Option("--junit", metavar="FILE", help="Write the expectations as JUnit XML.")
]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="A new folder for the results.")]
Scale = Annotated[
    float | None,
    Option(
        metavar="X",
        help="Real rate over nominal rate. [default: what this machine carries]",
        parser=_naming("--scale", lambda text: _above_zero(units.number(text))),
    ),
]
ClockName = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="real, or virtual: true rates and no root, but slow. [default: auto, virtual for TCP]",
        parser=_naming("--clock", _read_clock),
    ),
]
Listen = Annotated[
    str | None, Option(metavar="ADDRESS", help="Where --web listens. [default: 127.0.0.1]")
]
Port = Annotated[
    int | None,
    Option(metavar="N", min=0, max=65535, help="The page's port. [default: 8470, or a free one]"),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler. [default: a local cluster]")
]
Workers = Annotated[
    int | None,
    Option(metavar="N", min=1, max=1024, help="Of the local cluster. [default: one a core]"),
]
Scratch = Annotated[
    float | None,
    Option(
        metavar="S",
        help="The share of each link kept free for updates, as 0.1 or 10%.",
        parser=_naming("--scratch", units.number),
    ),
]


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
        from experiments.loader.reading import from_command_line

        return from_command_line({f"--{o.replace('_', '-')}": getattr(self, o) for o in options})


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
