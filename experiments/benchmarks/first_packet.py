"""A program, run in a sandbox, that builds G-Scale in one of three ways and carries one packet.

Each way imports only what it needs, since that is part of its time.
"""

import socket
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from testbed.dataplane.ovs import OpenVSwitch
from testbed.machine import datapath, sandbox, system
from testbed.messages import Message
from topos.load import load_topology
from topos.model import Link, Topology

SCALE = 0.01
ETHERTYPE = 0x88B5  # reserved for experiments
FRAME = bytes([255] * 6) + bytes([2] * 6) + ETHERTYPE.to_bytes(2) + bytes(1400)


def stock(topology: Topology, folder: Path) -> None:
    """Build the network from Mininet's own classes, with one queue a port and no controller."""
    import setuptools  # noqa: F401  (supplies the distutils that Mininet imports)
    from mininet.link import TCLink
    from mininet.net import Mininet
    from mininet.node import OVSSwitch

    OpenVSwitch(folder)
    Mininet.inited = True  # or it would write host-wide sysctls
    net = Mininet(controller=None)
    kind = "kernel" if datapath.choose("auto") == "kernel" else "user"
    switches, hosts = {}, {}
    for number, site in enumerate(topology.sites, 1):
        switches[site] = net.addSwitch(f"s{number}", OVSSwitch, datapath=kind, batch=True)
        hosts[site] = net.addHost(f"h{number}")
        net.addLink(hosts[site], switches[site])
    for link in topology.links:
        if link.src < link.dst:
            ends = switches[link.src], switches[link.dst]
            net.addLink(*ends, cls=TCLink, bw=link.capacity_mbps * SCALE)
    net.start()
    _cross_a_link(topology.links[0], hosts, "OpenFlow10")
    net.stop()


def network(topology: Topology, folder: Path) -> None:
    """Build the network from swanbed's classes, with eight queues a port and no controller."""
    from controller.fabric import Fabric
    from testbed.dataplane.kernel_links import KernelWan
    from testbed.dataplane.network import Network
    from testbed.dataplane.userspace_links import UserspaceWan
    from testbed.machine.processes import take_down
    from testbed.settings import Emulation
    from testbed.traffic.hosts import Hosts

    ovs = OpenVSwitch(folder)
    emulation = Emulation(delay=False)
    built = Network(Fabric(topology), datapath.choose("auto"))
    wan = (
        KernelWan(built, emulation, SCALE)
        if built.datapath == "kernel"
        else UserspaceWan(built.fabric, emulation, SCALE, folder)
    )
    hosts = Hosts(built, [], SCALE, built.fabric.topology)
    built.start_switches()
    wan.attach()
    _cross_a_link(topology.links[0], built.hosts, "OpenFlow13")
    take_down([wan.relay, ovs.daemon], hosts.closers())


def whole(topology: Topology, folder: Path) -> None:
    """Build all that a run needs: delay, taps, the control plane, an allocation and iperf3."""
    from experiments.emulation.inside import build
    from experiments.scenario import Scenario
    from experiments.scenario.traffic import Entry
    from testbed.control import api_folder

    link = topology.links[0]
    entry = Entry(src=link.src, dst=link.dst, protocol="udp", demand_mbps=100)
    scenario = Scenario(name="first-packet", topology=topology, duration_s=1, traffic=(entry,))
    for name in ("logs", "raw"):
        (folder / name).mkdir()
    with api_folder(folder):
        testbed = build(scenario, SCALE, folder)
        testbed.start_traffic(scenario.peak_demands(), 0, 1)  # iperf3 has then been there and back
        testbed.close()


def _cross_a_link(link: Link, hosts: dict[str, Any], protocol: str) -> None:
    def port(host: Any) -> Any:
        cable = host.defaultIntf().link
        return cable.intf2 if cable.intf1.node is host else cable.intf1

    sender, receiver = hosts[link.src], hosts[link.dst]
    first, last = port(sender), port(receiver)
    for switch, out in ((first.node, first.node.connectionsTo(last.node)[0][0]), (last.node, last)):
        rule = f"dl_type={ETHERTYPE},actions=output:{switch.ports[out]}"
        system.run("ovs-ofctl", "-O", protocol, "add-flow", switch.name, rule)
    ends = []
    for host in (sender, receiver):
        with system.in_namespace(host.pid):
            ends.append(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
            ends[-1].bind((host.defaultIntf().name, ETHERTYPE))
    ends[1].settimeout(0.02)

    def arrives() -> bool:
        ends[0].send(FRAME)
        try:
            return ends[1].recv(2048) == FRAME
        except TimeoutError:
            return False

    system.wait_until(arrives, "the first packet")


def main(report: Callable[[Message], None]) -> None:
    """Run the way that the first argument names, in the folder that the second names."""
    way = {"stock": stock, "network": network, "whole": whole}[sys.argv[1]]
    way(load_topology("gscale"), Path(sys.argv[2]))
    report({"kind": "carried"})


if __name__ == "__main__":
    sandbox.serve(main)
