"""Late packets, packet totals, outages from data packets, queue sizes and the scale's floor."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.fabric import CLASS_QUEUE, CONTROL_QUEUE, VICTIM_QUEUE
from testbed.dataplane import queues
from testbed.measurement import fidelity
from testbed.measurement.meter import CHUNK, LOST, Meter, MissingPackets, PacketTotals
from testbed.measurement.outages import onset_gap
from testbed.measurement.taps import PACKET
from testbed.packets import PACKET_MBIT, PROBE_PERIOD_S
from testbed.scale import choose_scale, too_slow, too_small
from testbed.settings import Emulation, Sender
from topos.model import Flow, Link, Node, Topology, TrafficClass

ADDRESS = 0x0A020100


def play(trips, end_s):
    """A trip is a key, a time of leaving, and a time of arrival or None."""
    seen = [(left, key, ADDRESS, 1, 1514, False, False) for key, left, _ in trips]
    seen += [(came, key, ADDRESS, 1, 1514, False, True) for key, _, came in trips if came]
    meter, lost = Meter([ADDRESS], zero=0), np.zeros(200, int)
    counted = PacketTotals(meter, 1)
    for tick in range(150):
        batch = np.array([p for p in seen if tick <= p[0] / 0.1 < tick + 1], PACKET)
        for interval in meter.feed(batch, (tick + 1) * 0.1):
            lost[round(10 * interval.start_s)] += interval.counts[LOST].sum()
        for start_s, _, _, count in meter.late_counts():
            lost[round(10 * start_s)] -= count
        counted.add_latest(end_s)
    return lost, {column: counts[0] for column, counts in counted.totals().items()}


@given(st.lists(st.tuples(st.integers(0, 3999), st.none() | st.integers(1, 9000)), max_size=40))
def test_only_a_packet_that_never_arrives_is_lost_and_the_totals_agree(journeys):
    trips = [
        (key, (left + 0.5) / 1000, took and (left + took + 0.5) / 1000)
        for key, (left, took) in enumerate(journeys)
    ]
    lost, totals = play(trips, end_s=3)
    never = [left // 100 for left, took in journeys if took is None]
    assert lost.tolist() == np.bincount(never, minlength=200).tolist()
    own = [came for _, left, came in trips if left < 3]
    assert totals == {
        "sent": len(own),
        "received": sum(came is not None and came < 3 for came in own),
        "lost": own.count(None),
        "queued": sum(came is not None and came >= 3 for came in own),
        "lost_after_end": len(never) - own.count(None),
    }


def test_a_key_that_comes_round_again_brings_back_only_the_later_packet():
    lost, totals = play([(7, 0.05, None), (7, 2.05, 6.05)], end_s=10)
    assert (lost[0], lost[20], totals["lost"]) == (1, 0, 1)


def numbered(first, count, clock=0.0):
    packets = np.zeros(count, PACKET)
    packets["key"], packets["dst"], packets["clock"] = np.arange(count) + first, ADDRESS, clock
    return packets


def test_a_queue_that_starves_at_a_true_gigabit_gives_its_packets_back():
    """The first 4,000 packets wait for ten seconds, and the 900,000 behind them are dropped."""
    meter = Meter([ADDRESS], zero=0)
    counted = PacketTotals(meter, 1)
    waiting = numbered(0, 4000, 10.05)
    waiting["delivered"] = True
    sent = [numbered(9000 * tick, 9000, tick / 10) for tick in range(100)]
    for tick, batch in enumerate([*sent, waiting, *[numbered(0, 0)] * 20], 1):
        meter.feed(batch, tick / 10)
        counted.add_latest(20)
    totals = counted.totals()
    assert (totals["sent"], totals["received"], totals["lost"]) == ([900_000], [4000], [896_000])


def test_only_the_oldest_missing_packets_are_forgotten():
    missing = MissingPackets(most=2 * CHUNK)
    for chunk in range(3):
        missing.add(numbered(chunk * CHUNK, CHUNK))
    keys = np.array([0, CHUNK, 2 * CHUNK], np.uint64)
    assert sorted(missing.recover(keys)["key"]) == [CHUNK, 2 * CHUNK]
    assert len(missing) == 2 * CHUNK - 2
    assert not len(missing.recover(keys))


@given(st.integers(0, 99), st.integers(1, 900), st.integers(5, 100))
def test_data_packets_bracket_the_true_outage(phase_ms, outage_ms, spacing_ms):
    sent_ms = np.arange(phase_ms % spacing_ms + 0.5, 2000, spacing_ms)
    gap = onset_gap(sent_ms / 1000, sent_ms < outage_ms, 0, 0.0001, 2, PROBE_PERIOD_S)
    shown_ms = 1000 * (gap["end_s"] - gap["start_s"])
    assert shown_ms - 4.01 <= outage_ms <= shown_ms + 1000 * gap["resolution_s"] + 0.01
    assert 1000 * gap["resolution_s"] <= 2 * spacing_ms + 0.01


def test_later_congestion_is_no_outage_and_lasting_loss_has_no_end():
    sent_s = np.arange(0.005, 2, 0.01)
    congested = onset_gap(sent_s, (sent_s > 0.5) & (sent_s < 1), 0, 0, 2, PROBE_PERIOD_S)
    assert congested["start_s"] == congested["end_s"]
    assert onset_gap(sent_s, sent_s > 0, 0, 0, 2, PROBE_PERIOD_S)["end_s"] is None


def test_only_queues_that_udp_has_alone_are_cut_to_their_links_speed():
    senders = [
        Sender(src="A", dst="B", cls="interactive", protocol="udp", demand_mbps=1),
        Sender(src="A", dst="B", protocol="udp", demand_mbps=1),
        Sender(src="A", dst="B", protocol="tcp", demand_mbps=1),
    ]
    udp, mixed = TrafficClass.INTERACTIVE, TrafficClass.ELASTIC
    rate = 200 * PACKET_MBIT * 1e6  # ten packets in 50 ms
    limits = queues.limits(Emulation(), rate, senders)
    assert limits[CLASS_QUEUE[udp]] == limits[VICTIM_QUEUE[udp]] == 10
    assert limits[CLASS_QUEUE[mixed]] == limits[CONTROL_QUEUE] == 50
    assert queues.limits(Emulation(), 100 * rate, senders) == [1000] * 8
    assert queues.limits(Emulation(queue_packets=200), rate, senders) == [200] * 8
    assert queues.limits(Emulation().with_chosen_queues(), rate, senders) == [50] * 8


def line(fast, slow):
    links = [
        Link(*pair, mbps) for way, mbps in (("AB", fast), ("BC", slow)) for pair in (way, way[::-1])
    ]
    return Topology("line", tuple(map(Node, "ABC")), tuple(links))


def test_the_scale_rises_for_a_slow_link_or_a_small_flow_as_far_as_the_traffic_allows():
    def scale(near_mbps, far_mbps):
        allocation = {
            Flow("A", "B"): {("A", "B"): near_mbps},
            Flow("A", "C"): {("A", "B", "C"): far_mbps},
        }
        return choose_scale(line(40_000, 200), allocation, ())

    assert scale(1000, 0) == 0.0003  # the slow link is idle
    assert scale(1000, 100) == approx(100 * PACKET_MBIT / 200, rel=0.02)
    assert scale(2900, 100) == 12 / 3000
    assert scale(20, 0) == approx(10 * PACKET_MBIT / 20, rel=0.02)


def test_too_few_packets_are_named():
    assert "B → C" in too_slow(line(40_000, 200), [("A", "B"), ("B", "C")], 0.0003)
    assert too_slow(line(40_000, 200), [("A", "B")], 0.0003) is None
    assert "small" in too_small({"idle": 0, "small": 100, "large": 1e4}, 0.001)
    assert too_small({"idle": 0, "small": 100, "large": 1e4}, 0.01) is None


@pytest.mark.parametrize(
    ("waits", "passed"),
    [
        ([], True),
        ([[3.1, 0.02]], True),
        ([[3.15, 0.1]], False),
        ([[5, 1]], True),
        ([[4, 1]], False),
    ],
)
def test_a_controllers_wait_matters_only_within_a_figure(waits, passed):
    outage = fidelity.Reaction("the outage", 3, 3.2, 0.03)
    assert fidelity.control_cpu([{"control_waits": waits}], [outage]).passed is passed
