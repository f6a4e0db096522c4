import csv

import pytest

from topos.errors import InputError
from topos.load import load_demands, load_topology
from topos.model import Flow, Link, TrafficClass
from topos.networks.builtin import FIVE_DC
from topos.text import InputWarning

HEADER = "src,dst,capacity_mbps,delay_ms\n"
CLEAN = HEADER + "Zürich,NO,1000,12.5\nNO,010,2500,3\n"
LINKS = (
    Link("Zürich", "NO", 1000, 12.5),
    Link("NO", "Zürich", 1000, 12.5),
    Link("NO", "010", 2500, 3),
    Link("010", "NO", 2500, 3),
)


@pytest.fixture
def network(tmp_path):
    def load(content):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "net.csv").write_bytes(data)
        return load_topology("net.csv", tmp_path)

    return load


@pytest.fixture
def demands(tmp_path):
    def load(text):
        (tmp_path / "d.csv").write_text(text)
        return load_demands("d.csv", FIVE_DC, tmp_path)

    return load


SAVED_AS = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "padding": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace("2500", '"2,500"').replace("1000", '"1,000.0"'),
    "title": "Links, by source\n\n" + CLEAN,
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,\n\n"),
    "comment": CLEAN + "# the end, at last\n",
    "units": HEADER + "Zürich,NO,1G,0.0125s\nNO,010,2.5 Gbps,3ms",
    "header": "Latency,To,From,Capacity (Gbps)\n12.5,NO,Zürich,1\n3,010,NO,2.5\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.filterwarnings("error")
def test_files_as_people_save_them(network, form):
    topology = network(SAVED_AS[form])
    assert (topology.name, topology.sites) == ("net", ("Zürich", "NO", "010"))
    assert topology.links == LINKS


def test_assumptions_are_said(network):
    with pytest.warns(InputWarning, match="ignoring the column 'owner'"):
        assert network(CLEAN.replace("\n", ",owner\n")).links == LINKS


def test_any_site_name(tmp_path):
    sites = ('say "hi", all', "[bold]x[/]", "東京", "1e3", "#1", "a;b|c", "x" * 500, "src")
    with (tmp_path / "odd.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("src", "dst", "capacity"), *((s, "hub", 1) for s in sites)])
    assert set(load_topology(str(tmp_path / "odd.csv")).sites) == {*sites, "hub"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ":1: the file is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0", ":1: this is not UTF-8 text"),
        (CLEAN.encode() + b"K\xf6ln,B,1,1", ":4: this is not UTF-8 text"),
        (CLEAN.encode("utf-8-sig") + b"\xf6", ":4: this is not UTF-8 text"),
        ("A,B,1,1\n", ":1: there is no header"),
        (HEADER, ":1: there are no rows"),
        ("src,dst,demand\nA,B,1\n", ":1: this lists demands"),
        ("src,dst,Capacity (MB/s)\nA,B,1\n", ":1: 'Capacity (MB/s)' counts bytes"),
        ("src,dst,bandwith\nA,B,1\n", ":1: unknown column 'bandwith'"),
        (CLEAN.replace("delay_ms", "dealy_ms"), ":1: unknown column 'dealy_ms'; did you mean"),
        (CLEAN.replace("delay_ms", "bw"), ":1: 2 columns give capacity_mbps"),
        (CLEAN + "\nA,B\n", ":5: capacity_mbps is empty"),
        (CLEAN + "A,B,1,000,5\n", ":4: more cells than the header"),
        (CLEAN + '"A,B,1,1\n', ":4: a quote is left open"),
        (CLEAN + "A,B,1,-1\n", ":4: delay_ms: '-1' is negative"),
        (CLEAN + "A,B,inf,1\n", ":4: capacity_mbps: expected a rate"),
        (CLEAN + "Zür", ":4: there is no dst"),
        (CLEAN + "A,,1,1\n", ":4: dst is empty"),
        ("src;dst;capacity\nA;B;1.000\n", ":2: capacity_mbps: '1.000' could be a decimal or"),
    ],
)
def test_bad_networks(network, content, message):
    with pytest.raises(InputError) as error:
        network(content)
    assert f"net.csv{message}" in str(error.value)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "backbone.csv").touch()
    with pytest.raises(InputError, match=r"did you mean 'backbone\.csv'"):
        load_topology("backbon.csv", tmp_path)


def test_demands_are_one_way_and_elastic_by_default(demands):
    assert demands("src,dst,class,demand_mbps\nHK,BA,Interactive,40\nBA,HK,,1G\n") == {
        Flow("HK", "BA", TrafficClass.INTERACTIVE): 40,
        Flow("BA", "HK", TrafficClass.ELASTIC): 1000,
    }


def test_repeated_demands_add_up(demands):
    with pytest.warns(InputWarning, match=r"d\.csv:3: .* appears again"):
        assert demands("src,dst,demand\nHK,BA,1\nHK,BA,2\n") == {Flow("HK", "BA"): 3}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("HK,NYC,elastic,1", "unknown site 'NYC'; did you mean 'NY'"),
        ("HK,HK,elastic,1", "src and dst are both 'HK'"),
        ("HK,NY,elastc,1", "unknown class 'elastc'; did you mean 'elastic'"),
        ("HK,NY,elastic,NaN", "demand_mbps: expected a rate"),
    ],
)
def test_bad_demands(demands, row, message):
    with pytest.raises(InputError, match=rf"d\.csv:2: {message}"):
        demands(f"src,dst,class,demand_mbps\n{row}\n")
