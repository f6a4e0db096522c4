import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.fabric import Wire
from experiments.analysis.convergence import convergence_s
from experiments.analysis.metrics import outage_ms
from testbed.measurement import fidelity
from testbed.measurement.meter import LOST, RECEIVED_BYTES, SENT, SENT_BYTES, Meter, ProbeLog
from testbed.measurement.taps import PACKET
from testbed.settings import Sender
from testbed.traffic.iperf import failure
from testbed.traffic.streams import interleave

ADDRESS = 0x0A020100
SCALE = 0.012112  # one packet an interval is 10 Mbit/s


def packets(*seen):
    return np.array(
        [(clock, key, ADDRESS, 1, 1514, False, out) for clock, key, out in seen], PACKET
    )


def test_bytes_count_on_arrival_and_losses_on_departure():
    meter = Meter([ADDRESS], zero=100)
    assert (
        meter.feed(packets((100.05, 1, False), (100.06, 2, False), (100.15, 1, True)), 100.3) == []
    )
    first, second, *_ = meter.feed(packets(), 102)
    assert first.counts.sum(axis=(1, 2))[[SENT, LOST, RECEIVED_BYTES]].tolist() == [2, 1, 0]
    assert second.counts.sum(axis=(1, 2))[[SENT, LOST, RECEIVED_BYTES]].tolist() == [0, 0, 1514]


def test_an_arrival_read_before_its_departure_is_no_loss():
    meter = Meter([ADDRESS], zero=0)
    meter.feed(packets((0.051, 1, True)), 0.05)
    (interval,) = meter.feed(packets((0.05, 1, False)), 0.15)
    assert interval.counts.sum(axis=(1, 2))[[SENT, LOST]].tolist() == [1, 0]


@given(st.lists(st.tuples(*map(st.integers, (0, 0, 0, -1), (1, 5, 599, 400))), max_size=60))
def test_the_meter_counts_as_one_would_by_hand(trips):
    """A trip is a stream, a slot, the millisecond of leaving, and how many it took; -1 if lost."""
    addresses, seen, expected = [ADDRESS, ADDRESS + 0x100], [], Counter()
    for key, (stream, slot, left_ms, took_ms) in enumerate(trips):
        where = (key * 7919 % 101, addresses[stream] | slot, 1, 1514, False)
        seen.append(((left_ms + 0.5) / 1000, *where, False))
        expected[left_ms // 100, SENT, stream, slot] += 1
        expected[left_ms // 100, SENT_BYTES, stream, slot] += 1514
        if took_ms < 0:
            expected[left_ms // 100, LOST, stream, slot] += 1
        else:
            seen.append(((left_ms + took_ms + 0.5) / 1000, *where, True))
            expected[(left_ms + took_ms) // 100, RECEIVED_BYTES, stream, slot] += 1514
    meter, found = Meter(addresses, zero=0), {}
    for tick in range(25):
        batch = np.array([p for p in seen if tick <= p[0] / 0.13 < tick + 1], PACKET)
        for interval in meter.feed(batch, (tick + 1) * 0.13):
            for cell in map(tuple, np.argwhere(interval.counts).tolist()):
                found[round(interval.start_s * 10), *cell] = interval.counts[cell]
    assert found == expected


def test_gaps_run_from_the_first_lost_probe_to_the_next_delivered():
    log = ProbeLog([0, 3, 1, 2, 4], [0.1, 0.1, math.nan, math.nan, math.nan])
    assert log.gaps() == [(1, 3), (4, math.inf)]
    assert log.median_delay_ms() == 100
    assert ProbeLog([0], [math.nan]).median_delay_ms() is None
    assert outage_ms([[1, 1.25], [4, None]], 0, 2) == 250
    assert outage_ms([[1, 1.25], [4, None]], 2, 3) == 0
    assert outage_ms([[1, 1.25], [4, None]], 3, 5) is None


def test_convergence():
    step = np.array([[0.0]] * 12 + [[500.0]] * 28)
    assert convergence_s(step, 1) == 1.2
    assert convergence_s(step[12:], 1) == 0
    assert convergence_s(np.linspace(0, 1, 40)[:, None] ** 4 * 500, 1) is None


@pytest.mark.parametrize("count", range(1, 65))
def test_interleaving_visits_each_slot_once(count):
    assert sorted(interleave(count)) == list(range(count))


def test_iperf_failure_comes_from_its_report():
    assert (
        failure('{\n"start": {},\n"error": "unable to connect"\n}\niperf3: error')
        == "unable to connect"
    )
    assert failure("Segmentation fault\n") == "Segmentation fault"


def series(sent=100, lost=0):
    columns = (1000, 10 * sent, 10 * (sent - lost), sent, lost)
    return fidelity.Series(np.arange(50) / 10, *(np.full((50, 1), float(c)) for c in columns))


def link(load=1000, drops=0, backlog=0):
    return [
        fidelity.LinkSample(n / 10, 0.1, Wire("HK", "LA"), 5, load, drops, backlog)
        for n in range(50)
    ]


def test_only_queues_and_faults_may_drop():
    assert fidelity.stray_drops(series(lost=5), link(drops=5), 0, math.inf, SCALE).passed
    assert fidelity.stray_drops(series(lost=5), link(), 0, 0, SCALE).passed
    assert not fidelity.stray_drops(series(lost=5), link(), 0, math.inf, SCALE).passed
    assert not fidelity.stray_drops(series(), link(), 50, 0, SCALE).passed


@pytest.mark.parametrize(
    ("protocol", "sent", "lost", "passed"),
    [("udp", 99, 0, True), ("udp", 90, 5, False), ("tcp", 90, 0, False), ("tcp", 50, 5, True)],
)
def test_only_tcp_that_lost_packets_may_fall_short(protocol, sent, lost, passed):
    senders = [Sender(src="A", dst="B", protocol=protocol, demand_mbps=1000)]
    assert fidelity.senders_at_rate(series(sent, lost), senders, math.inf, SCALE).passed is passed


@pytest.mark.parametrize(
    ("protocol", "queued_s", "passed"),
    [("tcp", 0, True), ("tcp", math.inf, False), ("udp", 0, False)],
)
def test_only_tcp_may_be_slowed_by_a_queue(protocol, queued_s, passed):
    senders = [Sender(src="A", dst="B", protocol=protocol, demand_mbps=1000)]
    check = fidelity.senders_at_rate(series(50), senders, math.inf, SCALE, {0: queued_s})
    assert check.passed is passed


@pytest.mark.parametrize(
    ("load", "backlog", "passed"), [(990, 40, True), (900, 40, False), (500, 0, True)]
)
def test_a_backlogged_link_must_be_full(load, backlog, passed):
    assert fidelity.links_at_rate(link(load, 0, backlog), lambda *_: 1000).passed is passed


@pytest.mark.parametrize(
    ("waited_s", "stalls", "passed"),
    [(0.5, [0.05], True), (4, [], False), (0, [0.5], False), (0, [0.05] * 20, False)],
)
def test_cpu_starvation(waited_s, stalls, passed):
    start = {"time_s": 0, "switch_waited_s": 0, "stalls_s": []}
    end = {"time_s": 10, "switch_waited_s": waited_s, "stalls_s": stalls}
    assert fidelity.cpu([start, end]).passed is passed
