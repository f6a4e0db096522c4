"""Decimal marks and thousands separators, as spreadsheets in any country write them."""

import re
from collections.abc import Iterable

from topos.errors import InputError
from topos.text import note

_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,' \u202f\u2009\u2019])[0-9]{3}(\1[0-9]{3})*")
_DIGITS = re.compile(r"[0-9.,]([0-9.,' \u202f\u2009\u2019]*[0-9])?")
_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_SETTING = "--decimal point or comma (`decimal` in a scenario)"


class Exact(str):
    """The text of a numeric workbook cell. It has a decimal point, however the sheet shows it."""


def decimal_mark(name: str) -> str:
    """The character "." or "," for a name such as `point` or `comma`, or else InputError."""
    if name.lower() not in _MARKS:
        raise InputError(f"the decimal mark must be point or comma, not {name!r}")
    return _MARKS[name.lower()]


class Numerals:
    """One file's decimal mark: the one `given`, or else the one that its unambiguous cells use."""

    def __init__(self, cells: Iterable[str], file: str, delimiter: str, given: str | None) -> None:
        self._file = file
        marks = {decimal_mark(given)} if given else _marks_shown(cells)
        self._warn = not given and marks != {"."}
        if not marks and delimiter == ",":
            marks = {"."}
        self._mark = marks.pop() if len(marks) == 1 else None

    def plain(self, cell: str) -> str:
        """`cell` with a decimal point and no thousands separators."""
        match = _DIGITS.search(cell)
        if not match or isinstance(cell, Exact):
            return cell
        digits = match[0]
        if grouped := _GROUPED.fullmatch(digits):
            separator = grouped[1]
            if separator == self._mark and not grouped[2]:
                digits = digits.replace(",", ".")
            else:
                if separator in ".," and not grouped[2]:
                    self._check_thousands(cell)
                digits = digits.replace(separator, "")
        elif parts := re.fullmatch(r"(.*)[.,]([0-9]*)", digits):
            whole = re.sub(r"\D", "", parts[1]) if _GROUPED.fullmatch(parts[1]) else parts[1]
            digits = f"{whole}.{parts[2]}"
        return cell[: match.start()] + digits + cell[match.end() :]

    def _check_thousands(self, cell: str) -> None:
        if self._mark is None:
            raise InputError(f"{cell!r} could be a decimal or thousands; say which with {_SETTING}")
        if self._warn:
            self._warn = False
            note(self._file, f"numbers such as {cell!r} are read as thousands; see {_SETTING}")


def _marks_shown(cells: Iterable[str]) -> set[str]:
    marks = set()
    for cell in cells:
        digits = None if isinstance(cell, Exact) else _DIGITS.search(cell)
        if digits and not _GROUPED.fullmatch(digits[0]):
            marks.update(re.findall("[.,]", digits[0])[-1:])
    return marks
