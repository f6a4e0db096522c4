"""The tables of the pipeline, and the header bits that they share."""

from enum import IntEnum

from controller.configuration import Configuration
from controller.fabric import Fabric, vlan_priority
from controller.openflow.rules import VLAN_PRESENT, Action, set_field
from topos.model import Pair


class Table(IntEnum):
    """The OpenFlow table ids, in the order that a packet usually passes through them."""

    CLASSIFY = 0
    COUNT = 1
    SPLIT = 2
    LEARNED = 3  # filled by the switch itself, with the tunnels that have returned a packet
    FAILOVER = 4
    REMARK = 6
    QUEUE = 7
    LABEL = 8
    TRUNK = 9
    DETOUR = 10
    RETURN = 11


TAGGED = (VLAN_PRESENT, VLAN_PRESENT)
NEXT_PORT = "reg0"

# Labels steer packets in the WAN, so the destination MAC is free to say "this tunnel is broken,
# at this link". It does so with the multicast bit, which no host's address has.
BROKEN = 0x01_00_00_00_00_00
IS_BROKEN, IS_WHOLE = (BROKEN, BROKEN), (0, BROKEN)
WHOLE = 0x02_00_00_00_00_00

ANY_WAY_OUT = set_field("in_port", 0)
"""A switch never sends a packet out of the port that it came in by, so forget that port."""


def broken_at(fabric: Fabric, link: Pair) -> int:
    """Return the destination MAC that says a tunnel is broken at `link`, in either direction."""
    low, high = sorted(fabric.number[site] for site in link)
    return BROKEN | low << 8 | high


def set_queue_bits(queue: int) -> Action:
    """Return the action that writes `queue` into a packet's VLAN priority bits."""
    return set_field("vlan_pcp", vlan_priority(queue))


def after_failover(configuration: Configuration) -> Table:
    """Return the table that follows failover: `REMARK` if hosts are counted, or else `QUEUE`."""
    return Table.REMARK if configuration.counted else Table.QUEUE
