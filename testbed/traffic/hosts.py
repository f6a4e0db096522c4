"""Each site's host: addresses, class and slot marking, and token buckets.

iperf3 cannot change its rate, so it sends as fast as it may into two buckets in series on a
device of its own. The first is the application's pace, which is the demand. The second is SWAN's,
and enforces the allocation. A full queue blocks the sender; nothing is dropped here.
"""

import json
import math
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple

from controller.fabric import DSCP, Fabric
from testbed.dataplane.network import Network
from testbed.dataplane.queues import VIRTUAL_BURST_S, burst_bytes
from testbed.machine import system
from testbed.machine.processes import Closer
from testbed.packets import BURST_S, HEADER_ONLY_BYTES, PROBE_PROTOCOL
from testbed.traffic import plain_hosts
from testbed.traffic.iperf import Batches
from testbed.traffic.needs import BucketCounters
from testbed.traffic.streams import Stream
from topos.model import Topology

PAUSED_BITS_PER_S = 128  # the slowest bucket that tc can express: a packet in 95 s
UNLIMITED_BITS_PER_S = 1e10
# The virtual clock has no CPU to hold a sender back, so one with no bound on its demand sends at
# this multiple of what its site's links carry.
FLOOD = 2
VIRTUAL_UNLIMITED_BITS_PER_S = 1e12
HISTORY_S = 60  # far longer than any sample takes to be written
SO_SNDBUFFORCE = 32
KICK = bytes(12) + b"\x88\xb5" + bytes(46)  # an experimental EtherType, which switches drop

SYSCTLS = {
    "ipv6/conf/all/disable_ipv6": 1,
    "ipv6/conf/default/disable_ipv6": 1,
    "ipv4/conf/all/rp_filter": 0,  # acknowledgements do not come in by the sender's device
    "ipv4/ip_local_port_range": "40000 60999",
    "ipv4/tcp_notsent_lowat": 16384,
    "ipv4/tcp_no_metrics_save": 1,
    "ipv4/tcp_timestamps": 1,  # the segment size counts on them
}
UDP_DATA = f"meta l4proto udp meta length > {HEADER_ONLY_BYTES}"


class BucketRates(NamedTuple):
    """The rates of a stream's two token buckets, in nominal Mbit/s."""

    demand_mbps: float
    allocation_mbps: float


