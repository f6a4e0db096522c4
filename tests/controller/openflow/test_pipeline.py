from dataclasses import replace
from itertools import combinations, pairwise, permutations
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.central.agent_client import wires_down
from controller.configuration import MAX_LABEL, Configuration, assign_labels
from controller.fabric import CLASS_QUEUE, Fabric, Switch, Wire
from controller.ipc.protocol import SwitchView, View
from controller.openflow.decode import decode
from controller.openflow.packet_model import PacketModel
from controller.openflow.pipeline import compile_tables
from controller.openflow.rules import Tables, slot_prefixes
from controller.planning import planner
from controller.settings import Control
from topos.errors import SwanbedError
from topos.load import load_topology
from topos.model import TrafficClass
from topos.traffic import gravity

TOPOLOGY = load_topology("5dc")
FABRIC = Fabric(TOPOLOGY)
CONTROL = Control(slots=12, paths="k-shortest", unit_mbps=10)


def update(seed, after=None):
    demands = gravity(TOPOLOGY, 14_000, seed, dict.fromkeys(TrafficClass, 1), pairs=7)
    current, rates = (
        (after.steps[-1].configuration, after.after) if after else (Configuration(), {})
    )
    return planner.plan(TOPOLOGY, CONTROL, current, rates, demands, {})


@given(st.lists(st.integers(0, 3), min_size=1, max_size=64))
def test_prefixes_cover_every_slot_once(values):
    prefixes = list(slot_prefixes(values))
    for slot in range(64):
        expected = values[min(slot, len(values) - 1)]
        assert [value for first, mask, value in prefixes if slot & mask == first] == [expected]


@pytest.mark.parametrize("seed", range(3))
def test_every_slot_follows_its_tunnel_in_its_queue(seed):
    configuration = update(seed).steps[-1].configuration
    model = PacketModel(FABRIC, compile_tables(FABRIC, configuration))
    assert any(len(set(slots)) > 1 for slots in configuration.slots.values())
    for flow, slots in configuration.slots.items():
        for slot, path in enumerate(slots):
            trace = model.send(*flow, slot)
            assert (trace.outcome, trace.path) == ("delivered", path)
            assert set(trace.queues) == {CLASS_QUEUE[flow.cls]}
            assert "vlan_vid" not in trace.packet
        back = model.send(flow.dst, flow.src, None)
        assert (back.outcome, back.path[-1], set(back.queues)) == ("delivered", flow.src, {0})


def delivers_in_any_mix(old, new, flows):
    before, after = compile_tables(FABRIC, old), compile_tables(FABRIC, new)
    for done in range(1 << len(before)):
        mixed = {s: (after if done >> n & 1 else before)[s] for n, s in enumerate(before)}
        model = PacketModel(FABRIC, mixed)
        for flow in flows:
            for trace in (model.send(*flow, slot) for slot in range(CONTROL.slots)):
                if (trace.outcome, trace.path[-1]) != ("delivered", flow.dst):
                    return False
    return True


def test_no_order_of_switches_loses_a_packet_unless_steps_are_skipped():
    first = update(0)
    second = update(1, after=first)
    states = [step.configuration for step in (first.steps[-1], *second.steps)]
    flows = states[0].slots.keys() & states[-1].slots.keys()
    assert flows
    assert all(delivers_in_any_mix(a, b, flows) for a, b in pairwise(states))
    assert not delivers_in_any_mix(states[0], states[-1], flows)


def test_labels_are_reused_apart_and_run_out_clearly():
    assert set(assign_labels({}, [("A", "B"), ("C", "D")]).values()) == {1}
    assert assign_labels({("A", "B"): 2}, [("B", "C")])["B", "C"] == 1
    crowd = [("hub", str(n)) for n in range(MAX_LABEL + 1)]
    assert len(set(assign_labels({}, crowd[1:]).values())) == MAX_LABEL
    with pytest.raises(SwanbedError, match="no VLAN label is left"):
        assign_labels({}, crowd)


def test_rules_survive_the_wire():
    from os_ken.ofproto import ofproto_parser, ofproto_v1_3, ofproto_v1_3_parser

    from controller.openflow import messages

    datapath = SimpleNamespace(ofproto=ofproto_v1_3, ofproto_parser=ofproto_v1_3_parser)
    guarded = update(0).steps[-1].configuration.with_failover(Control())
    tables = compile_tables(FABRIC, guarded)[Switch("NY")]
    parsed = set()
    for message in messages.changes(datapath, Tables(), tables):
        if isinstance(message, ofproto_v1_3_parser.OFPFlowMod) and message.instructions:
            message.serialize()
            data = bytes(message.buf)
            parsed.add(
                messages.read_rule(ofproto_parser.msg(datapath, *ofproto_parser.header(data), data))
            )
    assert parsed == tables.rules


def test_a_link_is_down_when_either_end_says_so_and_silence_changes_nothing():
    def view(absent=(), dark=()):
        return View(
            switches={
                FABRIC.name(switch): SwitchView(
                    connection=1,
                    ports_up={FABRIC.port(w.dst) for w in wires if w not in dark},
                )
                for switch, wires in FABRIC.wires_from.items()
                if switch.site not in absent
            }
        )

    link = frozenset(Wire(*pair) for pair in permutations(("HK", "LA")))
    assert wires_down(FABRIC, view(dark=[Wire("HK", "LA")]), frozenset()) == link
    assert wires_down(FABRIC, View(), frozenset()) == frozenset()
    assert wires_down(FABRIC, view(absent=["HK"]), link) == link
    assert wires_down(FABRIC, view(), link) == frozenset()


@pytest.mark.parametrize("network", ["5dc", "5dc-dual"])
def test_a_backup_reads_the_configuration_back_from_the_tables(network):
    fabric, configuration = Fabric(load_topology(network)), update(2).steps[-1].configuration
    found = decode(fabric, compile_tables(fabric, configuration), CONTROL.slots)
    assert (found.slots, found.routes) == (configuration.slots, configuration.routes)
    assert found.labels.items() <= configuration.labels.items()


def test_two_switch_sites_steer_round_any_two_physical_failures():
    fabric, configuration = Fabric(load_topology("5dc-dual")), update(0).steps[-1].configuration
    links = [wire for wire in fabric.wires if wire < wire.reverse]
    for failed in combinations(links, 2):
        if failed[0].pair == failed[1].pair:
            continue
        down = frozenset(wire for link in failed for wire in (link, link.reverse))
        model = PacketModel(fabric, compile_tables(fabric, replace(configuration, down=down)), down)
        for flow, slots in configuration.slots.items():
            for plane in range(2):
                trace = model.send(*flow, 0, plane)
                assert (trace.outcome, trace.path) == ("delivered", slots[0])
                strays = {switch.site for switch in trace.switches if switch.plane != plane}
                assert strays <= {wire.src for wire in down}


def test_excess_slots_go_below_background():
    configuration = update(0).steps[-1].configuration
    flow = next(iter(configuration.slots))
    host = (flow.src, FABRIC.address(flow.dst, 1))
    marked = replace(configuration, counted=frozenset({host}), excess={host: frozenset({0, 5})})
    model = PacketModel(FABRIC, compile_tables(FABRIC, marked))
    low = [
        slot
        for slot in range(12)
        if min(model.send(*flow, slot).queues) > max(CLASS_QUEUE.values())
    ]
    assert low == [0, 5]
