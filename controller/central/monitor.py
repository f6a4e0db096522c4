"""What the switches' counters say: interactive demand (SWAN §4.2), and excess traffic (§7)."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import fmean, pstdev

from controller.ipc.protocol import Claim, Counter
from controller.ipc.spec import Receiver
from topos.model import TrafficClass

HISTORY = 13  # periods, so that an estimate rests on the last twelve errors
EXCESS = 1.1  # a service is over its allocation beyond this factor...
EXCESS_BYTES = 20 * 1514  # ...and this much, which a bucket's burst could not explain


class Monitor:
    """Turns successive readings of the counters into each service's rate, in nominal Mbit/s."""

    def __init__(self, receivers: Sequence[Receiver], scale: float) -> None:
        self._receivers = receivers
        self._claim_of = {receiver.address: receiver.claim for receiver in receivers}
        self._bytes_per_mbit = scale * 1e6 / 8
        self._last: tuple[float, dict[tuple[str, int], int]] | None = None
        self._history: dict[Claim, deque[float]] = defaultdict(lambda: deque(maxlen=HISTORY))
        self._most_granted: dict[Claim, float] = {}
        self.excess: dict[Claim, float] = {}
        """The rate of each service that sent more than it was granted."""

    def note_grants(self, grants: Mapping[Claim, float]) -> None:
        """Remember the most that each service was allowed since the last reading."""
        for claim, rate in grants.items():
            self._most_granted[claim] = max(rate, self._most_granted.get(claim, 0))

    def observe(
        self, counters: Sequence[Counter], grants: Mapping[Claim, float], now: float
    ) -> None:
        """Take a reading at the clock `now`, and update `excess` and the estimates."""
        counters = [counter for counter in counters if counter.address in self._claim_of]
        counts = {(counter.switch, counter.address): counter.bytes for counter in counters}
        last, self._last = self._last, (now, counts)
        self.note_grants(grants)
        most, self._most_granted = self._most_granted, dict(grants)
        if last is None:
            return
        span_s, sent = now - last[0], defaultdict[Claim, float](float)
        # A switch that is or was away, or has restarted, gives no figure for this period. A count
        # that began again may have passed the old one already.
        anew = {(c.switch, c.address) for c in counters if c.age_s is not None and c.age_s < span_s}
        for key in counts | last[1]:
            grown = counts.get(key, -math.inf) - last[1].get(key, math.inf)
            sent[self._claim_of[key[1]]] += grown if grown >= 0 and key not in anew else math.nan
        self.excess = {}
        for claim, count_bytes in sent.items():
            mbps = count_bytes / self._bytes_per_mbit / span_s
            if math.isnan(mbps):
                continue
            without_burst = mbps * (1 - EXCESS_BYTES / max(count_bytes, 1))
            if claim.flow.cls is TrafficClass.INTERACTIVE:
                self._history[claim].append(mbps)
            elif without_burst > EXCESS * most.get(claim, math.inf):
                self.excess[claim] = mbps

    def remarked(
        self, grants: Mapping[Claim, float], slots: int
    ) -> dict[tuple[str, int], frozenset[int]]:
        """By ingress and address: the slots that hold what is beyond these grants."""
        return {
            (claim.flow.src, address): spread(1 - grants[claim] / self.excess[claim], slots)
            for claim, address in self._receivers
            if self.excess.get(claim, 0) > grants.get(claim, math.inf)
        }

    def estimates(self) -> dict[Claim, tuple[float, float]]:
        """Each interactive service's expected and inflated demand."""
        return {claim: estimate(list(history)) for claim, history in self._history.items()}


def estimate(history: Sequence[float]) -> tuple[float, float]:
    """The expected and the inflated demand, given each period's mean usage, oldest first.

    The latest period predicts the next. The inflation is the mean plus two standard deviations of
    that predictor's errors. The paper does not say which error. This takes the signed one, usage
    less prediction, because only too low a prediction does harm: steady growth is then added in
    full, and a steady decline reserves nothing, where the absolute error would reserve as much as
    for growth.
    """
    if not history:
        return 0.0, 0.0
    expected = history[-1]
    errors = [used - predicted for predicted, used in pairwise(history)]
    inflation = fmean(errors) + 2 * pstdev(errors) if errors else 0.0
    return expected, expected + max(0.0, inflation)


def spread(share: float, slots: int) -> frozenset[int]:
    """At least `share` of the slots, evenly apart, so that every tunnel has its part."""
    count = math.ceil(share * slots - 1e-9)
    return frozenset(turn * slots // count for turn in range(count))
