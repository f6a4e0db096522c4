import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from experiments.papers.harness.model import Data, Finding, Trial
from experiments.papers.swan import fig4
from experiments.simulation.run import simulate
from topos.errors import SwanbedError

SIZE = Finding("size", "size", "2", "{:.1f}", 1.5, 2.5)


@pytest.mark.parametrize(
    ("finding", "values", "trust", "verdict"),
    [
        (SIZE, [1, 3], True, "inconclusive"),
        (SIZE, [1.9, 2, 2.1], True, "reproduced"),
        (SIZE, [2.5], True, "reproduced"),
        (SIZE, [2.6], True, "differs"),
        (SIZE, [1.4], True, "differs"),
        (SIZE, [2], False, "not comparable"),
        (Finding("", "", "", most=0), [1, 1.1], True, "differs"),
        (Finding("", "", "", least=0), [7], True, "reproduced"),
        (Finding("", "", ""), [2], True, "not comparable"),
    ],
)
def test_verdicts(finding, values, trust, verdict):
    assert finding.verdict(values, trust) == verdict


def test_an_experiment_leaves_data_a_plot_and_rows(add, reproduce, tmp_path, capsys):
    add("toy")
    assert reproduce("toy --out o --json") == 0
    card = reproduce.card()
    assert json.loads(capsys.readouterr().out) == card
    assert (card["command"], card["mode"]) == ("swanbed reproduce toy --out o --json", "full")
    assert (tmp_path / "o/toy/data.csv").read_text().split()[::3] == ["repeat,x,y", "3,0,1"]
    assert (tmp_path / "o/toy/plot.png").read_bytes().startswith(b"\x89PNG")
    row = r"| 1 | size \| shape | 2 | 0.0 to 4.0 | 2.0 (0.3 to 3.7) |  | the size matches |"
    assert row in (tmp_path / "o/scorecard.md").read_text()
    assert not reproduce.rooted


@pytest.mark.parametrize(("options", "values"), [("--quick", [1]), ("--quick --repeats 2", [1, 2])])
def test_repeats(add, reproduce, options, values):
    add("toy")
    assert reproduce(f"toy toy --out o {options}") == 0
    [toy] = reproduce.card()["experiments"]
    assert toy["rows"][0]["values"] == values


def test_results_are_never_overwritten(add, reproduce, tmp_path):
    add("toy")
    assert [reproduce("toy --quick --out o"), reproduce("toy --out o")] == [0, 2]
    assert reproduce.card()["mode"] == "quick"
    assert [reproduce("toy --quick"), reproduce("toy --quick")] == [0, 0]
    assert len(list(tmp_path.glob("runs/*/toy/data.csv"))) == 2


@pytest.mark.parametrize(
    "line",
    [
        "",
        "--all --list",
        "swan-fig3 --all",
        "swan-fig33",
        "--all --repeats 0",
        "--all --scale 0",
        "swan-fig3 --workers 2",
        "--all --scheduler nowhere",
        "--all --workers 2 --scheduler tcp://127.0.0.1:1",
    ],
)
def test_bad_input_starts_nothing(reproduce, tmp_path, line):
    assert reproduce(line) == 2
    assert not reproduce.rooted and not any(tmp_path.iterdir())


def test_the_list_needs_no_root(reproduce, capsys):
    assert reproduce("--list --json") == 0
    assert "swan-fig11" in Data(json.loads(capsys.readouterr().out)).column("name")
    assert not reproduce.rooted


@pytest.mark.parametrize(
    ("measure", "error"),
    [
        (lambda lab: Trial({"size": 1}, []) if lab.repeat < 3 else 1 / 0, "ZeroDivisionError"),
        (lambda _: Trial({"size": float("nan")}, []), "no finite value"),
    ],
)
def test_a_failure_is_recorded_and_the_rest_go_on(add, reproduce, tmp_path, measure, error):
    add("bad", measure)
    add("toy")
    assert reproduce("bad toy --out o") == 1
    bad, toy = reproduce.card()["experiments"]
    assert [each["rows"][0]["verdict"] for each in (bad, toy)] == ["not comparable", "reproduced"]
    assert f"**Failed:** {error}" in (tmp_path / "o/scorecard.md").read_text()
    assert "Traceback" in (tmp_path / "o/bad/error.txt").read_text()


