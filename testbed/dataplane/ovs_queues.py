"""The commands that build Open vSwitch's own queues, which the kernel datapath uses."""

from collections.abc import Iterator, Sequence
from typing import Any

from controller.fabric import QUEUES
from testbed.dataplane.queues import QueueCounters
from testbed.packets import FRAME_BYTES, LABELLED_BYTES

BURST_S = 0.005
SMALLEST_MTU, LARGEST_MTU = 1600, 65535
FIRST_QUEUE_HANDLE = 0x10
UNSHAPED = (  # u32 matches, counted from the IP header
    "u16 0 0xffc0 at 2",  # under 64 bytes: probes and BFD
    "u16 0 0xff80 at 2 match u8 6 0xff at 9",  # TCP acknowledgements
)


def mtu(bits_per_s: float, burst_s: float = BURST_S) -> int:
    """Return the MTU that gives a port of this rate a burst of about `burst_s`.

    Open vSwitch sets a port's burst to one MTU, and has no other setting for it. It also guarantees
    each queue one MTU a second, so with a burst of 5 ms a low queue can take 0.5% of the link.
    """
    return min(max(round(bits_per_s / 8 * burst_s), SMALLEST_MTU), LARGEST_MTU)


def qos_arguments(interface: str, bits_per_s: float, priority: bool) -> Iterator[str]:
    """Yield the `ovs-vsctl` arguments that give a port its rate, and eight queues or one.

    The rate needs no allowance for the VLAN tag, which the kernel carries outside the frame.
    """
    name = "@" + interface.replace("-", "")
    queues = range(QUEUES if priority else 1)  # a single one gets every packet, despite `set_queue`
    for queue in queues:
        yield from ("--", f"--id={name}q{queue}", "create", "Queue")
        yield f"other_config:priority={queue}"
    yield from ("--", f"--id={name}", "create", "QoS", "type=linux-htb")
    yield f"other_config:max-rate={round(bits_per_s)}"
    yield from (f"queues:{queue}={name}q{queue}" for queue in queues)
    yield from ("--", "set", "Port", interface, f"qos={name}")


def new_rate(interface: str, bits_per_s: float) -> list[str]:
    """Return the `ovs-vsctl` arguments that change a port's rate."""
    return ["--", "set", "QoS", interface, f"other_config:max-rate={round(bits_per_s)}"]


def queue_commands(
    interface: str, bits_per_s: float, limits: Sequence[int], virtual: bool
) -> Iterator[str]:
    """Yield the `tc` commands that size each queue. What waits in one stays there."""
    for queue, packets in enumerate(limits):
        kind = f"pfifo limit {packets}" if virtual else _red(packets, bits_per_s)
        yield (
            f"qdisc replace dev {interface} parent 1:{queue + 1:x} "
            f"handle {FIRST_QUEUE_HANDLE + queue:x}: {kind}"
        )


def bypass_commands(interface: str) -> Iterator[str]:
    """Yield the `tc` commands that let `UNSHAPED` packets skip the queues."""
    yield f"qdisc add dev {interface} clsact"
    for match in UNSHAPED:
        yield (
            f"filter add dev {interface} egress protocol all prio 1 u32 match {match} "
            "action skbedit priority 1:0"
        )


def _red(packets: int, bits_per_s: float) -> str:
    """Return a queue that drops at random when it is about full, in a kernel that is not ours.

    The chance rises from 0 to 1 over 16 packets, by the mean length at the last 8 or so arrivals.
    """
    first = min(max(packets - 12, packets // 2, 4), 100_000)  # the kernel has 28 bits for its bytes
    return (
        f"red min {first * FRAME_BYTES} max {(first + 16) * FRAME_BYTES} "
        f"limit {(first + 20) * FRAME_BYTES} avpkt {FRAME_BYTES} burst {first + 4} "
        f"probability 0.999 bandwidth {max(round(bits_per_s), 8000)}bit"
    )


def parse_counters(qdiscs: list[dict[str, Any]]) -> dict[str, list[QueueCounters]]:
    """Return each port's queues in order, from `tc -s -j qdisc show`. Bytes count the VLAN tag."""
    ports: dict[str, dict[int, QueueCounters]] = {}
    for qdisc in qdiscs:
        if qdisc["kind"] in ("pfifo", "red"):
            sent = round(qdisc["bytes"] * LABELLED_BYTES / FRAME_BYTES)
            counters = QueueCounters(sent, qdisc["drops"], qdisc["qlen"])
            ports.setdefault(qdisc["dev"], {})[int(qdisc["handle"].rstrip(":"), 16)] = counters
    return {name: [queues[q] for q in sorted(queues)] for name, queues in ports.items()}
