"""How a host finds its demand from its token bucket (SWAN §4), emulated or simulated."""

import math
from typing import NamedTuple

from controller.ipc.protocol import Ask, Claim, to_json_rate
from testbed.dataplane.queues import COUNT_WRAP
from testbed.packets import FRAME_BYTES

HEADROOM = 1.01
GROWTH = (1.4, 1.4, 2, 4)  # a host that is still held back multiplies its ask by each in turn
HELD_BACK = 0.25  # the bucket is the bottleneck once this share of packets had to wait for it


class BucketCounters(NamedTuple):
    """What a stream's allocation bucket has counted since it was made."""

    bytes: int
    waits: int  # how often a packet was ready and the allocation was not


class Need(NamedTuple):
    """The rate that a host will ask for, and how many times in a row it has raised it."""

    mbps: float
    expected_mbps: float = math.inf  # less the margin, where that is known
    raises: int = 0

    def ask(self, host: int, claim: Claim, holding_mbps: float) -> Ask:
        """Return the request that the host of this traffic entry sends to its broker."""
        return Ask(
            host=str(host),
            service=claim.service,
            **claim.flow._asdict(),
            demand_mbps=to_json_rate(self.mbps),
            expected_mbps=to_json_rate(self.expected_mbps),
            holding_mbps=to_json_rate(holding_mbps),
        )


def counted_between(before: BucketCounters, after: BucketCounters) -> BucketCounters:
    """Return what a token bucket counted between two readings, allowing for wrap-around."""
    return BucketCounters(after.bytes - before.bytes, (after.waits - before.waits) % COUNT_WRAP)


def next_need(
    need: Need, held: float, sent: BucketCounters, packet_mbps: float, most_mbps: float
) -> Need:
    """Return what to ask for, after a span in which the rate limit was `held` and `sent` passed.

    `packet_mbps` is the rate of one packet in that span. A sender that the limit holds back could
    want any amount more, so it asks for more each time. Past `most_mbps` it asks without bound.
    """
    packets, least = sent.bytes / FRAME_BYTES, 4 * packet_mbps
    used = packets * packet_mbps
    if held < 2 * packet_mbps:  # too little to learn anything from
        return need._replace(mbps=max(need.mbps, least))
    if sent.waits <= HELD_BACK * packets or used < held / 2:
        return Need(max(HEADROOM * used + 1.5 * packet_mbps, least), used)
    # The margin on a measured demand grows as the scale falls, so it is not waited for.
    asked = need.mbps if need.raises else min(need.mbps, need.expected_mbps)
    if held < 0.95 * asked:  # the last request is still open
        return need
    wanted = GROWTH[min(need.raises, len(GROWTH) - 1)] * held
    if wanted > most_mbps:
        return Need(math.inf)
    return Need(wanted, (held + wanted) / 2, need.raises + 1)