def test_an_interrupt_keeps_what_is_done(add, reproduce):
    def interrupt(_):
        raise KeyboardInterrupt

    add("toy")
    add("stopped", interrupt)
    assert reproduce("toy stopped --out o") == 1
    card = reproduce.card()
    assert (card["complete"], Data(card["experiments"]).column("name")) == (False, ["toy"])


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_files_belong_to_the_user_who_ran_sudo(add, reproduce, tmp_path, monkeypatch):
    add("toy")
    monkeypatch.setenv("SUDO_UID", "1234")
    assert reproduce("toy --quick") == 0
    assert {path.stat().st_uid for path in tmp_path.rglob("*")} == {1234}


@pytest.mark.parametrize(
    ("fidelities", "verdict"),
    [
        (["valid"], "reproduced"),
        (["degraded", "valid"], "reproduced"),
        (["degraded", "degraded"], "not comparable"),
    ],
)
def test_a_degraded_run_is_tried_once_more(add, reproduce, monkeypatch, fidelities, verdict):
    folders = []

    def run_scenario(scenario, out, *_):
        verdict = fidelities[len(folders)]
        fidelity = {"verdict": verdict, "checks": [cpu(verdict == "valid")]}
        folders.append(out)
        results = simulate(scenario.lasting(0.2), out)
        results.summary |= {"scale": scenario.emulation.scale, "fidelity": fidelity}
        (out / "summary.json").write_text(json.dumps(results.summary))
        return results

    def measure(lab):
        [results] = yield from lab.emulate_all([fig4.scenario("staged")])
        return Trial({"size": results.summary["scale"]}, [])

    monkeypatch.setattr("experiments.emulation.run.run_scenario", run_scenario)
    add("toy", measure, "emulated", repeats=1)
    assert reproduce("toy --scale 2 --out o") == 0
    [toy] = reproduce.card()["experiments"]
    assert (toy["fidelity"], toy["rows"][0]["verdict"]) == (fidelities[-1], verdict)
    assert len(set(folders)) == len(fidelities)
    assert reproduce.rooted


def cpu(passed):
    return {"name": "CPU", "passed": passed, "detail": ""}


@pytest.fixture
def unplotted(monkeypatch):
    monkeypatch.setattr("experiments.papers.harness.run._plot", lambda *_: None)


def cell(folder, repeat, number):
    """Notes each call, and fails while there is a file of its name."""
    with Path(folder, "calls").open("a") as calls:
        print(repeat, number, file=calls)
    if Path(folder, f"fail-{repeat}-{number}").exists():
        raise ValueError("unlucky")
    return {"y": repeat * number / 3, "pid": os.getpid()}


@pytest.fixture
def grid(add, tmp_path, unplotted):
    """An experiment of two steps, the second of which depends on the first."""

    def measure(lab):
        first = yield from lab.map(cell, [(str(tmp_path), lab.repeat, number) for number in (1, 2)])
        second = yield from lab.map(cell, [(str(tmp_path), lab.repeat, 1 + len(first))])
        return Trial({"size": second[0]["y"]}, [{"x": 0} | row for row in first + second])

    add("grid", measure)
    return lambda: sorted((tmp_path / "calls").read_text().splitlines())


EVERY_CELL = [f"{repeat} {number}" for repeat in (1, 2, 3) for number in (1, 2, 3)]


def test_cells_run_on_a_local_cluster_and_are_kept(grid, reproduce, tmp_path):
    (tmp_path / "fail-2-3").touch()
    assert reproduce("grid --workers 2 --out o") == 1
    assert 'raise ValueError("unlucky")' in (tmp_path / "o/grid/error.txt").read_text()
    assert grid() == EVERY_CELL
    (tmp_path / "fail-2-3").unlink()
    assert reproduce("grid --workers 1 --out o") == 0
    assert grid() == sorted([*EVERY_CELL, "2 3"])
    assert not (tmp_path / "o/grid/error.txt").exists()
    assert reproduce.card()["experiments"][0]["rows"][0]["values"] == [1, 2, 3]
    pids = [line.split(",")[-1] for line in (tmp_path / "o/grid/data.csv").read_text().split()]
    assert pids.count(str(os.getpid())) == 1


