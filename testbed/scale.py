"""Choose how far to slow the network down, so that this machine can carry it."""

import math
from collections.abc import Collection, Iterable, Mapping

from controller.te.feasibility import link_loads
from controller.te.model import Allocation
from controller.te.rule_limit.budget import traffic
from testbed.packets import PACKET_MBIT
from topos.model import Flow, Pair, Topology, hops

CROSSINGS_PER_S = 16_000
"""Packets through a switch each second, all switches together: half of what two busy cores do."""
FASTEST_LINK_MBPS = 12.0
MANY_PORTS = 100
"""The switches poll every port in turn, so past this many a packet waits too long at full load."""
FEWEST_PER_S = 10
"""The fewest packets a second that a link in use may carry: one for each sample."""
AMPLE_LINK_PER_S = 100
FEWEST_PACKETS = 20
"""The fewest packets that a traffic entry may want in a run, so that one is at most 5% of them."""


def choose_scale(topology: Topology, allocation: Allocation, tcp: Collection[Flow]) -> float:
    """Return the ratio of real to nominal rates, to two digits, for a run's busiest allocation.

    The scale slows the fastest link to `FASTEST_LINK_MBPS`. If that leaves a slow link or a small
    flow few packets, it is raised as far as the traffic on the busiest link allows. It never asks
    more of the switches than `CROSSINGS_PER_S`.
    """
    crossed_mbps = sum(
        rate * len(path) * (2 if flow in tcp else 1)  # a slow connection acknowledges each packet
        for flow, tunnels in allocation.items()
        for path, rate in tunnels.items()
    )
    ports = max(len(topology.links) + len(topology.sites), MANY_PORTS)
    budget_mbps = CROSSINGS_PER_S * MANY_PORTS / ports * PACKET_MBIT
    fastest = max([link.capacity_mbps for link in topology.links], default=FASTEST_LINK_MBPS)
    scale = FASTEST_LINK_MBPS / fastest
    if loads := {pair: mbps for pair, mbps in link_loads(topology, allocation).items() if mbps}:
        slowest = min(topology.link[pair].capacity_mbps for pair in loads)
        smallest = min(filter(None, (sum(tunnels.values()) for tunnels in allocation.values())))
        ample = PACKET_MBIT * max(AMPLE_LINK_PER_S / slowest, FEWEST_PER_S / smallest)
        scale = max(scale, min(ample, FASTEST_LINK_MBPS / max(loads.values())))
    return float(f"{min(scale, budget_mbps / crossed_mbps if crossed_mbps else math.inf):.2g}")


def links_in_use(allocation: Allocation) -> set[Pair]:
    """The link directions that an allocation sends anything over."""
    return {hop for path in traffic(allocation) for hop in hops(path)}


def too_slow(topology: Topology, links: Iterable[Pair], scale: float) -> str | None:
    """Return a message if one of `links` sends too few packets to measure at `scale`, or None."""
    if not (used := [topology.link[pair] for pair in sorted(links)]):
        return None
    slowest = min(used, key=lambda link: link.capacity_mbps)
    per_s = slowest.capacity_mbps / topology.planes * scale / PACKET_MBIT
    if per_s >= FEWEST_PER_S:
        return None
    return (
        f"at scale {scale:g} the link {slowest.src} → {slowest.dst}, of "
        f"{slowest.capacity_mbps:,g} Mbit/s, carries {per_s:.2g} packets a second, and measuring "
        f"it takes {FEWEST_PER_S}, or a scale of {1.05 * scale * FEWEST_PER_S / per_s:.2g}"
    )


def too_small(wanted_mbit: Mapping[str, float], scale: float) -> str | None:
    """Return a message if some traffic makes too few packets in the run to measure, or None."""
    packets = {name: mbit * scale / PACKET_MBIT for name, mbit in wanted_mbit.items() if mbit}
    if not (few := [name for name, count in packets.items() if count < FEWEST_PACKETS]):
        return None
    name = min(few, key=packets.__getitem__)
    others = f" (and {len(few) - 1} more)" if few[1:] else ""
    return (
        f"at scale {scale:g}, {name}{others} wants only {packets[name]:.2g} packets in the whole "
        f"run, and measuring it takes {FEWEST_PACKETS}: make the run longer or the scale higher"
    )
