import io
import zipfile
from pathlib import Path

import pytest
from openpyxl import Workbook

from tests.paths import SAMPLES
from topos.errors import InputError
from topos.formats.tabular import excel
from topos.load import load_demands, load_series, load_topology
from topos.model import Flow, Node
from topos.options import ReadOptions
from topos.text import InputWarning, as_text, from_text, read_text

pytestmark = pytest.mark.filterwarnings("ignore::topos.text.InputWarning")

NET = load_topology("links.csv", SAMPLES)
DEMANDS = {Flow("Zürich", "010"): 1200.5, Flow("NO", "1e3"): 40, Flow("010", "NO"): 7.25}
MATRIX = (SAMPLES / "matrix.csv").read_text("utf-8")
BODY = "".join(line.partition(",")[2] for line in MATRIX.splitlines(keepends=True)[1:])


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(tmp_path / "file")

    return save


def capacities(file, **options):
    links = load_topology(file, None, ReadOptions(**options)).links
    return {link.src + link.dst: link.capacity_mbps for link in links}


def workbook(**sheets):
    book, data = Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet.iter_rows() for cell in row if cell.value == 10):
            cell.number_format = "000"
    book.save(data)
    return data.getvalue()


@pytest.mark.parametrize(
    ("rows", "expected", "said"),
    [
        ("A,B,1\nA,B,2\nA,A,5", {"AB": 3, "BA": 3}, "1 parallel link kept as a circuit"),
        ("A,B,1\nB,A,2", {"AB": 1, "BA": 2}, "each entry is taken as one direction"),
        ("A,B,1\nB,A,2\nB,C,4", {"AB": 3, "BA": 3, "BC": 4, "CB": 4}, "only some links"),
        ("A,B,\nB,C,OC-3", {"AB": 7, "BA": 7, "BC": 155.52, "CB": 155.52}, "default of 7"),
    ],
)
def test_what_rows_mean_is_said(saved, rows, expected, said):
    with pytest.warns(InputWarning, match=said):
        assert capacities(saved(f"src,dst,capacity\n{rows}"), default_capacity_mbps=7) == expected


def test_directions_coordinates_and_lone_sites(saved):
    header = "src,dst,capacity,reverse_capacity_mbps,reverse_delay_ms,src_latitude,src_longitude"
    topology = load_topology(saved(f"{header}\n'=A,B,5,2,9,1.234,-74\n'# C,,,,,,\n"))
    assert topology.nodes == (Node("=A", 1.234, -74), Node("B"), Node("# C"))
    assert [(k.capacity_mbps, k.delay_ms) for k in topology.links] == [(5, 0), (2, 9)]


@pytest.mark.parametrize("name", ["=1+1", "-x", "'a", "''", "'=", "# a", "plain"])
def test_protected_names_read_back(name):
    assert from_text(as_text(name)) == name
    assert not as_text(name).startswith(("=", "-"))


def test_an_apostrophe_of_the_name_stays():
    assert from_text("'s-Hertogenbosch") == "'s-Hertogenbosch"


def test_settings_resolve_what_is_ambiguous(saved):
    file = saved("src;dst;capacity\nA;B;1.500\n")
    with pytest.raises(InputError, match="--decimal"):
        capacities(file)
    assert capacities(file, decimal=",")["AB"] == 1500
    assert capacities(file, decimal=".")["AB"] == 1.5
    assert capacities(file, decimal=".", unit="Gbps")["AB"] == 1500
    with pytest.raises(InputError, match="in Mbps, so the unit Gbps cannot be used"):
        capacities(saved("src,dst,capacity_mbps\nA,B,2\n"), unit="Gbps")


@pytest.mark.parametrize(
    ("encoding", "site"),
    [
        ("cp1250", "Łódź"),
        ("gbk", "北京"),
        ("utf-16", "Łódź"),
        ("utf-16-le", "A"),
        ("utf-16-be", "A"),
    ],
)
def test_only_utf_8_is_read_without_being_named(saved, encoding, site):
    file = saved(f"src,dst\n{site},1\n".encode(encoding))
    with pytest.raises(InputError, match=r"file.*not UTF-8.*--encoding cp1252.*`encoding: cp1252`"):
        capacities(file)
    assert f"{site}1" in capacities(file, encoding=encoding)


def test_the_wrong_encoding_is_named(saved):
    with pytest.raises(InputError, match="this is not cp1252 text"):
        capacities(saved("src,dst\nA,B\n".encode("utf-16")), encoding="cp1252")


