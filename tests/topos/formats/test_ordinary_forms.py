"""Files as operators and other tools write them, each against the values that it states."""

import json

import networkx as nx
import pytest

from topos.errors import InputError
from topos.formats.export import export
from topos.load import load_series, load_topology
from topos.model import Flow
from topos.options import ReadOptions
from topos.serial import topology_from_json, topology_to_json

NUMBERED = "src,dst,capacity_mbps\n1,2,100\n2,3,100\n"
PAIRS = [("1", "2"), ("1", "3"), ("2", "1"), ("2", "3"), ("3", "1"), ("3", "2")]
FIRST, SECOND = [5, 6, 7, 8, 9, 4], [6, 7, 8, 9, 1, 5]
OPERATOR = """src,dst,capacity_gbps,delay_ms,cost,srlg,loss,queue_ms,reverse_capacity_gbps
A,B,10,2,10,duct west,,,
A,B,30,6,50,,0.5%,,
B,C,1,1,0,duct,,5,0
C,A,1,1,,,,,0
"""


def network(folder, text, name="net.txt"):
    (folder / name).write_text(text)
    return load_topology(str(folder / name))


def series(folder, text, links=NUMBERED):
    (folder / "demands.txt").write_text(text)
    return load_series(str(folder / "demands.txt"), network(folder, links))


def capacities(topology):
    return {"".join(pair): link.capacity_mbps for pair, link in topology.link.items()}


def node_link(*links, **more):
    nodes = [{"id": site} for site in sorted({site for a, b, _ in links for site in (a, b)})]
    edges = [{"source": a, "target": b, **own} for a, b, own in links]
    return json.dumps({"nodes": nodes, "links": edges, **more})


def sndlib(links, demands=()):
    rows = "".join(f" L{n} ( {a} {b} ) 100 0 0 0 ( )\n" for n, (a, b) in enumerate(links))
    wanted = "".join(f" D ( {a} {b} ) {unit} {x} UNLIMITED\n" for a, b, unit, x in demands)
    return f"NODES (\n A ( 1.5 2.5 ) () ()\n B () ()\n)\nLINKS (\n{rows})\nDEMANDS (\n{wanted})\n"


def test_an_operators_table_keeps_circuits_groups_loss_queues_and_one_way_links(tmp_path):
    topology = network(tmp_path, OPERATOR)
    assert capacities(topology) == {"AB": 40_000, "BA": 40_000, "BC": 1000, "CA": 1000}
    whole, igp = topology.link["A", "B"], topology.routed(True).link["A", "B"]
    assert (whole.delay_ms, whole.loss_percent) == (5, 0.375)  # three quarters take the second
    assert (igp.capacity_mbps, igp.delay_ms, igp.weight, igp.loss_percent) == (10_000, 2, 10, None)
    assert [each.risk_groups for each in whole.circuits] == [("duct", "west"), ()]
    assert (topology.link["B", "C"].weight, topology.link["B", "C"].queue_ms) == (0, 5)
    assert topology.routed(True).routed(False) == topology


@pytest.mark.parametrize("kind", ["csv", "json", "graphml", "dot", "printed"])
def test_all_of_that_survives_an_export(tmp_path, kind):
    topology = network(tmp_path, OPERATOR)
    if kind == "printed":
        data = topology_to_json(topology)
        assert topology_from_json(data) == topology
        (tmp_path / "out.printed").write_text(json.dumps(data))
    else:
        export(topology, tmp_path / f"out.{kind}")
    assert load_topology(str(tmp_path / f"out.{kind}")).link == topology.link


