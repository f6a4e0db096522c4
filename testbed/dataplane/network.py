"""The fabric in Mininet: a switch and a host for each site, and the links between them."""

from collections.abc import Sequence
from typing import Any

from testbed.dataplane import distutils_shim  # noqa: F401

# isort: split
from mininet.link import Intf, Link, OVSIntf
from mininet.net import Mininet
from mininet.node import Host, Node, OVSSwitch, RemoteController

from controller.fabric import CROSS_PORT, HOST_PORT, PLANE_BIT, Fabric, Switch, cables, mac_text
from controller.ipc.spec import OPENFLOW_PORT
from testbed.machine import system
from testbed.machine.datapath import Datapath

WAN_MTU = 1600  # room for the label
ROUTER_IDS = 0x1000
FIRST_UPLINK = 2
CONTROLLER = f"tcp:127.0.0.1:{OPENFLOW_PORT}"
OF_THE_SHELL = ("shell", "pid", "stdin", "stdout", "pollOut")


class _BatchedLink(Link):
    """A link whose interfaces one `ip` process makes later, with all the others."""

    @classmethod
    def makeIntfPair(cls, *_: Any, **__: Any) -> None:
        pass


class _QuickShell(Node):
    """A node whose shell starts sooner: mnexec would close each possible descriptor in turn."""

    def startShell(self, mnopts: str | None = None) -> None:
        super().startShell(mnopts or "-d")

    def _popen(self, cmd: list[str], **params: Any) -> Any:
        return super()._popen(cmd, **params | {"close_fds": True})


class _Host(_QuickShell, Host):
    pass


class LazySwitch(OVSSwitch):
    """A switch with no shell until one is used. Shells take a sixth of a network's start-up."""

    def __init__(self, name: str, **options: Any) -> None:
        # Outside a namespace, Mininet would use the shell at once, to raise the loopback.
        super().__init__(name, **options | {"inNamespace": True})
        self.inNamespace = False
        self.controlIntf = Intf("lo", self, port=0, up=None)

    def startShell(self, mnopts: str | None = None) -> None:
        """Start nothing, but remove the shell's attributes so that their first use starts it."""
        for name in OF_THE_SHELL:
            delattr(self, name)

    def __getattr__(self, name: str) -> Any:
        if name not in OF_THE_SHELL:
            raise AttributeError(name)
        self.shell = None
        super().startShell()
        return getattr(self, name)


class _Agent(_QuickShell, RemoteController):
    def checkListening(self) -> None:
        pass  # switches keep trying, and the controller says when all have connected


