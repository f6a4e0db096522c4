"""Follow a packet through a model of the switches' tables."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from typing import Literal

from controller.fabric import CROSS_PORT, DSCP, HOST_PORT, PLANE_BIT, Fabric, Switch, Wire
from controller.openflow.layout import Table
from controller.openflow.rules import IPV4, VLAN_PRESENT, Action, Rule, Tables
from topos.model import Path, TrafficClass

Packet = dict[str, int]


@dataclass
class Journey:
    """What became of one packet: its outcome, the switches it passed and its last headers."""

    outcome: Literal["delivered", "dropped", "looped"] = "dropped"
    switches: list[Switch] = field(default_factory=list)
    queues: list[int] = field(default_factory=list)  # one for each WAN link that was crossed
    packet: Packet = field(default_factory=dict)

    @property
    def path(self) -> Path:
        """The sites that the packet passed, in order, with any way back included."""
        return tuple(site for site, _ in groupby(switch.site for switch in self.switches))


@lru_cache(maxsize=256)
def _indexed(rules: frozenset[Rule]) -> dict[tuple[int, int | None], list[Rule]]:
    """Index rules by table and label, highest priority first. None stands for any other label."""
    index: dict[tuple[int, int | None], list[Rule]] = {}
    for rule in rules:
        test = rule.tests.get("vlan_vid")
        label = test.value if test and test.mask is None else None
        index.setdefault((rule.table, label), []).append(rule)
    return {
        (table, label): sorted({*own, *index.get((table, None), ())}, key=lambda r: -r.priority)
        for (table, label), own in index.items()
    }


class PacketModel:
    """A network of switches that hold `tables`, in which the wires in `down` carry nothing."""

    def __init__(
        self, fabric: Fabric, tables: Mapping[Switch, Tables], down: Collection[Wire] = ()
    ) -> None:
        self._fabric = fabric
        self._live: dict[tuple[Switch, int | None], Wire] = {
            (wire.switch, fabric.port(wire.dst)): wire for wire in fabric.wires if wire not in down
        }
        self._groups = {(s, g.number): g for s, held in tables.items() for g in held.groups}
        self._learned: dict[tuple[Switch, int], int] = {}
        self._rules = {switch: _indexed(held.rules) for switch, held in tables.items()}

    def send(
        self, src: str, dst: str, cls: TrafficClass | None, slot: int = 0, plane: int = 0
    ) -> Journey:
        """Follow one packet from the host at `src`. A `cls` of None sends it unmarked.

        What the switches learn from a returned packet holds for later calls.
        """
        packet = {
            "in_port": HOST_PORT,
            "eth_dst": self._fabric.host_mac(src),
            "eth_type": IPV4,
            "ip_dscp": DSCP[cls] if cls else 0,
            "ipv4_dst": self._fabric.address(dst, 1) | slot | PLANE_BIT * plane,
        }
        journey, switch, seen = Journey(packet=packet), Switch(src, plane), set()
        while (state := (switch, frozenset(packet.items()))) not in seen:
            seen.add(state)
            journey.switches.append(switch)
            port = self._run_table(switch, 0, packet)
            queue = packet.pop("queue", 0)
            if port == HOST_PORT and packet["in_port"] != HOST_PORT:
                journey.outcome = "delivered"
            for register in [name for name in packet if name.startswith("reg")]:
                del packet[register]
            if port == CROSS_PORT != packet["in_port"]:
                switch, packet["in_port"] = switch._replace(plane=1 - switch.plane), CROSS_PORT
                continue
            wire = self._live.get((switch, port))
            if wire is None or port == packet["in_port"]:
                return journey
            journey.queues.append(queue)
            switch, packet["in_port"] = wire.reverse.switch, self._fabric.port(wire.src)
        journey.outcome = "looped"
        return journey

    def _run_table(self, switch: Switch, table: int, packet: Packet) -> int | None:
        """Run a table on the packet. Returns the port that it leaves by, if any."""
        if table == Table.LEARNED:
            packet["eth_dst"] = self._learned.get((switch, packet["vlan_vid"]), packet["eth_dst"])
        rules = self._rules.get(switch, {})
        for rule in rules.get((table, packet.get("vlan_vid"))) or rules.get((table, None)) or ():
            if all(test.accepts(packet.get(test.field, 0)) for test in rule.match):
                return self._run_actions(switch, rule.actions, packet)
        return None

    def _run_actions(
        self, switch: Switch, actions: tuple[Action, ...], packet: Packet
    ) -> int | None:
        for action in actions:
            match action.kind:
                case "output":
                    return action.value
                case "goto":
                    return self._run_table(switch, action.value, packet)
                case "resubmit":
                    if (port := self._run_table(switch, action.value, packet)) is not None:
                        return port
                case "group":
                    for watched, chosen in self._groups[switch, action.value].buckets:
                        if watched == HOST_PORT or (switch, watched) in self._live:
                            return self._run_actions(switch, chosen, packet)
                case "learn":
                    self._learned[switch, packet["vlan_vid"]] = packet["eth_dst"]
                case "set":
                    packet[action.field] = action.value
                case "queue":
                    packet["queue"] = action.value
                case "push_vlan":
                    packet |= {"vlan_vid": VLAN_PRESENT, "vlan_pcp": 0}
                case "pop_vlan":
                    del packet["vlan_vid"], packet["vlan_pcp"]
        return None
