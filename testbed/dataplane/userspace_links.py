"""WAN links on the userspace datapath: each port hands its packets to the relay process."""

import fcntl
import json
import os
import struct
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from controller.fabric import Fabric, Wire
from testbed.dataplane import queues, relay
from testbed.dataplane.network import WAN_MTU
from testbed.machine import system
from testbed.machine.datapath import TUN
from testbed.packets import FRAME_BYTES, LABELLED_BYTES
from testbed.settings import Emulation, Sender
from topos.model import Link

TUNSETIFF, IFF_TAP, IFF_NO_PI = 0x400454CA, 0x0002, 0x1000


class UserspaceWan:
    """Gives each wire its scaled rate, queues and delay."""

    def __init__(
        self,
        fabric: Fabric,
        emulation: Emulation,
        scale: float,
        logs: Path,
        senders: Sequence[Sender] = (),
    ) -> None:
        self._taps = {wire: tap_name(fabric.interface(wire)) for wire in fabric.wires}
        delays = delays_ms(fabric, emulation)
        self.delay_lines: dict[Wire, str] = {}  # none stands between a link and its far port
        self.delay_method = "relay" if delays else "off"
        self._planes, self._emulation = fabric.planes, emulation
        self._scale, self._senders = scale, senders
        taps, lines, redirects = [], [], []
        for wire, name in self._taps.items():
            port, link = fabric.interface(wire), fabric.topology.link[wire.pair]
            taps.append(_open_tap(name))
            lines.append(json.dumps([taps[-1], port, *self._settings(link), fabric.plain]))
            redirects += [
                f"qdisc add dev {port} clsact",
                f"filter add dev {port} egress protocol all u32 match u32 0 0 "
                f"action mirred egress redirect dev {name}",
            ]
        command = ["nice", "-n", "-15", *system.python(relay.__name__, *lines)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        self.relay = system.spawn(command, logs / "relay.log", pass_fds=taps, **pipes)
        for tap in taps:
            os.close(tap)
        settings = f"mtu {WAN_MTU} txqueuelen 2000 up"
        system.batch("ip", (f"link set {name} {settings}" for name in self._taps.values()))
        system.batch("tc", redirects)

    def attach(self) -> None:
        """Do nothing: on this datapath the queues are ready before the switches start."""

    def start_delay(self) -> None:
        """Turn on the links' delay. Open connections first: iperf3 opens them one by one."""
        assert self.relay.stdin
        self.relay.stdin.write(relay.START_DELAY)

    def change(self, wires: Mapping[Wire, Link]) -> None:
        """Give these wires the capacity, the queues and the delay of their new links."""
        assert self.relay.stdin
        for wire, link in wires.items():
            order = json.dumps([list(self._taps).index(wire), *self._settings(link)])
            self.relay.stdin.write(relay.CHANGE + order.encode().ljust(relay.CHANGE_BYTES))

    def _settings(self, link: Link) -> tuple[float, float, list[int]]:
        rate = link.capacity_mbps / self._planes * self._scale * 1e6
        limits = queues.limits(self._emulation.on(link), rate, self._senders)
        delay_s = link.delay_ms / 1000 if self._emulation.delay else 0
        return delay_s, rate * LABELLED_BYTES / FRAME_BYTES, limits

    def read_queues(self) -> tuple[float, dict[Wire, list[queues.QueueCounters]]]:
        """The clock, and every queue's counters."""
        clock, ports = system.ask_counters(self.relay, relay.COUNTERS)
        read = ([queues.QueueCounters(*queue) for queue in port] for port in ports)
        return clock, dict(zip(self._taps, read, strict=True))

    def unread_packets(self) -> int:
        """Packets dropped so far because the relay did not read them in time."""
        files = (Path("/sys/class/net", n, "statistics/tx_dropped") for n in self._taps.values())
        return sum(int(file.read_text()) for file in files)


def tap_name(interface: str) -> str:
    """Return the name of the device from which the relay reads a port's packets."""
    return f"q{interface}"


def delays_ms(fabric: Fabric, emulation: Emulation) -> dict[Wire, float]:
    """Return every wire's delay; nothing if none has any, or `emulation` turns delay off."""
    delays = {wire: fabric.topology.link[wire.pair].delay_ms for wire in fabric.wires}
    return delays if emulation.delay and any(delays.values()) else {}


def _open_tap(name: str) -> int:
    tap = os.open(TUN, os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TAP | IFF_NO_PI))
    return tap
