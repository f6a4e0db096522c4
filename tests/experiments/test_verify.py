"""A folder holds all that it needs, and playing it again gives the same bytes."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import swanbed
from experiments.report.comparison import differences
from experiments.results import Results
from experiments.verify import FILES, first_difference, verified
from tests.emulation import DIAMOND, LINE, write
from tests.paths import ROOT
from topos.errors import InputError

OWN = """
duration: 1s
control: {scheme: mine.py}
traffic: [{src: A, dst: C, protocol: udp, demand: 900}]
"""
SCHEME = """
def allocate(problem):
    from limits import CAP

    return {f: {problem.tunnels[f.pair][0]: min(d, CAP)} for f, d in problem.demands.items()}
"""
RANDOM = """
duration: 1.5s
control: {solve_time: %s}
emulation: {scale: 0.01, clock: virtual}
traffic: [{src: A, dst: D, demand: 900}, {src: C, dst: D, protocol: udp, demand: 700}]
events: [{at: 0.2s, lossy: {link: [C, D], loss: 5%%}}, {at: 0.6s, link_down: [B, D]}]
"""


def command(folder, line, **variables):
    return subprocess.run(
        [sys.executable, "-P", "-m", "swanbed", *line.split()],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | variables,
        capture_output=True,
        text=True,
        timeout=170,
    )


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def capped(folder, mbps):
    write(folder, OWN, LINE)
    (folder / "mine.py").write_text(SCHEME)
    (folder / "limits.py").write_text(f"CAP = {mbps}\n")
    return swanbed.run(folder / "scenario.yaml", folder / "run", simulate=True, allow_code=True)


def test_a_run_that_has_moved_plays_again_with_the_code_that_it_stored(tmp_path):
    assert capped(tmp_path / "home", 800).throughput_mbps() == [800]
    (tmp_path / "home/run").rename(moved := tmp_path / "moved")
    (tmp_path / "home/limits.py").write_text("CAP = 500\n")
    before = contents(moved)
    assert command(tmp_path, "run moved --simulate --allow-code --out again").returncode == 0
    again = Results(tmp_path / "again")
    assert again.throughput_mbps() == [800]
    assert again.summary["command"] == "swanbed run moved --simulate --allow-code --out again"
    shutil.rmtree(tmp_path / "home")
    refused, allowed = (command(tmp_path, f"verify moved {flag}") for flag in ("", "--allow-code"))
    assert (refused.returncode, "--allow-code" in refused.stderr) == (2, True)
    assert (allowed.returncode, "is identical" in allowed.stdout) == (0, True)
    assert contents(moved) == before


def test_a_comparison_names_a_scheme_whose_code_differs(tmp_path):
    one, same, other = (capped(tmp_path / str(n), cap) for n, cap in enumerate((800, 800, 500)))
    assert "the scheme's code" in str(differences([one, other]))
    assert "scheme" not in str(differences([one, same]))


def test_the_first_difference_is_shown_with_the_versions_that_differ(tmp_path):
    run = capped(tmp_path, 800).folder
    lines = (run / "samples.csv").read_text().splitlines(keepends=True)
    lines[4:] = [line.replace("800", "801") for line in lines[4:]]
    (run / "samples.csv").write_text("".join(lines))
    summary = json.loads((run / "summary.json").read_text())
    summary["versions"]["highspy"] = "0.1"
    (run / "summary.json").write_text(json.dumps(summary))
    done = command(tmp_path, "verify run --allow-code --json")
    assert done.returncode == 1
    assert all(part in done.stderr for part in ("samples.csv, line 5", "801", "highspy was 0.1"))
    answer = json.loads(done.stdout)
    assert (answer["identical"], list(answer["versions"])) == (False, ["highspy"])


def test_an_edited_figure_is_found_and_the_real_clock_is_refused(tmp_path):
    file = capped(tmp_path, 800).folder / "summary.json"
    summary = json.loads(file.read_text())
    summary["flows"][0]["throughput_mbps"] = 900
    file.write_text(json.dumps(summary))
    assert "flows.0.throughput_mbps = 900" in verified(file.parent, True).difference
    file.write_text(json.dumps(summary | {"mode": "emulated", "clock": "real"}))
    with pytest.raises(InputError, match="used the real clock"):
        verified(file.parent, True)


def test_measured_times_are_used_again(tmp_path):
    write(tmp_path, RANDOM % "measured", DIAMOND)
    run = swanbed.run(tmp_path / "scenario.yaml", tmp_path / "run", simulate=True)
    assert run.solve_times_s and verified(run.folder, False).difference is None
    (run.folder / "raw/solve_times.txt").write_text("0.4\n")
    assert verified(run.folder, False).difference


def test_an_evaluations_case_plays_after_a_move(tmp_path):
    capped(tmp_path / "home", 300)
    (tmp_path / "home/d.csv").write_text("src,dst,demand_mbps\nA,C,900\n")
    done = command(tmp_path / "home", "evaluate net.csv d.csv --scheme mine.py --out one")
    assert done.returncode == 0, done.stderr
    (tmp_path / "home/one").rename(tmp_path / "two")
    shutil.rmtree(tmp_path / "home")
    case = tmp_path / "two/case-0.yaml"
    assert "swanbed evaluate net.csv" in case.read_text()
    assert swanbed.run(case, tmp_path / "r", simulate=True, allow_code=True).throughput_mbps() == [
        300
    ]


@pytest.mark.boots
def test_the_seed_decides_a_run_and_its_surroundings_do_not(tmp_path):
    write(tmp_path, RANDOM % "0s", DIAMOND)
    for package in ("topos", "controller", "testbed", "experiments", "swanbed"):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / package, tmp_path / "source" / package, ignore=ignored)
    elsewhere = {
        "PYTHONPATH": str(tmp_path / "source"),
        "PYTHONDONTWRITEBYTECODE": "1",
        "PYTHONHASHSEED": "5",
        "PATH": "/nowhere:" * 9 + os.environ["PATH"],
        "SWANBED_X": "x" * 3001,
    }
    names = {"a": ("", {}), "b" * 200: ("", elsewhere), "c": ("--seed 1", {})}
    for name, (seed, variables) in names.items():
        done = command(tmp_path, f"run scenario.yaml --out {name} {seed}", **variables)
        assert done.returncode == 0, done.stderr
    first, second, seeded = (Results(tmp_path / name) for name in names)
    assert first.series.lost.sum() > 10
    for name in FILES:
        assert (first.folder / name).read_bytes() == (second.folder / name).read_bytes()
    assert first_difference(first, second) is None
    assert first_difference(first, seeded).startswith("samples.csv")


@pytest.mark.boots
def test_a_run_with_packets_and_measured_times_verifies(tmp_path):
    write(tmp_path, RANDOM % "measured", DIAMOND)
    assert command(tmp_path, "run scenario.yaml --seed 7 --out run").returncode == 0
    assert min(Results(tmp_path / "run").solve_times_s) > 0
    assert verified(tmp_path / "run", False) == (None, {})
