from collections import Counter, defaultdict
from functools import cache
from itertools import combinations

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.configuration import Configuration
from controller.fabric import CLASS_QUEUE, VICTIM_QUEUE, Fabric
from controller.openflow.decode import decode
from controller.openflow.packet_model import PacketModel
from controller.openflow.pipeline import compile_tables
from controller.planning import planner
from controller.settings import Control
from controller.te.protection import backups, crosses, rescale
from controller.te.rule_limit.budget import occupancy
from topos.load import load_topology
from topos.model import Link, Node, Topology, TrafficClass, both_ways, hops
from topos.traffic import gravity

SLOTS = 6
ONE, TWO, THREE = (("A", middle, "Z") for middle in "123")


def test_the_papers_example():
    slots = (ONE,) * 10 + (TWO,) * 6 + (THREE,) * 4
    assert rescale(slots, [], {("A", "1")}) == (TWO,) * 6 + (THREE,) * 4 + slots[10:]
    assert Counter(rescale((ONE,) * 4, [ONE, TWO, THREE], {("A", "1")})) == {TWO: 2, THREE: 2}
    assert rescale((ONE,), [ONE], {("A", "1")}) == (ONE,)


@given(st.lists(st.sampled_from([ONE, TWO, THREE]), min_size=1, max_size=64).map(tuple))
def test_only_failed_slots_move_and_by_weight(slots):
    after = rescale(slots, [ONE, TWO], {("1", "Z")})
    assert ONE not in after
    assert all(old in (ONE, new) for old, new in zip(slots, after, strict=True))
    if surviving := len(slots) - slots.count(ONE):
        assert abs(after.count(TWO) - slots.count(TWO) * len(slots) / surviving) < 1


def test_the_order_of_queues():
    interactive, elastic, background = TrafficClass
    high_victims = [VICTIM_QUEUE[interactive], VICTIM_QUEUE[elastic]]
    order = [
        0,
        CLASS_QUEUE[interactive],
        CLASS_QUEUE[elastic],
        *high_victims,
        CLASS_QUEUE[background],
    ]
    assert order == sorted(set(order))
    assert VICTIM_QUEUE[background] == 7


@cache
def installed(network, pairs=None):
    topology = load_topology(network)
    demands = gravity(topology, 16_000, 1, dict.fromkeys(TrafficClass, 1), pairs)
    update = planner.plan(topology, Control(slots=SLOTS), Configuration(), {}, demands, {})
    return Fabric(topology), update.steps[-1].configuration


@cache
def tables(network, pairs=None, failed=frozenset(), **settings):
    fabric, configuration = installed(network, pairs)
    return compile_tables(fabric, configuration.with_failover(Control(**settings), failed))


def links(fabric):
    return [wire for wire in fabric.wires if wire < wire.reverse]


def both(*wires):
    return frozenset(way for wire in wires for way in (wire, wire.reverse))


def packets(configuration):
    for flow, slots in configuration.slots.items():
        yield from ((*flow, slot, slots) for slot in range(SLOTS))
    yield from ((*pair, None, 0, (path,)) for pair, path in configuration.routes.items())


@pytest.mark.parametrize(
    ("mode", "by", "known"),
    [
        ("kuijia", "data-plane", False),
        ("kuijia", "data-plane", True),
        ("kuijia", "controller", True),
        ("rescale", "data-plane", False),
    ],
)
def test_every_pair_of_gscale_survives_every_failure(mode, by, known):
    fabric, configuration = installed("gscale")
    by_pair = configuration.tunnels_by_pair
    for link in links(fabric):
        down = both_ways([link.pair])
        failed = both(link) if known else frozenset()
        model = PacketModel(
            fabric, tables("gscale", None, failed, failover=mode, failover_by=by), both(link)
        )
        for src, dst, cls, slot, slots in packets(configuration):
            if not any(crosses(path, down) for path in slots):
                continue
            # The packet that brings the news is delivered too.
            assert model.send(src, dst, cls, slot).outcome == "delivered"
            trace = model.send(src, dst, cls, slot)
            assert trace.path == rescale(slots, by_pair[src, dst], down)[slot]
            queues = VICTIM_QUEUE if mode == "kuijia" and trace.path != slots[slot] else CLASS_QUEUE
            assert set(trace.queues) == {queues.get(cls, 0)}


@pytest.mark.parametrize("settings", [{"failover": "none"}, {"failover_by": "controller"}])
def test_without_it_the_failed_tunnels_lose_their_packets(settings):
    fabric, configuration = installed("gscale")
    link = links(fabric)[0]
    model = PacketModel(fabric, tables("gscale", **settings), both(link))
    for src, dst, cls, slot, slots in packets(configuration):
        broken = crosses(slots[slot], both_ways([link.pair]))
        assert model.send(src, dst, cls, slot).outcome == ("dropped" if broken else "delivered")