@pytest.mark.parametrize(
    "text",
    [
        node_link(("A", "B", {"capacity_mbps": 100}), ("B", "A", {"capacity_mbps": 100})),
        sndlib(["AB", "BA"]),
        'graph { A -- B [capacity="100Mbps"]; B -- A [capacity="100Mbps"] }',
        'graph [ node [ id "A" ] node [ id "B" ] edge [ source "A" target "B" bw 100 ] '
        'edge [ source "B" target "A" bw 100 ] ]',
    ],
    ids=["json", "sndlib", "dot", "gml"],
)
def test_a_link_that_is_listed_each_way_is_not_doubled(tmp_path, text):
    assert capacities(network(tmp_path, text)) == {"AB": 100, "BA": 100}


def test_one_way_links_stay_so_only_if_every_site_has_a_way_back(tmp_path):
    ring = [(a, b, {"capacity": 100}) for a, b in ("ab", "bc", "ca")]
    assert len(network(tmp_path, node_link(*ring, directed=True)).links) == 3
    assert len(network(tmp_path, node_link(*ring[:2], directed=True)).links) == 4


def test_a_capacity_wins_over_the_zoos_speed_with_a_note(tmp_path):
    own = {"LinkSpeedRaw": 1e10, "LinkSpeed": "10", "LinkSpeedUnits": "G", "capacity": 400}
    with pytest.warns(UserWarning, match="as well as LinkSpeed"):
        assert capacities(network(tmp_path, node_link(("A", "B", own))))["AB"] == 400


def test_gmls_loss_is_a_percentage_and_shadows_a_share(tmp_path):
    text = "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 %s ] ]"
    assert network(tmp_path, text % "loss 2").links[0].loss_percent == 2
    assert network(tmp_path, text % "packet_loss 0.02").links[0].loss_percent == 2
    with pytest.raises(InputError, match="under 100%"):
        network(tmp_path, text % "loss 100")


def test_a_name_in_another_case_is_the_same_site_unless_a_link_joins_the_two(tmp_path):
    ring = network(tmp_path, "src,dst\nOslo,Bergen\nBergen,Bodo\nBodo,oslo.\n")
    assert (ring.sites, ring.site_called["oslo."]) == (("Oslo", "Bergen", "Bodo"), "Oslo")
    assert network(tmp_path, "src,dst\na,A\n").sites == ("a", "A")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0\t1\t0\n1\t0\t1\n0\t1\t0\n", {"01": 1000, "10": 1000, "12": 1000, "21": 1000}),
        ("0 1 0 0\n1 0 0 0\n0 0 0 0\n0 0 0 0\n", {"01": 1000, "10": 1000}),
        (",A,B\nA,0,40\nB,10,\n", {"AB": 40, "BA": 10}),
        ("A;B\n0;1\n1;0\n", {"AB": 1000, "BA": 1000}),
        (json.dumps(nx.adjacency_data(nx.Graph([(1, 2, {"bw": 7})]))), {"12": 7, "21": 7}),
        ("src,dst,capacity_mbps\nA,B,100\nTotal,,100\n", {"AB": 100, "BA": 100}),
        ("src,dst,capacity,delay\n,,Gbit/s,ms\nA,B,2,3\n", {"AB": 2000, "BA": 2000}),
        ("from,to,Gbps\nA,B,2\n", {"AB": 2000, "BA": 2000}),
    ],
)
def test_adjacency_totals_and_units(tmp_path, text, expected):
    assert capacities(network(tmp_path, text)) == expected


