"""Parsing quantities as people write them. A negative or infinite one raises InputError."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal

from topos.errors import InputError, suggestion, unknown

_QUANTITY = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?)\s*([^\d\s.,+-]\D*)?"
)
BYTES = re.compile(r"[kKmMgGtT]?B(ps|/s)|[kKMGT]B")
PER_SECOND = ("bps", "b/s", "bit/s", "bits/s", "bit/sec", "bits/sec")

# Decimal factors, so that 1.1 Gbps is 1100 and not 1100.0000000000002.
_PREFIXES = {"": "1e-6", "k": "1e-3", "M": "1", "G": "1e3", "T": "1e6"}
_MBPS = {
    prefix + suffix: Decimal(factor)
    for prefix, factor in _PREFIXES.items()
    for suffix in (*PER_SECOND, "bit", "bits", "b", "")
    if prefix + suffix not in ("", "b")
}
_BYTES = {"B": 1} | {
    prefix + suffix: base**power
    for suffix, base in (("B", 1000), ("iB", 1024))
    for power, prefix in enumerate("kMGT", 1)
}
_SHORT_TIMES = {
    name: Decimal(seconds)
    for seconds, names in {
        "1e-6": "us µs usec usecs microsecond microseconds",
        "1e-3": "ms msec msecs millisecond milliseconds",
        "1": "s sec secs second seconds",
        "60": "min mins minute minutes",
        "3600": "h hr hrs hour hours",
    }.items()
    for name in names.split()
}
# A delay of "5m" is more likely a slip than five minutes.
_SECONDS = _SHORT_TIMES | {
    name: Decimal(seconds)
    for seconds, names in {60: "m", 86_400: "d day days", 604_800: "w week weeks"}.items()
    for name in names.split()
}
_USUAL = ("bps", "kbps", "Mbps", "Gbps", "Tbps", "us", "ms", "s", "min", "h", "d")
_COUNT = r"([0-9]{1,12}(?:\.[0-9]{1,12})?)"
_AMOUNT_A_PERIOD = re.compile(
    rf"{_COUNT}? ?([kKMGT]?)(B|[bB]ytes?|bits?) ?(?:/| per ) ?{_COUNT}? ?(\D+)"
)
_PART_OF_A_TIME = re.compile(rf"{_COUNT} ?([a-zA-Z]+) ?")

_OC1_KBPS = 51_840
_CARRIERS = {"T1": 1.544, "DS1": 1.544, "E1": 2.048, "E3": 34.368, "T3": 44.736, "DS3": 44.736}
_LABEL_MBPS = {"k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_SPEED = re.compile(
    r"(?<![\w.,])(?:(?P<times>[0-9]{1,3}) ?[x×*] ?)?(?:"
    r"(?P<sonet>OC|STS|STM)[- ]?(?P<level>[0-9]{1,4})c?"
    r"|(?P<carrier>(?:T|E|DS)-?[13])"
    r"|(?P<number>[0-9]{1,9}(?:\.[0-9]{1,9}|,[0-9]{1,2})?) ?(?P<prefix>[kmgt])"
    r"(?:(?-i:b|bit|bits)(?:ps|/s)?|b?e|ige)?"
    r"|(?P<gigabit>GE|GbE|GigE|Gigabit Ethernet)|Fast Ethernet"
    r")(?!\w)",
    re.IGNORECASE | re.ASCII,
)
_RANGE = re.compile(r"[<>]|[0-9] ?(?:-|–|to) ?[0-9]")


def rate_mbps(text: str, default_unit: str = "Mbps") -> float:
    """Parse a rate such as `600`, `600Mbps`, `2.5 Gbps` or `10G`, in Mbit/s."""
    number, unit = _split(text, "a rate such as 600Mbps")
    if BYTES.fullmatch(unit):
        raise InputError(f"{text!r} counts bytes; give the rate in bits, as in 600Mbps")
    return _finite(text, number * _mbps(unit or default_unit))


def speed_mbps(label: str) -> float | None:
    """The Mbit/s in a label such as `OC-192c` or `2 x 10GE`. None unless it names one speed."""
    speeds = {_speed_of(match) for match in _SPEED.finditer(label)}
    return speeds.pop() if len(speeds) == 1 and not _RANGE.search(label) else None


def rate_unit(name: str) -> str:
    """`name`, if it is a unit of rate: `Gbps`, or an amount for each period as in `100B/5min`."""
    if BYTES.fullmatch(name):  # perhaps a slip for bits
        raise InputError(
            f"{name!r} counts bytes; give a unit in bits, such as Mbps, or spell it as in Mbytes/s"
        )
    _mbps(name)
    return name


def delay_unit(name: str) -> str:
    """`name`, if it is a unit of delay."""
    _factor(name, _SHORT_TIMES)
    return name


def time_s(text: str, default_unit: str = "s") -> float:
    """Parse a time such as `20`, `500ms`, `2 hours`, `7d` or `1h30m`, in seconds."""
    parts = _PART_OF_A_TIME.findall(text[:100])
    if (
        len(parts) > 1
        and not _PART_OF_A_TIME.sub("", text.strip())
        and not _QUANTITY.fullmatch(text.strip())
    ):
        return float(sum(Decimal(count) * _factor(unit, _SECONDS) for count, unit in parts))
    number, unit = _split(text, "a time such as 20s or 500ms")
    return _finite(text, number * _factor(unit or default_unit, _SECONDS))


def time_ms(text: str, default_unit: str = "ms") -> float:
    """Parse a time such as `12`, `12ms` or `0.5s`, in milliseconds."""
    number, unit = _split(text, "a time such as 12ms")
    return _finite(text, 1000 * number * _factor(unit or default_unit, _SHORT_TIMES))


def size_bytes(text: str) -> int:
    """Parse an amount of data, such as 50MB or 2GiB. The unit is required."""
    value, unit = _split(text, "a size such as 50MB")
    if unit.replace("K", "k") not in _BYTES:
        raise InputError(f"give {text!r} a unit of bytes: one of {', '.join(_BYTES)}")
    return math.ceil(_finite(text, value * _BYTES[unit.replace("K", "k")]))


def size_text(size: int) -> str:
    """Write a number of bytes as in "50 MB"."""
    unit = next((unit for unit in ("TB", "GB", "MB", "kB") if size >= _BYTES[unit]), "B")
    return f"{size / _BYTES[unit]:.4g} {unit}"


def number(text: str) -> float:
    """Parse a number with no unit, or a percentage: `0.1` and `10%` are the same."""
    value, unit = _split(text, "a number")
    if unit not in ("", "%"):
        raise InputError(f"expected a number with no unit, not {text!r}")
    return _finite(text, value / 100 if unit else value)


def _split(text: str, expected: str) -> tuple[Decimal, str]:
    match = _QUANTITY.fullmatch(text.strip())
    if not match:
        raise InputError(f"expected {expected}, not {text!r}")
    value = Decimal(match[1])
    if value < 0:
        raise InputError(f"{text!r} is negative; it must be 0 or more")
    return abs(value), match[2] or ""  # abs: -0


def _mbps(unit: str) -> Decimal:
    if unit in _MBPS or not (match := _AMOUNT_A_PERIOD.fullmatch(unit)):
        return _factor(unit, _MBPS)
    count, prefix, kind, periods, period = match.groups()
    bits = Decimal(count or 1) * (1 if kind.startswith("bit") else 8)
    if not bits or not (seconds := Decimal(periods or 1) * _factor(period, _SECONDS)):
        raise InputError(f"the unit {unit!r} must have an amount and a period above 0")
    return bits * Decimal(_PREFIXES[prefix.replace("K", "k")]) / seconds


def _speed_of(match: re.Match[str]) -> float:
    if match["sonet"]:
        mbps = int(match["level"]) * (3 if match["sonet"].upper() == "STM" else 1) * _OC1_KBPS / 1e3
    elif match["carrier"]:
        mbps = _CARRIERS.get(match["carrier"].upper().replace("-", ""), 0.0)
    elif match["number"]:
        mbps = float(match["number"].replace(",", ".")) * _LABEL_MBPS[match["prefix"].lower()]
    else:
        mbps = 1000.0 if match["gigabit"] else 100.0
    return round(mbps * int(match["times"] or 1), 6)


def _factor(unit: str, factors: Mapping[str, Decimal]) -> Decimal:
    if unit in factors:
        return factors[unit]
    for name, factor in factors.items():
        if name.casefold() == unit.casefold():
            return factor
    if hint := suggestion(unit, factors):
        raise InputError(f"unknown unit {unit!r}{hint}")
    usual = [name for name in _USUAL if name in factors]
    raise InputError(unknown("unit", unit, usual))


def _finite(text: str, value: Decimal) -> float:
    if not math.isfinite(float(value)):
        raise InputError(f"{text!r} is too large")
    return float(value)
