"""WAN links on the userspace datapath: each queues packets, and then delays them."""

import fcntl
import json
import os
import struct
import subprocess
from collections.abc import Sequence
from pathlib import Path

from controller.fabric import Fabric, Wire
from testbed.dataplane import queues
from testbed.dataplane.counters import read_counters as read_counters
from testbed.dataplane.network import WAN_MTU
from testbed.machine import system
from testbed.machine.datapath import TUN
from testbed.settings import Emulation, Sender
from topos.errors import SwanbedError

TUNSETIFF, IFF_TAP, IFF_NO_PI = 0x400454CA, 0x0002, 0x1000


class UserspaceWan:
    """Gives each wire its scaled rate and queues, and delays it by netem or a relay process."""

    def __init__(
        self,
        fabric: Fabric,
        emulation: Emulation,
        scale: float,
        logs: Path,
        senders: Sequence[Sender] = (),
    ) -> None:
        self._interfaces = {wire: fabric.interface(wire) for wire in fabric.wires}
        self._shapers = {wire: queues.shaper_name(name) for wire, name in self._interfaces.items()}
        self._delays_ms = delays_ms(fabric, emulation)
        self.delay_lines: dict[Wire, str] = {}  # none stands between a link and its far port
        self.delay_method = "off" if not self._delays_ms else "netem" if _has_netem() else "relay"
        self.relay: subprocess.Popen[bytes] | None = None
        # A shaper is an ifb device, which hands packets back to the port, or a tap for the relay.
        self._relayed = self._delays_ms if self.delay_method == "relay" else {}
        if self._relayed:
            self._start_relay(logs / "relay.log")
        settings = f"mtu {WAN_MTU} txqueuelen 2000 up"
        system.batch(
            "ip",
            (
                f"link set {name} {settings}"
                if wire in self._relayed
                else f"link add {name} {settings} type ifb"
                for wire, name in self._shapers.items()
            ),
        )
        commands: list[str] = []
        for wire, interface in self._interfaces.items():
            rate = fabric.capacity_mbps(wire) * scale * 1e6
            packets = queues.limits(emulation, rate, senders)
            commands += queues.port_commands(interface, rate, packets, emulation.priority_queues)
        system.batch("tc", commands)

    def attach(self) -> None:
        """Do nothing: on this datapath the queues are ready before the switches start."""

    def start_delay(self) -> None:
        """Turn on the links' delay. Open connections first: iperf3 opens them one by one."""
        if self.relay and self.relay.stdin:
            self.relay.stdin.write(b"\n")
        elif self.delay_method == "netem":
            delays = self._delays_ms.items()
            system.batch("tc", (queues.netem_command(self._interfaces[w], ms) for w, ms in delays))

    def read_queues(self) -> tuple[float, dict[Wire, list[queues.QueueCounters]]]:
        """The clock, and every queue's counters."""
        clock, counters = read_counters()
        return clock, {wire: counters[name] for wire, name in self._shapers.items()}

    def unread_packets(self) -> int:
        """Packets dropped so far because the relay did not read them in time."""
        files = (
            Path("/sys/class/net", self._shapers[w], "statistics/tx_dropped") for w in self._relayed
        )
        return sum(int(file.read_text()) for file in files)

    def _start_relay(self, log: Path) -> None:
        links = [
            (_open_tap(self._shapers[w]), self._interfaces[w], ms / 1000)
            for w, ms in self._relayed.items()
        ]
        taps = [tap for tap, _, _ in links]
        command = [
            "nice",
            "-n",
            "-15",
            *system.python("testbed.dataplane.delay_relay", json.dumps(links)),
        ]
        self.relay = system.spawn(command, log, stdin=subprocess.PIPE, bufsize=0, pass_fds=taps)
        for tap in taps:
            os.close(tap)


def delays_ms(fabric: Fabric, emulation: Emulation) -> dict[Wire, float]:
    """Return the delay of each wire that has one; nothing if `emulation` turns delay off."""
    delays = {wire: fabric.topology.link[wire.pair].delay_ms for wire in fabric.wires}
    return {wire: ms for wire, ms in delays.items() if ms and emulation.delay}


def _has_netem() -> bool:
    try:
        system.batch("tc", ["qdisc add dev lo root netem", "qdisc del dev lo root"])
    except SwanbedError:
        return False
    return True


def _open_tap(name: str) -> int:
    tap = os.open(TUN, os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TAP | IFF_NO_PI))
    return tap