def test_each_repeat_is_measured_once_and_their_jobs_run_together(add, reproduce, tmp_path):
    begun = []

    def measure(lab):
        begun.append(lab.repeat)
        for number in (1, 2):
            yield from lab.map(cell, [(str(tmp_path), lab.repeat, number)])
        return Trial({"size": 1}, [{"x": 0, "y": 0}])

    add("toy", measure)
    assert reproduce("toy --out o") == 0
    assert begun == [1, 2, 3]
    assert (tmp_path / "calls").read_text().split()[1::2] == [*"111222"]


def test_without_dask_cells_run_here(grid, reproduce, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert [reproduce("grid --out o"), reproduce("grid --out o")] == [0, 0]
    assert grid() == EVERY_CELL
    assert reproduce.card()["cells"] == {"ran": 0, "skipped": 9}
    assert reproduce("grid --workers 2") == 1
    assert "extra `sweep`" in capsys.readouterr().err


@pytest.fixture
def emulated(add, monkeypatch, unplotted):
    """Two runs in the simulator, of which `staged` is degraded above a scale of 1."""
    played = []

    def run_scenario(scenario, out, *_):
        played.append(out.name)
        results = simulate(scenario.lasting(0.2), out)
        if out.name in played_badly:
            raise played_badly.pop(out.name)
        results.summary["scale"] = scale = scenario.emulation.scale
        if "staged" in out.name and scale > 1:
            results.summary["fidelity"] |= {"verdict": "degraded", "try_scale": scale / 2}
            results.summary["fidelity"]["checks"].append(cpu(passed=False))
        (out / "summary.json").write_text(json.dumps(results.summary))
        return results

    def measure(lab):
        runs = yield from lab.emulate_all([fig4.scenario(arm) for arm in ("staged", "one-shot")])
        return Trial({"size": sum(run.summary["scale"] for run in runs)}, [])

    played_badly = {}
    monkeypatch.setattr("experiments.emulation.run.run_scenario", run_scenario)
    add("toy", measure, "emulated")
    return played, played_badly


def test_emulations_are_kept_and_a_degraded_one_is_slowed(emulated, reproduce, tmp_path):
    played, played_badly = emulated
    played_badly["one-shot-1"] = KeyboardInterrupt
    line = "toy --quick --scale 2 --out o"
    assert [reproduce(line), reproduce(line)] == [1, 0]
    assert played == ["staged-1", "staged-1-again", "one-shot-1", "one-shot-1"]
    [toy] = reproduce.card()["experiments"]
    marks = [(run["scale"], run["used"], run.get("degraded_at_scale")) for run in toy["runs"]]
    assert marks == [(2, False, None), (1, True, 2), (2, True, None)]
    assert toy["rows"][0]["values"] == [3]
    assert "at a lower scale: 1" in (tmp_path / "o/scorecard.md").read_text()
    shutil.rmtree(tmp_path / "o/toy/one-shot-1")
    assert reproduce(line) == 0
    assert played[4:] == ["one-shot-1"]


def test_a_clusters_emulations_come_back_as_folders(emulated, reproduce, tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("experiments.emulation.run.prepare_machine", lambda _: None)
    emulated[1]["one-shot-1"] = SwanbedError("no switch")
    threads = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "protocol": "tcp://"}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(**threads, **local) as cluster:
        line = f"toy --quick --scale 2 --out o --scheduler {cluster.scheduler_address}"
        assert reproduce(line) == 1
        assert (tmp_path / "o/toy/one-shot-1/summary.json").exists()  # to see why it failed
        assert reproduce(line) == 0
    assert sorted(emulated[0]) == ["one-shot-1", "one-shot-1", "staged-1", "staged-1-again"]
    assert reproduce.card()["experiments"][0]["rows"][0]["values"] == [3]
    assert (tmp_path / "o/toy/staged-1-again/samples.csv").exists()
    assert not reproduce.rooted
