"""A configuration as the tables of each switch (SWAN §4.1, Kuijia §4.3).

The ingress reads the class from DSCP and the slot from the destination address, and writes the
queue and the tunnel's label into a VLAN tag. Every later switch reads only that tag. Queue and
label have a table each, so a tunnel costs the same however many priorities there are.
"""

from collections.abc import Iterator

from controller.configuration import Configuration
from controller.fabric import (
    CLASS_QUEUE,
    CONTROL_QUEUE,
    CROSS_PORT,
    DSCP,
    EXCESS_DSCP,
    EXCESS_QUEUE,
    HOST_PORT,
    PLANE_BIT,
    RECEIVER_MASK,
    SITE_MASK,
    SLOT_BITS,
    Fabric,
    Switch,
    Wire,
    vlan_priority,
)
from controller.openflow import failover
from controller.openflow.layout import (
    IS_BROKEN,
    NEXT_PORT,
    TAGGED,
    Table,
    after_failover,
    set_queue_bits,
)
from controller.openflow.rules import (
    IPV4,
    VLAN_PRESENT,
    Action,
    Group,
    Rule,
    Tables,
    goto,
    resubmit,
    rule,
    set_field,
    slot_prefixes,
)
from topos.model import TrafficClass, hops

ACROSS = Action("output", CROSS_PORT)
LAST_RESORT = 1000  # plus a port's number: the id of its group for packets that crossed already


def compile_tables(fabric: Fabric, configuration: Configuration) -> dict[Switch, Tables]:
    """Return the rules and groups that each switch must hold to carry out `configuration`."""
    fixed = {*_fixed_rules(configuration), *failover.fixed_rules(configuration)}
    rules = {site: set(fixed) for site in fabric.topology.sites}
    for site, each in (
        *_host_rules(configuration),
        *_split_rules(fabric, configuration),
        *failover.failover_rules(fabric, configuration),
        *_label_rules(fabric, configuration),
    ):
        rules[site].add(each)
    tables = {}
    for switch in fabric.switches:
        trunks = _trunk_rules(fabric, switch, configuration) if fabric.planes > 1 else ()
        groups = _groups(fabric, switch) if configuration.returns_packets else ()
        tables[switch] = Tables(frozenset({*rules[switch.site], *trunks}), frozenset(groups))
    return tables


def _fixed_rules(configuration: Configuration) -> Iterator[Rule]:
    def tag(queue: int) -> tuple[Action, ...]:
        following = Table.COUNT if configuration.counted else Table.SPLIT
        # Failover writes this field. If only it did, Open vSwitch would cache flows that overlap,
        # and 3.1's userspace datapath can then update the wrong one at the next failure.
        whole = failover.mark_whole(configuration)
        return *whole, Action("push_vlan"), set_queue_bits(queue), goto(following)

    yield rule(Table.CLASSIFY, 3, goto(Table.QUEUE), vlan_vid=TAGGED)
    yield rule(Table.CLASSIFY, 1, *tag(CONTROL_QUEUE), eth_type=IPV4)
    for cls, queue in CLASS_QUEUE.items():
        yield rule(Table.CLASSIFY, 2, *tag(queue), eth_type=IPV4, ip_dscp=DSCP[cls])
    queues = {CONTROL_QUEUE, *CLASS_QUEUE.values(), *map(configuration.moved_queue, TrafficClass)}
    if configuration.counted:
        queues.add(EXCESS_QUEUE)
        yield rule(Table.COUNT, 0, goto(Table.SPLIT))
        yield rule(Table.REMARK, 0, goto(Table.QUEUE))
    for queue in queues:
        actions = Action("queue", queue), goto(Table.LABEL)
        yield rule(Table.QUEUE, 1, *actions, vlan_vid=TAGGED, vlan_pcp=vlan_priority(queue))


def _host_rules(configuration: Configuration) -> Iterator[tuple[str, Rule]]:
    for site, address in configuration.counted:
        where = (address, RECEIVER_MASK)
        yield site, rule(Table.COUNT, 1, goto(Table.SPLIT), eth_type=IPV4, ipv4_dst=where)
    actions = set_field("ip_dscp", EXCESS_DSCP), set_queue_bits(EXCESS_QUEUE), goto(Table.QUEUE)
    for (site, address), slots in configuration.excess.items():
        for first, mask, chosen in slot_prefixes([slot in slots for slot in range(1 << SLOT_BITS)]):
            where = (address | first, RECEIVER_MASK | mask)
            remark = rule(Table.REMARK, 1, *actions, eth_type=IPV4, vlan_vid=TAGGED, ipv4_dst=where)
            if chosen:
                yield site, remark


