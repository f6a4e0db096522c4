"""A packet's way through the real switches, by Open vSwitch's `ofproto/trace` at each hop.

So it takes in what the switches have learned, which ports they hold to be live, and rules that were
added by hand. No packet is sent, and nothing is learned from it.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from ipaddress import IPv4Address
from typing import NamedTuple

from controller.fabric import DSCP, HOST_PORT, PLANE_BIT, QUEUES, Fabric, Wire, mac_text
from controller.openflow.layout import BROKEN
from swanbed.shell.words import shown
from topos.errors import SwanbedError
from topos.model import Pair, TrafficClass

Appctl = Callable[..., str]


@dataclass(frozen=True)
class Packet:
    """The header fields of the traced packet that switches match on or rewrite."""

    address: int
    dscp: int
    mac: int
    tag: tuple[int, int] | None = None  # label and VLAN priority

    def flow(self, in_port: int) -> str:
        """Describe it, arriving at `in_port`, in the syntax that `ofproto/trace` takes."""
        tag = ",dl_vlan={},dl_vlan_pcp={}".format(*self.tag) if self.tag else ""
        return (
            f"in_port={in_port},dl_dst={mac_text(self.mac)}{tag},udp,nw_ttl=64,"
            f"nw_dst={IPv4Address(self.address)},nw_tos={self.dscp << 2}"
        )


class Hop(NamedTuple):
    """A link that the packet crosses, with its tunnel label and queue (None if untagged)."""

    wire: Wire
    label: int | None
    queue: int | None
    returned: bool  # on its way back from a failure


def after(packet: Packet, actions: str) -> tuple[Packet, int | None]:
    """Apply a trace's datapath `actions` up to the first output; return the packet and port."""
    for action in re.finditer(r"(?:^|(?<=[,(]))(\w+)(?:\(([^()]*)\))?(?=[,)]|$)", actions):
        name, fields = action[1], dict(re.findall(r"(\w+)=([^,]+)", action[2] or ""))
        if name.isdigit():
            return packet, int(name)
        if name == "pop_vlan":
            packet = replace(packet, tag=None)
        elif name == "push_vlan":
            packet = replace(packet, tag=(int(fields["vid"]), int(fields["pcp"])))
        elif name == "eth" and "dst" in fields:
            packet = replace(packet, mac=_masked(packet.mac, fields["dst"].replace(":", "")))
        elif name == "ipv4" and "tos" in fields:
            packet = replace(packet, dscp=_masked(packet.dscp << 2, fields["tos"]) >> 2)
    return packet, None


def _masked(old: int, text: str) -> int:
    value, _, mask = text.partition("/")
    return int(value, 16) | (old & ~int(mask, 16) if mask else 0)


def follow(
    fabric: Fabric,
    appctl: Appctl,
    down: Collection[Wire],
    pair: Pair,
    cls: TrafficClass | None,
    slot: int,
    plane: int = 0,
    receiver: int = 0,
) -> tuple[list[Hop], str]:
    """The links that the packet crosses, and what becomes of it. No class means unmarked."""
    site, dst = pair
    gateway = "r" if fabric.planes > 1 else "s"
    ports = re.findall(r"(?m)^\s+(\S+) \d+/(\d+):", appctl("dpif/show"))
    interfaces = {int(number): name for name, number in ports}
    wires = {fabric.interface(wire): wire for wire in fabric.wires}
    hosts = {f"{gateway}{n}-eth{HOST_PORT}": name for name, n in fabric.number.items()}
    address = fabric.address(dst, receiver) | slot | PLANE_BIT * plane
    packet = Packet(address, DSCP[cls] if cls else 0, fabric.host_mac(site))
    bridge, in_port = f"{gateway}{fabric.number[site]}", HOST_PORT
    hops: list[Hop] = []
    seen = set()
    while (bridge, in_port, packet) not in seen:
        seen.add((bridge, in_port, packet))
        answer = appctl("ofproto/trace", bridge, packet.flow(in_port))
        if not (actions := re.findall(r"(?m)^Datapath actions: (.*)$", answer)):
            raise SwanbedError(f"the trace of {bridge} names no actions")
        packet, port = after(packet, actions[-1])
        interface = "" if port is None else interfaces.get(port, "")
        if interface in hosts:
            return hops, f"delivered at {shown(hosts[interface])}"
        if (wire := wires.get(interface)) is None:
            return hops, f"dropped at {shown(site)}: no rule sends it on"
        if wire in down:
            return hops, f"lost at {shown(site)}: the link to {shown(wire.dst)} is down"
        label, queue = (packet.tag[0], QUEUES - 1 - packet.tag[1]) if packet.tag else (None, None)
        hops.append(Hop(wire, label, queue, bool(packet.mac & BROKEN)))
        site, bridge, in_port = wire.dst, fabric.name(wire.reverse.switch), fabric.port(wire.src)
    return hops, f"in a loop at {shown(site)}"
