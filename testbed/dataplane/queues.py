"""Eight strict-priority queues on each WAN port: the `tc` commands, and their counters."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.fabric import (
    CLASS_QUEUE,
    CONTROL_QUEUE,
    EXCESS_QUEUE,
    QUEUES,
    VICTIM_QUEUE,
    vlan_priority,
)
from testbed.packets import FRAME_BYTES as FRAME_BYTES
from testbed.settings import VIRTUAL_QUEUE_S, Emulation, Sender

LABELLED_BYTES = FRAME_BYTES + 4

BURST_S = 0.02  # a timer that fires late by less than this costs no capacity
VIRTUAL_BURST_S = 20e-6  # there no timer is late, and 20 ms of a gigabit would overflow a queue
FIRST_QUEUE_HANDLE = 0x10
UNSHAPED = (  # u32 matches, counted from the IP header
    "u16 0 0xffc0 at 2",  # under 64 bytes: probes and BFD
    "u16 0 0xff80 at 2 match u8 6 0xff at 9",  # TCP acknowledgements
)
# tc has 32 bits for a burst, both in bytes and in clock ticks, and for every counter but bytes.
SLOWEST_BITS_PER_S = 128
LARGEST_BURST_BYTES = 1 << 30
COUNT_WRAP = 1 << 32


class QueueCounters(NamedTuple):
    """One queue's bytes sent and packets dropped so far, and the packets waiting in it now."""

    bytes: int
    drops: int
    backlog_packets: int


def shaper_name(interface: str) -> str:
    """Return the name of the device that holds the queues of the port `interface`."""
    return f"q{interface}"


def burst_bytes(bits_per_s: float, burst_s: float = BURST_S) -> int:
    """Return the size of a token bucket for this rate: `burst_s` of it, or two frames if more."""
    return min(max(round(bits_per_s / 8 * burst_s), 2 * LABELLED_BYTES + 64), LARGEST_BURST_BYTES)


def queue_packets(emulation: Emulation, bits_per_s: float) -> int:
    """Return how many packets a full-sized queue holds, on a port of this real rate."""
    per_s = bits_per_s / 8 / FRAME_BYTES
    if emulation.queue_bytes:
        return emulation.queue_bytes // FRAME_BYTES
    if emulation.queue_s:
        return max(round(emulation.queue_s * per_s), 2)
    if emulation.is_virtual and emulation.has_default_queues:
        return max(round(VIRTUAL_QUEUE_S * per_s), emulation.queue_packets)
    return emulation.queue_packets


def limits(emulation: Emulation, bits_per_s: float, senders: Sequence[Sender]) -> list[int]:
    """Return how many packets each queue of a port holds.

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

    return list(map(limit, users))


def by_queue(packets: int | Sequence[int]) -> Sequence[int]:
    """Return a limit for each queue, given either such a list or one limit for all."""
    return [packets] * QUEUES if isinstance(packets, int) else packets


def port_commands(
    interface: str, bits_per_s: float, packets: int | Sequence[int], priority: bool
) -> Iterator[str]:
    """Shape `interface` on a device of its own.

    The userspace datapath sends to all ports from one socket. Packets that waited on the port
    itself would count against that socket, and one full queue would stall every other port.
    """
    shaper = f"dev {shaper_name(interface)}"
    bits_per_s = max(bits_per_s, SLOWEST_BITS_PER_S)
    rate, burst = round(bits_per_s * LABELLED_BYTES / FRAME_BYTES), burst_bytes(bits_per_s)
    ceiling = f"ceil {rate}bit cburst {burst} quantum {LABELLED_BYTES}"
    yield f"qdisc add {shaper} root handle 1: htb direct_qlen 2000"
    yield f"class add {shaper} parent 1: classid 1:1 htb rate {rate}bit burst {burst} {ceiling}"
    for queue, limit in enumerate(by_queue(packets)):
        # HTB's priority orders only borrowed bandwidth, so a class owns next to none.
        number = f"{FIRST_QUEUE_HANDLE + queue:x}"
        yield (
            f"class add {shaper} parent 1:1 classid 1:{number} "
            f"htb rate 8bit burst 1 {ceiling} prio {queue}"
        )
        yield f"qdisc add {shaper} parent 1:{number} handle {number}: pfifo limit {limit}"

    # Class 1:0 is no class: its packets leave at once.
    u32 = f"filter add {shaper} parent 1: protocol 802.1Q prio 1 u32 match"
    yield from (f"{u32} {match} flowid 1:0" for match in UNSHAPED)
    for queue in range(QUEUES):
        number = f"{FIRST_QUEUE_HANDLE + (queue if priority else 0):x}"
        yield f"{u32} u16 {vlan_priority(queue) << 13:#x} 0xe000 at -4 flowid 1:{number}"

    yield f"qdisc add dev {interface} clsact"
    yield (
        f"filter add dev {interface} egress protocol all u32 match u32 0 0 "
        f"action mirred egress redirect {shaper}"
    )


def netem_command(device: str, delay_ms: float) -> str:
    """Return the `tc` command that delays every packet leaving `device` by `delay_ms`."""
    return f"qdisc replace dev {device} root netem delay {delay_ms:.3f}ms limit 1000000"


def parse_counters(tc_json: str) -> dict[str, list[QueueCounters]]:
    """Each shaper's queues in order, from `tc -s -j qdisc show`."""
    shapers: dict[str, dict[int, QueueCounters]] = {}
    for qdisc in json.loads(tc_json):
        if qdisc["kind"] == "pfifo":
            queue = int(qdisc["handle"].rstrip(":"), 16) - FIRST_QUEUE_HANDLE
            counters = QueueCounters(qdisc["bytes"], qdisc["drops"], qdisc["qlen"])
            shapers.setdefault(qdisc["dev"], {})[queue] = counters
    return {name: [queues[q] for q in sorted(queues)] for name, queues in shapers.items()}
