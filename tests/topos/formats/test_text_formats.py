"""SNDlib, YATES and Repetita, through the loaders as a user reaches them."""

import re
import shutil
import warnings
from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.paths import SAMPLES
from topos.errors import InputError
from topos.formats import dot, dot_syntax
from topos.load import load_demands, load_series, load_topology
from topos.model import Flow, Link, Node, Topology
from topos.options import ReadOptions
from topos.text import InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::topos.text.InputWarning")

PAIRS = [
    ("sndlib.txt", "sndlib.txt"),
    ("sndlib.xml", "sndlib-matrix.xml"),
    ("yates.dot", "yates-matrices.txt"),
    ("repetita.graph", "repetita.demands"),
]


@pytest.fixture
def here(tmp_path):
    for name in {"yates.hosts"}.union(*PAIRS):
        shutil.copy(SAMPLES / name, tmp_path)
    return tmp_path


def edit(file, old, new):
    text = file.read_text("utf-8")
    assert old in text
    file.write_text(text.replace(old, new), "utf-8")


def both(folder, network, demands, **options):
    topology = load_topology(network, folder, ReadOptions(**options))
    return topology, list(load_series(demands, topology, folder, ReadOptions(**options)))


def capacities(topology):
    return {link.pair: link.capacity_mbps for link in topology.links}


def from_dot(folder, text):
    (folder / "net").write_text(text, "utf-8")
    return load_topology("net", folder)


@pytest.mark.parametrize("name", ["sndlib.txt", "sndlib.xml"])
def test_sndlib_takes_installed_capacity_then_a_module_then_the_default(name):
    with pytest.warns(InputWarning, match="1 link with no pre-installed capacity"):
        network, [demands] = both(SAMPLES, name, name, default_capacity_mbps=77)
    assert network.sites == ("Zürich", "Genève", "010", "NO")
    assert network.nodes[0] == Node("Zürich", 47.37, 8.54)
    assert [link.capacity_mbps for link in network.links] == [9920, 9920, 2488, 2488, 77, 77]
    assert network.links[0].delay_ms == pytest.approx(224 / 200, rel=0.01)
    listed = {Flow("Zürich", "Genève"): 120.5, Flow("010", "Zürich"): 30}
    assert demands == listed | {Flow(flow.dst, flow.src): mbps for flow, mbps in listed.items()}


def test_sndlib_pixels_are_not_degrees(here):
    edit(here / "sndlib.xml", "geographical", "pixel")
    grid = "".join(f"n{i} ( {i}.00 {2 * i}.00 )\n" for i in range(10))
    (here / "grid").write_text(f"NODES (\n{grid})\nLINKS (\nL ( n0 n9 ) 1 0 0 0 ( )\n)\n")
    for name in "sndlib.xml", "grid":
        with pytest.warns(InputWarning, match="not degrees"):
            network = load_topology(name, here)
        assert (network.nodes[0].latitude, network.links[0].delay_ms) == (None, 0)


def test_sndlib_units(here):
    edit(here / "sndlib.txt", "MBITPERSEC", "GBITPERSEC")
    network, [demands] = both(here, "sndlib.txt", "sndlib.txt")
    assert (network.links[0].capacity_mbps, sum(demands.values())) == (9_920_000, 2 * 150_500)
    edit(here / "sndlib.txt", "GBITPERSEC", "CHANNELS")
    with pytest.raises(InputError, match="--rate-unit"):
        load_topology("sndlib.txt", here)
    assert both(here, "sndlib.txt", "sndlib.txt", unit="Gbps") == (network, [demands])


def test_a_folder_of_sndlib_matrices_is_a_series(here):
    (here / "day").mkdir()
    matrix = (here / "sndlib-matrix.xml").read_text("utf-8")
    (here / "day/0000.xml").write_text(re.sub("<demand .*", "", matrix), "utf-8")
    (here / "day/0015.xml").write_text(matrix, "utf-8")
    shutil.copy(here / "sndlib.txt", here / "day/0030.txt")
    with pytest.warns(InputWarning, match="0000.xml: the matrix is empty"):
        series = load_series("day", load_topology("sndlib.xml", here), here)
    assert series.step_s == 900
    assert series.mbps.tolist() == [[0] * 5, [0.25, 0, 0, 0, 0], [0, 120.5, 30, 120.5, 30]]


def test_yates_folds_hosts_and_follows_the_hosts_file():
    with pytest.warns(InputWarning, match=r"1 demand from a site to itself dropped \(0.25 "):
        network, [first, second] = both(SAMPLES, "yates.dot", "yates-matrices.txt")
    assert network.sites == ("Zürich", "s2", "s3")
    assert list(capacities(network).values()) == [2500, 1000, 100, 100]
    assert network.link["s2", "Zürich"].delay_ms == 3
    assert {flow.pair: mbps for flow, mbps in first.items()} == {
        ("Zürich", "s2"): 1,
        ("Zürich", "s3"): 2,
        ("s2", "Zürich"): 3,
        ("s2", "s3"): 4,
        ("s3", "Zürich"): 5,
        ("s3", "s2"): 6.5,
    }
    assert sum(second.values()) == second[Flow("Zürich", "s2")] == 7