class Network:
    """Creates a fabric's hosts and links. Nothing forwards until `start_switches` is called."""

    def __init__(self, fabric: Fabric, datapath: Datapath = "userspace") -> None:
        self.fabric = fabric
        self.datapath = datapath
        Mininet.inited = True  # or it would write host-wide sysctls
        self.mininet = Mininet(controller=None, host=_Host, link=_BatchedLink, build=False)
        self._commands: list[str] = []
        self.mininet.addController("c0", _Agent, ip="127.0.0.1", port=OPENFLOW_PORT)
        for switch in fabric.switches:
            self._add_switch(fabric.name(switch), fabric.datapath_id(switch))
        if fabric.planes > 1:
            for site in fabric.topology.sites:
                self._add_router(site)
        self.hosts = {site: self._add_host(site) for site in fabric.topology.sites}
        for wire in cables(fabric.wires):
            ends = [(fabric.name(w.switch), fabric.port(w.dst)) for w in (wire, wire.reverse)]
            near, far = self._link(*ends)
            self._commands += [
                f"link add {near} mtu {WAN_MTU} up type veth peer name {far} mtu {WAN_MTU}",
                f"link set {far} up",
            ]
        self._ports = [end for wire in cables(fabric.wires) for end in (wire, wire.reverse)]
        system.batch("ip", self._commands)

    def start_switches(self) -> None:
        """Create the bridges, point them at the agent, and give any site routers their rules."""
        for switch in self.mininet.switches:
            switch.start([] if switch.name.startswith("r") else self.mininet.controllers)
        OVSSwitch.batchStartup(self.mininet.switches, run=_run_shell)
        for site in self.fabric.topology.sites:
            self.route(site, range(self.fabric.planes))

    def start_bfd(self, detection_s: float) -> None:
        """Run BFD on every link, so that both ends notice a silent failure in `detection_s`.

        One end notices after four silent intervals, and the other hears of it in a fifth.
        """
        interval_ms = round(1000 * detection_s / 5)
        settings = f"bfd:enable=true bfd:mult=4 bfd:min_tx={interval_ms} bfd:min_rx={interval_ms}"
        names = map(self.fabric.interface, self._ports)
        commands = " ".join(f"-- set Interface {name} {settings}" for name in names)
        system.run("ovs-vsctl", *commands.split())

    def bfd_is_up(self) -> bool:
        """Return whether the BFD session of every link is up at both ends."""
        sessions = system.run("ovs-vsctl", "--bare", "--columns=bfd_status", "list", "Interface")
        states = [word for word in sessions.split() if word.startswith(("state=", "remote_state="))]
        return sum(state.endswith("=up") for state in states) == 2 * len(self._ports)

    def route(self, site: str, planes: Sequence[int]) -> None:
        """Have a site's router, if it has one, spread its host's packets over these planes."""
        if self.fabric.planes > 1:
            rules = [
                f"priority=1,actions=output:{HOST_PORT}",
                f"priority=2,in_port={HOST_PORT},actions=drop",
            ]
            for bit in range(2 if planes else 0):
                where = f"ip,nw_dst=0.0.0.{bit * PLANE_BIT}/0.0.0.{PLANE_BIT}"
                port = FIRST_UPLINK + planes[bit % len(planes)]
                rules.append(f"priority=3,in_port={HOST_PORT},{where},actions=output:{port}")
            command = ("ovs-ofctl", "-O", "OpenFlow13", "replace-flows", self._gateway(site), "-")
            system.run(*command, stdin="\n".join(rules))

    def host_port(self, site: str) -> str:
        """Return the device at the network's end of the link to a site's host."""
        return f"{self._gateway(site)}-eth{HOST_PORT}"

    def host_interface(self, site: str) -> str:
        """Return the device at the host's end of that site's link, such as `h3-eth0`."""
        return f"h{self.fabric.number[site]}-eth0"

    def _gateway(self, site: str) -> str:
        return f"{'r' if self.fabric.planes > 1 else 's'}{self.fabric.number[site]}"

    def _add_router(self, site: str) -> None:
        """Links within a site are patch ports: ample, and no packet crosses the kernel for them."""
        router = self._gateway(site)
        self._add_switch(router, ROUTER_IDS | self.fabric.number[site])
        names = [self.fabric.name(Switch(site, plane)) for plane in range(2)]
        for plane, name in enumerate(names):
            self._link((router, FIRST_UPLINK + plane), (name, HOST_PORT), intf=OVSIntf)
        self._link((names[0], CROSS_PORT), (names[1], CROSS_PORT), intf=OVSIntf)

    def _add_switch(self, name: str, datapath_id: int) -> None:
        self.mininet.addSwitch(
            name,
            LazySwitch,
            dpid=f"{datapath_id:x}",
            datapath="kernel" if self.datapath == "kernel" else "user",
            protocols="OpenFlow13",
            batch=True,
        )

    def _add_host(self, site: str) -> Any:
        host = self.mininet.addHost(f"h{self.fabric.number[site]}", ip=None)
        near, far = self._link((self._gateway(site), HOST_PORT), (host.name, 0))
        mac = mac_text(self.fabric.host_mac(site))
        self._commands.append(
            f"link add {near} up type veth peer name {far} address {mac} netns {host.pid}"
        )
        return host

    def _link(self, near: tuple[str, int], far: tuple[str, int], **options: Any) -> tuple[str, str]:
        link = self.mininet.addLink(
            near[0], far[0], near[1], far[1], addr1=None, addr2=None, up=None, **options
        )
        return link.intf1.name, link.intf2.name


def _run_shell(command: str, **_: Any) -> None:
    """Mininet's own runner logs a failure and goes on."""
    system.run("sh", stdin=command)
