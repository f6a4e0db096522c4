"""The kernel's half runs wherever the kernel has it, as the virtual clock's does."""

import os
import shutil

import dpkt
import pytest
from pytest import approx

from experiments.emulation.run import run_scenario
from experiments.loader.file import load_scenario
from testbed.dataplane import ovs_queues
from testbed.machine import datapath
from tests.emulation import CLOCK, HEADER, at, emulate, inside, link_total, slack
from topos.errors import SwanbedError

CAN_TRY = hasattr(os, "geteuid") and os.geteuid() == 0 and shutil.which("unshare")
HERE = ["userspace", *["kernel"] * bool(CAN_TRY and not datapath.missing_modules())]
if CLOCK == "virtual":
    HERE.remove("userspace")

SLOW_DIAMOND = HEADER + "A,B,1000,10\nB,D,1000,15\nA,C,1000,20\nC,D,1000,20\n"
SCENARIO = """
duration: 4s
control: {scheme: shortest-path, slots: 4}
emulation: {datapath: %s, queue_packets: 20}
traffic:
  - {src: A, dst: D, protocol: tcp, demand: 3000}
  - {src: D, dst: A, class: interactive, protocol: udp, demand: 300}
events: [{at: 2.5s, link_down: [B, D]}]
"""


@pytest.mark.emulation
@pytest.mark.datapath
@pytest.mark.parametrize("chosen", HERE)
def test_each_datapath_gives_the_same_answers_and_is_recorded(tmp_path, chosen):
    seen = []

    def look(_):
        seen[:] = inside("ip", "-brief", "link"), inside("ovs-vsctl", "list", "QoS")

    options = {"on_message": at(0.1, look), "captured": [("A", "B")]}
    results = emulate(tmp_path, SCENARIO % chosen, SLOW_DIAMOND, 0.003, **options)
    kernel = chosen == "kernel"
    assert results.summary["host"]["datapath"] == chosen
    assert ("ovs-system" in seen[0], "ovs-netdev" in seen[0]) == (kernel, not kernel)
    assert seen[1].count("linux-htb") == 8 * kernel
    assert results.summary["host"]["delay"] == ("netem" if kernel else "relay")
    assert 49.5 < results.summary["round_trips"][0]["measured_ms"] < slack(70, 50.2)
    # TCP must hear of a full queue by loss, as across a real network, and not through its socket.
    assert link_total(results, ("A", "B"), "drops", 0, 2.4) > 0
    assert results.throughput_mbps(0, 2.4) == approx([1000, 300], rel=slack(0.06, 0.01))
    assert 0 < results.summary["events"][0]["outage_ms"] < slack(400, 200)
    assert results.throughput_mbps(3.2, 4)[1] == approx(300, rel=0.1)
    assert link_total(results, ("C", "D"), "load", 3) > 0
    with (results.folder / "pcap/s1-s2.pcap").open("rb") as file:
        frames = [dpkt.ethernet.Ethernet(frame) for _, frame in dpkt.pcap.Reader(file)]
    assert sum(hasattr(frame, "vlan_tags") for frame in frames) > 400


def test_the_kernel_is_used_only_if_it_has_everything(monkeypatch, tmp_path):
    monkeypatch.setattr(datapath, "TUN", tmp_path)
    monkeypatch.setattr(datapath, "missing_modules", lambda: ())
    assert [*map(datapath.choose, ("auto", "userspace"))] == ["kernel", "userspace"]
    monkeypatch.setattr(datapath, "missing_modules", lambda: ("sch_netem",))
    assert datapath.choose("auto") == "userspace"
    monkeypatch.setattr(datapath, "TUN", tmp_path / "absent")
    with pytest.raises(SwanbedError, match="modprobe tun"):
        datapath.choose("auto")


@pytest.mark.emulation
def test_a_forced_kernel_datapath_is_never_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(datapath, "missing_modules", lambda: ("openvswitch",))
    with pytest.raises(SwanbedError, match="lacks: openvswitch"):
        run_scenario(load_scenario("smoke").with_emulation(datapath="kernel"), tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("mbps", "mtu"), [(0.5, 1600), (12, 7500), (1000, 65535)])
def test_a_port_bursts_for_five_milliseconds_within_what_a_veth_allows(mbps, mtu):
    assert ovs_queues.mtu(mbps * 1e6) == mtu
