"""Files in the shapes that research code publishes, which were once misread or refused."""

import gzip
import json
import pickle
import shlex
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pytest

from controller.te.model import Problem, Settings
from controller.te.schemes import find_tunnels, solve
from tests.paths import SAMPLES
from topos import units
from topos.errors import InputError, unknown
from topos.formats.export import export
from topos.load import load_demands, load_series, load_series_alone, load_topology, with_demands
from topos.model import Flow
from topos.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::topos.text.InputWarning")
OUT_OF_ORDER = "src,dst,capacity_mbps\n0,2,1000\n2,1,1000\n"
MATRIX = np.array([[0, 1, 2], [3, 0, 4], [5, 6, 0.0]])
PAIRS = {"01": 1, "02": 2, "10": 3, "12": 4, "20": 5, "21": 6}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def network(folder):
    def load(text, name="net.csv", **options):
        (folder / name).write_text(text)
        return load_topology(name, None, ReadOptions(**options))

    return load


@pytest.fixture
def demands(folder, network):
    def load(text=None, name="tm.txt", net=OUT_OF_ORDER, matrix=0, **options):
        if text is not None:
            (folder / name).write_text(text)
        found = load_demands(name, network(net), None, ReadOptions(**options), matrix)
        return {flow.src + flow.dst: mbps for flow, mbps in found.items() if mbps}

    return load


