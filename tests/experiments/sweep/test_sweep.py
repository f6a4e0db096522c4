"""Sweeps: the file, the table, and a real cluster on loopback that loses a worker and a client."""

import csv
import json
import os
import re
import shlex
import subprocess
import sys
import time
from contextlib import nullcontext, suppress
from xml.etree import ElementTree

import psutil
import pytest
from scipy import stats

from experiments.batch.job import machine_alone, perform
from experiments.simulation.run import simulate
from experiments.sweep import table
from experiments.sweep.file import load_sweep
from experiments.sweep.measures import MEASURES
from experiments.sweep.run import ROWS, store_in
from swanbed.cli.sweep import sweep as sweep_command
from tests.emulation import command_line, descendants
from tests.paths import ROOT
from topos.errors import InputError, SwanbedError

SWANBED = [sys.executable, "-m", "swanbed"]
NETWORK = "src,dst,capacity_mbps,delay_ms\nA,B,1000,1\n"
SCENARIO = """topology: net.csv
duration: 1s
traffic: [{src: A, dst: B, protocol: udp, demand: 100Mbps}]
"""
# A demand of 13 fails. One of 100 names its worker, and waits while the gate is there.
SCHEME = """
import os, pathlib, time
from controller.te.schemes import SCHEMES

def allocate(problem):
    demand, gate = max(problem.demands.values()), pathlib.Path({gate!r})
    if demand == 13:
        raise ValueError("unlucky")
    if demand == 100 and gate.exists():
        (gate / str(os.getpid())).touch()
        while gate.exists():
            time.sleep(0.02)
    return SCHEMES["swan"].allocate(problem)
"""


@pytest.fixture
def write(tmp_path):
    (tmp_path / "net.csv").write_text(NETWORK)
    (tmp_path / "line.yaml").write_text(SCENARIO)
    (tmp_path / "own.py").write_text(SCHEME.format(gate=str(tmp_path / "gate")))

    def write(text, head="scenario: line.yaml\nsimulate: true\n"):
        (tmp_path / "s.yaml").write_text(head + text)
        return tmp_path / "s.yaml"

    return write


@pytest.fixture
def start(tmp_path):
    started = []

    def start(*words):
        env = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        env["PYTHONPATH"] = os.pathsep.join([str(ROOT), *sys.path])
        with (tmp_path / f"{len(started)}.log").open("w") as log:
            process = subprocess.Popen(
                words, cwd=tmp_path, env=env, stdout=subprocess.PIPE, stderr=log, text=True
            )
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.wait(10)
        process.stdout.close()


def until(condition):
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def read(file):
    with file.open(newline="") as lines:
        return list(csv.DictReader(lines))


def keys(file):
    return [run.job.key for run in load_sweep(file, allow_code=True).runs]


@pytest.fixture
def cluster(tmp_path, start):
    """A scheduler's address, and its two workers by process id."""
    dask, contact = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", contact]
    start(*dask, "scheduler", "--port", "0", *local)
    worker = [*dask, "worker", "--no-nanny", "--nthreads", "1", *local]
    workers = {process.pid: process for process in (start(*worker), start(*worker))}
    found = until(lambda: contact.exists() and re.search(r"tcp://[\d.:]+", contact.read_text()))
    return found[0], workers


def test_a_killed_worker_and_a_killed_client_lose_nothing(tmp_path, write, start, cluster):
    demands, (address, workers) = list(range(1, 201)), cluster
    fixed = "{control.scheme: own.py, duration: 0.2s}"
    file = write(f"set: {fixed}\ngrid: {{traffic.0.demand: {demands}}}")
    (gate := tmp_path / "gate").mkdir()
    sweep = [
        *SWANBED,
        "sweep",
        file,
        "--scheduler",
        address,
        "--out",
        "out",
        "--json",
        "--allow-code",
    ]
    client = start(*sweep)

    (first,) = until(lambda: list(gate.iterdir()))
    workers.pop(int(first.name)).kill()
    (survivor,) = workers
    until((gate / str(survivor)).exists)  # it has taken the run over
    with (
        pytest.raises(InputError, match="another `sweep` is running"),
        store_in(tmp_path / "out").locked(),
    ):
        pass
    client.kill()
    client.wait(10)
    rows = (tmp_path / "out" / ROWS).glob("*.json")
    kept = {f: f.stat().st_mtime_ns for f in rows if "failed" not in f.read_text()}
    assert 50 < len(kept) < 199
    gate.rename(tmp_path / "open")

    client = start(*sweep)
    result = json.loads(client.communicate(timeout=60)[0])
    assert client.returncode == 1
    assert (result["skipped"], result["ran"]) == (len(kept), 200 - len(kept))
    assert kept == {f: f.stat().st_mtime_ns for f in kept}
    rows = read(tmp_path / "out/sweep.csv")
    assert [int(row["traffic.0.demand"]) for row in rows] == demands
    failed = rows.pop(12)
    assert failed["status"] == "failed"
    assert re.fullmatch(rf"{tmp_path}/own.py:8: .*ValueError: unlucky", failed["problem"])
    for row in rows:
        assert float(row["throughput_mbps"]) == pytest.approx(int(row["traffic.0.demand"]), 0.01)


