"""A link's risk groups, loss and queue, by the names that every kind of file may give them."""

from collections.abc import Mapping
from typing import Any

from topos import units
from topos.errors import InputError
from topos.model import Link

SPELLINGS = {
    "risk_groups": ("risk_groups", "risk_group", "srlg", "srlgs"),
    "loss_percent": ("loss_percent", "loss", "packet_loss"),
    "queue_ms": ("queue_ms",),
    "queue_packets": ("queue_packets", "max_queue_size"),
}
LONGEST_QUEUE_MS, MOST_PACKETS = 60_000, 1_000_000


def own_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """Read those fields of a `Link` from a file's attributes, whose names are in lower case."""
    found: dict[str, Any] = {}
    for field, keys in SPELLINGS.items():
        if key := next((key for key in keys if str(given.get(key) or "").strip()), None):
            found[field] = _READERS[field](given[key], key) or None
    return {field: value for field, value in found.items() if value}


def written(link: Link) -> dict[str, float | str]:
    """Return a circuit's settings beyond capacity and delay, as attributes for a file."""
    more = {"igp_weight": link.weight, "failure_probability": link.failure_probability}
    more |= {field: getattr(link, field) for field in SPELLINGS if field != "risk_groups"}
    known: dict[str, float | str] = {key: float(x) for key, x in more.items() if x is not None}
    return known | ({"risk_groups": " ".join(link.risk_groups)} if link.risk_groups else {})


def _groups(value: Any, _: str) -> tuple[str, ...]:
    words = " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return tuple(dict.fromkeys(words.split()))


def _loss(value: Any, key: str) -> float:
    """`loss` is a percentage, as in Mininet, and `packet_loss` a share of 1, as in Shadow."""
    text = str(value).strip()
    is_share = key == "packet_loss" and not text.endswith("%")
    percent = units.number(text.removesuffix("%").strip()) * (100 if is_share else 1)
    if percent >= 100:
        raise InputError(f"{key} must be under 100%, not {text[:40]!r}")
    return percent


def _queue_ms(value: Any, key: str) -> float:
    if (time_ms := units.time_ms(str(value))) > LONGEST_QUEUE_MS:
        raise InputError(f"{key} must be a minute at most, not {value!r}")
    return time_ms


def _packets(value: Any, key: str) -> int:
    if (packets := units.number(str(value))) % 1 or not (
        2 <= packets <= MOST_PACKETS or not packets
    ):
        raise InputError(f"{key} must be a whole number from 2 to {MOST_PACKETS:,}, not {value!r}")
    return int(packets)


_READERS = dict(zip(SPELLINGS, (_groups, _loss, _queue_ms, _packets), strict=True))
