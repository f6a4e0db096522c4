"""Which physical link a site of two switches uses (SWAN §4.2, §4.4).

While all are up, a packet stays in the plane that its router chose, and the two switches hold the
same rules. Next to a failure they differ: a packet crosses to the other switch to pass it, and
crosses back as soon as it can, so that the rest of the network stays symmetric.
"""

from collections.abc import Iterator

from controller.configuration import Configuration
from controller.fabric import (
    CLASS_QUEUE,
    CROSS_PORT,
    PLANE_BIT,
    Fabric,
    Switch,
    Wire,
    vlan_priority,
)
from controller.openflow.failover import fast_failover_group, send_back
from controller.openflow.layout import IS_BROKEN, TAGGED, Table, moved_queue, set_queue_bits
from controller.openflow.rules import IPV4, Action, Group, Rule, goto, resubmit, rule

ACROSS = Action("output", CROSS_PORT)
LAST_RESORT = 1000  # plus a port's number: the id of its group for packets that crossed already


def trunk_rules(fabric: Fabric, switch: Switch, configuration: Configuration) -> Iterator[Rule]:
    """Yield the rules by which `switch` picks its own link or the site's other switch."""
    for wire in fabric.wires_from[switch]:
        port = fabric.port(wire.dst)
        direct = Action("output", port)
        if configuration.returns_packets:
            guarded = Action("group", port), Action("group", LAST_RESORT + port)
            yield from _port_rules(configuration, wire, port, *guarded, 0)
            yield from _port_rules(configuration, wire, port, direct, direct, 10, eth_dst=IS_BROKEN)
        else:
            yield from _port_rules(configuration, wire, port, direct, direct, 0)
    if configuration.failover != "none":
        yield rule(Table.DETOUR, 0, ACROSS)
        for cls, queue in CLASS_QUEUE.items():
            demote = set_queue_bits(moved_queue(configuration, cls))
            yield rule(
                Table.DETOUR, 1, demote, ACROSS, vlan_vid=TAGGED, vlan_pcp=vlan_priority(queue)
            )


def trunk_groups(fabric: Fabric, switch: Switch) -> Iterator[Group]:
    """Yield two fast-failover groups for each WAN port of `switch`.

    If the port is down, the first hands a packet to the site's other switch. The second is for a
    packet that came from there, and sends it back to its ingress.
    """
    for wire in fabric.wires_from[switch]:
        port = fabric.port(wire.dst)
        yield fast_failover_group(port, port, resubmit(Table.DETOUR))
        yield fast_failover_group(LAST_RESORT + port, port, *send_back(fabric, wire.pair))


def _port_rules(
    configuration: Configuration,
    wire: Wire,
    port: int,
    usually: Action,
    once_across: Action,
    priority: int,
    **match: tuple[int, int],
) -> Iterator[Rule]:
    """Yield the rules for one port: for packets that crossed, must cross back, or neither."""
    parallel_wire = wire._replace(plane=1 - wire.plane)
    yield rule(Table.TRUNK, priority + 3, once_across, reg0=port, in_port=CROSS_PORT, **match)
    if parallel_wire not in configuration.down | configuration.failed:
        of_other_plane = (PLANE_BIT * parallel_wire.plane, PLANE_BIT)
        yield rule(
            Table.TRUNK,
            priority + 2,
            ACROSS,
            reg0=port,
            eth_type=IPV4,
            ipv4_dst=of_other_plane,
            **match,
        )
    if wire in configuration.down:
        usually = ACROSS
    elif wire in configuration.failed:  # not yet in the allocation, so these are victims
        usually = goto(Table.DETOUR)
    yield rule(Table.TRUNK, priority + 1, usually, reg0=port, **match)
