"""Hosts as Ryu's tutorials have them: one MAC, one address, and ARP.

Inside a host, a stream still goes to an address of its own, and through a device of its own. On
the way out, both become the hosts' real ones, and the port tells the streams apart.
"""

import contextlib
import socket
import time
from collections.abc import Callable, Collection, Sequence
from ipaddress import IPv4Address
from pathlib import Path

from controller.fabric import DSCP, Fabric, mac_text
from testbed.dataplane.network import Network
from testbed.machine import system
from testbed.packets import HEADER_ONLY_BYTES
from testbed.traffic.streams import Stream
from topos.model import Pair, both_ways

DISCARD_PORT = 9
ASK_EVERY_S = 1.0
FIRST_S, ALL_S = 2.0, 8.0


def translation_rules(
    fabric: Fabric, interface: str, streams: Sequence[Stream], drops_udp: bool
) -> str:
    """nftables rules that give the packets of a host's `streams` their real addresses, and back.

    With `drops_udp`, data that arrive are dropped, since the taps have seen them.
    """
    leave, arrive = [], []
    for stream in streams:
        src, dst = stream.sender.flow.pair
        own, real = IPv4Address(stream.address), IPv4Address(fabric.host_address(dst))
        here, there = (mac_text(fabric.host_mac(site)) for site in (src, dst))
        leave.append(
            f"ip daddr {own} ether saddr set {here} ether daddr set {there} "
            f"ip dscp set {DSCP[stream.sender.cls]} ip daddr set {real} accept"
        )
        port = f"meta l4proto {{ tcp, udp }} th sport {stream.port}"
        arrive.append(f"ip saddr {real} {port} ip saddr set {own} accept")
    if drops_udp:
        arrive.append(f"meta l4proto udp meta length > {HEADER_ONLY_BYTES} drop")
    lines = [
        "table netdev swanbed {",
        f'chain leave {{ type filter hook egress device "{interface}" priority 0;',
        *leave,
        "ether saddr 00:00:00:00:00:00 drop",  # what wakes a bucket is no frame of a host's
        f"udp dport {DISCARD_PORT} udp length 8 drop",  # nor is what makes a host ask by ARP
        "}\n}\ntable ip swanbed {",
        "chain arrive { type filter hook prerouting priority -300;",
        *arrive,
        "}\n}\n",
    ]
    return "\n".join(lines)


def resolve(network: Network, pairs: Collection[Pair], check: Callable[[], None]) -> set[Pair]:
    """Have each pair's hosts find each other by ARP. Returns the pairs that did.

    One pair goes first, so that a storm shows while there is only one frame in it.
    """
    fabric, hosts, asked_at = network.fabric, network.hosts, -ASK_EVERY_S

    def unknown(wanted: Collection[Pair]) -> list[Pair]:
        known = {
            (site, fields[0])
            for site in {src for src, _ in wanted}
            for fields in map(
                str.split, Path(f"/proc/{hosts[site].pid}/net/arp").read_text().splitlines()
            )
            if fields[2] == "0x2"
        }
        return [
            (a, b) for a, b in wanted if (a, str(IPv4Address(fabric.host_address(b)))) not in known
        ]

    def answered(wanted: Collection[Pair]) -> bool:
        nonlocal asked_at
        check()
        if (missing := unknown(wanted)) and time.monotonic() > asked_at + ASK_EVERY_S:
            asked_at = time.monotonic()
            for src, dst in missing:
                with (
                    system.in_namespace(hosts[src].pid),
                    socket.socket(type=socket.SOCK_DGRAM) as udp,
                ):
                    address = str(IPv4Address(fabric.host_address(dst))), DISCARD_PORT
                    with contextlib.suppress(OSError):
                        udp.sendto(b"", socket.MSG_DONTWAIT, address)
        return not missing

    for wanted, seconds in ((sorted(pairs)[:1], FIRST_S), (sorted(both_ways(pairs)), ALL_S)):
        asked_at, until = -ASK_EVERY_S, time.monotonic() + seconds
        while not answered(wanted) and time.monotonic() < until:
            time.sleep(0.01)
    time.sleep(1)  # the rules that an answer caused may still be on their way to far switches
    check()
    return set(pairs) - both_ways(unknown(both_ways(pairs)))
