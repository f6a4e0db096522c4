"""Probe streams: tiny packets that follow a flow's real rules, but skip every queue."""

import json
import struct
import subprocess
from pathlib import Path

from controller.fabric import DSCP
from testbed.dataplane.network import Network
from testbed.machine import system
from testbed.packets import PROBE_PERIOD_S, PROBE_PROTOCOL
from testbed.traffic.streams import Target

SLOW_EVERY = 13  # an unmarked probe is sent once in this many of the real clock's periods


class Probes:
    """Starts the process that sends probes, and tells it which streams to send."""

    def __init__(self, network: Network, log: Path, period_s: float) -> None:
        self._network = network
        self._slow_every = round(SLOW_EVERY * PROBE_PERIOD_S / period_s)
        command = system.python("testbed.measurement.probe_sender", str(period_s))
        self.process = system.spawn(command, log, stdin=subprocess.PIPE, bufsize=0)
        self.targets: list[Target] = []  # by stream number
        self.running: dict[Target, int] = {}

    def start(self, target: Target) -> int:
        """Start probing `target`, unless that is under way, and return its stream's number."""
        if target not in self.running:
            number = self.running[target] = len(self.targets)
            self.targets.append(target)
            site = target.flow.src
            self._send_command(
                number=number,
                pid=self._network.hosts[site].pid,
                interface=self._network.host_interface(site),
                every=1 if target.marked else self._slow_every,
                frame=self._frame(target, number).hex(),
            )
        return self.running[target]

    def stop(self, target: Target) -> None:
        """Stop probing `target`. Raises `KeyError` if it is not being probed."""
        self._send_command(number=self.running.pop(target))

    def _send_command(self, **order: object) -> None:
        assert self.process.stdin
        self.process.stdin.write(json.dumps(order).encode() + b"\n")

    def _frame(self, target: Target, number: int) -> bytes:
        fabric, flow = self._network.fabric, target.flow
        ethernet = fabric.host_mac(flow.src).to_bytes(6) * 2 + b"\x08\x00"
        src, dst = fabric.address(flow.src), fabric.address(flow.dst) | target.slot
        dscp = DSCP[flow.cls] if target.marked else 0
        ip = struct.pack("!BBH4xBB2xII", 0x45, dscp << 2, 46, 64, PROBE_PROTOCOL, src, dst)
        return ethernet + ip + struct.pack("!I22x", number)
