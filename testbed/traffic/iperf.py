"""An iperf3 client and server for each stream. They make the packets; the taps measure them."""

import json
import math
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import cache
from ipaddress import IPv4Address
from pathlib import Path

from testbed.dataplane.network import Network
from testbed.machine import system
from testbed.machine.requirements import printed_by
from testbed.packets import FRAME_BYTES, TCP_PAYLOAD, UDP_PAYLOAD
from testbed.traffic.streams import Stream
from topos.errors import SwanbedError

LONGEST_S = 86400  # the longest duration or timeout that iperf3 accepts
PACING_SLACK = 1.04  # a pacing timer that fires late is never made up for
PATIENCE_S = 20
FASTEST_PACE = 1e10
SO_MAX_PACING_RATE, UDP_SEGMENT = 47, 103
NICENESS = 5  # so that the many iperf3 processes do not starve the one that takes samples
LARGEST_READ_BYTES = 1 << 19
ALL_READS_BYTES = 1 << 28  # batches wait in the guest's memory, so many connections get small ones


class Batches:
    """How many bytes iperf3 moves in one system call: the most that all `streams` have room for.

    On the virtual clock a system call costs as much as many packets do, and takes no time. So there
    iperf3 writes and reads in batches, and the kernel cuts them into packets that the stream's
    token buckets pace one by one. The network sees the same packets as it does without batches.
    """

    def __init__(self, streams: Sequence[Stream]) -> None:
        connections = sum(len(s.slots) for s in streams if s.sender.protocol == "tcp")
        self.read_bytes = min(ALL_READS_BYTES // max(connections, 1), LARGEST_READ_BYTES)
        """What a receiver of TCP sleeps for. It still acknowledges at once."""

    def write_bytes(self, protocol: str) -> int:
        """Return how much a sender writes at once."""
        if protocol == "udp":
            return 44 * UDP_PAYLOAD  # the most that one datagram can hold
        return max(self.read_bytes // TCP_PAYLOAD, 1) * TCP_PAYLOAD

    def sysctls(self) -> dict[str, object]:
        """Return a host's settings for TCP."""
        return {
            "ipv4/tcp_notsent_lowat": max(2 * self.read_bytes, 4 * TCP_PAYLOAD),
            # Windows must not be what limits a gigabit connection across an ocean.
            "ipv4/tcp_rmem": f"4096 {1 << 27} {1 << 29}",
            "ipv4/tcp_wmem": f"4096 {1 << 20} {1 << 29}",
        }


@cache
def _usage() -> str:
    return printed_by("iperf3", "--help")


def _patience(option: str) -> list[str]:
    """Return `option` at its longest time, if this iperf3 has it. 3.9 has neither timeout."""
    return [option, str(LONGEST_S * 1000)] if option in _usage() else []


def server_command(stream: Stream) -> list[str]:
    """Return the command for the iperf3 server that receives `stream` and then exits."""
    return [
        *(
            "iperf3",
            "--server",
            "--one-off",
            "--json",
            "--interval",
            "0",
            "--port",
            str(stream.port),
        ),
        *("--bind", stream.bound),
        *_patience("--rcv-timeout"),  # a stream may be paused or cut off for long
    ]


def client_command(
    stream: Stream, peak_bits_per_s: float, lifetime_s: float, batches: Batches | None = None
) -> list[str]:
    """Return the command that sends `stream` for `lifetime_s`. TCP is paced to its peak rate."""
    time_s = math.ceil(lifetime_s) if lifetime_s <= LONGEST_S else 0  # 0: until it is stopped
    command = [
        *("iperf3", "--client", str(IPv4Address(stream.address)), "--port", str(stream.port)),
        *("--json", "--interval", "0", "--time", str(time_s)),
        *("--cport", str(stream.first_port)),
    ]
    protocol = stream.sender.protocol
    one_packet = UDP_PAYLOAD if protocol == "udp" else TCP_PAYLOAD
    length = batches.write_bytes(protocol) if batches else one_packet
    if protocol == "udp":
        return [*command, "--udp", "--bitrate", "0", "--length", str(length)]
    command += ["--parallel", str(len(stream.slots)), "--length", str(length)]
    command += ["--congestion", stream.sender.congestion_control]
    if batches:  # one write at a time, since a second would find the socket full
        command += ["--zerocopy", "--bitrate", "0/1"]
    command += _patience("--snd-timeout")  # or TCP gives up after 15 minutes cut off
    if math.isfinite(peak_bits_per_s):
        command += ["--fq-rate", str(_pace_bits_per_s(stream, peak_bits_per_s))]
    return command


def _pace_bits_per_s(stream: Stream, peak_bits_per_s: float) -> int:
    """Return one TCP connection's pace: an equal part of the peak, so none takes another's."""
    each = peak_bits_per_s / len(stream.slots) * PACING_SLACK
    payload = each * TCP_PAYLOAD / FRAME_BYTES  # which is what the kernel paces
    return round(min(max(payload, 1000), FASTEST_PACE))


def failure(output: str, status: int = 0) -> str:
    """Return why iperf3 ended, mostly from its output, since 3.12 can exit 0 on failure."""
    if status < 0:
        return f"it was killed by signal {-status} ({signal.strsignal(-status)})"
    if "unrecognized option" in output:  # and then pages of usage
        return "it is too old; swanbed needs iperf3 3.9 or later"
    try:
        # A UDP client's report follows a warning about the size of its datagrams.
        return str(json.JSONDecoder().raw_decode(output, output.index("{"))[0]["error"])
    except (ValueError, KeyError):
        return " ".join(output.split())[-200:] or "it left no message"


class Iperf:
    """Runs the iperf3 processes on the hosts, with their reports written to `folder`."""

    def __init__(self, network: Network, folder: Path, batches: Batches | None = None) -> None:
        self._network = network
        self._batches = batches
        self.lenient = False
        """Whether a stream that cannot connect is `abandoned`, and no error."""
        self.abandoned: set[int] = set()
        self._folder = folder
        self._running: list[tuple[Stream, Path, subprocess.Popen[bytes]]] = []
        self._clients: dict[int, tuple[int, float]] = {}  # by stream: process, and peak rate

    def start(self, streams: Sequence[Stream], peaks: Sequence[float], lifetime_s: float) -> None:
        """Start the servers, then the clients. `peaks` is each stream's top rate in real bit/s."""
        for stream in streams:
            self._spawn(stream, "server", stream.sender.dst, server_command(stream))
        for site, host in self._network.hosts.items():
            self._await_listeners(host.pid, [s.port for s in streams if s.sender.dst == site])
        for stream, peak in zip(streams, peaks, strict=True):
            command = client_command(stream, peak, lifetime_s, self._batches)
            self._spawn(stream, "client", stream.sender.src, command)
            self._clients[stream.index] = (self._running[-1][2].pid, peak)

    def cut_datagrams(self, streams: Sequence[Stream]) -> None:
        """Wait for these UDP senders' sockets, and have their batches cut into packets."""
        waiting = {stream.index for stream in streams}
        cut = (socket.SOL_UDP, UDP_SEGMENT, UDP_PAYLOAD)

        def uncut() -> Collection[int]:
            for index in sorted(waiting - self.abandoned):
                if system.set_socket_option(self._clients[index][0], "udp", *cut):
                    waiting.remove(index)
            return waiting

        self.wait_for(uncut, "iperf3 to open its sockets", 30)

    def wait_for(self, waiting: Callable[[], Collection[int]], what: str, timeout_s: float) -> None:
        """Wait until `waiting()` gives no stream. If `lenient`, give up on the late ones."""
        until = time.monotonic() + (PATIENCE_S if self.lenient else math.inf)

        def done() -> bool:
            self.check()
            if time.monotonic() > until:
                self._abandon(waiting())
            return self.abandoned.issuperset(waiting())

        system.wait_until(done, what, timeout_s)

    def _abandon(self, streams: Collection[int]) -> None:
        self.abandoned.update(streams)
        for stream, _, process in self._running:
            if stream.index in streams:
                process.kill()
                self._clients.pop(stream.index, None)
        self._running = [each for each in self._running if each[0].index not in streams]

    def hold(self, stream: Stream) -> None:
        """Stop a sender whose connections are open, until `release`, and batch its reads."""
        server, client = (process for each, _, process in self._running if each is stream)
        client.send_signal(signal.SIGSTOP)
        if stream.sender.protocol == "tcp" and self._batches:
            size = self._batches.read_bytes
            system.set_socket_option(server.pid, "tcp", socket.SOL_SOCKET, socket.SO_RCVLOWAT, size)

    def release(self) -> None:
        """Let every sender that was held go on."""
        for pid, _ in self._clients.values():
            os.kill(pid, signal.SIGCONT)

    def lower_priority(self) -> None:
        """Lower the CPU priority of every iperf3 process. Call it once connections are open.

        That changes no result: sockets buffer its packets, and the taps measure before it receives.
        """
        for stream, _, process in self._running:
            receives = process.pid != self._clients[stream.index][0]
            idle = receives and stream.sender.protocol == "udp"  # no sender waits for it
            system.schedule(process.pid, os.SCHED_IDLE if idle else os.SCHED_BATCH, NICENESS)

    def raise_pacing(self, stream: Stream, bits_per_s: float) -> None:
        """Raise a TCP stream's pacing to `bits_per_s`, if that is above its peak so far.

        A running iperf3 cannot be told, so the pace is set on its sockets.
        """
        pid, peak = self._clients.get(stream.index, (0, math.inf))  # it may have no path
        if stream.sender.protocol == "tcp" and bits_per_s > peak:
            self._clients[stream.index] = (pid, bits_per_s)
            pace = _pace_bits_per_s(stream, bits_per_s) // 8
            system.set_socket_option(pid, "tcp", socket.SOL_SOCKET, SO_MAX_PACING_RATE, pace)

    def check(self) -> None:
        """Raise `SwanbedError`, with the reason, if any client or server has ended."""
        for stream, log, process in self._running:
            if process.poll() is not None and self.lenient:
                self._abandon([stream.index])
            elif process.poll() is not None:
                reason = failure(log.read_text(errors="replace"), process.returncode)
                raise SwanbedError(f"iperf3 for {stream.sender.flow} ended early: {reason}")

    def stop(self) -> None:
        """Ask every process to write its report and exit, and wait up to a second for that."""
        for _, _, process in self._running:
            process.terminate()
        with suppress(SwanbedError):
            system.wait_until(lambda: all(p.poll() is not None for *_, p in self._running), "", 1)

    def _await_listeners(self, pid: int, ports: Sequence[int]) -> None:
        def ready() -> bool:
            self.check()
            table = Path(f"/proc/{pid}/net/tcp").read_text()
            return sum(table.count(f":{port:04X} 0") for port in set(ports)) >= len(ports)

        system.wait_until(ready, "iperf3 servers")

    def _spawn(self, stream: Stream, role: str, site: str, command: list[str]) -> None:
        log = self._folder / f"iperf3-{stream.index}-{role}.json"
        with system.in_namespace(self._network.hosts[site].pid):
            self._running.append((stream, log, system.spawn(command, log)))
