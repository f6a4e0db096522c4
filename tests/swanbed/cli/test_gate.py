"""`run --failures`, on a network whose weak points are known."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from experiments.results import Results
from swanbed.cli.main import app
from tests.docs.pages import DOCS, blocks, commands
from tests.emulation import write

# 700 Mbit/s fit on A–B–D or on both circuits of A–C–D. The duct holds a link of each way.
NETWORK = """src,dst,capacity_mbps,delay_ms,srlg
A,B,1000,1,duct
B,D,1000,1,
A,C,500,2,duct
A,C,500,2,
C,D,1000,2,
"""
SCENARIO = """
duration: 2s
traffic: [{src: A, dst: D, protocol: udp, demand: 700}]
expect: [{demand_met: {min: 98%}, from: 1.5s}, {outage: {max: 100ms}}]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, SCENARIO, NETWORK)


def gate(line):
    return CliRunner().invoke(app, f"run scenario.yaml --out out {line}")


def test_it_names_the_worst_first_and_keeps_only_the_runs_that_miss():
    done = gate("--simulate --failures single,groups,sites --junit j.xml --json")
    rows = json.loads(done.stdout)["failures"]
    missed = [row for row in rows if row["verdict"] == "missed"]
    assert [row["failure"] for row in missed] == ["site A", "site D", "group duct"]
    assert rows[:3] == missed and len(rows) == 10
    assert "3 of 10 failures did not pass" in str(done.exception)
    assert sorted(map(str, Path("out/missed").iterdir())) == sorted(row["folder"] for row in missed)
    assert Results(Path(missed[2]["folder"])).throughput_mbps(1.5) == pytest.approx([450])
    cases = ElementTree.parse("j.xml").findall(".//testcase")
    assert [case[0].tag for case in cases] == ["failure"] * 3 + ["system-out"] * 7


def test_it_passes_and_resumes_and_judges_a_change_anew(monkeypatch):
    done = gate("--simulate --failures single --failures-at 0.5s")
    assert (done.exit_code, done.stdout.count(" met "), "A–C circuit 1" in done.stdout) == (
        0,
        6,
        True,
    )
    assert gate("--simulate --failures single --set traffic.*.demand=1200").exception
    monkeypatch.setattr("experiments.gate.measure", None)
    assert gate("--simulate --failures single --failures-at 0.5s").stdout == done.stdout


def test_the_scenarios_own_repair_does_not_end_the_failure():
    flap = "events=[{at: 0.2s, link_down: [A, B]}, {at: 1.2s, link_up: [A, B]}]"
    done = gate(f"--simulate --failures groups --json --set '{flap}'")
    assert json.loads(done.stdout)["failures"][0]["demand_met_percent"] < 75


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--failures link", "failures must be"),
        ("--failures none", "from 1 to"),
        ("--failures single --failures-at 2s", "before the end"),
        ("--failures single --web", "does not go with"),
        ("--failures-at 1s", "go with --failures"),
        (
            "--failures groups --set topology=gscale --set traffic.*.src=s1 --set traffic.*.dst=s2",
            "risk_groups",
        ),
        ("--failures single --set expect.1.at=0.3s", "does not fit"),
        ("--set duration.*=1", "items of a list"),
    ],
)
def test_bad_input_is_refused_before_anything_is_made(line, words):
    assert words in str(gate(f"--simulate {line}").exception)
    assert not Path("out").exists()


@pytest.mark.virtual
def test_with_packets():
    done = gate("--clock virtual --scale 0.02 --failures groups --json")
    (row,) = json.loads(done.stdout)["failures"]
    assert (row["verdict"], row["status"], row["clock"]) == ("missed", "valid", "virtual")
    assert Results(Path(row["folder"])).throughput_mbps(1.5) == pytest.approx([450], rel=0.01)


def test_the_manuals_example_passes():
    text = (DOCS / "ci.md").read_text("utf-8")
    Path("guard.yaml").write_text(next(iter(blocks(text, "yaml"))))
    line = next(words for words, _ in commands(text) if "--failures" in words)
    assert CliRunner().invoke(app, line).exit_code == 0
    assert len(ElementTree.parse("guard.xml").findall(".//testcase")) == 19
