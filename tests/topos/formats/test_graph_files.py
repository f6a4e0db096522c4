import json
import math
import warnings
from dataclasses import replace

import networkx as nx
import pytest

from tests.paths import SAMPLES
from topos.errors import InputError
from topos.formats import draft
from topos.load import load_demands, load_series, load_topology
from topos.model import Flow, Link, Node
from topos.networks.builtin import NETWORKS
from topos.options import ReadOptions
from topos.serial import topology_from_json, topology_to_json
from topos.units import speed_mbps

pytestmark = pytest.mark.filterwarnings("ignore::topos.text.InputWarning")


def noted(name, **options):
    with warnings.catch_warnings(record=True, action="always") as notes:
        topology = load_topology(str(name), options=ReadOptions(**options))
    return topology, "\n".join(str(note.message) for note in notes)


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "net").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_topology("net", tmp_path, ReadOptions(**options))

    return load


@pytest.mark.parametrize("name", ["zoo.graphml", "zoo.gml"])
def test_nothing_is_lost_or_invented_in_silence(name):
    topology, notes = noted(SAMPLES / name, default_capacity_mbps=40)
    assert topology.sites == ("Zürich", "NO", "R&D-2", "R&D-3", "010")
    meridian_ms = pytest.approx(math.radians(13) * 6371 / 200, abs=1e-3)
    assert sorted(each.capacity_mbps for each in topology.links[0].circuits) == [1000, 2500]
    assert tuple(replace(link, circuits=()) for link in topology.links[::2]) == (
        Link("Zürich", "NO", 3500, meridian_ms),
        Link("NO", "R&D-2", 9953.28, 0),
        Link("R&D-2", "R&D-3", 40, 0),
    )
    for said in (
        "2 sites with a repeated label",
        "1 parallel link kept as a circuit",
        "1 self-loop dropped",
        "1 link with capacity from the label",
        "1 link with no capacity, taken as the default of 40",
        "2 links with delay from distance",
        "2 links with no delay",
        "1 site with no link",
        "3 sites with no coordinates",
    ):
        assert notes.count(said) == 1
    assert topology_from_json(topology_to_json(topology)).site_called["1"] == "NO"


def test_directions_keep_their_own_values_and_a_one_way_link_gets_a_way_back():
    topology, notes = noted(SAMPLES / "node_link.json", unit="kbps")
    assert topology.links == (
        Link("0", "Malmö", 5, 2),
        Link("Malmö", "0", 2, 3),
        Link("Malmö", "1", 10_000, 2),
        Link("1", "Malmö", 10_000, 2),
    )
    assert "1 one-way link made two-way" in notes
    assert "no unit" not in notes
    assert "2 links with no unit of capacity" in noted(SAMPLES / "node_link.json")[1]


