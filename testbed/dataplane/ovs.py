"""The run's own Open vSwitch daemons."""

import os
import socket
import struct
from pathlib import Path

from testbed.machine import system
from testbed.machine.processes import Closer
from testbed.machine.requirements import TCMALLOC, has_tcmalloc
from testbed.machine.sandbox import LIVE

SO_RCVBUFFORCE = 33
SO_MEMINFO = 55
RECEIVE_BUFFER_BYTES = 2 << 20
# More revalidator threads would take every core of a small machine just when a link fails.
ONE_REVALIDATOR = "other_config:n-revalidator-threads=1"
FRESH_COUNTERS = "other_config:max-revalidator=100"  # rules' counters lag by up to this many ms


class OpenVSwitch:
    """Starts ovsdb-server and ovs-vswitchd. With `fresh_counters`, counters lag less."""

    def __init__(self, logs: Path, fresh_counters: bool = False) -> None:
        database, endpoint = LIVE / "conf.db", LIVE / "db.sock"
        self.log = logs / "ovs.log"
        system.run("ovsdb-tool", "create", str(database))
        command = ["ovsdb-server", str(database), f"--remote=punix:{endpoint}"]
        self.database = system.spawn(command, self.log)
        system.wait_until(endpoint.exists, "ovsdb-server")
        settings = [ONE_REVALIDATOR, FRESH_COUNTERS] if fresh_counters else [ONE_REVALIDATOR]
        system.run(
            "ovs-vsctl", "--no-wait", "--retry", "init", "--", "set", "Open_vSwitch", ".", *settings
        )
        # Every switch forwards in this one process, so it must not wait behind the hosts.
        command = ["nice", "-n", "-15", "ovs-vswitchd", f"unix:{endpoint}", "--pidfile"]
        environment = os.environ | ({"LD_PRELOAD": TCMALLOC} if has_tcmalloc() else {})
        self.daemon = system.spawn([*command, "-vsyslog:off"], self.log, env=environment)
        self._port_sockets: list[socket.socket] = []

    def adopt_port_sockets(self) -> None:
        """Borrow the sockets that the userspace datapath reads, to count and prevent their drops.

        The stock buffer holds under 100 packets, and its only setting is host-wide.
        """
        for port in system.borrow_sockets(self.daemon.pid, "packet"):
            port.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, RECEIVE_BUFFER_BYTES)
            self._port_sockets.append(port)

    def closers(self) -> list[Closer]:
        """Return a function to close each socket that `adopt_port_sockets` borrowed."""
        return [port.close for port in self._port_sockets]

    def unread_packets(self) -> int:
        """Packets dropped so far because the daemon did not read them in time."""
        infos = (port.getsockopt(socket.SOL_SOCKET, SO_MEMINFO, 36) for port in self._port_sockets)
        return sum(struct.unpack("9I", info)[8] for info in infos)