@pytest.mark.emulation
def test_emulations_take_turns_and_one_beyond_the_machine_is_tried_again(
    tmp_path, write, start, cluster
):
    address, workers = cluster
    (tmp_path / "net.csv").write_text(NETWORK.replace("1000", "100000"))
    fixed = "set: {traffic.0.demand: 90Gbps, duration: 0.5s, emulation.delay: false}\n"
    file = write(fixed + "grid: {emulation.scale: [1, 0.00002]}", "scenario: line.yaml\n")
    until(lambda: sum("Registered to" in f.read_text() for f in tmp_path.glob("*.log")) == 2)
    client = start(*SWANBED, "sweep", file, "--scheduler", address, "--out", "out")
    seen = set()

    def watch():
        commands = {pid: " ".join(map(command_line, descendants(pid))) for pid in workers}
        seen.add(tuple(pid for pid in workers if "ovs-vswitchd" in commands[pid]))
        time.sleep(0.2)
        return client.poll() is not None

    until(watch)
    assert client.returncode == 0
    assert seen - {()} == {(pid,) for pid in workers}  # each has emulated, and never both
    beyond, within = read(tmp_path / "out/sweep.csv")
    marks = [beyond[key] for key in ("status", "degraded_at_scale", "scale")]
    assert marks == ["degraded", "1.0", "0.5"]
    assert "less than its rate" in beyond["problem"]
    assert float(within["throughput_mbps"]) > 45_000


