import json
import os
import signal
import subprocess
import sys

import pytest

from experiments.emulation.run import run_scenario
from experiments.loader.file import builtin_scenarios, load_scenario
from experiments.results import Results
from tests.emulation import LINE, clean_host, own_process, reported, running
from topos.errors import InputError, SwanbedError

LONG = "duration: 60s\ntraffic: [{src: A, dst: C, demand: 500}]"


@pytest.mark.emulation
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_the_samples_and_nothing_else(tmp_path, number):
    for name in ("controller", "topos", "testbed", "experiments"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the user file was imported')")
    with clean_host() as watch, running(tmp_path, LONG, LINE) as process:
        watch(process.pid)
        process.send_signal(number)
        errors = process.communicate(timeout=20)[1]
    assert "Traceback" not in errors
    assert process.returncode == (-number if number == signal.SIGKILL else 1)
    assert ("was interrupted. What was measured" in errors) == (number != signal.SIGKILL)
    results = Results(tmp_path / "run")
    assert reported(results.folder)["fidelity"]["verdict"] == "degraded"
    assert results.throughput_mbps()[0] == pytest.approx(500, rel=0.25)


@pytest.mark.emulation
@pytest.mark.parametrize(
    ("victim", "message"),
    [("ovs-vswitchd", "Open vSwitch stopped"), ("iperf3 --client", "iperf3 for A → C elastic")],
)
def test_a_dying_part_ends_the_run_with_its_name(tmp_path, victim, message):
    with clean_host() as watch, running(tmp_path, LONG, LINE) as process:
        watch(process.pid)
        os.kill(own_process(victim, process.pid), signal.SIGKILL)
        errors = process.communicate(timeout=20)[1]
    assert (process.returncode, message in errors, "Traceback" in errors) == (1, True, False)
    assert message in reported(tmp_path / "run")["fidelity"]["checks"][0]["detail"]


@pytest.mark.emulation
def test_doctor_tries_the_machine():
    command = [sys.executable, "-m", "swanbed", "doctor", "--json"]
    done = subprocess.run(command, capture_output=True, timeout=90)
    passed = {check["name"]: check["passed"] for check in json.loads(done.stdout)["checks"]}
    assert all(passed[name] for name in ("sandbox", "TCP", "priority queues", "recovery"))
    assert done.returncode == (0 if all(passed.values()) else 1)


def test_a_run_never_overwrites(tmp_path):
    (tmp_path / "summary.json").write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        run_scenario(load_scenario("demo"), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_without_root_or_a_tool_nothing_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(SwanbedError, match=r"needs root.*sudo"):
        run_scenario(load_scenario("demo").with_emulation(clock="real"), tmp_path / "run")
    monkeypatch.setattr("shutil.which", lambda tool, path: None if tool == "mnexec" else tool)
    with pytest.raises(SwanbedError, match="apt-get install mininet"):
        run_scenario(load_scenario("demo"), tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", builtin_scenarios())
def test_a_built_in_scenario_survives_its_summary(name):
    scenario = load_scenario(name)
    stored = json.dumps(scenario.model_dump(mode="json", by_alias=True), allow_nan=False)
    assert type(scenario).model_validate(json.loads(stored)) == scenario
