"""The agent and os-ken against scripted switches on loopback."""

import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import groupby
from types import SimpleNamespace

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from controller.central.monitor import Monitor
from controller.ipc.protocol import Claim, Counter
from controller.ipc.spec import Receiver, Spec
from controller.openflow import agent as agents
from controller.openflow import messages
from controller.openflow.channel import Channel, SwitchError
from controller.openflow.layout import Table
from controller.openflow.rules import IPV4, Tables, goto, rule
from controller.settings import Control
from topos.load import load_topology
from topos.model import Flow, TrafficClass

STEP_TIMEOUT_S = 40
PROTOCOL = ProtocolDesc(ofp.OFP_VERSION)
ONE_RULE = Tables(frozenset({rule(0, 1)}))


def port(number, up=True):
    return struct.pack("!I28xII24x", number, 0, ofp.OFPPS_LIVE if up else ofp.OFPPS_LINK_DOWN)


def flow(fields, table=0, age_s=0, count=0):
    """A dump's entry, with the match's fields in this order."""
    match = bytearray()
    parser.OFPMatch(_ordered_fields=fields).serialize(match, 0)
    return struct.pack("!HBxI4xH26xQ", 48 + len(match), table, age_s, 1, count) + match


class Switch:
    """s1. It dumps `flows`, an entry a part, and empties them at any flow-mod."""

    def __init__(self, address, flows=(), error=None, stalls=False):
        self.flows, self.error, self.stalls = list(flows), error, stalls
        self.mods, self.stalled = [], threading.Event()
        self.socket = socket.create_connection(address, 10)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.send(ofp.OFPT_HELLO)
        threading.Thread(target=self.serve, daemon=True).start()

    def send(self, kind, body=b"", xid=0):
        self.socket.sendall(struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body)

    def report(self, number, up):
        self.send(ofp.OFPT_PORT_STATUS, struct.pack("!B7x", ofp.OFPPR_MODIFY) + port(number, up))

    def serve(self):
        with suppress(OSError, struct.error), self.socket.makefile("rb") as stream:
            while True:
                header = stream.read(8)
                _, kind, length, xid = struct.unpack("!BBHI", header)
                self.answer(kind, xid, header + stream.read(length - 8))

    def answer(self, kind, xid, data):
        if kind == ofp.OFPT_FEATURES_REQUEST:
            self.send(ofp.OFPT_FEATURES_REPLY, struct.pack("!Q16x", 1), xid)
        elif kind == ofp.OFPT_BARRIER_REQUEST and self.stalls:
            self.stalled.set()
        elif kind in (ofp.OFPT_BARRIER_REQUEST, ofp.OFPT_ECHO_REQUEST):
            self.send(kind + 1, xid=xid)
        elif kind == ofp.OFPT_FLOW_MOD:
            self.mods.append(data)
            self.flows = []
            if self.error:
                self.send(ofp.OFPT_ERROR, self.error + data[:64], xid)
        elif kind == ofp.OFPT_MULTIPART_REQUEST:
            (what,) = struct.unpack_from("!H", data, 8)
            parts = {ofp.OFPMP_PORT_DESC: [port(102), port(103)], ofp.OFPMP_FLOW: self.flows}
            for part in [*parts.get(what, []), b""]:
                self.send(kind + 1, struct.pack("!HH4x", what, bool(part)) + part, xid)


@pytest.fixture(scope="module")
def listening(tmp_path_factory):
    """os-ken can be started only once in a process, and never stopped."""
    folder, started = tmp_path_factory.mktemp("agent"), []
    spec = Spec(
        topology=load_topology("5dc"),
        control=Control(step_timeout_s=STEP_TIMEOUT_S),
        demands=(),
        **dict.fromkeys(("sockets", "state", "journal"), folder),
    )
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.MonkeyPatch.context() as patch:
        asked = threading.Event()
        patch.setattr("os_ken.lib.hub.listen", lambda _: asked.set() or server.dup())
        # Its threads are daemons only if their parent is.
        threading.Thread(target=lambda: started.append(agents.start(spec)), daemon=True).start()
        until(lambda: started and asked.is_set())
        yield started[0], server.getsockname()


@pytest.fixture
def agent(listening):
    return listening[0]


@pytest.fixture
def connect(listening):
    (agent, address), switches = listening, []

    def connect(**script):
        before = seen(agent)
        switches.append(Switch(address, **script))
        until(lambda: seen(agent) not in (before, None))
        return switches[-1]

    yield connect
    for switch in switches:
        switch.socket.shutdown(socket.SHUT_RDWR)
        switch.socket.close()


def seen(agent):
    return agent.view(0, 0).switches.get("s1")