@pytest.mark.parametrize(("network", "pairs"), [("gscale", None), ("5dc-dual", 8)])
def test_no_packet_loops_under_any_two_failures(network, pairs):
    fabric, configuration = installed(network, pairs)
    outcomes, crossing = Counter(), defaultdict(list)
    for src, dst, cls, slot, slots in packets(configuration):
        if len(set(slots)) > 1 or slot in (0, SLOTS - 1):  # few rules tell the others apart
            for hop in hops(slots[slot]):
                crossing[hop].append((src, dst, cls, slot))
    for failed in combinations(links(fabric), 2):
        down = both_ways(wire.pair for wire in failed)
        model = PacketModel(fabric, tables(network, pairs), both(*failed))
        for src, dst, cls, slot in {p for hop in down for p in crossing[hop]}:
            outcomes.update(
                model.send(src, dst, cls, slot, p).outcome for p in range(fabric.planes)
            )
    assert outcomes["looped"] == 0
    assert outcomes["delivered"] > outcomes["dropped"]


def test_the_model_would_see_a_loop():
    fabric, configuration = installed("5dc", 8)
    flow, slots = next((f, s) for f, s in configuration.slots.items() if len(s[0]) > 2)
    circle = (
        *slots[0][:2],
        next(s for s in nx.common_neighbors(nx.Graph(list(fabric.topology.link)), *slots[0][:2])),
    )
    wrong = Configuration(
        {(*circle, circle[0], circle[1]): 1}, {flow: ((*circle, circle[0], circle[1]),)}
    )
    held = {
        s: t._replace(rules=frozenset(r for r in t.rules if r.actions[0].kind != "pop_vlan"))
        for s, t in compile_tables(fabric, wrong).items()
    }
    assert PacketModel(fabric, held).send(*flow).outcome == "looped"


def test_a_two_switch_site_passes_a_failure_with_victims_and_a_whole_link_by_a_backup():
    fabric, configuration = installed("5dc-dual", 8)
    for link in links(fabric):
        for down in (both(link), both(link, link._replace(plane=1 - link.plane))):
            model = PacketModel(fabric, tables("5dc-dual", 8), down)
            for src, dst, cls, slot, slots in packets(configuration):
                trace = model.send(src, dst, cls, slot, link.plane)
                assert (trace.outcome, trace.path[-1]) == ("delivered", dst)
                queues = (
                    VICTIM_QUEUE if crosses(slots[slot], both_ways([link.pair])) else CLASS_QUEUE
                )
                assert trace.queues[-1] == queues.get(cls, 0)


def test_a_backup_controller_still_knows_where_victims_belong():
    fabric, configuration = installed("gscale")
    held = tables(
        "gscale", None, both(links(fabric)[0]), failover="kuijia", failover_by="controller"
    )
    assert decode(fabric, held, SLOTS).slots == configuration.slots


@given(st.integers(0, 10**6))
def test_backups_cover_every_link_that_is_no_bridge(seed):
    graph = nx.relabel_nodes(nx.connected_watts_strogatz_graph(9, 3, 0.5, seed=seed), str)
    graph.add_edges_from([("0", "4"), ("2", "7")][: seed % 3])
    links = tuple(Link(a, b, 1, (int(a) + int(b)) % 4) for a, b in both_ways(graph.edges))
    topology = Topology("random", tuple(map(Node, graph)), links)
    used = tuple(nx.shortest_path(graph, "0", "5"))
    tunnels = [used, *backups(topology, {used: 1.0}, [])]
    for edge in graph.edges:
        survives = any(not crosses(path, both_ways([edge])) for path in tunnels)
        assert survives == nx.has_path(nx.restricted_view(graph, [], [edge]), "0", "5")
    assert backups(topology, dict.fromkeys(tunnels, 1.0), []) == []


def test_backups_take_only_the_room_that_traffic_leaves():
    topology = load_topology("gscale")
    demands = gravity(topology, 1000, 1, {TrafficClass.ELASTIC: 1})

    def held(**settings):
        update = planner.plan(topology, Control(**settings), Configuration(), {}, demands, {})
        return occupancy(update.steps[-1].configuration.labels)

    bare, limited, free = held(failover="none"), held(rule_limit=100), held()
    assert max(limited.values()) == 90 < max(free.values())
    assert bare.total() < limited.total() < free.total()