def notes(work, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        work(*arguments, **options)
    return "\n".join(str(each.message) for each in caught)


def links(topology):
    return {link.src + link.dst: (link.capacity_mbps, link.delay_ms) for link in topology.links}


def line(numbers):
    return " ".join(map(str, np.ravel(numbers))) + "\n"


@pytest.mark.parametrize(
    ("unit", "mbps"),
    [(None, 3), ("kbps", 3000), ("100B/5min", 8), ("bytes/s", 24), ("MB/h", 3e6 * 8 / 3600)],
)
def test_the_unit_of_a_matrix_on_one_line(demands, unit, mbps):
    assert demands("0 3e6 0 0 0 0 0 0 0\n", unit=unit) == {"01": pytest.approx(mbps)}


def test_a_unit_is_used_or_refused(folder, network, demands):
    with pytest.raises(InputError, match="in Gbps, so the unit kbps cannot be used"):
        demands("src,dst,demand_gbps\n0,1,2\n", unit="kbps")
    with pytest.raises(InputError, match="cannot be used"):
        load_topology("gscale", None, ReadOptions(unit="Gbps"))
    assert demands("src,dst,demand_gbps\n0,1,2\n", unit="Gbit/s") == {"01": 2000}
    assert demands("DEMANDS 1\nlabel src dest bw\nd 0 1 7\n", unit="Mbps") == {"01": 7}

    (folder / "bare.csv").write_text("src,dst,capacity\n0,1,5e9\n")
    (folder / "tm.txt").write_text("src,dst,demand_gbps\n0,1,2\n")
    both = (ReadOptions(unit="bps"),) * 2

    def read(topology, options):
        return load_demands("tm.txt", topology, None, options)

    topology, found = with_demands("bare.csv", read, both)
    assert (topology.links[0].capacity_mbps, found) == (5000, {Flow("0", "1"): 2000})
    with pytest.raises(InputError, match="cannot be used"):
        with_demands("net.csv", read, both)


@pytest.mark.parametrize(
    "save",
    [
        lambda: np.savetxt("tm", MATRIX),
        lambda: np.savetxt("tm", MATRIX, delimiter=","),
        lambda: np.savetxt("tm", MATRIX.ravel()),
        lambda: np.savetxt("tm", np.vstack([MATRIX] * 2), "%d"),  # the first row looks like labels
        lambda: np.savetxt("tm", [MATRIX.ravel()] * 2, "%d", ","),
        lambda: np.savetxt("tm", np.vstack([MATRIX, 9 * MATRIX]), header="two matrices"),
        lambda: np.savetxt("tm", [MATRIX.ravel()] * 2),
        lambda: np.savetxt("tm", [MATRIX.ravel()] * 9, delimiter="\t"),
        lambda: np.savetxt("tm", [MATRIX.ravel()] * 2, delimiter=","),
        lambda: np.savetxt("tm", [MATRIX[MATRIX > 0]]),
        lambda: np.savetxt("tm", [np.c_[MATRIX.ravel(), np.ones((9, 4))].ravel()]),
        lambda: np.save("tm", MATRIX.astype(np.int32)),
        lambda: np.save("tm", [MATRIX] * 2),
        lambda: np.save("tm", np.dstack([MATRIX] * 2)),
        lambda: np.save("tm", [MATRIX.ravel()] * 2),
        lambda: np.savez_compressed("tm", anything=np.asfortranarray(MATRIX)),
    ],
)
def test_row_i_is_site_i_in_every_layout(folder, demands, save):
    save()
    assert demands(name=next(folder.glob("tm*")).name, unit="Mbps") == PAIRS


def test_hosts_and_labels_win_over_numbers_and_other_sites_keep_the_files_order(folder, demands):
    square = "0 7 0\n0 0 0\n0 0 0\n"
    assert demands(square, net="src,dst\n3,1\n1,2\n") == {"12": 7}
    assert demands(square, net="src,dst\n3,1\n1,5\n") == {"31": 7}
    assert demands(",2,1,0\n2,0,7,0\n1,0,0,0\n0,0,0,0\n") == {"21": 7}
    (folder / "tm.hosts").write_text("2\n0\n1\n")
    assert demands(square) == demands(line([0, 7e6, *[0] * 7])) == {"20": 7}


def test_the_encoding_holds_for_the_hosts_of_matrices_with_no_network(folder):
    (folder / "tm.txt").write_text("0 1 2 0\n")
    (folder / "tm.hosts").write_text("Łódź\nB\n", "cp1250")
    series = load_series_alone("tm.txt", ReadOptions(encoding="cp1250", unit="Mbps"))
    assert series[0] == {Flow("Łódź", "B"): 1, Flow("B", "Łódź"): 2}


def test_abilenes_five_numbers_have_their_own_unit(demands):
    assert demands(line(np.c_[3.75e5 * MATRIX.ravel(), np.ones((9, 4))])) == pytest.approx(PAIRS)


def test_a_folder_of_arrays_is_a_series_with_each_warning_once(folder, network):
    (folder / "week").mkdir()
    for step in range(12):
        np.save(f"week/tm{step}", (step + 1) * MATRIX)
    (folder / "week/tm.opt").write_text("0.5\n")
    topology = network(OUT_OF_ORDER)
    assert [each[Flow("0", "1")] for each in load_series("week", topology)] == [*range(1, 13)]
    assert notes(load_series, "week", topology).count("(and 11 more like it)") == 2


def test_an_archives_array_is_named_and_nothing_is_unpickled(folder, demands):
    np.savez("tm", a=9 * MATRIX, b=MATRIX)
    with pytest.raises(InputError, match="one of 'a', 'b'"):
        demands(name="tm.npz")
    assert demands(name="tm.npz", sheet="b") == PAIRS
    np.save("objects", MATRIX.astype(object))
    with pytest.raises(InputError, match="never unpickles"):
        demands(name="objects.npy")

    (folder / "it's.pkl").write_bytes(pickle.dumps(MATRIX))
    with pytest.raises(InputError, match="this is a pickle") as refusal:
        demands(name="it's.pkl")
    _, *arguments = shlex.split(str(refusal.value).partition("convert it: ")[2])
    subprocess.run([sys.executable, *arguments], check=True, timeout=60)
    assert demands(name="it's.npy") == PAIRS


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (gzip.compress(b"0 1", mtime=0), "gzip"),  # every worker must collect the same bytes
        (b"<?xml version='1.0'?>\n<routes/>", "XML, but not GraphML"),
        (b"<!DOCTYPE html>\n<html>", "a web page"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"nodes:\n  - a\n", "YAML"),
    ],
)
def test_another_format_is_named(folder, data, kind):
    (folder / "net").write_bytes(data)
    with pytest.raises(InputError, match=kind):
        load_topology("net")


def test_ids_or_labels_are_decided_once_for_a_file(folder, demands):
    nodes = [{"id": n, "label": str(n + 1)} for n in range(3)]
    net = json.dumps({"nodes": nodes, "links": [{"source": n, "target": n + 1} for n in (0, 1)]})
    header = "src,dst,demand\n"
    assert demands(header + "0,2,5\n1,2,6\n", net=net) == {"13": 5, "23": 6}
    assert demands(header + "3,2,5\n1,2,6\n", net=net) == {"32": 5, "12": 6}
    assert demands(",0,2\n0,,5\n2,,\n", net=net) == {"13": 5}
    assert "taken as names" in notes(demands, header + "1,2,6\n", net=net)
    with pytest.raises(InputError, match=r"mixes ids \('0'\) and names \('3'\)"):
        demands(header + "0,2,5\n3,2,6\n", net=net)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("src   dst   capacity\n\t0 \t\t 1\t 100\n\t1 \t 2\t 200\n", {}),
        ("src\tdst\tcapacity\n0  1 100\n1\t2 200\n", {}),
        ("0 1 100\n1 2 200\n", {"columns": ("src", "dst", "capacity")}),
        ("3 2\n9 1 0 .1 4\n9 2 1 .2 4\n", {"columns": ("-", "dst", "src", "bw_gbps", "-")}),
        ("0.0,1.0,1e8\n1,2.0,2e8\n", {"columns": ("src", "dst", "capacity"), "unit": "bps"}),
        ("u;v;c\n0;1;100\n1;2;200\n", {"columns": ("src", "dst", "capacity")}),
        ("0 1 {'capacity': 100}\n1 2 {'capacity': 200}\n", {}),
        (
            '{"nodes": [{"id": 0.0}, {"id": 1.0}, {"id": 2.0}], "links": ['
            '{"source": 0, "target": 1.0, "bw": 100}, {"source": 1, "target": 2, "bw": 200}]}',
            {},
        ),
    ],
)
def test_edge_lists(network, text, options):
    expected = {"01": (100, 0), "10": (100, 0), "12": (200, 0), "21": (200, 0)}
    assert links(network(text, **options)) == expected


