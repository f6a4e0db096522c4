"""Who gets through a full queue: the relay's by itself, and each datapath's with real packets."""

import random
import struct
import subprocess
from collections import Counter

import dpkt
import pytest
from pytest import approx

from experiments.benchmarks.invariants import violations
from testbed.dataplane import ovs_queues, relay
from testbed.packets import LABELLED_BYTES
from tests.emulation import HEADER, emulate, virtually


def frame(flow, number, queue=0, length=1500):
    tag = struct.pack("!12xHHH2xH5xB", 0x8100, (7 - queue) << 13, 0x0800, length, 17)
    return (tag + struct.pack("!II", flow, number)).ljust(LABELLED_BYTES)


def through(rates, limits=(50,), queues=None, seconds=40):
    """The flow and number of each packet that evenly paced senders get through 1,000 a second."""
    random.seed(0)
    port, left = relay.Port(8000 * LABELLED_BYTES, list(limits)), []
    arrivals = (
        (1 + n / rate + flow * 1e-5, flow, n)
        for flow, rate in enumerate(rates)
        for n in range(seconds * rate)
    )
    for now, flow, number in sorted(arrivals):
        left += port.send([frame(flow, number, queues[flow] if queues else 0)], now)
    sent, dropped, waiting = map(sum, zip(*port.counters(), strict=True))
    assert (sent, len(left) + dropped + waiting) == (
        LABELLED_BYTES * len(left),
        seconds * sum(rates),
    )
    return [struct.unpack_from("!II", each, 28) for each in left]


@pytest.mark.parametrize("rates", [(500, 500, 500, 500), (1000, 1000), (750, 750), (2000, 250)])
@pytest.mark.parametrize("at_random", [True, False])
def test_flows_share_in_proportion_only_if_drops_are_random(monkeypatch, rates, at_random):
    if not at_random:
        monkeypatch.setattr(relay, "DROP_AMONG", 1)
    left = through(rates)
    counts = Counter(flow for flow, _ in left)
    fair = approx([40_000 * rate / sum(rates) for rate in rates], rel=0.05)
    assert ([counts[flow] for flow in range(len(rates))] == fair) == at_random
    own = [number for flow, number in left if flow == 0]
    assert own == sorted(own)


def test_a_higher_queue_loses_nothing_and_small_packets_never_wait():
    counts = Counter(flow for flow, _ in through((900, 600), [20] * 8, queues=(5, 1), seconds=10))
    assert [counts[0], counts[1]] == approx([4000, 6000], abs=25)
    port = relay.Port(1, [2])
    assert (
        port.send([frame(0, n) for n in range(9)] + [probe := frame(1, 0, length=46)], 1e6)[-1]
        == probe
    )
    assert port.waiting == 2


FOUR = HEADER + "".join(f"{site},M,1000,1\n" for site in "ABCD") + "M,Z,1000,1\n"


@pytest.mark.emulation
@pytest.mark.datapath
def test_equal_udp_flows_get_equal_shares(tmp_path):
    entries = ", ".join(f"{{src: {s}, dst: Z, protocol: udp, demand: 500}}" for s in "ABCD")
    text = f"duration: 4s\ncontrol: {{scheme: shortest-path}}\ntraffic: [{entries}]"
    results = emulate(tmp_path, text, FOUR, scale=0.008)
    # Each gets 660 packets through, give or take 16.
    assert results.throughput_mbps() == approx([250] * 4, rel=0.12)
    results.series.lost[:, 0], results.series.lost[:, 1] = 0, results.series.sent[:, 1]
    assert any("through a queue that passed" in problem for problem in violations(results))


SWAP = """
topology: 5dc
duration: 3s
control: {updates: one-shot}
emulation: {slow_switches: {FL: 500ms}}
traffic:
  - {src: NY, dst: BA, demand: 800Mbps, split: [{path: [NY, BA], weight: 1}]}
  - {src: FL, dst: BA, demand: 800Mbps, split: [{path: [FL, BA], weight: 1}]}
events:
  - {at: 1s, split: {src: NY, dst: BA, tunnels: [{path: [NY, FL, BA], weight: 1}]}}
  - {at: 1s, split: {src: FL, dst: BA, tunnels: [{path: [FL, NY, BA], weight: 1}]}}
"""


@pytest.mark.virtual
def test_equal_tcp_flows_lose_alike_and_are_not_reordered(tmp_path):
    results = virtually(tmp_path, SWAP, scale=0.02, captured=[("FL", "BA")])
    first, second = results.loss_percent()
    assert 2 < first == approx(second, rel=0.4)
    with (results.folder / "pcap/s4-s5.pcap").open("rb") as file:
        packets = [dpkt.ethernet.Ethernet(frame).data for _, frame in dpkt.pcap.Reader(file)]
    last, data = {}, [p for p in packets if isinstance(p, dpkt.ip.IP) and p.len == 1500]
    for packet in data:  # a connection numbers its packets, and those that it sends again too
        key = packet.src, packet.data.sport
        assert (packet.id - last.get(key, packet.id - 1)) % 65536 < 32768
        last[key] = packet.id
    assert len(data) > 1000


@pytest.mark.virtual
@pytest.mark.parametrize("packets", [2, 8, 50, 4128, 1_300_000])
def test_a_kernel_that_is_not_ours_takes_a_queue_of_any_size(packets):
    queue = next(ovs_queues.queue_commands("lo", 12e6, [packets], virtual=False))
    script = "qdisc add dev lo root handle 1: htb\nclass add dev lo classid 1:1 htb rate 12mbit\n"
    command = ["unshare", "--net", "tc", "-batch", "-"]
    text = f"{script}{queue}\nqdisc show\n"
    done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=60)
    assert "qdisc red 10:" in done.stdout, done.stderr
