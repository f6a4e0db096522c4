import math
import struct
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from pytest import approx

from controller.central.monitor import Monitor, spread
from controller.ipc.protocol import Ask, Claim, Counter
from controller.ipc.spec import Receiver
from controller.openflow.channel import Channel, SwitchError
from controller.openflow.rules import Tables, rule
from controller.service_broker.shares import Broker, in_proportion, is_sudden
from controller.te.model import Settings
from controller.te.refill import lend_margins
from testbed.traffic.needs import BucketCounters, Need, next_need
from topos.load import load_topology
from topos.model import Flow, TrafficClass

CLAIM = Claim("default", Flow("A", "B"))


def ask(broker, now, host, demand, holding):
    return broker.answer(
        [Ask(src="A", dst="B", host=host, demand_mbps=demand, holding_mbps=holding)], now
    )[0]


def test_shares_are_proportional():
    assert in_proportion(600, [300, 900]) == [150, 450]
    assert in_proportion(600, [0, 0]) == [300, 300]
    assert in_proportion(600, [200, math.inf]) == [150, 450]


def test_a_new_broker_changes_nothing_until_it_has_heard_every_host():
    broker = Broker(period_s=1)
    broker.allocation[CLAIM] = 600
    assert [ask(broker, 0, "x", 100, 400), ask(broker, 0.5, "y", 500, 200)] == [400, 200]
    assert [ask(broker, 1, "x", 100, 400), ask(broker, 1.5, "y", 500, 200)] == [100, 500]
    assert ask(broker, 5, "y", 500, 500) == 600  # x has gone


@given(st.lists(st.tuples(st.sampled_from("xyz"), st.floats(0, 1000)), max_size=30))
def test_hosts_never_hold_more_than_the_allocation(turns):
    broker, held = Broker(period_s=100), dict.fromkeys("xyz", 200.0)
    broker.allocation[CLAIM] = 600
    for host in held:
        ask(broker, 0, host, 200, 200)
    for host, demand in turns:
        held[host] = ask(broker, 100, host, demand, held[host])
        assert sum(held.values()) <= 600 + 1e-9


def test_only_a_large_change_is_sudden():
    assert not is_sudden({CLAIM: 100}, {CLAIM: 110})
    assert not is_sudden({CLAIM: math.inf}, {CLAIM: math.inf})
    assert all(is_sudden({CLAIM: 100}, {CLAIM: new}) for new in (50, 150, math.inf))


@pytest.mark.parametrize("true_mbps", [0, 50, 130, 900, math.inf])
def test_a_shim_finds_the_demand_from_its_bucket_alone(true_mbps):
    need = Need(100)
    for _ in range(8):
        packets = min(true_mbps, held := min(need.mbps, 2000))
        sent = BucketCounters(round(1514 * packets), round(packets) if true_mbps > held else 0)
        need = next_need(need, held, sent, packet_mbps=1, most_mbps=2000)
    assert true_mbps <= need.mbps <= 1.02 * true_mbps + 4


def test_the_monitor_estimates_interactive_and_finds_excess():
    interactive = Claim("default", Flow("A", "B", TrafficClass.INTERACTIVE))
    monitor = Monitor([Receiver(CLAIM, 1), Receiver(interactive, 2)], scale=1)

    def observe(now, *megabits, grant):
        counters = [
            Counter(switch="s1", address=n, bytes=m * 125_000) for n, m in enumerate(megabits, 1)
        ]
        monitor.observe(counters, {CLAIM: grant}, now)

    observe(0, 0, 0, grant=100)
    observe(1, 100, 40, grant=50)  # it was allowed 100 for part of the period
    assert (monitor.excess, monitor.estimates()) == ({}, {interactive: (40, 40)})
    observe(2, 300, 100, grant=50)
    assert monitor.remarked({CLAIM: 50}, 8) == {("A", 1): spread(0.75, 8)}
    expected, inflated = monitor.estimates()[interactive]
    assert expected == approx(60) and inflated >= 80
    observe(3, 5, 5, grant=50)  # the switch restarted
    assert (monitor.excess, monitor.estimates()[interactive][0]) == ({}, approx(60))


class Forgetful:
    """A switch that keeps no rule. It answers the requests of the kinds given."""

    ofproto, ofproto_parser = ofp, parser

    def __init__(self, answers):
        self.answers, self.channel = answers, Channel(self, timeout_s=0.05)

    def send(self, data):
        while data:
            _, kind, length, xid = struct.unpack_from("!BBHI", data)
            if kind in self.answers:
                self.channel.on_reply(SimpleNamespace(xid=xid))
            data = data[length:]
        return True


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        ([ofp.OFPT_MULTIPART_REQUEST], "no answer"),
        ([ofp.OFPT_MULTIPART_REQUEST, ofp.OFPT_BARRIER_REQUEST], "read back wrong"),
    ],
)
def test_a_step_needs_a_barrier_and_a_true_read_back(answers, cause):
    with pytest.raises(SwitchError, match=cause):
        Forgetful(answers).channel.apply(Tables(frozenset({rule(0, 1)})))


def test_background_borrows_only_the_margin():
    topology, path = load_topology("5dc"), ("HK", "LA")
    elastic, background = Flow(*path), Flow(*path, TrafficClass.BACKGROUND)
    rates, demands = {elastic: 700, background: 300}, {elastic: 700, background: math.inf}
    slots = dict.fromkeys(rates, (path,))
    for expected, lent in ((700, 300), (600, 400)):
        found = lend_margins(topology, Settings(), slots, rates, demands, {elastic: expected})
        assert found == approx({elastic: 700, background: lent})


def test_a_host_that_is_held_back_asks_for_more_however_few_packets_it_counts():
    for packet_mbps in (0.05, 24):
        packets = 500 / packet_mbps
        need = next_need(Need(500), 500, BucketCounters(1514 * packets, 0), packet_mbps, 2000)
        need = next_need(need, 500, BucketCounters(1514 * packets, packets), packet_mbps, 2000)
        assert need.mbps == 700
