"""The commands that build Open vSwitch's own queues, which the kernel datapath uses."""

from collections.abc import Iterator, Sequence

from controller.fabric import QUEUES
from testbed.dataplane.queues import FIRST_QUEUE_HANDLE, UNSHAPED, by_queue

BURST_S = 0.005
SMALLEST_MTU, LARGEST_MTU = 1600, 65535


def mtu(bits_per_s: float, burst_s: float = BURST_S) -> int:
    """Return the MTU that gives a port of this rate a burst of about `burst_s`.

    Open vSwitch sets a port's burst to one MTU, and has no other setting for it. It also guarantees
    each queue one MTU a second, so with a burst of 5 ms a low queue can take 0.5% of the link.
    """
    return min(max(round(bits_per_s / 8 * burst_s), SMALLEST_MTU), LARGEST_MTU)


def _queues(priority: bool) -> range:
    """Return a port's queue numbers. A single queue gets every packet, despite `set_queue`."""
    return range(QUEUES if priority else 1)


def qos_arguments(interface: str, bits_per_s: float, priority: bool) -> Iterator[str]:
    """Yield the `ovs-vsctl` arguments that give a port its rate, and eight queues or one.

    The rate needs no allowance for the VLAN tag, which the kernel carries outside the frame.
    """
    name = "@" + interface.replace("-", "")
    for queue in _queues(priority):
        yield from ("--", f"--id={name}q{queue}", "create", "Queue")
        yield f"other_config:priority={queue}"
    yield from ("--", f"--id={name}", "create", "QoS", "type=linux-htb")
    yield f"other_config:max-rate={round(bits_per_s)}"
    yield from (f"queues:{queue}={name}q{queue}" for queue in _queues(priority))
    yield from ("--", "set", "Port", interface, f"qos={name}")


def port_commands(interface: str, packets: int | Sequence[int], priority: bool) -> Iterator[str]:
    """Yield the `tc` commands that size each queue, and let `UNSHAPED` packets skip the queues."""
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
