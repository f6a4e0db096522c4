"""Where iperf3, tc, the kernel and Open vSwitch have limits of their own."""

import itertools
import math
import re
import resource
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from controller.fabric import MAX_SITES, Fabric, Wire
from experiments.loader.file import load_scenario
from experiments.recording.recorder import Recorder
from testbed.dataplane import queues
from testbed.dataplane.userspace_links import tap_name
from testbed.machine import system
from testbed.machine.processes import take_down
from testbed.machine.sandbox import Sandbox
from testbed.measurement.probes import Probes
from testbed.measurement.taps import FRAMES, Tap
from testbed.settings import Sender
from testbed.traffic import iperf
from testbed.traffic.needs import BucketCounters, counted_between
from testbed.traffic.streams import MAX_SENDERS_AT_A_SITE, Stream, Target, lay_out
from topos.errors import InputError, SwanbedError
from topos.load import load_topology
from topos.model import Flow

SENDER = Sender(src="HK", dst="LA", demand_mbps=1)
# From iperf3 3.12, whose server was killed. It exited with status 0.
UDP_CLIENT = """\
warning: UDP block size 1472 exceeds TCP MSS 1448, may result in fragmentation / drops
{
	"intervals":	[],
	"end":	{
	},
	"error":	"control socket has closed unexpectedly"
}
"""
INSIDE = """
import resource
from controller.fabric import Fabric
from testbed.machine import sandbox, system
from testbed.dataplane.faults import Faults
from testbed.dataplane.network import Network
from testbed.dataplane.ovs import OpenVSwitch
from topos.load import load_topology

def job(report):
    report({"kind": "files", "limit": resource.getrlimit(resource.RLIMIT_NOFILE)[0]})
    OpenVSwitch(sandbox.LIVE)
    network = Network(Fabric(load_topology("5dc")))
    network.start_switches()
    faults = Faults(network)
    for up in (False, True):
        faults.set_switch("HK", up)
    waits = system.run("ovs-vsctl", "--columns=max_backoff", "list", "Controller")
    report({"kind": "waits", "ms": waits.split()[2::3]})

sandbox.serve(job)
"""


@pytest.fixture
def namespace():
    """The test runs in a network of its own, with the devices `near` and `far`."""
    command = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        with system.in_namespace(holder.pid):
            pair = "link add near up type veth peer name far"
            system.batch("ip", ["link set lo up", pair, "link set far up"])
            yield holder.pid


def test_iperf_is_understood_after_a_warning_and_after_a_signal():
    assert iperf.failure(UDP_CLIENT) == "control socket has closed unexpectedly"
    assert "3.9" in iperf.failure("iperf3: unrecognized option '--fq-rate'" + " usage" * 99, 1)
    assert "signal 9" in iperf.failure(UDP_CLIENT.partition("{")[0], -9)


@pytest.mark.parametrize("usage", ["--rcv-timeout # --snd-timeout #", "--connect-timeout #"])
def test_iperf_is_given_only_the_timeouts_that_it_has(monkeypatch, usage):
    monkeypatch.setattr(iperf, "_usage", lambda: usage)
    stream = Stream(0, SENDER, 1, 1024, (0,))
    words = iperf.server_command(stream) + iperf.client_command(stream, math.inf, 1)
    assert sum(word.endswith("-timeout") for word in words) == (2 if "rcv" in usage else 0)


def test_iperf_lasts_for_a_run_of_over_a_day():
    def time_s(lifetime_s):
        command = iperf.client_command(Stream(0, SENDER, 1, 1024, (0,)), math.inf, lifetime_s)
        return command[command.index("--time") + 1]

    assert [time_s(seconds) for seconds in (9.5, 86400, 86401)] == ["10", "86400", "0"]


def test_the_largest_network_fits_names_ports_and_iperf():
    sites = [f"site {number}" for number in range(MAX_SITES)]
    fabric = Fabric(SimpleNamespace(sites=sites, planes=2))
    assert len(tap_name(fabric.interface(Wire(sites[-1], sites[-2], 1)))) <= 15
    sender = Sender(src=sites[0], dst=sites[1], demand_mbps=1)
    *_, before, last = lay_out(fabric, [sender] * MAX_SENDERS_AT_A_SITE, slots=64)
    assert len(last.slots) <= min(128, last.first_port - before.first_port)
    assert last.first_port + len(last.slots) < 40000  # where the hosts' own ports begin


def test_a_sender_can_keep_to_one_slot():
    fabric = Fabric(SimpleNamespace(sites=["A", "B"], planes=1))
    spread, kept = (Sender(src="A", dst="B", demand_mbps=1, slot=slot) for slot in (None, 2))
    assert [sorted(each.slots) for each in lay_out(fabric, [spread, kept], 3)] == [[0, 1, 2], [2]]
    with pytest.raises(InputError, match="no slot 2"):
        lay_out(fabric, [kept], 2)


