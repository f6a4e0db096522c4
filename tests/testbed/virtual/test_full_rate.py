"""What only the virtual clock can show: true rates, and times to the millisecond."""

import pytest
from pytest import approx

from experiments.analysis import packet_accounting
from tests.emulation import HEADER, LINE, link_total, virtually

pytestmark = pytest.mark.virtual

FAR = HEADER + "A,B,1000,20\nB,D,1000,35\nA,C,1000,40\nC,D,1000,40\n"


def failed(results):
    return [c["name"] for c in results.summary["fidelity"]["checks"] if not c["passed"]]


def test_a_gigabit_link_carries_a_gigabit_and_every_packet_is_accounted_for(tmp_path):
    # Each flow sends more than 65,536 packets, so their IP ids repeat while some are missing.
    text = """
duration: 1.5s
control: {scheme: shortest-path}
traffic:
  - {src: A, dst: C, class: interactive, protocol: udp, demand: 600}
  - {src: A, dst: C, class: background, protocol: udp, demand: 1000}
"""
    results = virtually(tmp_path, text, LINE, scale=None)
    assert (results.summary["scale"], results.summary["clock"]) == (1, "virtual")
    assert failed(results) == []
    assert results.throughput_mbps() == approx([600, 400], abs=0.5)
    assert results.loss_percent() == approx([0, 60], abs=0.1)
    assert results.series.between(0, 1.5).sent.sum() == approx(1600e6 / 8 / 1514 * 1.5, rel=1e-3)
    (record,) = results.lines("raw/books.jsonl")
    assert packet_accounting.check(results, record).passed
    assert sum(record["lost"]) + sum(record["lost_after_end"]) == record["drops"][0][3]
    assert max(sample.backlog_packets for sample in results.links) == approx(4128, abs=2)  # 50 ms


@pytest.mark.parametrize(("size", "packets"), [("queue: 10ms", 83), ("queue_bytes: 302800", 200)])
def test_a_queue_holds_the_time_or_the_bytes_that_it_is_given(tmp_path, size, packets):
    text = f"""
duration: 0.5s
control: {{scheme: shortest-path}}
emulation: {{{size}}}
traffic: [{{src: C, dst: B, protocol: udp, demand: unbounded}}]
"""
    results = virtually(tmp_path, text, LINE, scale=0.1)
    assert max(sample.backlog_packets for sample in results.links) in (packets - 1, packets)
    assert results.throughput_mbps() == approx([1000], abs=3)


def test_an_outage_with_no_controller_is_the_failed_links_delay(tmp_path):
    text = """
duration: 1s
control: {backups: 0}
traffic: [{src: A, dst: D, protocol: udp, demand: 500}]
events: [{at: 0s, kill: controller}, {at: 0s, kill: agent}, {at: 0.5s, link_down: [B, D]}]
"""
    results = virtually(tmp_path, text, FAR, scale=1)
    event = results.summary["events"][-1]
    assert (event["outage_ms"], event["outage_resolution_ms"]) == (approx(35, abs=1.1), 1)
    assert results.series.lost.sum() == approx(500e6 / 8 / 1514 * 0.035, rel=0.03)


def test_one_tcp_connection_is_at_its_rate_from_time_0_over_a_long_path(tmp_path):
    # Its window must be 10 MB, which is more than Linux allows by default.
    text = "duration: 0.5s\ncontrol: {slots: 1}\ntraffic: [{src: A, dst: D, demand: 700}]"
    results = virtually(tmp_path, text, FAR, scale=1)
    assert results.throughput_mbps() == approx([700], rel=0.005)
    assert failed(results) == []
    assert link_total(results, None, "drops") == 0
