"""A user's file, as the readers see it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from topos.text import NAME_THE_ENCODING, decode, read_bytes


@dataclass(frozen=True)
class Source:
    """A file whose bytes and text are each loaded once, on first use."""

    path: Path
    encoding: str | None = None

    def __str__(self) -> str:
        return str(self.path)

    @cached_property
    def data(self) -> bytes:
        """The file's bytes. Raises InputError if it is unreadable or too large."""
        return read_bytes(self.path)

    @cached_property
    def text(self) -> str:
        """The decoded text. It may raise InputError, so formats of bytes lead `FORMATS`."""
        advice = f"save it as UTF-8, or {NAME_THE_ENCODING}"
        return decode(self.data, str(self), self.encoding, advice)