def test_counts_of_32_bits_wrap(tmp_path):
    before, after = BucketCounters(1 << 40, 2**32 - 3), BucketCounters((1 << 40) + 9, 4)
    assert counted_between(before, after) == (9, 7)
    samples = (
        (time_s, {Wire("A", "B"): [queues.QueueCounters(0, drops, 0)]})
        for time_s, drops in ((0, 2**32 - 3), (1, 4))
    )
    (tmp_path / "raw").mkdir()
    Recorder(tmp_path, load_scenario("smoke"), 1).queues(*samples)
    header, row = (line.split(",") for line in (tmp_path / "links.csv").read_text().split())
    assert row[header.index("drops")] == "7"


@pytest.mark.emulation
def test_a_failed_batch_names_its_command(namespace):
    with pytest.raises(SwanbedError, match=r"File exists.*`link add far type ifb`"):
        system.batch("ip", ["link set lo up", "link add far type ifb", "link set lo up"])


@pytest.mark.emulation
def test_probe_streams_are_told_apart_beyond_16_bits(namespace):
    probes = SimpleNamespace(_network=SimpleNamespace(fabric=Fabric(load_topology("5dc"))))
    tap, seen = Tap("far"), []
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as sender:
        for number in (7, 70_000):
            sender.sendto(Probes._frame(probes, Target(Flow("HK", "LA"), 0), number), ("near", 0))
    system.wait_until(lambda: seen.extend(tap.read()["port"]) or len(seen) == 2, "probes", 5)
    assert seen == [7, 70_000]


@pytest.mark.emulation
def test_a_tap_reads_each_packet_once_all_round_its_ring(namespace):
    probes = SimpleNamespace(_network=SimpleNamespace(fabric=Fabric(load_topology("5dc"))))
    system.batch("ip", ["link set near mtu 1000", "link set far mtu 1000"])  # too small for IPv6
    tap, numbers = Tap("near"), itertools.count()
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as sender:
        for count in (0, 700, 512, FRAMES - 1, FRAMES + 5, 3):
            sent = list(itertools.islice(numbers, count))
            for number in sent:
                frame = Probes._frame(probes, Target(Flow("HK", "LA"), 0), number)
                sender.sendto(frame, ("near", 0))
            assert tap.read()["port"].tolist() == sent[:FRAMES]
    assert tap.missed() == 5
    tap.close()


@pytest.mark.emulation
def test_taking_down_closes_what_a_process_held(namespace, tmp_path):
    def packet_sockets():
        return len(Path("/proc/thread-self/net/packet").read_text().splitlines()) - 1

    own, *given = (socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) for _ in range(9))
    holder = system.spawn(["sleep", "30"], tmp_path / "log", pass_fds=[s.fileno() for s in given])
    for each in given:
        each.close()
    assert packet_sockets() == 9
    take_down([holder, None], [own.close])
    assert (holder.poll(), packet_sockets()) == (-9, 0)


@pytest.mark.emulation
def test_a_connection_outlasts_tcps_patience(namespace, tmp_path):
    def flowing():
        """And the server's last word on the control connection has been acknowledged."""
        sent = re.search(r"bytes_acked:\d{5}", system.run("ss", "-ti", "sport", "1024"))
        return sent and "unacked" not in system.run("ss", "-ti", "sport", str(stream.port))

    system.batch("ip", ["link set lo mtu 1500"])
    network = SimpleNamespace(hosts=dict.fromkeys(("HK", "LA"), SimpleNamespace(pid=namespace)))
    traffic, stream = iperf.Iperf(network, tmp_path), Stream(0, SENDER, 0x7F000001, 1024, (0,))
    try:
        traffic.start([stream], [1e6], lifetime_s=1e6)
        system.wait_until(flowing, "data")
        cut = "add table ip t; add chain ip t c { type filter hook input priority 0; policy drop; }"
        system.run("nft", cut)
        # A fifth of a second, not 15 minutes. A container's own /proc/sys is read-only.
        impatient = "echo 0 >/proc/sys/net/ipv4/tcp_retries2"
        system.run("unshare", "--mount-proc", "sh", "-c", impatient)
        time.sleep(1.5)
        traffic.check()
    finally:
        traffic.stop()


@pytest.mark.emulation
def test_a_sandbox_has_files_to_spare_and_a_restarted_switch_retries_each_second(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(system, "python", lambda _: [sys.executable, "-P", "-c", INSIDE])
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, hard))
    try:
        with Sandbox("", [], tmp_path / "log") as box:
            files, waits = box.messages(60)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    assert files["limit"] >= min(hard, 16384)
    assert waits["ms"] == ["1000"] * 5
