"""The nftables rules with which a host marks its packets."""

from collections.abc import Sequence
from ipaddress import IPv4Address

from controller.fabric import DSCP
from testbed.packets import HEADER_ONLY_BYTES, PROBE_PROTOCOL
from testbed.traffic.streams import Stream

UDP_DATA = f"meta l4proto udp meta length > {HEADER_ONLY_BYTES}"


def marking_rules(streams: Sequence[Stream], batched_on: str | None) -> str:
    """nftables rules that write class and slot into data packets, and take the slot out again.

    Set-up packets and acknowledgements stay unmarked. If UDP is sent in batches, `batched_on` is
    the host's interface: packets are marked there, once they are cut. Those that arrive are then
    dropped, since the taps have seen them and waking the receiver for each would be slow.
    """
    early, late = [], []
    unmark = "ip daddr set ip daddr & 255.255.255.0"
    for_commands = (IPv4Address(stream.source) for stream in streams if stream.source)
    for stream in streams:
        if stream.sender.protocol == "udp" and batched_on:
            late.append(f"ip daddr {IPv4Address(stream.address)} {_marking(stream)}")
        else:
            early.append(f'oif "{stream.device}" {_marking(stream)}')
    lines = [
        "table ip swanbed {",
        "chain leave { type filter hook postrouting priority 0;",
        *early,
        "}",
        "chain arrive { type filter hook prerouting priority -300;",
        f"ip protocol {PROBE_PROTOCOL} drop",
        *(f"ip daddr {address}/24 {unmark} accept" for address in for_commands),
        *([f"{UDP_DATA} drop"] if batched_on else []),
        f"ip daddr 10.0.0.0/8 {unmark}",
        "}",
        "}",
    ]
    if late:
        hook = f'type filter hook egress device "{batched_on}" priority 0;'
        lines += ["table netdev swanbed {", f"chain leave {{ {hook}", *late, "}", "}"]
    return "\n".join(lines) + "\n"


def _marking(stream: Stream) -> str:
    addresses = [IPv4Address(stream.address | slot) for slot in stream.slots]
    if (partner := stream.sender.partner) is not None:
        # The client's port, which Linux makes even, chooses a connection's slot.
        data, key = "", f"th {'sport' if stream.index < partner else 'dport'} & 0xfe"
        first, addresses = 0, [addresses[n // 2 % len(addresses)] for n in range(0xFF)]
    elif stream.sender.protocol == "tcp":
        first = stream.first_port
        data, key = f"tcp sport {first}-{first + len(addresses) - 1}", "tcp sport"
    else:
        first, data, key = 0, UDP_DATA, f"numgen inc mod {len(addresses)}"
    table = ", ".join(f"{n} : {address}" for n, address in enumerate(addresses, first))
    return (
        f"{data} ip dscp set {DSCP[stream.sender.cls]} ip daddr set {key} map {{ {table} }} accept"
    )