class Hosts:
    """Sets up every site's host, and limits its streams. Rates are nominal, by stream index."""

    def __init__(
        self,
        network: Network,
        streams: Sequence[Stream],
        scale: float,
        widest: Topology,
        virtual: bool = False,
    ) -> None:
        """`widest` has each link's highest capacity. `virtual` sets the hosts up for that clock."""
        self._streams = streams
        self._virtual = virtual
        self._links = widest.links
        self._bits_per_mbps = scale * 1e6
        self._pids = {site: host.pid for site, host in network.hosts.items()}
        self._wake_sockets: dict[str, socket.socket] = {}
        self._lock = threading.Lock()
        self._silenced: set[int] = set()
        self.history: list[list[tuple[float, BucketRates]]] = [[] for _ in streams]
        with ThreadPoolExecutor(4) as pool:  # each mostly waits for ethtool, ip and nft
            list(pool.map(partial(self._set_up, network), self._pids))

    def _set_up(self, network: Network, site: str) -> None:
        own = [stream for stream in self._streams if stream.sender.src == site]
        interface = network.host_interface(site)
        batched_on = interface if self._virtual else None
        with system.in_namespace(self._pids[site]):
            system.set_net_sysctls({**SYSCTLS, f"ipv4/conf/{interface}/rp_filter": 0})
            if self._virtual:
                system.set_net_sysctls(Batches(self._streams).sysctls())
            # The userspace datapath copies packets as they are, so they must be whole and
            # checksummed. A guest has the kernel's, and need never read their data.
            whole = ("tso", "off") if self._virtual else ("tx", "off")
            system.run("ethtool", "-K", interface, *whole, "gso", "off")
            system.batch("ip", _address_commands(fabric := network.fabric, site, interface, own))
            if fabric.plain:
                rules = plain_hosts.translation_rules(fabric, interface, own, self._virtual)
            else:
                rules = _marking_rules(own, batched_on)
            system.run("nft", "-f", "-", stdin=rules)
            self._wake_sockets[site] = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            # Wake-up packets pile up in a paused bucket, and count against this buffer meanwhile.
            self._wake_sockets[site].setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 1 << 28)

    def closers(self) -> list[Closer]:
        """Return a function to close each socket that is held open on a host."""
        return [each.close for each in self._wake_sockets.values()]

    def most_mbps(self, site: str) -> float:
        """Return the most that the links out of a site ever carry."""
        return sum(link.capacity_mbps for link in self._links if link.src == site)

    def limit(self, index: int) -> BucketRates:
        """Return the present limit of stream `index`, which `set_limits` must have set."""
        return self.history[index][-1][1]

    def allowed(self, start: float, end: float) -> list[float]:
        """Return each stream's mean of min(demand, allocation) between two monotonic clocks."""

        def mean(history: list[tuple[float, BucketRates]]) -> float:
            total, until = 0.0, end
            for since, limit in reversed(history):
                if since < until:
                    total += min(limit) * (until - max(since, start))
                    until = since
                if since <= start:
                    break
            return total / (end - start)

        return [mean(history) for history in self.history]

    def memory_shortages(self) -> int:
        """Return how often TCP has held back or dropped data for want of memory, on all hosts."""
        total = 0
        for pid in self._pids.values():
            names, counts = Path(f"/proc/{pid}/net/netstat").read_text().splitlines()[:2]
            by_name = dict(zip(names.split(), counts.split(), strict=True))
            total += int(by_name["TCPMemoryPressures"]) + int(by_name["TCPAbortOnMemory"])
        return total

    def bucket_counters(self, site: str) -> dict[int, BucketCounters]:
        """Read the counters of each stream that `site` sends, by stream index."""
        with system.in_namespace(self._pids[site]):
            qdiscs = json.loads(system.run("tc", "-s", "-j", "qdisc", "show"))
        roots = {qdisc["dev"]: qdisc for qdisc in qdiscs if qdisc["handle"] == "1:"}
        return {
            stream.index: BucketCounters(root["bytes"], root["overlimits"])
            for stream in self._streams
            if (root := roots.get(stream.device))
        }

    def set_limits(self, limits: Mapping[int, BucketRates]) -> None:
        """Set both buckets of these streams. A stream's first limit must be set this way."""
        self._change({index: limit._asdict() for index, limit in limits.items()})

    def set_demands(self, demands: Mapping[int, float]) -> None:
        """Set how many Mbit/s these streams try to send."""
        self._change({index: {"demand_mbps": mbps} for index, mbps in demands.items()})

    def set_allocations(self, rates: Mapping[int, float]) -> None:
        """Set how many Mbit/s these streams may send. One that does not obey stays unlimited."""
        self._change({index: {"allocation_mbps": mbps} for index, mbps in rates.items()})

    def silence(self, streams: Iterable[int]) -> None:
        """These streams send nothing from now on, whatever their demand becomes."""
        self._silenced = self._silenced | set(streams)
        self.set_demands({index: 0 for index in self._silenced if self.history[index]})

    def _change(self, changes: Mapping[int, dict[str, float]]) -> None:
        with self._lock:
            by_site: dict[str, dict[int, BucketRates]] = defaultdict(dict)
            for index, change in changes.items():
                old = self.limit(index) if self.history[index] else None
                new = old._replace(**change) if old else BucketRates(**change)
                if not self._streams[index].sender.obeys:
                    new = new._replace(allocation_mbps=math.inf)
                if index in self._silenced:
                    new = new._replace(demand_mbps=0)
                if new != old:
                    by_site[self._streams[index].sender.src][index] = new
            for site, limits in by_site.items():
                with system.in_namespace(self._pids[site]):
                    system.batch("tc", (c for i in limits for c in self._commands(i, limits[i])))
                    for index, limit in limits.items():
                        self._remember(index, limit)
                        # With no packet to wake it, a bucket sleeps as long as its old rate said.
                        device = self._streams[index].device
                        self._wake_sockets[site].sendto(KICK, socket.MSG_DONTWAIT, (device, 0))

    def _remember(self, index: int, limit: BucketRates) -> None:
        """Add `limit` to the history, in a new list since another thread may read the old."""
        now, history = time.monotonic(), self.history[index]
        stale = sum(since < now - HISTORY_S for since, _ in history[1:])
        self.history[index] = [*history[stale:], (now, limit)]

    def _commands(self, index: int, new: BucketRates) -> Iterator[str]:
        old = self.limit(index) if self.history[index] else (None, None)
        places = ("parent 1:1 handle 2:", "root handle 1:")
        stream, burst_s = self._streams[index], VIRTUAL_BURST_S if self._virtual else BURST_S
        fastest = VIRTUAL_UNLIMITED_BITS_PER_S if self._virtual else UNLIMITED_BITS_PER_S
        paces = new
        if self._virtual and math.isinf(new.demand_mbps):
            paces = new._replace(demand_mbps=FLOOD * self.most_mbps(stream.sender.src))
        for place, mbps, before, pace in reversed(list(zip(places, new, old, paces, strict=True))):
            if mbps != before:  # a change refills the bucket
                rate = min(max(pace * self._bits_per_mbps, PAUSED_BITS_PER_S), fastest)
                yield (
                    f"qdisc replace dev {stream.device} {place} "
                    f"tbf rate {round(rate)}bit burst {burst_bytes(rate, burst_s)} limit 64m"
                )


def _address_commands(
    fabric: Fabric, site: str, interface: str, streams: Sequence[Stream]
) -> Iterator[str]:
    own = IPv4Address(address := fabric.host_address(site))
    yield "link set lo up"
    yield f"link set {interface} arp {'on' if fabric.plain else 'off'} up"
    yield f"address add {own}/{24 if fabric.plain else 32} dev {interface}"
    if not fabric.plain:
        yield f"route add local {own}/16 dev lo"
        yield f"route add 10.0.0.0/8 dev {interface} src {own}"
    for stream in streams:
        yield f"link add {stream.device} link {interface} gso_max_segs 1 type macvlan mode private"
        yield f"link set {stream.device} arp off up"
        source = IPv4Address(stream.source or address)
        yield f"route add {IPv4Address(stream.address)}/32 dev {stream.device} src {source}"


def _marking_rules(streams: Sequence[Stream], batched_on: str | None) -> str:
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
