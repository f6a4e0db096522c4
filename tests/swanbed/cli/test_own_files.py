"""Users' files through `topo`, `solve` and scenarios."""

import json

import pytest
from typer.testing import CliRunner

from experiments.loader.file import load_scenario, parse_scenario
from swanbed.cli.main import app
from topos.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::topos.text.InputWarning")

FILES = {
    # From A, two links of 100 lead out, so the best routing fills them at 200.
    "ring.csv": "src,dst,capacity\nA,B,100\nB,C,100\nC,A,100\n",
    "odd.csv": "src,dst,capacity,reverse_capacity\nA,B,5,2\nB,C,,\nB,B,1,\nD,,,\n",
    "day/tm1.csv": "src,dst,demand\nA,B,4\nB,C,1\n",
    "day/tm2.csv": "src,dst,demand\nA,B,8\nB,C,2\n",
    "day/tm10.csv": "src,dst,demand\nA,B,2\n",
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


def swanbed(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


def traffic(item):
    return parse_scenario(f"topology: ring.csv\nduration: 6s\ntraffic: [{item}]", "s").traffic


def test_topo_says_what_it_did():
    text = swanbed("topo odd.csv --default-capacity 10G")
    for part in "5 / 2", "With no link: D", "1 self-loop dropped", "default of 10000":
        assert part in text
    assert any("self-loop" in note for note in json.loads(swanbed("topo odd.csv --json"))["notes"])


def test_topo_exports_and_draws(tmp_path):
    before = json.loads(
        swanbed("topo odd.csv --export out --export-format csv --draw a.svg --json")
    )
    after = json.loads(swanbed("topo out --json"))
    assert (after["nodes"], after["links"]) == (before["nodes"], before["links"])
    assert "directions differ" in (tmp_path / "a.svg").read_text()


def test_solve_takes_a_matrix_and_a_unit_for_the_demands_alone():
    result = json.loads(swanbed("solve ring.csv day --matrix 2 --demands-unit Gbps --json"))
    (flow,) = result["flows"]
    assert (flow["demand_mbps"], flow["rate_mbps"]) == (2000, pytest.approx(180))


@pytest.mark.parametrize(
    ("settings", "demands"),
    [
        ("matrix: 1", [8, 2]),
        ("total: 50", [40, 10]),
        ("load: 80%", [160, 40]),
        ("pairs: 1", [4]),
        ("pairs: 1, total: 50", [50]),
    ],
)
def test_one_matrix(settings, demands):
    entries = traffic(f"{{file: day, class: background, {settings}}}")
    assert [entry.demand_mbps for entry in entries] == pytest.approx(demands)
    assert {entry.cls for entry in entries} == {"background"}


def test_a_series_is_scaled_at_its_peak():
    first, second = traffic("{series: day, each: 2s, load: 80%}")
    assert first.cycle.changes(6) == [(0, 80), (2, 160), (4, 40)]
    assert second.cycle.levels_mbps == (20, 40, 0)
    (only,) = traffic("{series: day, each: 2s, matrix: 2, count: 1}")
    assert only.cycle.levels_mbps == (2,)


@pytest.mark.parametrize(
    ("item", "message"),
    [
        ("{file: day, matrix: 3}", "there is no matrix 3"),
        ("{series: day, matrix: 1, count: 3}", "there is no matrix 3"),
        ("{file: day, load: 80}", "write it as 80% or 0.8"),
        ("{file: day, load: 1, total: 1}", "not both"),
        ("{file: day, unit: MB/s}", "counts bytes"),
    ],
)
def test_bad_settings(item, message):
    with pytest.raises(InputError, match=message):
        traffic(item)


def test_code_pages_in_a_scenario(tmp_path):
    (tmp_path / "pl.csv").write_text("src,dst\nŁódź,B\n", "cp1250")
    (tmp_path / "s.yaml").write_text(
        "topology: {file: pl.csv, encoding: cp1250, default_capacity: 2G}\n"
        "duration: 1s\ntraffic: [{src: Łódź, dst: B, demand: 1}]",
        "utf-8",
    )
    assert load_scenario("s.yaml").topology.link["Łódź", "B"].capacity_mbps == 2000
