"""Eight strict-priority queues on each WAN port: their sizes and their counters."""

from collections.abc import Sequence
from typing import NamedTuple

from controller.fabric import CLASS_QUEUE, CONTROL_QUEUE, EXCESS_QUEUE, QUEUES, VICTIM_QUEUE
from testbed.packets import FRAME_BYTES, LABELLED_BYTES
from testbed.settings import QUEUE_S, Emulation, Sender

VIRTUAL_BURST_S = 20e-6  # there no timer is late, and 20 ms of a gigabit would overflow a queue
# tc has 32 bits for a burst, both in bytes and in clock ticks, and for every counter but bytes.
LARGEST_BURST_BYTES = 1 << 30
COUNT_WRAP = 1 << 32


class QueueCounters(NamedTuple):
    """One queue's bytes sent and packets dropped so far, and the packets waiting in it now."""

    bytes: int
    drops: int
    backlog_packets: int


def burst_bytes(bits_per_s: float, burst_s: float) -> int:
    """Return the size of a token bucket for this rate: `burst_s` of it, or two frames if more."""
    return min(max(round(bits_per_s / 8 * burst_s), 2 * LABELLED_BYTES + 64), LARGEST_BURST_BYTES)


def queue_packets(emulation: Emulation, bits_per_s: float) -> int:
    """Return how many packets a full-sized queue holds, on a port of this real rate."""
    per_s = bits_per_s / 8 / FRAME_BYTES
    if emulation.queue_bytes:
        return emulation.queue_bytes // FRAME_BYTES
    if emulation.queue_s:
        return max(round(emulation.queue_s * per_s), 2)
    if emulation.has_default_queues:
        return max(round(QUEUE_S * per_s), emulation.queue_packets)
    return emulation.queue_packets


def limits(emulation: Emulation, bits_per_s: float, senders: Sequence[Sender]) -> list[int]:
    """Return how many packets each queue of a port holds: eight, or one with no priorities.

    A queue holds `queue_packets`, but one that only UDP uses may be shorter. A slowed link takes
    seconds to fill a whole queue, which would hide loss that the full-speed link has at once. TCP
    needs the room for its windows, so its queues are never shortened.
    """
    users: list[list[Sender]] = [[] for _ in range(QUEUES)]
    for sender in senders:
        own = (CLASS_QUEUE[sender.cls], VICTIM_QUEUE[sender.cls], EXCESS_QUEUE)
        for queue in own if emulation.priority_queues else (CONTROL_QUEUE,):
            users[queue].append(sender)
    in_time = round(emulation.longest_udp_wait_s * bits_per_s / 8 / FRAME_BYTES)
    full = queue_packets(emulation, bits_per_s)

    def limit(sharing: list[Sender]) -> int:
        if not emulation.longest_udp_wait_s or {s.protocol for s in sharing} != {"udp"}:
            return full
        bursts = 4 + 2 * len(sharing)  # each sender's bucket can release two packets at once
        return min(max(in_time, bursts), full)

    return list(map(limit, users if emulation.priority_queues else users[:1]))