def until(condition):
    deadline = time.monotonic() + 10
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def test_ports_and_rules_may_come_in_parts(agent, connect):
    fields = [[("eth_type", IPV4), ("ipv4_dst", f"10.0.0.{n}")] for n in range(3)]
    connect(flows=[flow(each, Table.COUNT, age_s=7, count=1 << 40) for each in fields])
    assert seen(agent).ports_up == {102, 103}
    assert len(agent.read()["s1"].rules) == 3
    assert [(each.bytes, each.age_s) for each in agent.counters()] == [(1 << 40, 7)] * 3


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (struct.pack("!HH", 5, 1), "TABLE_FULL"),
        (struct.pack("!HH", 99, 3), "(99)"),
        (struct.pack("!HHI", 0xFFFF, 2, 0x2320), "error 2 of experimenter 0x2320"),
    ],
)
def test_any_error_refuses_the_step(agent, connect, error, words):
    connect(error=error)
    failure = agent.install({"s1": ONE_RULE})["s1"]
    assert failure.startswith("refused") and words in failure


@pytest.mark.parametrize(
    "fields",
    [
        [("eth_type", 0x86DD), ("ipv6_dst", ("2001:db8::", "ffff:ffff::"))],
        [("eth_type", IPV4), ("nw_ttl", 3)],  # Open vSwitch's own field, after its prerequisite
        [("eth_type", IPV4), (f"field_{1 << 7 | 120}", "AAIDBA==")],  # ct_nw_src: new to os-ken
    ],
)
def test_a_users_own_rule_is_deleted_by_its_very_match(agent, connect, fields):
    switch = connect(flows=[flow(fields)])
    assert agent.install({"s1": Tables()}) == {}
    assert switch.mods[0][48:] == flow(fields)[48:]


def test_a_second_connection_replaces_the_first(agent, connect):
    old = connect(stalls=True)
    with ThreadPoolExecutor(1) as pool:
        step = pool.submit(agent.install, {"s1": ONE_RULE})
        assert old.stalled.wait(10)
        datapath = agent._channels["s1"].datapath
        new = connect()
        assert step.result(5) == {"s1": "the connection closed"}
    old.report(102, up=False)
    until(lambda: not messages.port_is_up(datapath.ports[102]))
    new.report(104, up=True)
    until(lambda: 104 in seen(agent).ports_up)
    assert seen(agent).ports_up == {102, 103, 104}


def test_a_port_may_appear_while_the_ports_are_read(agent, connect, monkeypatch):
    def is_up(port):
        agent._channels["s1"].datapath.ports[104] = port  # as os-ken's other thread would
        return True

    monkeypatch.setattr(agents, "port_is_up", is_up)
    connect()
    assert seen(agent).ports_up == {102, 103}


def test_os_ken_waits_as_long_as_a_step_may_take_and_keeps_its_xids(agent, connect):
    connect()
    datapath = agent._channels["s1"].datapath
    assert datapath.socket.gettimeout() >= STEP_TIMEOUT_S
    assert datapath.max_unreplied_echo_requests * datapath.echo_request_interval >= STEP_TIMEOUT_S
    # A request in the middle of its numbering an echo would make it await the wrong answer.
    echo = SimpleNamespace(set_xid=lambda xid: (numbers.append(xid), agent.read()))
    for _ in range(3):  # its own echo thread may come in between, but not each time
        numbers = []
        if [datapath.set_xid(echo)] == numbers:
            return
    pytest.fail("the requests took numbers from os-ken's counter")


def test_a_closed_connection_is_not_waited_for():
    datapath = SimpleNamespace(**vars(PROTOCOL), send=lambda _: True)
    channel = Channel(datapath, timeout_s=0.05)
    channel.on_close()
    with pytest.raises(SwitchError, match="closed"):
        channel.read()


def test_barriers_part_all_that_must_happen_in_order():
    old = Tables(frozenset({rule(0, 1, goto(1)), rule(1, 1)}))
    new = Tables(frozenset({rule(0, 2, goto(2)), rule(2, 1), rule(2, 2)}))
    runs = groupby(messages.changes(PROTOCOL, old, new), type)
    steps = [{(m.command, m.table_id) for m in run} for k, run in runs if k is parser.OFPFlowMod]
    add, delete = ofp.OFPFC_ADD, ofp.OFPFC_DELETE_STRICT
    assert steps[:4] == [{(add, 2)}, {(add, 0)}, {(delete, 0)}, {(delete, 1)}]


@pytest.mark.parametrize(
    ("second", "mean"),
    [
        ([("s1b", 1, 60, 11)], 10),
        ([("s1b", 1, 60, 11), ("s1b", 9, 5, 11)], 10),  # a rule of the user's
        ([("s1b", 1, 20, 2)], None),  # it restarted, and has passed its old count
        ([], None),  # it is away, and half of the traffic with it
    ],
)
def test_only_whole_counts_make_an_estimate(second, mean):
    claim = Claim("default", Flow("A", "B", TrafficClass.INTERACTIVE))
    monitor = Monitor([Receiver(claim, 1)], scale=1)
    first = [("s1a", 1, 10, 1), ("s1b", 1, 10, 1)]
    for now, rows in ((0, first), (10, [("s1a", 1, 60, 11), *second])):
        counters = [
            Counter(switch=switch, address=address, bytes=mbit * 125_000, age_s=age_s)
            for switch, address, mbit, age_s in rows
        ]
        monitor.observe(counters, {}, now)
    assert monitor.estimates().get(claim, [None])[0] == mean