def test_the_manuals_example_runs_on_loopback_alone(tmp_path, start):
    page = (ROOT / "docs/sweeps.md").read_text()
    text, line = (re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("yaml", "sh"))
    (tmp_path / "load.yaml").write_text(text)
    client, folder = start(*SWANBED, *shlex.split(line)[1:]), tmp_path / "runs/load-sweep"
    until(lambda: any(folder.glob(f"{ROWS}/*.json")))
    hosts, parent = set(), psutil.Process(client.pid)
    for process in (parent, *parent.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            hosts |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
    assert hosts == {"127.0.0.1"}
    assert "12 run now, 0 kept" in client.communicate(timeout=60)[0]
    assert client.returncode == 0
    rows = read(folder / "sweep.csv")
    assert [row["status"] for row in rows] == ["valid"] * 12
    assert len({row["throughput_mbps"] for row in rows[:3]}) == 3  # the seeds reach the traffic
    assert (folder / "sweep.png").stat().st_size > 10_000


def test_a_key_follows_what_the_files_hold(tmp_path, write):
    before = keys(write("set: {control.scheme: own.py}\ngrid: {duration: [1s, 2s]}"))
    file = write("set: {control.scheme: own.py}\ngrid: {duration: [3s, 2000ms]}  # edited")
    seen = keys(file)
    assert seen[0] not in before and seen[1] == before[1]
    for name, old, new in [
        ("net.csv", "1000", "900"),
        ("line.yaml", "100M", "90M"),
        ("own.py", "13", "14"),
        ("s.yaml", "true", "false"),
    ]:
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
        assert not set(keys(file)) & set(seen), name
        seen += keys(file)


@pytest.mark.parametrize("home", ["", "elsewhere"])
def test_a_key_follows_what_a_scheme_imports_however_late(tmp_path, write, monkeypatch, home):
    (folder := tmp_path / home).mkdir(exist_ok=True)
    monkeypatch.syspath_prepend(tmp_path / "elsewhere")
    (folder / "late_part.py").write_text("import late_share")
    (tmp_path / "own.py").write_text("def allocate(problem):\n    import late_part\n    return {}")
    file, seen = write("set: {control.scheme: own.py}"), []
    for share in (1, 2, 1):
        (folder / "late_share.py").write_text(f"SHARE = {share}")
        seen += keys(file)
    assert seen[0] == seen[2] != seen[1]


def test_a_job_needs_none_of_the_clients_files(tmp_path, write):
    (run,) = load_sweep(write("set: {control.scheme: own.py}"), allow_code=True).runs
    for file in tmp_path.iterdir():
        file.unlink()
    assert perform(run.job, 1)["throughput_mbps"] == pytest.approx(100)


@pytest.mark.parametrize(
    ("kept_up_at", "status", "scale", "first"),
    [(0.01, "valid", 0.01, None), (0.005, "valid", 0.005, 0.01), (0, "degraded", 0.005, 0.01)],
)
def test_a_degraded_run_is_tried_again_and_marked(
    write, monkeypatch, kept_up_at, status, scale, first
):
    def play(job, out, illustrate):
        scenario = job.scenario
        results = simulate(scenario, out)
        results.summary["scale"] = used = scenario.emulation.scale
        if used > kept_up_at:
            results.summary["fidelity"] |= {"verdict": "degraded", "try_scale": used / 2}
            results.summary["fidelity"]["checks"] += [
                {"name": "CPU", "passed": False, "detail": ""}
            ]
        return results

    sweep = load_sweep(write("set: {emulation.scale: 0.01}"))
    (run,) = sweep.runs
    monkeypatch.setattr("experiments.play.RunRequest.play", play)
    (row,) = rows = table.tabulate(sweep, lambda _: perform(run.job, 1))
    assert (row["status"], row["scale"], row["degraded_at_scale"]) == (status, scale, first)
    assert bool(table.points((), rows)[0]["measures"]["throughput_mbps"]) == (status == "valid")


@pytest.mark.skipif(sys.platform != "linux", reason="emulation is Linux's")
def test_a_machine_takes_one_emulation_at_a_time():
    name = f"swanbed-test-{os.getpid()}"
    held = pytest.raises(SwanbedError, match="held the machine")
    with machine_alone(0, name), held, machine_alone(0, name):
        pass
    with machine_alone(0, name):
        pass


def test_intervals_are_students_over_the_seeds():
    rows = [
        dict.fromkeys(MEASURES, value) | {"seed": seed, "status": "valid"}
        for seed, value in [(1, 9), (1, 11), (2, 14), (2, 16), (3, 30), (3, 34)]
    ]
    rows[0]["outage_ms"] = None
    measures = table.points((), rows)[0]["measures"]
    low, high = stats.ttest_1samp([10, 15, 32], 0).confidence_interval()
    assert measures["loss_percent"] == pytest.approx(
        {"mean": 19, "margin": (high - low) / 2, "n": 3}
    )
    assert measures["outage_ms"] is None


def test_names_stay_text(write):
    sweep = load_sweep(write("grid: {traffic.0.service: ['=1+1', NO, 010, 'a,b']}"))
    rows = csv.DictReader(table.to_csv(table.tabulate(sweep, {}.get)).splitlines())
    assert [row["traffic.0.service"] for row in rows] == ["'=1+1", "NO", "010", "a,b"]


def test_a_damaged_row_is_not_finished_and_a_strange_folder_is_refused(tmp_path):
    store = store_in(tmp_path / "out")
    store.write(f"{ROWS}/a.json", b'{"status": "valid"}')
    assert store.is_done("a")
    store.write(f"{ROWS}/a.json", b'{"sta')
    assert not store.is_done("a")
    with pytest.raises(InputError, match="`sweep` did not make it"):
        store_in(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "grid:\n  control.failover:\n  - none\n  - kujia",
            r"s.yaml:6: .*'kuijia'.*failover=kujia",
        ),
        ("grid: {control.failovr: [none]}", r"s.yaml:3: .*did you mean 'failover'"),
        ("grid: {duration: 1s}", "s.yaml:3: duration must be a list"),
        ("grid: {duration: []}", "s.yaml:3: .*at least one value"),
        ("grid: {duration: [1s, 1s]}", "s.yaml:3: .*twice"),
        ("grid: {a..b: [1]}", "s.yaml:3: .*not a setting"),
        ("grid: {traffic.4.demand: [1]}", "s.yaml:3: .*a list of 1"),
        ("grid: {topology: [lost.csv]}", "s.yaml:3: .*lost.csv"),
        ("grid: {control.slots: [4], control: [{}]}", "s.yaml:3: control would undo"),
        ("grid: {duration: [1s, 9000h]}", r"samples.*duration=9000h"),
        ("grid: {control.seed: [1]}\nseeds: 2", "s.yaml:3: `seeds` sets control.seed too"),
        ("seeds: [1, 1]", "s.yaml:3: .*must differ"),
        ("seeded: [control.seed]", "s.yaml:3: .*give `seeds`"),
        ("repeats: 0", "s.yaml:3: repeats must be from 1"),
        ("seeds: 1000\nrepeats: 1000", "1,000,000 runs"),
        ("timeout: 0s", "s.yaml:3: timeout must be more"),
        ("gird: {}", "s.yaml:3: .*did you mean 'grid'"),
    ],
)
def test_bad_files_are_refused_before_anything_starts(tmp_path, write, text, message):
    with pytest.raises(InputError, match=message):
        command(write(text), tmp_path / "out", None, None, False)
    assert not (tmp_path / "out").exists()