@pytest.mark.parametrize(
    "hosts",
    [
        "topologies/yates.hosts",
        "topologies/any.hosts",
        "demands/X01.hosts",
        "demands/yates.hosts",
        "demands/any.hosts",
        "hosts/yates.hosts",
    ],
)
def test_the_hosts_file_is_beside_either(tmp_path, hosts):
    for folder in "topologies", "demands", "hosts":
        (tmp_path / folder).mkdir()
    shutil.copy(SAMPLES / "yates.dot", tmp_path / "topologies")
    shutil.copy(SAMPLES / "yates-matrices.txt", tmp_path / "demands/X01")
    with pytest.raises(InputError, match="needs the order of its hosts"):
        both(tmp_path, "topologies/yates.dot", "demands/X01")
    (tmp_path / hosts).write_text("h2\nh1\nh3\n")
    assert both(tmp_path, "topologies/yates.dot", "demands/X01")[1][1][Flow("s3", "s2")] == 7


def test_two_hosts_files_are_not_guessed_between(here):
    shutil.copy((here / "yates.hosts").rename(here / "a.hosts"), here / "b.hosts")
    with pytest.raises(InputError, match=r"name the right one yates-matrices\.hosts"):
        both(here, "yates.dot", "yates-matrices.txt")


def test_hosts_of_one_switch_add_up(here):
    edit(here / "yates.dot", 'h2 -> s3 [capacity="10Gbps"]; s3 -> h2', "h2 -> s2")
    first = both(here, "yates.dot", "yates-matrices.txt")[1][0]
    assert first == {Flow("Zürich", "s2"): 1 + 2, Flow("s2", "Zürich"): 3 + 5}


def test_dot_as_graphviz_allows_it(tmp_path):
    network = from_dot(
        tmp_path,
        """/* a { comment */ strict Graph "my net" {
        rankdir=LR; edge [capacity="1G"]
        a:p1:n -- b -- "c" + "d" [label=<<b>x</b>>]
        subgraph cluster { edge [bw=5, capacity="2G"] e -- {a b} }
        b -- a [capacity="3G"]  # the same edge
        node [type=host]; two -- a; two -- b; one -- e
        }""",
    )
    assert network.sites == ("a", "b", "cd", "e", "two")
    assert network.site_called["one"] == "e"
    one_way = {a + b: mbps / 1000 for (a, b), mbps in capacities(network).items() if a < b}
    assert one_way == {"ab": 3, "bcd": 1, "ae": 2, "be": 2, "atwo": 1, "btwo": 1}


@st.composite
def networks(draw):
    letters = st.characters(categories=("Lu", "Ll", "Nd", "P", "Sm"), max_codepoint=0x24F)
    awkward = st.sampled_from(["h1", "hh2", "node", "a\\", '\\"', "&#65;", "a -> b", "010", "#x"])
    names = draw(st.lists(awkward | st.text(letters, min_size=1), min_size=1, unique=True))
    position = st.just(()) | st.tuples(st.floats(-90, 90), st.floats(-180, 180))
    links = []
    for a, b in pairwise(names):
        for pair in [(a, b), (b, a)] * draw(st.booleans()):
            links.append(Link(*pair, draw(st.floats(1e-9, 1e18)), draw(st.floats(0, 1e4))))
    return Topology("net", tuple(Node(name, *draw(position)) for name in names), tuple(links))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(network=networks())
def test_dot_reads_back_the_same(tmp_path_factory, network):
    again = from_dot(tmp_path_factory.getbasetemp(), dot.write(network))
    assert (again.nodes, again.links) == (network.nodes, network.links)


@settings(derandomize=True, deadline=None)
@given(st.text())
def test_any_text_is_a_dot_id(name):
    assert list(dot_syntax.parse(f"graph {{ {dot_syntax.quote(name)} }}", "f", ()).nodes) == [name]


def test_matrices_still_fit_a_yates_network_written_again(here):
    before = both(here, "yates.dot", "yates-matrices.txt")
    (here / "yates.dot").write_text(dot.write(before[0]), "utf-8")
    assert both(here, "yates.dot", "yates-matrices.txt")[1] == before[1]


def test_repetita_counts_nodes_whatever_their_labels():
    network, [demands] = both(SAMPLES, "repetita.graph", "repetita.demands")
    assert network.nodes == (Node("2", 47.37, 8.54), Node("Genève", 46.2, 6.14), Node("0"))
    assert network.links[:2] == (
        Link("2", "Genève", 9953.28, 1.12, 10),
        Link("Genève", "2", 2488.32, 1.12, 10),
    )
    assert demands == {Flow("2", "Genève"): 300.5, Flow("0", "2"): 1.5}


