"""The values of a table's `time` column, in seconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise, product

from topos import units
from topos.errors import InputError
from topos.text import note

_CLOCK = re.compile(r"([0-9]{1,4}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]{1,9})?))?")
_DIGITS_ALONE = re.compile(r"((?:19|20)[0-9]{6})([0-9]{4}|[0-9]{6})?")
_DAYS = (
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d %b %Y",
    "%d %B %Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%d-%b-%Y",
)
_DAY_S = 86_400
_FIRST_DAY, _LAST_DAY = 36_526, 54_789  # the years 2000 to 2049, as spreadsheets count days
_EPOCH_MS = 1e11  # as seconds, this would be three thousand years from now


def times_s(cells: Sequence[str], unit: str, file: str) -> list[float] | None:
    """The cells as dates, times of day or numbers in `unit`. None, with a warning, if not."""
    if not cells:
        return None
    for read in (_dates, _local_dates, _times_of_day):
        with suppress(ValueError, OverflowError):
            return read(cells)
    try:
        seconds = [units.time_s(cell.replace(",", "."), unit) for cell in cells]
    except InputError:
        note(
            file,
            f"its times, such as {cells[0][:40]!r}, are not used, so the matrices keep the file's "
            "order and are taken as 5 minutes apart; write them as 2024-03-01 14:05, or in seconds",
        )
        return None
    if all(_FIRST_DAY < each < _LAST_DAY for each in seconds) and any(s % 1 for s in seconds):
        note(file, f"its times, such as {cells[0]!r}, are taken as a spreadsheet's days")
        return [round(days * _DAY_S) for days in seconds]
    return [each / 1000 for each in seconds] if min(seconds) > _EPOCH_MS else seconds


def _dates(cells: Sequence[str]) -> list[float]:
    seconds = []
    for cell in cells:
        if digits := _DIGITS_ALONE.fullmatch(cell):
            cell = "T".join(filter(None, digits.groups()))
        elif not re.match(r"[0-9]{4}[-/]|[0-9]{8}[-_T ]", cell):
            raise ValueError(cell)
        moment = datetime.fromisoformat(cell.replace("/", "-").removesuffix(" UTC"))
        seconds.append(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    return seconds


def _local_dates(cells: Sequence[str]) -> list[float]:
    """Day first or month first, provided that only one fits or the choice changes no gap."""
    readings = set()
    for day, clock in product(_DAYS, (" %H:%M", " %H:%M:%S", " %I:%M %p", "")):
        with suppress(ValueError):
            moments = [datetime.strptime(c, day + clock).replace(tzinfo=UTC) for c in cells]
            readings.add(tuple((each - moments[0]).total_seconds() for each in moments))
    if len(readings) != 1:
        raise ValueError(cells[0])
    return list(readings.pop())


def _times_of_day(cells: Sequence[str]) -> list[float]:
    matches = [match for cell in cells if (match := _CLOCK.fullmatch(cell))]
    if len(matches) < len(cells):
        raise ValueError(cells[0])
    seconds = [3600 * int(m[1]) + 60 * int(m[2]) + float(m[3] or 0) for m in matches]
    falls = [n for n, (a, b) in enumerate(pairwise(seconds), 1) if b < a]
    if len(falls) == 1 and seconds[falls[0] - 1] - seconds[falls[0]] > _DAY_S / 2:  # past midnight
        return seconds[: falls[0]] + [each + _DAY_S for each in seconds[falls[0] :]]
    return seconds