def test_bad_options_and_a_missing_dask_are_explained(write, monkeypatch):
    for scheduler, workers, message in [
        ("tcp://127.0.0.1:1", 2, "has its own"),
        ("", None, "HOST:8786"),
        (None, 2, "one to a machine"),
    ]:
        with pytest.raises(InputError, match=message):
            command(write("", "scenario: line.yaml"), None, scheduler, workers, False, "real")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(SwanbedError, match=r"extra `sweep`.*pip install .*distributed"):
        command(write(""), None, None, 2, False)
    command(file := write("seeds: 3"), file.with_name("out"), None, None, False)
    assert len(read(file.with_name("out") / "sweep.csv")) == 3


def outcomes(file):
    cases = ElementTree.parse(file).iter("testcase")
    return {case.get("name"): case[0].get("type") for case in cases}


def test_a_miss_fails_the_sweep_and_names_its_point_even_when_resumed(tmp_path, write, capsys):
    expect = "set: {expect: [{throughput: {min: 150Mbps}}]}\n"
    file, xml = write(expect + "grid: {traffic.0.demand: [100, 200]}"), tmp_path / "out/j.xml"
    for ran in (2, 0):
        with pytest.raises(SwanbedError, match="1 of 2 runs did not meet") as error:
            command(file, tmp_path / "out", None, 1, True, junit_file=xml)
        assert json.loads(capsys.readouterr().out)["ran"] == ran
        assert re.fullmatch(
            r".*\n  traffic.0.demand=100: missed: throughput was 100.*150.*", str(error.value)
        )
        assert outcomes(xml) == {
            "the run: traffic.0.demand=100, repeat 1": "missed",
            "the run: traffic.0.demand=200, repeat 1": None,
        }


@pytest.mark.parametrize("judged", ["degraded", None])
def test_a_degraded_run_passes_only_if_nothing_is_expected_of_it(tmp_path, write, judged):
    file, xml = write("grid: {duration: [1s]}"), tmp_path / "j.xml"
    row = {"status": "degraded", "expectations": judged, "problem": "slow"}
    store_in(tmp_path / "out").keep(load_sweep(file).runs[0].job, row)
    unjudged = pytest.raises(SwanbedError, match="duration=1s: degraded, so not judged: slow")
    with unjudged if judged else nullcontext():
        command(file, tmp_path / "out", None, 1, False, junit_file=xml)
    assert list(outcomes(xml).values()) == [judged]


def command(file, out, scheduler, workers, as_json, clock=None, junit_file=None):
    sweep_command(file, out, scheduler, workers, as_json, clock, False, junit_file)


def test_each_seed_and_repeat_of_an_emulation_has_a_seed_of_its_own(write):
    file = write("seeds: 3\nrepeats: 4\nset: {emulation.clock: virtual}", "scenario: line.yaml\n")
    jobs = [run.job for run in load_sweep(file).runs]
    assert len({job.work.args[0].scenario.emulation.seed for job in jobs}) == len(jobs) == 12