def _split_rules(fabric: Fabric, configuration: Configuration) -> Iterator[tuple[str, Rule]]:
    following = (
        after_failover(configuration) if configuration.failover == "none" else Table.FAILOVER
    )
    learned = [resubmit(Table.LEARNED)] if configuration.returns_packets else []

    def split(priority: int, label: int, **match: int | tuple[int, int]) -> Rule:
        actions = set_field("vlan_vid", VLAN_PRESENT | label), *learned, goto(following)
        return rule(Table.SPLIT, priority, *actions, eth_type=IPV4, vlan_vid=TAGGED, **match)

    labels = configuration.labels
    for (src, dst), path in configuration.routes.items():
        yield src, split(1, labels[path], ipv4_dst=(fabric.address(dst), SITE_MASK))
    for flow, slots in configuration.slots.items():
        for first, mask, path in slot_prefixes(slots):
            # Old and new prefixes overlap while a switch applies a step. Distinct priorities keep
            # that well defined: each slot is on its old tunnel or on its new one.
            priority = 2 + mask.bit_count()
            where = (fabric.address(flow.dst) | first, SITE_MASK | mask)
            yield flow.src, split(priority, labels[path], ipv4_dst=where, ip_dscp=DSCP[flow.cls])


def _label_rules(fabric: Fabric, configuration: Configuration) -> Iterator[tuple[str, Rule]]:
    local = configuration.returns_packets

    def towards(site: str, guarded: bool) -> tuple[Action, ...]:
        if fabric.planes > 1:
            return set_field(NEXT_PORT, fabric.port(site)), goto(Table.TRUNK)
        return (Action("group" if guarded else "output", fabric.port(site)),)

    for path, label in configuration.labels.items():
        vid = VLAN_PRESENT | label
        for site, following in hops(path):
            yield site, rule(Table.LABEL, 1, *towards(following, local), vlan_vid=vid)
        if local:
            yield path[0], failover.learning_rule(configuration)
            for previous, site in hops(path[:-1]):
                # A packet cannot return along a one-way link, so only the controller can help.
                two_way = (site, previous) in fabric.topology.link
                back = towards(previous, guarded=False) if two_way else ()
                yield site, rule(Table.LABEL, 3, *back, vlan_vid=vid, eth_dst=IS_BROKEN)
        deliver = (
            Action("pop_vlan"),
            set_field("eth_dst", fabric.host_mac(path[-1])),
            Action("output", HOST_PORT),
        )
        yield path[-1], rule(Table.LABEL, 1, *deliver, vlan_vid=vid)


def _groups(fabric: Fabric, switch: Switch) -> Iterator[Group]:
    """Yield the fast-failover groups that send a packet back to its ingress if a port is down.

    At a site of two switches, a port's own group hands the packet to the other switch instead. A
    second group is for a packet that came from there.
    """
    for wire in fabric.wires_from[switch]:
        port, back = fabric.port(wire.dst), failover.send_back(fabric, wire.pair)
        if fabric.planes > 1:
            yield failover.fast_failover_group(port, port, resubmit(Table.DETOUR))
            yield failover.fast_failover_group(LAST_RESORT + port, port, *back)
        else:
            yield failover.fast_failover_group(port, port, *back)


def _trunk_rules(fabric: Fabric, switch: Switch, configuration: Configuration) -> Iterator[Rule]:
    """Yield the rules by which a site of two switches picks a physical link (SWAN §4.2, §4.4).

    While all are up, a packet stays in the plane that its router chose, and the two switches hold
    the same rules. Next to a failure they differ: a packet crosses to the other switch to pass it,
    and crosses back as soon as it can, so that the rest of the network stays symmetric.
    """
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
            demote = set_queue_bits(configuration.moved_queue(cls))
            pcp = vlan_priority(queue)
            yield rule(Table.DETOUR, 1, demote, ACROSS, vlan_vid=TAGGED, vlan_pcp=pcp)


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

    def trunk_rule(rank: int, action: Action, **more: int | tuple[int, int]) -> Rule:
        return rule(Table.TRUNK, priority + rank, action, reg0=port, **match, **more)

    yield trunk_rule(3, once_across, in_port=CROSS_PORT)
    parallel_wire = wire._replace(plane=1 - wire.plane)
    if parallel_wire not in configuration.down | configuration.failed:
        of_other_plane = (PLANE_BIT * parallel_wire.plane, PLANE_BIT)
        yield trunk_rule(2, ACROSS, eth_type=IPV4, ipv4_dst=of_other_plane)
    if wire in configuration.down:
        usually = ACROSS
    elif wire in configuration.failed:  # not yet in the allocation, so these are victims
        usually = goto(Table.DETOUR)
    yield trunk_rule(1, usually)
