"""The one place where a user's file becomes text, and where errors learn their place in it."""

import codecs
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from topos.errors import InputError

MAX_BYTES = 64 * 2**20

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARED = re.compile(rb"""^(?:<\?xml|#).*?coding *[:=] *["']?([-\w.]+)""", re.MULTILINE)
_NOT_FOR_FILES = ("utf-7", "idna", "punycode", "unicode-escape", "raw-unicode-escape")
_SEVEN_BIT = ("iso2022", "hz")  # these would pass for UTF-8
_NAME_IT = "name its code page with --encoding (`encoding` in a scenario)"
_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'", "# ")  # the last would begin a comment


class InputWarning(UserWarning):
    """The input was read, on an assumption that the user should know of."""


class CodePageWarning(InputWarning):
    """A code page was assumed."""


class PlacedError(InputError):
    """An input error that names its file and line."""

    problem: InputError | None = None
    """The error as it was raised, if `located` gave it its place."""

    def __init__(self, place: str, problem: str) -> None:
        super().__init__(place, problem)

    def __str__(self) -> str:
        return ": ".join(self.args)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Give `place` to input errors that have none yet."""
    try:
        yield
    except PlacedError:
        raise
    except InputError as error:
        placed = PlacedError(place, str(error))
        placed.problem = error
        raise placed from None


def note(place: str, assumption: str) -> None:
    """Warn the user, with an InputWarning, of something assumed about the input at `place`."""
    warnings.warn(f"{place}: {assumption}", InputWarning, stacklevel=2)


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file, with every line ending as a newline.

    `encoding` is the code page of a file that is neither UTF-8 nor UTF-16.
    """
    return decode(read_bytes(path), str(path), encoding)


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


def decode(data: bytes, file: str, encoding: str | None = None) -> str:
    """Turn the bytes of `file` into `normal` text, or raise PlacedError.

    A byte-order mark decides the encoding. Otherwise it is UTF-8 if that is valid, then `encoding`,
    then the one that the file declares, and last Windows-1252, with a warning.
    """
    with located(file):
        text = _decode(data, file, codec(encoding) if encoding else None)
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


def _decode(data: bytes, file: str, named: str | None) -> str:
    if marked := _marked_encoding(data):
        try:
            return data.decode(marked)
        except UnicodeDecodeError:
            raise InputError(f"the file is damaged: it is not valid {marked.upper()}") from None
    if named and named.startswith(("utf-16", "utf-32") if b"\0" in data else _SEVEN_BIT):
        return _in_code_page(data, file, named)
    if b"\0" in data:
        raise InputError("this is not a text file; save it as UTF-8 text")
    try:
        # One setting serves every file of a command, and some of them may be UTF-8.
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if page := named or _declared_encoding(data):
        return _in_code_page(data, file, page)
    if not data.decode("utf-8", "ignore").isascii():
        # Part of it is UTF-8, which a code page would garble.
        raise PlacedError(f"{file}:{line}", f"not valid UTF-8; save it as UTF-8, or {_NAME_IT}")
    text = _in_code_page(data, file, "cp1252")
    guess = f"{file}: not UTF-8, so read as Windows-1252; if names look wrong, {_NAME_IT}"
    warnings.warn(guess, CodePageWarning, stacklevel=2)
    return text


def _in_code_page(data: bytes, file: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise PlacedError(f"{file}:{line}", f"not valid {encoding}; {_NAME_IT}") from None


def _declared_encoding(data: bytes) -> str | None:
    """That of an XML declaration, or of a comment such as `# encoding: cp1251` at the top."""
    if match := _DECLARED.search(b"\n".join(data[:1000].splitlines()[:2])):
        with suppress(InputError):
            found = codec(match[1].decode())
            return None if found.startswith("utf") else found  # it has been saved again since
    return None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Every format begins in ASCII, so UTF-16 without a mark has a zero in every other byte.
    even, odd = data[0:8:2], data[1:8:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return None
