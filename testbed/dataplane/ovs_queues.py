"""Open vSwitch's own queues, which `set_queue` reaches on the kernel datapath: the commands."""

from collections.abc import Iterator, Sequence

from controller.fabric import QUEUES
from testbed.dataplane.queues import FIRST_QUEUE_HANDLE, UNSHAPED, by_queue

BURST_S = 0.005
SMALLEST_MTU, LARGEST_MTU = 1600, 65535


def mtu(bits_per_s: float) -> int:
    """The only way to set a port's burst: Open vSwitch gives it one MTU.

    It also guarantees each queue one MTU a second, so a burst of 5 ms costs 0.5% of strictness.
    """
    return min(max(round(bits_per_s / 8 * BURST_S), SMALLEST_MTU), LARGEST_MTU)


def _queues(priority: bool) -> range:
    """With one queue, `set_queue` finds no other, and the packet goes to that one."""
    return range(QUEUES if priority else 1)


def qos_arguments(interface: str, bits_per_s: float, priority: bool) -> Iterator[str]:
    """For `ovs-vsctl`. The kernel carries the label beside the frame, so the rate needs no more."""
    name = "@" + interface.replace("-", "")
    for queue in _queues(priority):
        yield from ("--", f"--id={name}q{queue}", "create", "Queue")
        yield f"other_config:priority={queue}"
    yield from ("--", f"--id={name}", "create", "QoS", "type=linux-htb")
    yield f"other_config:max-rate={round(bits_per_s)}"
    yield from (f"queues:{queue}={name}q{queue}" for queue in _queues(priority))
    yield from ("--", "set", "Port", interface, f"qos={name}")


def port_commands(interface: str, packets: int | Sequence[int], priority: bool) -> Iterator[str]:
    """For `tc`: what Open vSwitch has no setting for, and leaves alone."""
    for queue in _queues(priority):
        yield (
            f"qdisc add dev {interface} parent 1:{queue + 1:x} "
            f"handle {FIRST_QUEUE_HANDLE + queue:x}: pfifo limit {by_queue(packets)[queue]}"
        )
    yield f"qdisc add dev {interface} clsact"
    for match in UNSHAPED:
        yield (
            f"filter add dev {interface} egress protocol all prio 1 u32 match {match} "
            "action skbedit priority 1:0"
        )
