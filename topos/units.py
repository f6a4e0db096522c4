"""Parsing quantities as people write them. A negative or infinite one raises InputError."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal

from topos.errors import InputError, unknown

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
_SECONDS = {
    "us": Decimal("1e-6"),
    "µs": Decimal("1e-6"),
    "ms": Decimal("1e-3"),
    "msec": Decimal("1e-3"),
    "milliseconds": Decimal("1e-3"),
    "s": Decimal(1),
    "sec": Decimal(1),
    "seconds": Decimal(1),
    "min": Decimal(60),
    "minutes": Decimal(60),
    "h": Decimal(3600),
}


def rate_mbps(text: str, default_unit: str = "Mbps") -> float:
    """Parse a rate such as `600`, `600Mbps`, `2.5 Gbps` or `10G`, in Mbit/s."""
    number, unit = _split(text, "a rate such as 600Mbps")
    if BYTES.fullmatch(unit):
        raise InputError(f"{text!r} counts bytes; give the rate in bits, as in 600Mbps")
    return _finite(text, number * _factor(unit or default_unit, _MBPS))


def rate_unit(name: str) -> str:
    """`name`, if it is a unit of rate."""
    if BYTES.fullmatch(name):
        raise InputError(f"{name!r} counts bytes; give a unit in bits, such as Mbps")
    _factor(name, _MBPS)
    return name


def time_s(text: str, default_unit: str = "s") -> float:
    """Parse a time such as `20`, `20s`, `500ms` or `2min`, in seconds."""
    number, unit = _split(text, "a time such as 20s or 500ms")
    return _finite(text, number * _factor(unit or default_unit, _SECONDS))


def time_ms(text: str, default_unit: str = "ms") -> float:
    """Parse a time such as `12`, `12ms` or `0.5s`, in milliseconds."""
    number, unit = _split(text, "a time such as 12ms")
    return _finite(text, 1000 * number * _factor(unit or default_unit, _SECONDS))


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


def _factor(unit: str, factors: Mapping[str, Decimal]) -> Decimal:
    if unit in factors:
        return factors[unit]
    for name, factor in factors.items():
        if name.casefold() == unit.casefold():
            return factor
    raise InputError(unknown("unit", unit, factors))


def _finite(text: str, value: Decimal) -> float:
    if not math.isfinite(float(value)):
        raise InputError(f"{text!r} is too large")
    return float(value)