def test_a_list_with_no_header_is_told_of_the_option(network, demands):
    for text in ("0 1 100\n", "0 1 100 5\n"):
        with pytest.raises(InputError, match="--columns"):
            network(text)
    assert demands("0 1 4 9\n", columns=("src", "dst", "-", "demand")) == {"01": 9}
    names = network("Ayr,+UK1 Cork,+IE2 2.5\n", columns=("src", "dst", "weight")).sites
    assert names == ("Ayr,+UK1", "Cork,+IE2")


def test_implausible_units_and_unused_columns_are_named(network):
    assert "10 Pbit/s is implausible; if" in notes(network, "src,dst,capacity\na,b,1e10\n")
    assert "implausible" not in notes(network, "src,dst,capacity\na,b,1e10\n", unit="bps")
    graph = (
        "NODES 2\nlabel x y\na 0 0\nb 0 0\nEDGES 1\nlabel src dest weight bw delay\nl 0 1 4 9 7\n"
    )
    assert "--delay-unit" in notes(network, graph)
    assert links(network(graph, delay_unit="ms"))["ab"] == (0.009, 7)
    assert "'rtt'; if it is delay_ms" in notes(network, "src,dst,rtt\na,b,10\n")
    assert "renamed capacity ('link_bw')" in notes(network, "a b {'link_bw': 5}\n")
    assert "renamed delay ('rtt')" in notes(network, "graph { a -- b [rtt=5] }")


def test_mininets_parameters_classes_and_arguments(folder):
    (folder / "mn.py").write_text("""
from functools import partial
from mininet.link import TCIntf, TCLink
from mininet.topo import Topo
from mininet.util import custom

class Fibre(TCLink):
    def __init__(self, *ends, **more):
        super().__init__(*ends, **more | {"bw": 40, "delay": "9ms"})

class Curious(TCLink):
    def __init__(self, a, b, **more):
        super().__init__(a, b, bw=len(a.name), **more)

class Star(Topo):
    def build(self, bw, delay="1ms"):
        hub, *far = map(self.addSwitch, "habcde")
        self.addLink(far[0], hub, params1={"bw": bw, "delay": delay}, params2={"bw": 2})
        self.addLink(hub, far[1], cls=Fibre)
        self.addLink(hub, far[2], cls=partial(TCLink, bw=30), delay="500usec")
        self.addLink(hub, far[3], intf=custom(TCIntf, bw=20))
        self.addLink(hub, far[4], cls=Curious)
""")
    found = links(load_topology("mininet:mn.py:Star,7,delay=2msecs"))
    expected = {"ah": (7, 2), "ha": (2, 0), "hb": (40, 9), "ch": (30, 0.5), "hd": (20, 0)}
    assert {pair: found[pair] for pair in expected} == expected
    assert "could not be read (h – e)" in notes(load_topology, "mininet:mn.py:Star,7")


def test_totem_and_miniedit():
    totem = load_topology(str(SAMPLES / "totem.xml"))
    assert (links(totem)["oakelm"], links(totem)["ashelm"]) == ((2500, 3), (155, 0))
    assert (totem.link["oak", "elm"].weight, totem.nodes[0].latitude) == (20, 50.6)
    series = load_series(str(SAMPLES / "totem-matrix.xml"), totem)
    assert (series[0], series.step_s) == ({Flow("oak", "elm"): 2.5005, Flow("ash", "oak"): 40}, 900)
    edited = load_topology(str(SAMPLES / "miniedit.mn"))
    assert links(edited) == {"leftright": (40, 12), "rightleft": (40, 12)}
    assert edited.site_called["h1"] == "left"


