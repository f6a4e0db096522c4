"""Where each sender's packets go, and how they are spread over the slots."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from ipaddress import IPv4Address
from typing import NamedTuple

from controller.fabric import MAX_SENDERS_TO_A_SITE, PLAIN_PORTS, PLANE_BIT, Fabric
from testbed.settings import Sender
from topos.errors import InputError
from topos.model import Flow

PORT = 1000
FIRST_PORT = 1024
PORTS_A_SENDER = 128
MAX_SENDERS_AT_A_SITE = 250


@dataclass(frozen=True)
class Stream:
    """A sender with the address, ports and slots that its packets use."""

    index: int  # position in the scenario's traffic
    sender: Sender
    address: int  # of its own receiver, which is how hosts and meters know its packets
    first_port: int
    slots: tuple[int, ...]  # of its connections, or of its datagrams in turn; with the plane bit
    source: int | None = None  # of a command's traffic: its partner's address, to which answers go
    port: int = PORT  # at which its receiver listens
    host: int | None = None  # on a plain fabric: the one address of the receiver's host

    @property
    def bound(self) -> str:
        """The address at which its receiver listens."""
        return str(IPv4Address(self.host or self.address))

    @property
    def device(self) -> str:
        """The name of the host's device that holds this stream's token buckets."""
        return f"v{self.index}"


class Target(NamedTuple):
    """The flow and slot whose path a stream of probes follows."""

    flow: Flow
    slot: int
    marked: bool = True  # False: slow and unmarked, to time the route of acknowledgements


def lay_out(fabric: Fabric, senders: Sequence[Sender], slots: int) -> list[Stream]:
    """Return a stream for each sender. Raises `InputError` if a site has too many of them."""
    arriving: Counter[str] = Counter()
    leaving: Counter[str] = Counter()
    streams = []
    for index, sender in enumerate(senders):
        if sender.slot is not None and sender.slot >= slots:
            raise InputError(f"{sender.flow} has slots 0 to {slots - 1}, and no slot {sender.slot}")
        own = interleave(slots) if sender.slot is None else (sender.slot,)
        slot_order = tuple(s | PLANE_BIT * plane for s in own for plane in range(fabric.planes))
        port = FIRST_PORT + PORTS_A_SENDER * leaving[sender.src]
        arriving[sender.dst] += 1
        leaving[sender.src] += 1
        for site, count, most, way in (
            (sender.dst, arriving, MAX_SENDERS_TO_A_SITE, "to"),
            (sender.src, leaving, MAX_SENDERS_AT_A_SITE, "from"),
        ):
            if count[site] > most:
                raise InputError(f"at most {most} traffic entries {way} {site!r} can be emulated")
        address = fabric.address(sender.dst, arriving[sender.dst])
        streams.append(stream := Stream(index, sender, address, port, slot_order))
        if fabric.plain:
            own_port, host = PLAIN_PORTS + arriving[sender.dst], fabric.host_address(sender.dst)
            streams[-1] = replace(stream, port=own_port, host=host)
    for index, sender in enumerate(senders):
        if sender.partner is not None:
            streams[index] = replace(streams[index], source=streams[sender.partner].address)
    return streams


def interleave(count: int) -> tuple[int, ...]:
    """Every slot once, in an order that spreads any run of slots evenly over time."""
    strides = (stride for stride in range(1, count + 1) if math.gcd(stride, count) == 1)
    stride = min(strides, key=lambda stride: abs(stride / count - 0.382))  # the golden section
    return tuple(turn * stride % count for turn in range(count))
