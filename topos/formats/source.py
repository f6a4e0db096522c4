"""A user's file, as the readers see it: its bytes, its text, its rows and its numbers."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from topos.errors import InputError
from topos.formats.numerals import decimal_mark
from topos.options import DEFAULTS, ReadOptions
from topos.text import NAME_THE_ENCODING, decode, located, note, read_bytes

NUMBER = r"[+-]?+(?:[0-9]++(?:[.,][0-9]*+)?+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+"
_NUMBER = re.compile(NUMBER)
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


@dataclass(frozen=True)
class Source:
    """A file and how to read it. Its bytes and text are each loaded once, on first use."""

    path: Path
    options: ReadOptions = DEFAULTS

    def __str__(self) -> str:
        return str(self.path)

    @cached_property
    def data(self) -> bytes:
        """The file's bytes. Raises InputError if it is unreadable or too large."""
        return read_bytes(self.path)

    @cached_property
    def text(self) -> str:
        """The decoded text. Raises InputError if the bytes are none."""
        advice = f"save it as UTF-8, or {NAME_THE_ENCODING}"
        return decode(self.data, str(self), self.options.encoding, advice)

    @cached_property
    def xml_start(self) -> bytes:
        """Its first bytes if it is XML, after any byte-order mark, and otherwise none."""
        start = self.data[: 2**16].replace(b"\0", b"")  # UTF-16 has one beside each letter of a tag
        return start if re.match(rb"[\s\xef\xbb\xbf\xfe\xff]*+<", start) else b""

    def lines(self) -> Iterator[tuple[str, str]]:
        """The place and the text of each line that is neither empty nor a comment."""
        for number, line in enumerate(map(str.strip, self.text.split("\n")), 1):
            if line and not line.startswith("#"):
                yield f"{self}:{number}", line

    def rows(self) -> Iterator[tuple[str, list[str]]]:
        """As `lines`, with each split at its blanks."""
        return ((place, line.split()) for place, line in self.lines())

    def note_open_end(self) -> None:
        """Warn if the last line has no line break, the only sign of a number cut short."""
        if self.text[-1:].strip():
            note(str(self), "the last line has no line break; check that the file is not cut short")

    def number(self, text: str, what: str) -> float:
        """Parse a finite number with a decimal point or comma. An InputError calls it `what`."""
        text = text.strip()
        if not _NUMBER.fullmatch(text):
            raise InputError(f"expected a number as {what}, not {text[:40]!r}")
        if _THOUSANDS.fullmatch(text):
            if self.options.decimal is None:
                raise InputError(
                    f"the comma in {text!r} may mark decimals or thousands; "
                    "say which with --decimal"
                )
            if decimal_mark(self.options.decimal) == ".":
                text = text.replace(",", "")
        value = float(text.replace(",", "."))
        if not math.isfinite(value):
            raise InputError(f"{what} {text[:40]!r} is too large")
        return value

    def amount(self, text: str, what: str) -> float:
        """Parse a number as `number` does, and raise InputError if it is negative."""
        value = self.number(text, what)
        if value < 0:
            raise InputError(f"{what} {text.strip()[:40]!r} is negative; it must be 0 or more")
        return abs(value)  # -0

    def coordinates(self, place: str, **texts: str) -> list[float | None]:
        """Parse the coordinates at `place`, each under its name. An empty one is None."""
        with located(place):
            return [self.number(text, axis) if text else None for axis, text in texts.items()]