def _rows(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def _square(values):
    return [dict(zip(PAIRS, values, strict=True)).get((a, b), 0) for a in "123" for b in "123"]


@pytest.mark.parametrize(
    ("text", "step_s"),
    [
        (_rows(["time", *map("-".join, PAIRS)], ["10:00", *FIRST], ["10:15", *SECOND]), 900),
        (_rows(map("->".join, PAIRS), FIRST, SECOND), 300),
        (_rows(["pair", 0, 60], *zip(map("_".join, PAIRS), FIRST, SECOND, strict=True)), 60),
        (_rows(*zip(map(" to ".join, PAIRS), FIRST, SECOND, strict=True)), 300),
        (
            _rows(
                ["src", "dst", "t0", "t1"],
                *zip(*zip(*PAIRS, strict=True), FIRST, SECOND, strict=True),
            ),
            300,
        ),
        (_rows(["2024-03-01 10:00", *_square(FIRST)], ["2024-03-01 10:15", *_square(SECOND)]), 900),
        (_rows(*zip(_square(FIRST), _square(SECOND), strict=True)), 300),
        (_rows(range(9), _square(FIRST), _square(SECOND)), 300),
    ],
    ids=["named", "untimed", "turned", "turned-bare", "ends", "stamped", "numbers", "numbered"],
)
def test_a_series_in_any_layout(tmp_path, text, step_s):
    (tmp_path / "demands.txt").write_text(text)
    options = ReadOptions(unit="Mbps")
    found = load_series(str(tmp_path / "demands.txt"), network(tmp_path, NUMBERED), None, options)
    assert [[matrix[Flow(*pair)] for pair in PAIRS] for matrix in found] == [FIRST, SECOND]
    assert found.step_s == step_s


@pytest.mark.parametrize(
    "text",
    [
        '{"demands": [{"source": 1, "target": 2, "value": 30}]}',
        '[{"src": "1", "dst": "2", "demand_gbps": 0.03, "class": "elastic"}]',
        '{"1->2": 30}',
        '{"1": {"2": 30}}',
        "[[0, 30, 0], [0, 0, 0], [0, 0, 0]]",
        "Source,Destination,bps\n1,2,30000000\n",
        "time,1-2\n,-\n0,30\n",
        "time,1-2\ns,(kbps)\n0,30000\n",
        "src,dst,demand\n,,kbps\n1,2,30000\nTotal,,30000\n",
    ],
)
def test_demands_as_json_or_with_their_unit_apart(tmp_path, text):
    assert series(tmp_path, text)[0] == {Flow("1", "2"): 30}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,1-2,1-9\n0,5,6\n", "'1-9' names no two sites"),
        ("time,1-2,2-1\n0,5,6\n60,5\n", "cut short"),
        ("time,1-2\ns,furlongs\n0,5\n", "furlongs"),
        ("1-2,1-2\n5,6\n", "1 → 2 twice"),
        ('{"nodes": [], "links": []}', "has no demands"),
        ("src,dst,demand\n,,MB/s\n1,2,3\n", "no unit of demand"),
        ("src,dst,demand_mbps\n,,Gbps\n1,2,3\n", "is not that of"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        series(tmp_path, text)


def test_sndlibs_demands_count_routing_units_and_go_both_ways_if_all_is_undirected(tmp_path):
    there, back = Flow("A", "B"), Flow("B", "A")
    once, directed = sndlib(["AB"], [("A", "B", 4, 5)]), sndlib(["AB", "BA"], [("A", "B", 1, 5)])
    assert series(tmp_path, once, once)[0] == {there: 20, back: 20}
    assert series(tmp_path, directed, directed)[0] == {there: 5}
    both = sndlib(["AB"], [("A", "B", 1, 5), ("B", "A", 1, 7)])
    assert series(tmp_path, both, both)[0] == {there: 5, back: 7}


def test_totem_takes_the_reservable_bandwidth_and_no_link_that_is_down(tmp_path):
    def link(a, b, more=""):
        return f'<link id="{a}{b}"><from node="{a}"/><to node="{b}"/><bw>9000</bw>{more}</link>'

    links = (
        link("A", "B") + link("B", "A") + link("B", "C", "<status>DOWN</status>") + link("C", "B")
    )
    nodes = "".join(f'<node id="{site}"/>' for site in "ABC")
    igp = '<igp><links><link id="AB"><static><mrbw>4000</mrbw></static></link></links></igp>'
    text = (
        f"<domain><topology><nodes>{nodes}</nodes><links>{links}</links></topology>{igp}</domain>"
    )
    assert capacities(network(tmp_path, text)) == {"AB": 4, "BA": 9}
