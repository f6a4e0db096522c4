"""The one place where a user's file becomes text, and where errors learn their place in it."""

import codecs
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from topos.errors import InputError

MAX_BYTES = 64 * 2**20

NAME_THE_ENCODING = (
    "name its encoding, as in --encoding cp1252 or --encoding utf-16 "
    "(`encoding: cp1252` beside the file's name in a scenario)"
)

_NOT_FOR_FILES = ("utf-7", "idna", "punycode", "unicode-escape", "raw-unicode-escape")
_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'", "# ")  # the last would begin a comment


class InputWarning(UserWarning):
    """The input was read, on an assumption that the user should know of."""


class PlacedError(InputError):
    """An input error that names its file and line."""

    def __init__(self, place: str, problem: str) -> None:
        super().__init__(place, problem)

    def __str__(self) -> str:
        return ": ".join(self.args)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Give `place` to input errors that have none yet. The original stays as `__context__`."""
    try:
        yield
    except PlacedError:
        raise
    except InputError as error:
        raise PlacedError(place, str(error)) from None


def note(place: str, assumption: str) -> None:
    """Warn the user, with an InputWarning, of something assumed about the input at `place`."""
    warnings.warn(f"{place}: {assumption}", InputWarning, stacklevel=2)


def counted(count: int, noun: str) -> str:
    """As in "1 link" and "2,000 links"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def first_few(examples: Iterable[str]) -> str:
    """The first three that differ, for a note."""
    distinct = list(dict.fromkeys(examples))
    return ", ".join([*distinct[:3], "…"] if distinct[3:] else distinct)


def read_text(path: Path) -> str:
    """The text of a file that must be UTF-8, such as a scenario."""
    return decode(read_bytes(path), str(path), None, "save it as UTF-8")


def read_bytes(path: Path) -> bytes:
    """The bytes of a file. Raises InputError if it is unreadable or over `MAX_BYTES`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a file name") from None
    if len(data) > MAX_BYTES:
        raise PlacedError(str(path), f"the file is over the limit of {MAX_BYTES // 2**20} MB")
    return data


def decode(data: bytes, file: str, encoding: str | None, advice: str) -> str:
    """The bytes of `file` as `normal` text. Raises PlacedError, with `advice`, if they are none."""
    problem = f"this is not {encoding or 'UTF-8'} text; {advice}"
    try:
        text = data.decode(codec(encoding) if encoding else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise PlacedError(f"{file}:{line}", problem) from None
    if "\0" in text:  # UTF-16 with no byte-order mark is often valid UTF-8
        raise PlacedError(file, problem)
    return normal(text).lstrip("\ufeff").rstrip("\x1a")


def normal(text: str) -> str:
    """Unify accents, spaces and line endings, so that names that look the same compare equal."""
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def codec(name: str) -> str:
    """Python's name for an encoding that files are saved in."""
    try:
        found = codecs.lookup(name).name
        "a".encode(found)  # refuses the codecs that are not for text, such as zlib
    except (LookupError, ValueError):
        found = None
    if found is None or found in _NOT_FOR_FILES:
        raise InputError(f"unknown encoding {name!r}; give one such as cp1250, cp1251 or gbk")
    return found


def as_text(name: str) -> str:
    """Keep a spreadsheet from reading a name as a formula."""
    return f"'{name}" if name.startswith(_FORMULA) else name


def from_text(cell: str) -> str:
    """The inverse of `as_text`. An apostrophe that protects nothing stays: 's-Hertogenbosch."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA) else cell
