"""`--clock virtual` in each command, the API and the fixture."""

import csv
import json
import os
import subprocess
import sys

import pytest
from pytest import approx

import swanbed
from experiments.emulation.scale import estimate, scale_for
from experiments.loader.file import load_scenario
from experiments.papers.harness import programme
from experiments.papers.harness.lab import Lab
from swanbed.display.countdown import Countdown, announce
from testbed.machine import requirements
from testbed.virtual import cost
from tests.emulation import HEADER, LINE, write
from tests.paths import ROOT
from topos.errors import InputError, SwanbedError

SHORT = "duration: 1s\ntraffic: [{src: A, dst: C, protocol: udp, demand: 100}]"


def command(folder, *words, module="swanbed", **environment):
    return subprocess.run(
        [sys.executable, "-P", "-m", module, *words],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | environment,
        capture_output=True,
        text=True,
        timeout=170,
    )


@pytest.mark.boots
def test_smoke_runs_with_no_root_and_everything_names_the_clock(tmp_path):
    done = command(tmp_path, "run", "smoke", "--clock", "virtual", "--out", "run")
    assert done.returncode == 0, done.stderr
    assert "Fidelity: valid, at scale 0.002 on the virtual clock" in done.stdout
    assert "It will take about" in done.stderr
    results = swanbed.read(tmp_path / "run")
    summary = results.summary
    assert (summary["clock"], summary["host"]["datapath"]) == ("virtual", "kernel")
    assert not any("CPU" in check["name"] for check in summary["fidelity"]["checks"])
    delay_ms = results.scenario.topology.delay_ms(("NY", "BA"))
    assert summary["events"][-1]["outage_ms"] == approx(delay_ms, abs=1.1)
    assert "Emulated on the virtual clock" in (tmp_path / "run/report.html").read_text()
    assert load_scenario(str(tmp_path / "run")).emulation.is_virtual


@pytest.mark.boots
def test_a_sweep_runs_on_two_workers_of_one_machine(tmp_path):
    write(tmp_path, SHORT, LINE)
    (tmp_path / "s.yaml").write_text("scenario: scenario.yaml\ngrid: {traffic.0.demand: [50, 80]}")
    done = command(tmp_path, "sweep", "s.yaml", "--clock", "virtual", "--workers", "2")
    assert done.returncode == 0, done.stderr
    with (tmp_path / "runs/s-sweep/sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {(row["status"], row["scale"], row["clock"]) for row in rows} == {
        ("valid", "1.0", "virtual")
    }
    assert [float(row["throughput_mbps"]) for row in rows] == approx([50, 80], abs=0.1)


@pytest.mark.boots
def test_the_fixture_takes_the_clock_from_its_flag(tmp_path):
    write(tmp_path, SHORT, LINE)
    (tmp_path / "test_mine.py").write_text(
        "def test(swanbed):\n    assert swanbed('scenario.yaml').summary['clock'] == 'virtual'\n"
    )
    done = command(tmp_path, "--swanbed-clock=virtual", "--basetemp=t", module="pytest")
    assert "1 passed" in done.stdout, done.stdout


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ("demo --web --clock virtual", "the live view needs the real clock"),
        ("run smoke --web --set emulation.clock=virtual", "the live view needs the real clock"),
        ("shell smoke --clock virtual", "the shell needs the real clock"),
        ("run smoke --clock virtual --simulate", "a simulation sends none"),
        ("run smoke --clock virtal", "did you mean 'virtual'"),
        ("run smoke --clock virtual --set emulation.datapath=userspace", "only the kernel"),
        ("run smoke --clock virtual --scale 40", "faster than 32 Gbit/s"),
        ("run smoke --set emulation.queue=5ms --set emulation.queue_packets=9", "give one"),
    ],
)
def test_what_cannot_be_done_is_refused_before_anything_starts(tmp_path, words, error):
    done = command(tmp_path, *words.split(), XDG_CACHE_HOME=str(tmp_path))
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert error in done.stderr


def test_a_kernel_that_is_wrong_never_leads_to_the_real_clock(tmp_path, monkeypatch):
    monkeypatch.setenv("SWANBED_KERNEL", sys.executable)
    with pytest.raises(SwanbedError, match=r"not the kernel that|x86-64"):
        swanbed.run("smoke", tmp_path / "run", clock="virtual")
    assert not list(tmp_path.iterdir())


def test_a_command_without_root_offers_the_other_ways(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(SwanbedError, match=r"--clock virtual.*--simulate"):
        requirements.require_root()


def virtual(tmp_path, seconds, mbps=1000, network=LINE):
    traffic = f"[{{src: B, dst: C, protocol: udp, demand: {mbps}}}]"
    write(tmp_path, f"duration: {seconds}s\ntraffic: {traffic}", network)
    return load_scenario(str(tmp_path / "scenario.yaml")).with_emulation(clock="virtual")


def test_the_scale_is_1_or_else_the_largest_that_fits_ten_minutes(tmp_path):
    assert scale_for(virtual(tmp_path, 60)) == 1
    long = virtual(tmp_path, 1200)
    scale = scale_for(long)
    assert estimate(long, scale)["wall_s"] <= 600 < estimate(long, scale + 0.01)["wall_s"]
    assert "largest scale that fits 10 min" in announce(estimate(long, scale), False)
    assert "largest" not in announce(estimate(long, scale), True)
    assert scale_for(long.with_emulation(scale=1)) == 1


def test_the_scale_keeps_a_link_within_what_can_be_shaped(tmp_path):
    fast = virtual(tmp_path, 1, network=HEADER + "B,C,100000,1\n")
    assert scale_for(fast) == 0.32
    assert "cannot shape" in announce(estimate(fast, 0.32), False)


def test_udp_that_nothing_holds_back_counts_though_it_is_dropped(tmp_path):
    held = virtual(tmp_path, 10, 9000)
    loose = held.with_control(scheme="shortest-path")
    packets_s = [estimate(s, 1)["wall_s"] - estimate(s, 0)["wall_s"] for s in (held, loose)]
    assert packets_s[1] > 5 * packets_s[0]
    assert cost.choose_scale(held.topology, cost.Work(0, 1e6, 1)) == 1


def test_the_time_left_follows_the_pace_once_there_is_one():
    countdown = Countdown(duration_s=8.5, wall_s=60, now=0)
    countdown.hear({"kind": "clock", "clock_s": 3}, now=20)
    assert countdown.left(20) == "about 40 s left"
    countdown.hear({"kind": "progress", "time_s": -1}, now=20)
    countdown.hear({"kind": "clock", "clock_s": 5}, now=80)  # 30 s for each second, and 9 to go
    assert (countdown.time_s, countdown.left(110)) == (1, "about 4 min left")


def test_a_scorecard_does_not_mix_clocks(tmp_path):
    real, other = ({"experiments": ["a"], "--clock": clock} for clock in ("real", "virtual"))
    (tmp_path / "cells").mkdir()
    for stored, asked in ((real, other), (other, real)):
        (tmp_path / "cells/request.json").write_text(json.dumps(stored))
        programme.check_folder(tmp_path, stored)
        with pytest.raises(InputError, match="--clock"):
            programme.check_folder(tmp_path, asked)


@pytest.mark.parametrize("on", [True, False])
def test_a_papers_emulations_spread_over_the_cores_at_scale_1_only_there(tmp_path, on):
    [job] = next(Lab(tmp_path, virtual=on).emulate_all([load_scenario("smoke")]))
    assert (job.on_real_clock, scale_for(job.emulates)) == (not on, 1 if on else 0.002)
