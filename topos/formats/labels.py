"""The speed that a link's label names."""

import re

_OC1_KBPS = 51_840
_CARRIERS = {"T1": 1.544, "DS1": 1.544, "E1": 2.048, "E3": 34.368, "T3": 44.736, "DS3": 44.736}
_MBPS = {"k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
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


def speed_mbps(label: str) -> float | None:
    """The Mbit/s in a label such as `OC-192c` or `2 x 10GE`. None unless it names one speed."""
    speeds = {_mbps(match) for match in _SPEED.finditer(label)}
    return speeds.pop() if len(speeds) == 1 and not _RANGE.search(label) else None


def _mbps(match: re.Match[str]) -> float:
    if match["sonet"]:
        mbps = int(match["level"]) * (3 if match["sonet"].upper() == "STM" else 1) * _OC1_KBPS / 1e3
    elif match["carrier"]:
        mbps = _CARRIERS.get(match["carrier"].upper().replace("-", ""), 0.0)
    elif match["number"]:
        mbps = float(match["number"].replace(",", ".")) * _MBPS[match["prefix"].lower()]
    else:
        mbps = 1000.0 if match["gigabit"] else 100.0
    return round(mbps * int(match["times"] or 1), 6)
