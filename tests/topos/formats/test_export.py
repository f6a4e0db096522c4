import csv
import json
import tempfile
import unicodedata
from itertools import combinations
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topos.errors import InputError
from topos.formats.export import WRITERS, export
from topos.load import load_topology
from topos.model import Link, Node, Topology
from topos.networks.builtin import NETWORKS

pytestmark = pytest.mark.filterwarnings("ignore::topos.text.InputWarning")

ODD = ["NO", "on", "010", "1e3", "=1+1", "-", "@a", "'=a", "'s", 'a"b', "a\\", "a,b;c", "#1", "<&>"]
ODD += ["src", "node", "h1", "s1", "0", "1", "a -> b", "São Paulo", "北京", "a  b", "None", "Total"]
NAMES = st.sampled_from(ODD) | st.text(
    st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6
).map(lambda name: unicodedata.normalize("NFC", name))


@st.composite
def networks(draw):
    sites = draw(st.lists(NAMES, min_size=2, max_size=6, unique=True))
    position = st.just(()) | st.tuples(st.floats(-90, 90), st.floats(-180, 180))
    values = st.tuples(st.floats(1e-6, 1e9) | st.just(1.125), st.floats(0, 1e4))
    pairs = st.lists(st.sampled_from(list(combinations(sites, 2))), min_size=1, unique=True)
    links = []
    for a, b in draw(pairs):
        there = draw(values)
        links += [Link(a, b, *there), Link(b, a, *draw(st.just(there) | values))]
    return Topology("net", tuple(Node(site, *draw(position)) for site in sites), tuple(links))


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(networks())
def test_an_export_reads_back_the_same(kind, topology):
    with tempfile.TemporaryDirectory() as folder:
        export(topology, Path(folder, "net"), kind)
        back = load_topology("net", Path(folder))
    assert (back.nodes, back.link) == (topology.nodes, topology.link)


@pytest.mark.parametrize("name", ["net.graphml", "net.json"])
def test_graph_formats_keep_the_planes_and_the_controller(tmp_path, name):
    dual = NETWORKS["5dc-dual"]
    export(dual, tmp_path / name)
    back = load_topology(name, tmp_path)
    assert (back.name, back.planes, back.controller_site) == (dual.name, 2, dual.controller_site)


def test_networkx_reads_what_we_write(tmp_path):
    gscale = NETWORKS["gscale"]
    export(gscale, tmp_path / "net.graphml")
    export(gscale, tmp_path / "net.json")
    data = json.loads((tmp_path / "net.json").read_text())
    as_json = nx.node_link_graph(data | {"links": data["edges"]})
    for graph in nx.read_graphml(tmp_path / "net.graphml"), as_json:
        capacities = nx.get_edge_attributes(graph, "capacity_mbps")
        assert capacities == {link.pair: link.capacity_mbps for link in gscale.links}


def test_a_formula_stays_text(tmp_path):
    links = (Link("=A1", "@b", 1), Link("@b", "=A1", 1))
    export(Topology("net", (Node("=A1"), Node("@b")), links), tmp_path / "net.csv")
    rows = list(csv.reader((tmp_path / "net.csv").read_text().splitlines()))
    assert rows[1][:2] == ["'=A1", "'@b"]


def test_an_export_never_overwrites(tmp_path):
    (tmp_path / "net.csv").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        export(NETWORKS["gscale"], tmp_path / "net.csv")
    assert (tmp_path / "net.csv").read_text() == "mine"
    with pytest.raises(InputError, match="unknown export format 'png'"):
        export(NETWORKS["gscale"], tmp_path / "net.png")


def test_a_site_with_no_link_may_be_called_total(tmp_path):
    links = (Link("A", "B", 1), Link("B", "A", 1))
    export(
        Topology("net", (Node("A"), Node("B"), Node("Total", 1, 2)), links), tmp_path / "net.csv"
    )
    assert load_topology(str(tmp_path / "net.csv")).sites == ("A", "B", "Total")