RESPELLINGS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no last break": lambda text: text.rstrip().encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
}


@pytest.mark.parametrize("way", RESPELLINGS)
def test_respellings_change_nothing(here, way):
    respell, encoding = RESPELLINGS[way], way if way in ("utf-16", "cp1252") else None
    for file in here.iterdir():
        file.write_bytes(respell(file.read_text("utf-8")))
    for pair in PAIRS:
        assert both(here, *pair, encoding=encoding) == both(SAMPLES, *pair)


def test_decimal_commas(here):
    for name in "sndlib.txt", "repetita.graph", "yates-matrices.txt":
        edit(here / name, ".", ",")
    edit(here / "yates.dot", "2.5G", "2,5 G")
    for pair in PAIRS:
        assert both(here, *pair) == both(SAMPLES, *pair)
    edit(here / "repetita.demands", "300500", "300,500")
    with pytest.raises(InputError, match=r"demands:3: .*--decimal"):
        both(here, *PAIRS[3])
    for mark, mbps in (".", 300.5), ("point", 300.5), ("comma", 0.3005):
        assert both(here, *PAIRS[3], decimal=mark)[1][0][Flow("2", "Genève")] == mbps


@pytest.mark.parametrize(("network", "demands"), PAIRS)
def test_a_file_cut_anywhere_is_never_read_as_something_else_in_silence(here, network, demands):
    topology, series = both(here, network, demands)
    for name, whole, load in (
        (network, [topology], lambda: load_topology(network, here)),
        (demands, series, lambda: load_demands(demands, topology, here)),
    ):
        data = (SAMPLES / name).read_bytes()
        for size in range(0, len(data), 3):
            (here / name).write_bytes(data[:size])
            with warnings.catch_warnings(record=True) as said, suppress(InputError):
                warnings.simplefilter("always")
                assert load() in whole or any("cut short" in str(w.message) for w in said)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("sndlib.txt", "9920.00", "lots", "txt:19: expected a number as a capacity"),
        ("sndlib.txt", "L3 ( 010", "L3 ( 011", "txt:21: .*unknown node '011'"),
        ("sndlib.txt", "D2 ( 010", "D2 ( 011", "txt:26: unknown site '011'; did you mean '010'"),
        ("sndlib.txt", "type: network", "type: solution", "txt:1: this is an SNDlib solution"),
        ("sndlib.xml", "<target>010</target>", "", "xml:19: .*no <target>"),
        ("sndlib.xml", "<network ", '<!DOCTYPE n [<!ENTITY a "b">]><network ', "(?i)entit"),
        ("sndlib-matrix.xml", "0.25", "-1", "xml:10: a demand '-1' is negative"),
        ("yates.dot", "2.5Gbps", "2.5GBps", "dot:10: .*counts bytes"),
        ("yates.dot", "s2 -> s3", "s2 -- s3", "dot:12: expected '->' in a digraph"),
        ("yates.dot", "\n}", "\n/* }", "dot:19: this comment is never closed"),
        ("yates.dot", "\n}", "{" * 5000, "nested deeper than the limit"),
        ("yates.hosts", "h2", "h9", "hosts:3: unknown host 'h9'"),
        ("yates.hosts", "h2", "h1", "hosts:3: the host 'h1' is listed twice"),
        ("yates-matrices.txt", "\n0 7", "\n7", "txt:2: 8 numbers, but the first line has 9"),
        ("yates-matrices.txt", " 7000000", " nan", "txt:2: expected a number"),
        ("repetita.graph", "EDGES 4", "EDGES 3", "graph:12: more rows than the 3"),
        ("repetita.graph", "EDGES 4", "EDGES 5", "graph:7: .*4 of its 5 rows"),
        ("repetita.demands", "0 1 3", "0 3 3", "demands:3: there is no node '3'"),
    ],
    ids=lambda value: value[:20],
)
def test_an_error_gives_file_line_and_cause(here, name, old, new, message):
    edit(here / name, old, new)
    with pytest.raises(InputError, match=message) as error:
        for pair in PAIRS:
            both(here, *pair)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("network", "demands", "message"),
    [
        ("sndlib-matrix.xml", "sndlib.xml", "it is an SNDlib demand matrix"),
        ("yates-matrices.txt", "yates.dot", "demands, not a network"),
        ("yates.dot", "yates.dot", "a network, not demands"),
        ("repetita.demands", "repetita.graph", "demands, not a network"),
        ("repetita.graph", "repetita.graph", "network, not demands"),
    ],
)
def test_the_wrong_kind_of_file(network, demands, message):
    with pytest.raises(InputError, match=message):
        both(SAMPLES, network, demands)
