"""WAN links on the kernel datapath: Open vSwitch's queues at one end, and netem at the other."""

import os
import subprocess
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice

from controller.fabric import Wire
from testbed.dataplane import ovs_queues, queues
from testbed.dataplane.network import WAN_MTU, Network
from testbed.dataplane.userspace_links import delays_ms
from testbed.machine import system
from testbed.settings import Emulation, Sender
from topos.model import Link

PORTS_A_COMMAND = 200  # a command line has a limit
LEAST_DELAY_S = 1e-6
NICENESS = -10  # of `tc`, as of the sampler that waits for it


class KernelWan:
    """Gives each wire its scaled rate, queues and delay, by the same methods as `UserspaceWan`."""

    relay = None

    def __init__(
        self, network: Network, emulation: Emulation, scale: float, senders: Sequence[Sender] = ()
    ) -> None:
        fabric = self._fabric = network.fabric
        self._emulation, self._senders, self._scale = emulation, senders, scale
        self._loss: dict[Wire, float] = {}
        self._rates = {wire: fabric.capacity_mbps(wire) * scale * 1e6 for wire in fabric.wires}
        self._delays_ms = delays_ms(fabric, emulation)
        self.delay_method = "netem" if self._delays_ms else "off"
        # The port's own qdisc is Open vSwitch's, so packets wait on a device before the far port.
        self.delay_lines = {wire: f"d{fabric.interface(wire)}" for wire in self._delays_ms}
        system.batch("ip", self._device_commands())
        # A packet counts against its sender's socket all the way, so a full queue in the WAN
        # would slow the sender instead of dropping. Any netem delay detaches it from that.
        self._network = network
        self.delay_hosts(network.hosts, LEAST_DELAY_S)

    def delay_hosts(self, sites: Iterable[str], delay_s: float) -> None:
        """Delay all that these sites' hosts send. No packet is lost by the change."""
        for site in sites:
            with system.in_namespace(self._network.hosts[site].pid):
                system.batch("tc", [_netem(self._network.host_interface(site), 1000 * delay_s)])

    def attach(self) -> None:
        """Create every port's queues. Call it once the switches have their ports."""
        fabric, priority = self._fabric, self._emulation.priority_queues
        ports = (
            ovs_queues.qos_arguments(fabric.interface(wire), rate, priority)
            for wire, rate in self._rates.items()
        )
        while arguments := [word for port in islice(ports, PORTS_A_COMMAND) for word in port]:
            system.run("ovs-vsctl", *arguments)
        commands: list[str] = []
        for wire in self._rates:
            commands += self._queue_commands(wire, fabric.topology.link[wire.pair])
            commands += ovs_queues.bypass_commands(fabric.interface(wire))
        far_ends = (wire.reverse for wire in self.delay_lines if wire.reverse not in self._rates)
        commands += (f"qdisc add dev {fabric.interface(end)} clsact" for end in far_ends)
        commands += (
            f"filter add dev {fabric.interface(wire.reverse)} ingress protocol all u32 "
            f"match u32 0 0 action mirred egress redirect dev {line}"
            for wire, line in self.delay_lines.items()
        )
        system.batch("tc", commands)

    def start_delay(self) -> None:
        """Turn on the links' propagation delay, which is off while connections open."""
        lines = self.delay_lines.items()
        system.batch("tc", (_netem(name, self._delays_ms[w]) for w, name in lines))

    def change(self, wires: Mapping[Wire, Link]) -> None:
        """Give these wires the capacity, the queues and the delay of their new links."""
        for wire, link in wires.items():
            self._rates[wire] = link.capacity_mbps / self._fabric.planes * self._scale * 1e6
        system.batch("ip", map(self._burst_command, wires))
        ports = ((self._fabric.interface(wire), self._rates[wire]) for wire in wires)
        system.run("ovs-vsctl", *(word for port in ports for word in ovs_queues.new_rate(*port)))
        system.batch("tc", (c for each in wires.items() for c in self._queue_commands(*each)))
        for wire in (w for w in wires if w in self.delay_lines):
            if self._delays_ms[wire] != wires[wire].delay_ms:
                self._delays_ms[wire] = wires[wire].delay_ms
                self.set_loss(wire, self._loss.get(wire, 0))

    def set_loss(self, wire: Wire, loss: float) -> None:
        """Have a wire's delay line drop a share of its packets.

        A firewall rule on the port would not do: a packet that has passed one delay line skips
        netfilter at the next port.
        """
        self._loss[wire] = loss
        delay = _netem(self.delay_lines[wire], self._delays_ms[wire])
        system.batch("tc", [f"{delay} loss {100 * loss:.7f}%"])

    def read_queues(self) -> tuple[float, dict[Wire, list[queues.QueueCounters]]]:
        """Return the clock and each wire's queue counters."""
        clock, qdiscs = system.ask_counters(_tc(), b"qdisc show\n")
        ports = ovs_queues.parse_counters(qdiscs)
        return clock, {wire: ports[self._fabric.interface(wire)] for wire in self._fabric.wires}

    def unread_packets(self) -> int:
        """Return 0: no process relays packets here, so none can be too slow to read them."""
        return 0

    def _queue_commands(self, wire: Wire, link: Link) -> Iterator[str]:
        rate, virtual = self._rates[wire], self._emulation.is_virtual
        limits = queues.limits(self._emulation.on(link), rate, self._senders)
        return ovs_queues.queue_commands(self._fabric.interface(wire), rate, limits, virtual)

    def _burst_command(self, wire: Wire) -> str:
        burst_s = queues.VIRTUAL_BURST_S if self._emulation.is_virtual else ovs_queues.BURST_S
        mtu = ovs_queues.mtu(self._rates[wire], burst_s)
        return f"link set {self._fabric.interface(wire)} mtu {mtu}"

    def _device_commands(self) -> Iterator[str]:
        yield from map(self._burst_command, self._rates)
        for line in self.delay_lines.values():
            yield f"link add {line} mtu {WAN_MTU} txqueuelen 2000 up type ifb"


def _netem(device: str, delay_ms: float) -> str:
    return f"qdisc replace dev {device} root netem delay {delay_ms:.3f}ms limit 1000000"


@cache
def _tc() -> subprocess.Popen[bytes]:
    """Start the process that reads the counters. It ends with the sandbox."""
    command = ["tc", "-s", "-j", "-batch", "-"]
    tc = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    system.schedule(tc.pid, os.SCHED_OTHER, NICENESS)
    return tc
