"""What users stored with each release opens whole, and is never changed by being opened."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from pytest import approx
from typer.testing import CliRunner

import swanbed
from swanbed.cli.main import app
from tests.paths import STORED

pytestmark = pytest.mark.filterwarnings("ignore::topos.text.InputWarning")
LATER = pytest.mark.parametrize("release", ["format-1-later"], indirect=True)
RUNS = pytest.mark.parametrize("run", ["emulated", "simulated"])


@pytest.fixture(autouse=True, params=["format-1", "format-1-later"])
def release(request, tmp_path, monkeypatch):
    shutil.copytree(STORED / request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def command(line):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def table(file):
    return list(csv.DictReader(Path(file).read_text().splitlines()))


@RUNS
def test_a_run_gives_the_figures_that_it_stored(run):
    before, stored = contents(run), json.loads(Path(run, "summary.json").read_text())
    results, flows = swanbed.read(run), stored["flows"]
    assert results.throughput_mbps() == approx([f["throughput_mbps"] for f in flows], rel=1e-4)
    assert results.loss_percent() == approx([f["loss_percent"] for f in flows], abs=1e-3)
    assert len(results.scenario.events) == len(stored["events"]) == len(results.played) > 0
    assert len(results.links) == len(table(f"{run}/links.csv"))
    for flow, opened in zip(flows, results.summary["flows"], strict=True):
        assert flow.items() <= opened.items()
    command(f"report {run} --out page.html")
    page = Path("page.html").read_text()
    assert all(f"{flow['throughput_mbps']:,.0f}" in page for flow in flows)
    assert contents(run) == before


@RUNS
def test_a_run_plays_again_with_the_paths_that_it_had(run):
    stored = json.loads(Path(run, "summary.json").read_text())
    again = swanbed.run(run, simulate=True, out="again")
    assert again.scenario.traffic == swanbed.read(run).scenario.traffic
    assert again.summary["paths"] == stored.get("paths", "k-shortest")


def test_two_allocations_give_a_plan():
    assert json.loads(command("plan before.json after.json --json"))["steps"]


def test_a_sweep_is_run_again_and_its_old_rows_stay():
    rows = contents("sweep/sweep-rows")
    done = json.loads(command("sweep grid.yaml --workers 1 --out sweep --json"))
    assert (done["ran"], done["skipped"]) == (2, 0)
    assert rows.items() <= contents("sweep/sweep-rows").items()


def test_a_scorecard_is_made_again_and_the_old_one_is_set_aside_whole():
    before = contents("papers")
    card = json.loads(command("reproduce kuijia-fig8 ted-fig3 --quick --out papers --json"))
    assert (card["complete"], card["cells"]["skipped"]) == (True, 0)
    for file, data in before.items():
        if file.name != "request.json":
            moved = Path("papers/earlier-1", *file.parts[1:])
            assert (file if "cells" in file.parts else moved).read_bytes() == data


@LATER
def test_an_evaluations_cases_still_run():
    for case in Path("evaluation").glob("case-*.yaml"):
        assert swanbed.run(case, simulate=True, out=case.stem).throughput_mbps().sum() > 1000


@LATER
def test_an_evaluations_report_is_written_from_its_table():
    before = contents("evaluation")
    command("report evaluation")
    page = Path("evaluation/report.html").read_text("utf-8")
    assert "71.87" in page and "in slots and with backup tunnels" in page
    assert before.items() <= contents("evaluation").items()


@LATER
def test_an_evaluation_is_computed_again_and_its_old_rows_stay():
    rows, cases = contents("evaluation/evaluation-rows"), table("evaluation/cases.csv")
    study = "net.csv d1.csv --scheme swan --scheme ecmp --failures single"
    command(f"evaluate {study} --out evaluation")
    assert json.loads(Path("evaluation/summary.json").read_text())["jobs_kept"] == 0
    assert rows.items() <= contents("evaluation/evaluation-rows").items()
    assert [c["failure"] for c in table("evaluation/cases.csv")] == [c["failure"] for c in cases]
