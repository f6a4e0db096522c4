import random
from dataclasses import replace
from itertools import product

import pytest

from controller.configuration import Configuration
from controller.fabric import Fabric, Switch
from controller.openflow.packet_model import PacketModel
from controller.openflow.pipeline import compile_tables
from controller.openflow.rules import Action, Tables, rule
from controller.openflow.single_table import count_fields, pipeline_for, replicate
from controller.planning import planner
from controller.settings import Control
from topos.load import load_topology
from topos.model import TrafficClass
from topos.traffic import gravity

SLOTS = 5
CLASSES = (TrafficClass.ELASTIC, TrafficClass.BACKGROUND)


def installed(network, **settings):
    topology = load_topology(network)
    demands = gravity(topology, 5000, 1, dict.fromkeys(CLASSES, 1), 3)
    control = Control(scheme="kuijia-te", slots=SLOTS, **settings)
    update = planner.plan(topology, control, Configuration(), {}, demands, {})
    return Fabric(topology), update.steps[-1].configuration, control


def traces(fabric, tables, down, packets):
    model = PacketModel(fabric, tables, down)
    return [model.send(*pair, *rest) for pair, *rest in packets]


def every_packet(fabric, configuration, classes):
    slots = [*range(SLOTS), 63]
    return list(product(configuration.routes, [None, *classes], slots, range(fabric.planes)))


def test_the_papers_entry_has_five_fields():
    entry = rule(0, 1, Action("queue", 1), Action("output", 2), vlan_pcp=0, in_port=1, vlan_vid=1)
    assert count_fields({Switch("A"): Tables(frozenset([entry]))}) == 5


@pytest.mark.parametrize("network", ["gscale", "5dc"])
@pytest.mark.parametrize(
    "settings",
    [{"failover_by": "controller"}, {}, {"failover": "rescale"}, {"failover": "none"}],
    ids=str,
)
def test_both_forward_every_packet_alike(network, settings):
    fabric, plain, control = installed(network, **settings)
    packets = every_packet(fabric, plain, TrafficClass)
    links = [frozenset({wire, wire.reverse}) for wire in fabric.wires if wire.src < wire.dst]
    rng = random.Random(1)
    doubles = [a | b for a, b in (rng.sample(links, 2) for _ in range(3))]
    doubles += [link | {wire._replace(plane=0) for wire in link} for link in links[1:8:2]]
    seen = set()
    for known, downs in [
        (frozenset(), [frozenset(), *links, *doubles]),
        *((link, [link]) for link in rng.sample(links, 3)),
    ]:
        configuration = plain.with_failover(control, known)
        many, one = compile_tables(fabric, configuration), replicate(fabric, configuration)
        if not configuration.returns_packets:
            assert {each.table for held in one.values() for each in held.rules} == {0}
        for down in downs:
            expected = traces(fabric, many, down, packets)
            assert traces(fabric, one, down, packets) == expected
            seen |= {queue for trace in expected for queue in trace.queues}
    assert bool(seen & {4, 7}) == (control.failover == "kuijia")


def test_the_smaller_tables_serve_their_own_packets():
    fabric, plain, control = installed("gscale")
    configuration = plain.with_failover(control)
    whole = compile_tables(fabric, configuration)
    packets = every_packet(fabric, plain, CLASSES)
    senders = {flow.pair for flow in plain.slots}
    sent = [packet for packet in packets if packet[1] is None or packet[0] in senders]
    fewer = pipeline_for(fabric, configuration, CLASSES)
    lean, full = (replicate(fabric, configuration, CLASSES, lean) for lean in (True, False))
    assert count_fields(fewer) < count_fields(whole)
    assert count_fields(lean) < count_fields(full) < count_fields(replicate(fabric, configuration))
    for wire in fabric.wires[::4]:
        down = {wire, wire.reverse}
        for tables, own in ((fewer, packets), (full, packets), (lean, sent)):
            assert traces(fabric, tables, down, own) == traces(fabric, whole, down, own)


def test_remarked_traffic_is_replicated_too():
    fabric, plain, control = installed("gscale", failover_by="controller")
    host = next((flow.src, fabric.address(flow.dst, 1)) for flow in plain.slots)
    marked = replace(plain.with_failover(control), counted={host}, excess={host: frozenset({1, 2})})
    packets = every_packet(fabric, plain, TrafficClass)
    expected = traces(fabric, compile_tables(fabric, marked), (), packets)
    assert any(6 in trace.queues for trace in expected)
    assert traces(fabric, replicate(fabric, marked), (), packets) == expected