def test_a_file_that_has_no_setting_is_to_be_saved_as_utf_8(saved):
    with pytest.raises(InputError, match=r"file:2: this is not UTF-8 text; save it as UTF-8$"):
        read_text(Path(saved("duration: 1s\nname: Köln".encode("cp1252"))))


@pytest.mark.parametrize("encoding", ["zlib", "idna", "nonsense"])
def test_only_code_pages_are_encodings(saved, encoding):
    with pytest.raises(InputError, match="unknown encoding"):
        capacities(saved("src,dst\nA,B\n"), encoding=encoding)


SQUARES = {
    "clean": MATRIX,
    "list": (SAMPLES / "demands.csv").read_text("utf-8"),
    "empty corner": MATRIX.removeprefix("site"),
    "no corner": MATRIX.removeprefix("site,"),
    "no row labels": "Zürich,NO,010,1e3\n" + BODY,
    "no labels": BODY,
    "german": "Verkehr\n\n" + MATRIX.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "blanks": MATRIX.replace(",0,", ",,").replace(",0\n", ",-\n"),
    "margins": "".join(f",{line},,\n" for line in MATRIX.splitlines()),
    "diagonal": MATRIX.replace("Zürich,0", "Zürich,9"),
    "unit, order and totals": "Gbps,NO,1e3,010,Total\n010,0.00725,,,1\nZürich,,,1.2005,1\n"
    "NO,,40M,,1\nTotal,1,1,1,3\n",
}


@pytest.mark.parametrize("form", SQUARES)
def test_square_matrices(saved, form):
    assert load_demands(saved(SQUARES[form]), NET) == DEMANDS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MATRIX.replace("Zürich", "Zurich", 1), ":1: unknown site 'Zurich'; did you mean"),
        (MATRIX + "NO,1,0,1,1\n", ":6: 'NO' has more than one row"),
        (MATRIX[:-5], ":5: the row has fewer cells"),
        (MATRIX.replace("7.25", "7,25"), ":4: a cell has no site above it"),
        (MATRIX.replace("7.25", "many"), ":4: 010 → NO: expected a rate"),
        ("NO,Zürich,5\nZürich,NO,6\n", ":1: there is no header"),
    ],
)
def test_bad_matrices(saved, text, message):
    with pytest.raises(InputError, match=message):
        load_demands(saved(text), NET)


def test_a_time_column_makes_a_series(saved):
    series = load_series(saved("time,src,dst,demand\n0:00,NO,010,1\n0:05,NO,010,2\n"), NET)
    assert series.mbps.tolist() == [[1], [2]]


def test_a_workbook_with_a_network_and_its_demands(saved):
    links = [["Backbone"], [], ["From", "To", "Capacity (Gbps)"]]
    square = [[None, "NO", 10], ["NO", None, 1.234], [10, 5]]
    file = saved(workbook(About=[["Our plan"]], Links=[*links, ["NO", 10, 2.125]], Peak=square))
    assert capacities(file) == {"NO010": 2125, "010NO": 2125}
    demands = load_demands(file, load_topology(file))
    assert demands == {Flow("NO", "010"): 1.234, Flow("010", "NO"): 5}


def test_the_sheet_must_be_named_if_two_fit(saved):
    header = ["src", "dst", "capacity"]
    file = saved(workbook(Now=[header, ["A", "B", 1]], Later=[header, ["A", "B", 2]]))
    with pytest.raises(InputError, match="'Now', 'Later' with --sheet"):
        capacities(file)
    assert capacities(file, sheet="later")["AB"] == 2


def test_bad_workbooks(saved, monkeypatch):
    good = workbook(Links=[["src", "dst", "capacity"], ["A", "B", "=2*5"]])
    with_entity = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(good)) as old, zipfile.ZipFile(with_entity, "w") as new:
        for name in old.namelist():
            doctype = b'<!DOCTYPE a [<!ENTITY b "c">]>' * name.endswith("sheet2.xml")
            new.writestr(name, doctype + old.read(name))
    for data, message in [
        (good, r"\[Links\]:2: the formula in C2 has no saved result"),
        (good[:500], "cut short"),
        (with_entity.getvalue(), "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as .xlsx"),
    ]:
        with pytest.raises(InputError, match=message):
            capacities(saved(data))
    monkeypatch.setattr(excel, "MAX_UNZIPPED_BYTES", 1000)
    with pytest.raises(InputError, match="unzipped"):
        capacities(saved(good))