@pytest.mark.parametrize("name", ["zoo.graphml", "zoo.gml", "node_link.json"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_the_way_of_saving_changes_nothing(load, name, encoding, newline):
    text = (SAMPLES / name).read_text("utf-8")
    data = f"\n{text}".replace("\n", newline).encode(encoding)
    assert load(data, encoding=None if encoding == "utf-8-sig" else encoding) == load(text)


def graphml(site, declared, saved):
    head = f'<?xml version="1.0" encoding="{declared}"?>\n'
    return f'{head}<graphml><graph><node id="{site}"/></graph></graphml>'.encode(saved)


@pytest.mark.parametrize("encoding", ["ISO-8859-2", "cp1250", "UTF-16"])
def test_xml_declares_its_own_encoding(load, encoding):
    assert load(graphml("Łódź", encoding, encoding)).sites == ("Łódź",)


@pytest.mark.parametrize(
    ("declared", "saved"),
    [("UTF-8", "cp1252"), ("UTF-8", "utf-16"), ("GBK", "gbk"), ("ANSI", "cp1252")],
)
def test_xml_that_its_parser_cannot_decode_needs_the_setting(load, declared, saved):
    data = graphml("Zürich", declared, saved)
    with pytest.raises(InputError, match=r"net:[12]: .*--encoding cp1252"):
        load(data)
    assert load(data, encoding=saved).sites == ("Zürich",)


def test_graphml_with_defaults_yed_labels_and_a_nested_graph(load):
    topology = load("""<graphml xmlns:y="y">
        <key id="c" for="edge" attr.name="capacity_mbps"><default>7</default></key>
        <graph edgedefault="directed">
        <node id="0"><graph><node id="1"><data key="g"><y:NodeLabel>in</y:NodeLabel></data></node>
        </graph></node>
        <edge source="0" target="1"/><edge source="1" target="0"><data key="c">9</data></edge>
        </graph></graphml>""")
    assert topology.links == (Link("0", "in", 7), Link("in", "0", 9))


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize(
    "write",
    [
        lambda graph: "\n".join(nx.generate_gml(graph)),
        lambda graph: "\n".join(nx.generate_graphml(graph)),
        lambda graph: json.dumps(
            {"directed": graph.is_directed(), "nodes": [{"id": n} for n in graph]}
            | {"edges": [{"source": a, "target": b, **d} for a, b, d in graph.edges(data=True)]}
        ),
    ],
)
def test_what_networkx_holds_is_what_we_read(load, kind, write):
    graph = kind(nx.relabel_nodes(nx.gnm_random_graph(9, 14, seed=1), 'é"<{}'.format))
    graph.add_edges_from(list(graph.edges())[:4])
    for number, (_, _, data) in enumerate(graph.edges(data=True), 1):
        data["capacity"] = number
    topology = load(write(graph))
    assert topology.sites == tuple(graph)
    assert {link.pair: link.capacity_mbps for link in topology.links} == {
        (a, b): sum(data["capacity"] for data in graph[a][b].values())
        for a in graph
        for b in graph[a]
    }


@pytest.mark.parametrize("name", ["5dc-dual", "gscale"])
def test_what_topo_prints_reads_back(load, name):
    assert load(json.dumps(topology_to_json(NETWORKS[name]))) == NETWORKS[name]


def test_link_ends_may_be_positions_in_the_list(load):
    text = '{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 1, "target": 0}]}'
    assert list(load(text).link) == [("b", "a"), ("a", "b")]


def test_one_pixel_coordinate_means_that_none_is_in_degrees(load):
    text = (
        "graph [ node [ id 0 lat 1 lon 2 ] node [ id 1 lat %d lon 2 ] edge [ source 0 target 1 ]]"
    )
    assert load(text % 80).links[0].delay_ms > 0
    assert load(text % 400).links[0].delay_ms == 0
    assert load(text % 400).nodes == (Node("0"), Node("1"))


def test_topohub_takes_the_default_capacity_and_no_delay_from_pixels():
    topology, notes = noted("topohub:sndlib/atlanta", default_capacity_mbps=7)
    assert {(link.capacity_mbps, link.delay_ms) for link in topology.links} == {(7, 0)}
    assert "not degrees" in notes


@pytest.mark.parametrize(
    ("label", "mbps"),
    {
        "OC-192c": 9953.28,
        "oc3": 155.52,
        "STM-16": 2488.32,
        "DS-3": 44.736,
        "2 x 2.5 Gbps": 5000,
        "10GE": 10_000,
        "100 Mb/s leased": 100,
        "2,5 Gbit/s": 2500,
        "34-155 Mbps": None,
        "<10 Gbps": None,
        "OC-3 or OC-12": None,
        "100 MB/s": None,
        "20 km": None,
        "e12": None,
    }.items(),
)
def test_speed_labels(label, mbps):
    assert speed_mbps(label) == mbps


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<graphml>\n<graph>\n<node id="a', "net:3: the XML is damaged or cut short"),
        ('<!DOCTYPE graphml [<!ENTITY a "b">]>\n<graphml>&a;</graphml>', "net:1: XML entities"),
        ("<graphml>" + "<a>" * 200, "net:1: the nesting is over"),
        ("\n\n<graphml>\n<graph><node/></graph></graphml>", "net:4: <node> lacks its id"),
        ("<graphml><graph/></graphml>", "net: there are no nodes"),
        ("<graphml><graph/>\n<graph/></graphml>", "net:2: a second graph"),
        ("graph [\nnode [\nid 0", "net:2: the file is cut short"),
        ("graph [" + " a [" * 200, "net:1: the nesting is over"),
        ("graph [ node [ id 0 ]\nnode [ id 0 ] ]", "net:2: the node '0' is defined twice"),
        ("graph [ node [ id 0 ]\nedge [ source 0 target 1 ] ]", "net:2: .* unknown node '1'"),
        ("graph [ node [ id 0 ]\nedge [ source 0 target 0 bw -1 ] ]", "net:2: .* negative"),
        ('{"nodes": [\n{"id": 1', "net:2:9: the JSON is damaged or cut short"),
        ('{"nodes": ' + "[" * 200, "net:1: the nesting is over"),
        ('{"flows": []}', "net: this JSON is not a network"),
        ('{"nodes": [{}], "links": []}', r'net: nodes\[0\]: it needs "id"'),
    ],
)
def test_bad_files_get_the_place_and_the_cause(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize("limit", ["MAX_SITES", "MAX_LINKS"])
def test_limits(monkeypatch, limit):
    monkeypatch.setattr(draft, limit, 3)
    with pytest.raises(InputError, match=r"gml:\d+: the network is over the limit of 3"):
        noted(SAMPLES / "zoo.gml")


def test_a_folder_is_a_series_in_the_order_of_its_names(tmp_path):
    for name, row in ("tm10", "s1,s2,10"), ("tm2", "s2,s1,2"), (".hidden", "?"):
        (tmp_path / name).write_text(f"src,dst,demand_mbps\n{row}\n")
    there, back, gscale = Flow("s1", "s2"), Flow("s2", "s1"), NETWORKS["gscale"]
    assert list(load_series(str(tmp_path), gscale)) == [{back: 2, there: 0}, {back: 0, there: 10}]
    assert load_demands(str(tmp_path), gscale, matrix=1) == {there: 10}
    for matrix in -1, 2:
        with pytest.raises(InputError, match="it holds matrices 0 to 1"):
            load_demands(str(tmp_path), gscale, matrix=matrix)


TOPO = """\
from mininet.topo import Topo
open(__file__ + ".ran", "w").close()
print("building")
class Two(Topo):
    def build(self):
        self.addLink(self.addSwitch("s1"), self.addSwitch("s2"), bw=10, delay="5ms")
        self.addLink(self.addHost("h1"), "s1", bw=1)
class Broken(Topo):
    def build(self):
        1 / 0
"""


def test_python_runs_only_when_asked_for(tmp_path, capsys):
    for name in "net.py", "net.txt":
        (tmp_path / name).write_text(TOPO)
        with pytest.raises(InputError):
            load_topology(name, tmp_path)
    assert not list(tmp_path.glob("*.ran"))
    topology = load_topology("mininet:net.py:Two", tmp_path)
    assert list(tmp_path.glob("*.ran"))
    assert topology.links == (Link("s1", "s2", 10, 5), Link("s2", "s1", 10, 5))
    assert topology.site_called == {"h1": "s1", "s1": "s1", "s2": "s2"}
    assert not capsys.readouterr().out
    for cls, message in ("Broken", "net.py:10: ZeroDivisionError"), ("two", "did you mean 'Two'"):
        with pytest.raises(InputError, match=message):
            load_topology(f"mininet:net.py:{cls}", tmp_path)