SQUARE = "src dst OSPF prob_failure\na b 0.1 0.01\nb d 0.2 0\na d 0.3 0.5\na c 1 0\nc d 1 0\n"


@pytest.mark.parametrize("kind", ["csv", "graphml", "json", "dot"])
def test_weights_and_failure_probabilities_are_kept(folder, network, kind):
    topology = network(SQUARE)
    assert (topology.link["b", "a"].weight, topology.link["b", "a"].failure_probability) == (
        0.1,
        0.01,
    )
    export(topology, folder / f"again.{kind}")
    assert load_topology(f"again.{kind}").link == topology.link


def test_ecmp_can_follow_the_weights(network):
    def split(topology, paths):
        settings, flow = Settings(scheme="ecmp", paths=paths), Flow("a", "d")
        tunnels = find_tunnels(topology, [flow.pair], settings)
        found = solve(Problem(topology, {flow: 10}, tunnels, settings))[flow]
        return {"".join(path): mbps for path, mbps in found.items()}

    assert split(network(SQUARE), None) == {"ad": 10}
    assert split(network(SQUARE), "igp") == {"ad": 5, "abd": 5}
    assert "a → d, counts as 1" in notes(split, network("src,dst\na,d\n"), "igp")


@pytest.mark.parametrize(
    "times",
    [
        ("2024-01-01 00:15", "2024-01-01T00:00", "2024-01-01 01:00"),
        ("20240101-0015", "20240101-0000", "20240101-0100"),
        ("01/03/2024 00:15", "01/03/2024 00:00", "01/03/2024 01:00"),
        ("45352.0104166667", "45352", "45352.0416666667"),
        ("900", "0", "3600"),
        ("15min", "0", "1h"),
        ("1700000900000", "1700000000000", "1700003600000"),
        ("9:15", "9:00", "10:00"),
    ],
)
def test_times_order_a_series_and_say_how_long_each_matrix_lasts(folder, network, times):
    rows = "".join(f"{at},0,1,{mbps}\n" for at, mbps in zip(times, (20, 10, 30), strict=True))
    (folder / "tm.csv").write_text("time,src,dst,demand\n" + rows)
    series = load_series("tm.csv", network(OUT_OF_ORDER))
    assert (series.mbps.ravel().tolist(), series.lasts_s.tolist()) == (
        [10, 20, 30],
        [900, 2700, 900],
    )


def test_a_date_column_joins_the_time_or_stands_for_it(folder, network):
    topology = network(OUT_OF_ORDER)
    for header, times, step_s in [
        ("date,time", ("2024-03-02,00:05", "2024-03-01,23:55"), 600),
        ("date", ("2024-03-02", "2024-03-01"), 86_400),
    ]:
        rows = f"{times[0]},0,1,20\n{times[1]},0,1,10\n"
        (folder / "tm.csv").write_text(f"{header},src,dst,demand\n{rows}")
        series = load_series("tm.csv", topology)
        assert (series.mbps.ravel().tolist(), series.step_s) == ([10, 20], step_s)


def test_times_that_cannot_be_read_are_said_to_be_unused(demands):
    assert "are not used" in notes(demands, "time,src,dst,demand\nnoon,0,1,1\ndusk,0,1,2\n")
    either = "time,src,dst,demand\n01/02/2024,0,1,1\n01/03/2024,0,1,2\n"  # a day apart, or a month
    assert "are not used" in notes(demands, either)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("1m", 60), ("5 mins", 300), ("2 hours", 7200), ("7d", 604_800), ("1h 30min", 5400)],
)
def test_durations_as_people_type_them(text, seconds):
    assert units.time_s(text) == seconds


def test_only_a_near_name_is_suggested():
    keys = ("src", "dst", "demand", "protocol")
    assert unknown("key", "demnd", keys).endswith("did you mean 'demand'?")
    assert unknown("key", "from", keys).endswith("did you mean 'src'?")
    assert unknown("key", "links", keys).endswith("one of 'src', 'dst', 'demand', 'protocol'")
    assert unknown("site", "x", map(str, range(500))).endswith("'7' and 492 more")
    with pytest.raises(InputError, match="expected one of 'us', 'ms', 's', 'min', 'h', 'd'"):
        units.time_s("2 fortnights")


def test_too_many_links_are_refused_before_they_are_kept(folder, monkeypatch):
    monkeypatch.setattr("topos.formats.tabular.delimited.MAX_LINKS", 1000)
    (folder / "net.csv").write_text("src,dst\n" + "a,b\n" * 1_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over the limit"):
            load_topology("net.csv")
        assert tracemalloc.get_traced_memory()[1] < 100 * 2**20  # the rows would take a gigabyte
    finally:
        tracemalloc.stop()
