"""A service broker's arithmetic (SWAN §4): hosts' demands in, and their shares out."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from controller.ipc.protocol import Ask, Claim

SUDDEN = 0.15
"""A change of demand by more than this share does not wait for the next report."""
POLL_S = 0.05  # between a broker's looks at whether to report
REPORT_LEAD_S = 4 * POLL_S  # it reports this long before a period ends
ABSENT_PERIODS = 3  # a host that has not asked for this many periods is forgotten


def in_proportion(total: float, demands: Sequence[float]) -> list[float]:
    """Divide all of `total` in proportion to `demands`, or equally if they are all 0.

    An infinite demand counts as `total` or as the largest finite demand, whichever is more.
    """
    if math.isinf(total):
        return [total] * len(demands)
    largest = max([total, *filter(math.isfinite, demands)])
    weights = [min(demand, largest) for demand in demands]
    whole = sum(weights)
    return [total * weight / whole if whole else total / len(weights) for weight in weights]


def is_sudden(old: Mapping[Claim, float], new: Mapping[Claim, float]) -> bool:
    """Return whether any demand in `new` is new, or has moved by more than the share `SUDDEN`."""
    return any(
        claim not in old or not (1 - SUDDEN) * old[claim] <= demand <= (1 + SUDDEN) * old[claim]
        for claim, demand in new.items()
    )


@dataclass
class _Host:
    demand_mbps: float
    expected_mbps: float
    held_mbps: float
    heard: float


class Broker:
    """Divides each claim's allocation among hosts that ask once in every `period_s` seconds."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._first_heard = math.inf
        self._hosts: dict[Claim, dict[str, _Host]] = defaultdict(dict)
        self.allocation: dict[Claim, float] = {}

    def knows_all_hosts(self, now: float) -> bool:
        """Return whether a period has passed since the first ask, so that every host has asked."""
        return now >= self._first_heard + self._period_s

    def answer(self, asks: Iterable[Ask], now: float) -> list[float]:
        """Return the Mbit/s for each ask, in order. A rate grows only as others give theirs up."""
        self._first_heard = min(self._first_heard, now)
        asks = list(asks)
        since = now - ABSENT_PERIODS * self._period_s
        for claim, hosts in self._hosts.items():
            self._hosts[claim] = {name: host for name, host in hosts.items() if host.heard >= since}
        for ask in asks:
            self._hosts[ask.claim][ask.host] = _Host(ask.mbps, ask.expected, ask.holding, now)
        # Those that give capacity back go first, so that the others can have it at once.
        for ask in sorted(asks, key=lambda ask: self._share(ask, now) > ask.holding):
            hosts, share = self._hosts[ask.claim], self._share(ask, now)
            if math.isfinite(share) and share > ask.holding:
                others = sum(host.held_mbps for name, host in hosts.items() if name != ask.host)
                share = min(share, max(self.allocation[ask.claim] - others, ask.holding))
            hosts[ask.host].held_mbps = share
        return [self._hosts[ask.claim][ask.host].held_mbps for ask in asks]

    def demands(self) -> dict[Claim, tuple[float, float]]:
        """Return for each claim the Mbit/s that its hosts ask for, and that they expect to send."""
        return {
            claim: (
                sum(h.demand_mbps for h in each.values()),
                sum(h.expected_mbps for h in each.values()),
            )
            for claim, each in self._hosts.items()
        }

    def held(self) -> dict[Claim, float]:
        """Return each claim's allocation or, where none is known yet, what its hosts hold."""
        hosts = {c: sum(h.held_mbps for h in each.values()) for c, each in self._hosts.items()}
        return hosts | self.allocation

    def _share(self, ask: Ask, now: float) -> float:
        if not self.knows_all_hosts(now) or ask.claim not in self.allocation:
            return min(ask.holding, self.allocation.get(ask.claim, math.inf))
        hosts = self._hosts[ask.claim]
        shares = in_proportion(self.allocation[ask.claim], [h.demand_mbps for h in hosts.values()])
        return shares[list(hosts).index(ask.host)]
