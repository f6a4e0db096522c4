"""The numbers that stand for sites on the wire: switch names, ports and addresses.

A site has one switch or two. Each is in a *plane*, numbered from 0, and a link has one physical
link in each plane. Users' site names never reach a device name or a command line, so any name
works.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from topos.errors import InputError
from topos.model import Pair, Topology, TrafficClass

HOST_PORT = 1  # or, at a site of two switches, the port to its router
CROSS_PORT = 2  # to the site's other switch
MAX_SITES = 250
MAX_SENDERS_TO_A_SITE = 254
SITE_MASK = 0xFFFF0000
RECEIVER_MASK = 0xFFFFFF00
SLOT_BITS = 6
PLAIN_PORTS = 34_000  # plus a receiver's number: its port, where a host has only one address
PLANE_BIT = 0x80  # in a destination address: which of a site's two switches takes the packet

DSCP = {TrafficClass.INTERACTIVE: 46, TrafficClass.ELASTIC: 18, TrafficClass.BACKGROUND: 8}
EXCESS_DSCP = 1

# Queue 0 is served first. A packet's queue crosses the WAN in its VLAN priority bits.
QUEUES = 8
CONTROL_QUEUE = 0
CLASS_QUEUE = {TrafficClass.INTERACTIVE: 1, TrafficClass.ELASTIC: 2, TrafficClass.BACKGROUND: 5}
# A victim is traffic that has failed over to another tunnel.
VICTIM_QUEUE = {TrafficClass.INTERACTIVE: 3, TrafficClass.ELASTIC: 4, TrafficClass.BACKGROUND: 7}
EXCESS_QUEUE = 6  # for traffic over its allocation


def vlan_priority(queue: int) -> int:
    """Return the VLAN priority bits that stand for `queue`: 7 for queue 0, down to 0."""
    return QUEUES - 1 - queue


class Switch(NamedTuple):
    """One switch, known by its site and its plane (0, or 1 for a site's second switch)."""

    site: str
    plane: int = 0


class Wire(NamedTuple):
    """One direction of a physical link."""

    src: str
    dst: str
    plane: int = 0

    @property
    def pair(self) -> Pair:
        """The sites that the wire leaves and enters."""
        return (self.src, self.dst)

    @property
    def switch(self) -> Switch:
        """The switch that sends on this wire."""
        return Switch(self.src, self.plane)

    @property
    def reverse(self) -> "Wire":
        """The other direction of the same physical link."""
        return Wire(self.dst, self.src, self.plane)


def all_wires(topology: Topology) -> tuple[Wire, ...]:
    """Return a wire for each direction of each link, in each plane."""
    return tuple(Wire(*pair, plane) for pair in topology.link for plane in range(topology.planes))


def cables(wires: Collection[Wire]) -> list[Wire]:
    """One direction of each physical link among `wires`: the first, or a one-way link's only."""
    every = set(wires)
    return [wire for wire in wires if wire < wire.reverse or wire.reverse not in every]


def broken_links(down: frozenset[Wire], planes: int) -> frozenset[Pair]:
    """The link directions of which every wire is `down`."""
    lost = Counter(wire.pair for wire in down)
    return frozenset(pair for pair, count in lost.items() if count == planes)


def without_wires(topology: Topology, down: frozenset[Wire]) -> Topology:
    """The network of sites, each link at the capacity of its physical links that are up."""
    lost = Counter(wire.pair for wire in down)
    links = (
        replace(link, capacity_mbps=link.capacity_mbps * (1 - lost[link.pair] / topology.planes))
        for link in topology.links
        if lost[link.pair] < topology.planes
    )
    return replace(topology, links=tuple(links))


@dataclass(frozen=True)
class Fabric:
    """Names and numbers a topology's devices. Raises `InputError` above `MAX_SITES` sites."""

    topology: Topology
    plain: bool = False
    """For a user's application: on the wire, each host has one address, and there are no labels."""

    def __post_init__(self) -> None:
        if len(self.topology.sites) > MAX_SITES:
            raise InputError(
                f"{self.topology.name} has {len(self.topology.sites)} sites; "
                f"at most {MAX_SITES} can be emulated"
            )

    @property
    def planes(self) -> int:
        """How many switches each site has."""
        return self.topology.planes

    @cached_property
    def number(self) -> dict[str, int]:
        """Each site's number, counted from 1 in the topology's order."""
        return {site: number for number, site in enumerate(self.topology.sites, 1)}

    @cached_property
    def switches(self) -> tuple[Switch, ...]:
        """Every switch, ordered by site and then by plane."""
        return tuple(Switch(s, plane) for s in self.topology.sites for plane in range(self.planes))

    @cached_property
    def wires(self) -> tuple[Wire, ...]:
        """Each direction of every physical link between sites."""
        return all_wires(self.topology)

    @cached_property
    def wires_from(self) -> dict[Switch, list[Wire]]:
        """The wires that each switch sends on."""
        wires: dict[Switch, list[Wire]] = {switch: [] for switch in self.switches}
        for wire in self.wires:
            wires[wire.switch].append(wire)
        return wires

    def is_cut_off(self, switch: Switch, down: frozenset[Wire]) -> bool:
        """Return whether every link of `switch` is among those that are `down`."""
        return down.issuperset(self.wires_from[switch])

    def name(self, switch: Switch) -> str:
        """Return the bridge's name: `s3` at site 3, or `s3a` and `s3b` if it has two switches."""
        return f"s{self.number[switch.site]}" + ("ab"[switch.plane] if self.planes > 1 else "")

    def datapath_id(self, switch: Switch) -> int:
        """Return the id that the switch gives when it connects over OpenFlow."""
        return switch.plane << 8 | self.number[switch.site]

    def port(self, neighbour: str) -> int:
        """Return the port that leads to the site `neighbour`. It is the same on every switch."""
        return 100 + self.number[neighbour]

    def interface(self, wire: Wire) -> str:
        """Return the name of the network device that sends on `wire`, such as `s1-eth102`."""
        return f"{self.name(wire.switch)}-eth{self.port(wire.dst)}"

    def capacity_mbps(self, wire: Wire) -> float:
        """Return the wire's equal share of its link's capacity, before any scaling."""
        return self.topology.link[wire.pair].capacity_mbps / self.planes

    def address(self, site: str, receiver: int = 0) -> int:
        """Return the IPv4 address 10.site.receiver.0. Receiver 0 is the site's host itself.

        A sender writes a packet's slot, which picks its tunnel, into the last byte.
        """
        return 10 << 24 | self.number[site] << 16 | receiver << 8

    def host_mac(self, site: str) -> int:
        """Return the MAC address of the site's host, as an integer."""
        return self.number[site] | (0 if self.plain else 0x02_00_00_00_00_00)

    def host_address(self, site: str) -> int:
        """Return the address by which others know the site's host. If `plain`, 10.0.0.site."""
        return 10 << 24 | self.number[site] if self.plain else self.address(site)


def mac_text(mac: int) -> str:
    """Write a MAC address in the form `02:00:00:00:00:01`."""
    return mac.to_bytes(6).hex(":")
