"""Which links are down, from what the switches say of their ports."""

from collections import Counter
from dataclasses import replace

from controller.fabric import Fabric, Switch, Wire
from controller.ipc.protocol import View
from controller.ipc.records import Record
from topos.model import Topology


def wires_down(fabric: Fabric, view: View, before: frozenset[Wire]) -> frozenset[Wire]:
    """A link is down once either end says so, and up once both do.

    A switch that is not connected says nothing: it may well be forwarding still.
    """

    def says_up(wire: Wire) -> bool | None:
        switch = view.switches.get(fabric.name(wire.switch))
        return None if switch is None else fabric.port(wire.dst) in switch.ports_up

    def is_down(wire: Wire) -> bool:
        ends = (says_up(wire), says_up(wire.reverse))
        return False in ends or (None in ends and wire in before)

    return frozenset(filter(is_down, fabric.wires))


def failover_record(down: frozenset[Wire]) -> Record:
    """The log's record that the switches avoid the wires that are `down`."""
    links = sorted({wire.pair for wire in down if wire < wire.reverse})
    return {"kind": "failover", "links_down": len(down) // 2, "links": links}


def without_wires(topology: Topology, down: frozenset[Wire]) -> Topology:
    """The network of sites, each link at the capacity of its physical links that are up."""
    lost = Counter(wire.pair for wire in down)
    links = (
        replace(link, capacity_mbps=link.capacity_mbps * (1 - lost[link.pair] / topology.planes))
        for link in topology.links
        if lost[link.pair] < topology.planes
    )
    return replace(topology, links=tuple(links))


def is_cut_off(fabric: Fabric, switch: Switch, down: frozenset[Wire]) -> bool:
    """Whether every link of `switch` is down."""
    return down.issuperset(fabric.wires_from[switch])
