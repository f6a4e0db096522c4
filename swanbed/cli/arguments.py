"""The arguments that several commands share, and how their text is read."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, cast

from typer import Argument, Option

from topos import names, units
from topos.errors import InputError
from topos.text import located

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
Junit = Annotated[Path | None, Option(metavar="FILE", help="Write the expectations as JUnit XML.")]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="A new folder for the results.")]
Scale = Annotated[
    str | None,
    Option(metavar="X", help="Real rate over nominal rate. [default: what this machine carries]"),
]
ClockName = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="real, or virtual: true rates and no root, but slow. [default: auto, virtual for TCP]",
    ),
]
Simulate = Annotated[
    bool, Option("--simulate", help="Use the flow-level simulator, which needs no root.")
]
Duration = Annotated[
    str | None, Option(metavar="TIME", help="How long to run. [default: the scenario's]")
]
Web = Annotated[bool, Option("--web", help="Show the run in a browser, and control it from there.")]
Listen = Annotated[
    str | None, Option(metavar="ADDRESS", help="Where --web listens. [default: 127.0.0.1]")
]
Port = Annotated[
    int | None,
    Option(metavar="N", min=0, max=65535, help="The page's port. [default: 8470, or a free one]"),
]
Scratch = Annotated[
    str | None,
    Option(metavar="S", help="The share of each link kept free for updates, as 0.1 or 10%."),
]
Format = Annotated[
    str | None,
    Option("--format", metavar="NAME", help="The reader to use. [default: by content]"),
]
Encoding = Annotated[
    str | None,
    Option(metavar="NAME", help="The encoding of text files, such as cp1252. [default: utf-8]"),
]
DecimalMark = Annotated[
    str | None, Option(metavar="MARK", help="The decimal mark: point or comma.")
]
RateUnit = Annotated[
    str | None, Option(metavar="UNIT", help="Of rates for which a file gives none, as Gbps.")
]
DefaultCapacity = Annotated[
    str | None, Option(metavar="RATE", help="For links that have none. [default: 1Gbps]")
]
Sheet = Annotated[
    str | None, Option(metavar="NAME", help="The sheet of a workbook, or the array of an .npz.")
]
DelayUnit = Annotated[
    str | None, Option(metavar="UNIT", help="Of delays for which a file gives none, as us.")
]
Columns = Annotated[
    str | None,
    Option(metavar="LIST", help="The header of a table of links, as src,dst,-,capacity."),
]


def reading_settings(*values: str | None) -> dict[str, str | None]:
    """Key the values of the six options for reading files by their flags, in the order below."""
    options = "--format --encoding --decimal --rate-unit --default-capacity --sheet"
    return dict(zip(options.split(), values, strict=True))


def read_quantity(option: str, text: str | None, parse: Callable[[str], float]) -> float | None:
    """Return `parse(text)`, or None if `text` is None. An error names `option`."""
    with located(option):
        return None if text is None else parse(text)


def read_scale(text: str | None) -> float | None:
    """Return --scale as a number above 0, or None if it was not given."""
    scale = read_quantity("--scale", text, units.number)
    if scale == 0:
        raise InputError("--scale: it must be more than 0")
    return scale


def read_clock(text: str | None) -> Literal["auto", "real", "virtual"] | None:
    """Return --clock, or None if it was not given."""
    with located("--clock"):
        clock = None if text is None else names.choice("clock", text, ("auto", "real", "virtual"))
    return cast(Literal["auto", "real", "virtual"] | None, clock)
