"""What the formats of space-separated fields have in common: rows, numbers and demands."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from topos.errors import InputError
from topos.formats.numerals import decimal_mark
from topos.formats.source import Source
from topos.model import Flow
from topos.options import ReadOptions
from topos.text import counted, note

if TYPE_CHECKING:
    from topos.workloads import Matrices

NUMBER = r"[+-]?+(?:[0-9]++(?:[.,][0-9]*+)?+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+"
_NUMBER = re.compile(NUMBER)
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


def rows(source: Source) -> Iterator[tuple[str, list[str]]]:
    """The place and the fields of each line that is neither empty nor a comment."""
    for line, text in enumerate(source.text.split("\n"), 1):
        if (fields := text.split()) and not fields[0].startswith("#"):
            yield f"{source}:{line}", fields


def note_open_end(source: Source) -> None:
    """Warn if the last line has no line break, the only sign that a last number was cut short."""
    if source.text[-1:].strip():
        note(str(source), "the last line has no line break; check that the file is not cut short")


def number(text: str, what: str, options: ReadOptions) -> float:
    """Parse a finite number with a decimal point or comma. An InputError calls it `what`."""
    text = text.strip()
    if not _NUMBER.fullmatch(text):
        raise InputError(f"expected a number as {what}, not {text[:40]!r}")
    if _THOUSANDS.fullmatch(text):
        if options.decimal is None:
            raise InputError(
                f"the comma in {text!r} may mark decimals or thousands; say which with --decimal"
            )
        if decimal_mark(options.decimal) == ".":
            text = text.replace(",", "")
    value = float(text.replace(",", "."))
    if not math.isfinite(value):
        raise InputError(f"{what} {text[:40]!r} is too large")
    return value


def amount(text: str, what: str, options: ReadOptions) -> float:
    """Parse a number as `number` does, and raise InputError if it is negative."""
    value = number(text, what, options)
    if value < 0:
        raise InputError(f"{what} {text.strip()[:40]!r} is negative; it must be 0 or more")
    return abs(value)  # -0


def one_matrix(
    entries: Iterable[tuple[str, str, float]], file: str, step_s: float = 0
) -> "Matrices":
    """A series of one matrix, from (src, dst, Mbit/s). Repeats add up, and src = dst is dropped."""
    from topos.formats.series import STEP_S, stack

    demands: dict[Flow, float] = {}
    local: list[float] = []
    repeats = 0
    for src, dst, mbps in entries:
        flow = Flow(src, dst)
        if src != dst:
            if flow in demands:
                repeats += 1
            demands[flow] = demands.get(flow, 0.0) + mbps
        elif mbps:
            local.append(mbps)
    if not math.isfinite(sum(demands.values())):
        raise InputError("the demands are too large to add up")
    if local:
        note_local(file, len(local), sum(local))
    if repeats:
        note(file, f"{repeats:,} of its demands repeat a pair, and are added to it")
    if not demands:
        note(file, "the matrix is empty, so every demand is 0")
    return stack([demands], step_s or STEP_S)


def note_local(file: str, count: int, mbps: float) -> None:
    """Warn that `count` demands from a site to itself, of `mbps` in all, were dropped."""
    demands = counted(count, "demand")
    note(file, f"{demands} from a site to itself dropped ({mbps:g} Mbit/s in a matrix)")
