"""Break and mend the network. The controller is told nothing: it must hear it from the switches."""

import fcntl
import socket
import struct
from collections.abc import Collection, Mapping

from controller.fabric import Switch, Wire
from testbed.dataplane.kernel_links import KernelWan
from testbed.dataplane.network import CONTROLLER, Network
from testbed.machine import system
from topos.model import Link, Pair

SIOCGIFFLAGS, SIOCSIFFLAGS, IFF_UP = 0x8913, 0x8914, 1
MILLION = 1_000_000
BACKOFF = "max_backoff=1000"


class Faults:
    """Fails and restores links and switches. A `plane` of None means all of a site's planes."""

    def __init__(self, network: Network, wan: KernelWan | None = None) -> None:
        """The kernel datapath's `wan` has delay devices, which fail with their wires."""
        self._wan = wan
        self._delay_lines = wan.delay_lines if wan else {}
        self._network = network
        self._fabric = network.fabric
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._cut: set[Wire] = set()
        self._off: set[Switch] = set()
        self._standing: dict[Wire, float] = {}
        self._impaired: dict[Wire, float] = {}
        self.down: frozenset[Wire] = frozenset()

    def set_link(self, link: Pair, up: bool, plane: int | None = None) -> None:
        """Raise or drop the carrier of `link` both ways. It stays down while a switch is down."""
        wires = set(self._wires(link, plane))
        self._cut = self._cut - wires if up else self._cut | wires
        self._set_carriers()

    def cut_all(self) -> None:
        """Drop the carrier of every link."""
        self._cut = set(self._fabric.wires)
        self._set_carriers()

    def set_loss(self, link: Pair, loss: float, one_way: bool, plane: int | None = None) -> None:
        """Drop a share of a link's packets, BFD's too, and leave its carrier up."""
        self._impaired |= dict.fromkeys(wires := self._wires(link, plane, one_way), loss)
        self._lose_on(wires)

    def set_standing_loss(self, wires: Mapping[Wire, Link]) -> None:
        """Have these wires lose what their links always do, beside what a fault adds."""
        loss = {wire: (link.loss_percent or 0) / 100 for wire, link in wires.items()}
        changed = [wire for wire in loss if loss[wire] != self._standing.get(wire, 0)]
        self._standing |= loss
        self._lose_on(changed)

    def _lose_on(self, wires: Collection[Wire]) -> None:
        commands = []
        for wire in wires:
            loss = 1 - (1 - self._standing.get(wire, 0)) * (1 - self._impaired.get(wire, 0))
            if self._wan and wire in self._delay_lines:
                self._wan.set_loss(wire, loss)
                continue
            name = self._fabric.interface(wire)
            chain = f"netdev faults {name}"
            hook = f'type filter hook egress device "{name}" priority 0;'
            commands += [f"add chain {chain} {{ {hook} }}", f"flush chain {chain}"]
            # A drop is an error to the switch, which then discards the rest of its batch.
            # Loopback takes the packet without complaint, and has no use for it.
            some = f'numgen random mod {MILLION} < {round(loss * MILLION)} fwd to "lo"'
            action = some if loss < 1 else "drop"
            if loss > 0:
                # The relay's packets pass this hook twice, and are marked the second time.
                commands.append(f"add rule {chain} meta mark 0 {action}")
        if commands:
            system.run(
                "nft", "-f", "-", stdin="\n".join(["add table netdev faults", *commands, ""])
            )

    def set_switch(self, site: str, up: bool, plane: int | None = None) -> None:
        """Fail or restore a site's switch. A failed one loses its links, controller and rules."""
        switches = {Switch(site, p) for p in range(self._fabric.planes) if plane in (None, p)}
        self._off = self._off - switches if up else self._off | switches
        self._set_carriers()
        for name in map(self._fabric.name, switches):
            # Open vSwitch empties a bridge's tables when it gains or loses its only controller.
            # A new controller record has lost Mininet's limit on the wait between attempts.
            connect = f"set-controller {name} {CONTROLLER} -- set Controller {name} {BACKOFF}"
            command = connect if up else f"del-controller {name}"
            system.run("ovs-vsctl", "--no-wait", *command.split())
        planes = [p for p in range(self._fabric.planes) if Switch(site, p) not in self._off]
        self._network.route(site, planes)

    def _wires(self, link: Pair, plane: int | None, one_way: bool = False) -> list[Wire]:
        pairs = [link] if one_way else [link, link[::-1]]
        return [w for w in self._fabric.wires if w.pair in pairs and plane in (None, w.plane)]

    def _set_carriers(self) -> None:
        down = frozenset(
            wire
            for wire in self._fabric.wires
            if wire in self._cut or {wire.switch, wire.reverse.switch} & self._off
        )
        self._set_flags(down - self.down, up=False)
        self._set_flags(self.down - down, up=True)
        self.down = down

    def _set_flags(self, wires: Collection[Wire], up: bool) -> None:
        """Set devices up or down by ioctl, since starting `ip` would blur the time by some ms."""
        ports = [self._fabric.interface(wire) for wire in wires]
        lines = [self._delay_lines[wire] for wire in wires if wire in self._delay_lines]
        for name in map(str.encode, lines + ports if up else ports + lines):
            request = fcntl.ioctl(self._socket, SIOCGIFFLAGS, struct.pack("16s24x", name))
            flags = struct.unpack_from("H", request, 16)[0] & ~IFF_UP | (IFF_UP if up else 0)
            fcntl.ioctl(self._socket, SIOCSIFFLAGS, struct.pack("16sH22x", name, flags))
