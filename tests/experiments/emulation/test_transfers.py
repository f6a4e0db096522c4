"""Transfers, the user's commands and the user's os-ken applications."""

import csv
import json
import sys
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import swanbed.api
from experiments.loader.file import load_scenario, parse_scenario
from experiments.loader.writer import to_yaml
from experiments.recording import folder as folders
from experiments.simulation.run import simulate
from swanbed.cli.main import app
from testbed.machine.processes import command_line, descendants
from testbed.packets import TCP_PAYLOAD
from testbed.traffic.transfers import parts_of
from tests.emulation import HEADER, emulate, slack, virtually, write
from tests.paths import ROOT
from topos.errors import InputError, SwanbedError

LINK = HEADER + "A,B,1000,5\n"
ON_THE_WIRE = 8 * 1514 / TCP_PAYLOAD  # Mbit for a megabyte
BOTH_CLOCKS = [
    pytest.param(0, marks=pytest.mark.emulation),
    pytest.param(1, marks=pytest.mark.virtual),
]
RACE = """
duration: 4s
traffic:
  - {src: A, dst: B, transfer: 100MB, start: 0.5s}
  - {src: A, dst: B, class: background, transfer: 150MB}
  - {src: B, dst: A, transfer: 1GB, demand: 100Mbps}
expect:
  - {completion: {max: 3.5s}, src: A}
  - {completion: {max: 1h}, src: B}
"""


def load(folder, text):
    return parse_scenario(write(folder, text, LINK), "test", folder)


@given(st.integers(1, 10**7), st.integers(1, 128))
def test_a_transfer_is_divided_into_nearly_equal_parts(size, count):
    parts = parts_of(size, count)
    assert sum(parts) == size
    assert 0 <= min(parts) <= max(parts) < min(parts) + 2 * TCP_PAYLOAD


@pytest.mark.parametrize(("fails_s", "victims"), [(0.5, 1), (1.5, 0)])
def test_only_a_transfer_that_still_runs_is_a_victim(tmp_path, fails_s, victims):
    text = "duration: 3s\ntraffic: [{src: A, dst: B, transfer: 100MB}]\n"
    text += f"events: [{{at: {fails_s}, link_down: [A, B]}}]"
    [failure] = simulate(load(tmp_path, text), tmp_path / "run").summary["events"]
    assert failure["impact"]["groups"]["victim"]["tunnels"] == victims


def check_race(results, slack_s):
    """The elastic transfer takes 90% of the link, and the background one ends when both fit.

    Each loses 5 ms to slow start, and its last byte takes 5 ms to cross.
    """
    elastic, background, endless = (flow["completion_s"] for flow in results.summary["flows"])
    assert elastic == pytest.approx(100 * ON_THE_WIRE / 900 + 0.01, abs=slack_s)
    assert background == pytest.approx(250 * ON_THE_WIRE / 1000 + 0.02, abs=slack_s)
    assert endless is None
    sizes = results.throughput_mbps()[:2] * 4 / ON_THE_WIRE
    assert sizes == pytest.approx([100, 150], rel=0.03)
    assert not results.wanted_mbps[-5:, :2].any()
    last = results.records("allocation")[-1]["flows"]
    assert [flow["rate_mbps"] for flow in last if flow["src"] == "A"] == [0, 0]
    met, missed = results.summary["expectations"]["checks"]
    assert (met["passed"], missed["measured"]) == (True, "B → A elastic did not finish")
    assert results.summary["events"][0]["stopped_entries"] == []


def test_simulated_transfers_take_what_arithmetic_says(tmp_path):
    check_race(simulate(load(tmp_path, RACE), tmp_path / "run"), 0.005)


@pytest.mark.parametrize("_", BOTH_CLOCKS)
def test_real_transfers_do_too(tmp_path, _):
    check_race(emulate(tmp_path, RACE, LINK), slack(0.6, 0.15))


@pytest.mark.virtual
def test_a_slowed_transfer_sends_nothing_twice(tmp_path):
    text = "duration: 3s\ntraffic: [{src: A, dst: B, transfer: 10MB, start: 1s, demand: 100Mbps}]"
    results = virtually(tmp_path, text, HEADER + "A,B,1000,65\n")
    assert results.throughput_mbps() * 3 == pytest.approx([10 * ON_THE_WIRE], rel=0.02)
    assert 90 < results.demand_met_percent() <= 100


SERVER = """
import socket
connection, _ = socket.create_server(("", 9000)).accept()
while True: connection.sendall(bytes(9999))
"""
CLIENT = """
import socket, sys
print(sys.argv[2], flush=True)
connection = socket.create_connection((sys.argv[1], 9000))
while connection.recv(99999): pass
"""
DOWNLOAD = """
duration: 4s
control: {scheme: %s}
emulation: {priority_queues: %s}
traffic: [{src: A, dst: B, class: interactive, protocol: udp, demand: 500}]
commands:
  - {site: A, run: [PYTHON, server.py]}
  - {site: B, to: A, class: background, at: 1s, timeout: 2s,
     run: [PYTHON, client.py, "{to}", "$(id) *"]}
""".replace("PYTHON", json.dumps(sys.executable))


def download(folder, *settings, scale=0.004):
    (folder / "server.py").write_text(SERVER)
    (folder / "client.py").write_text(CLIENT)
    return emulate(folder, DOWNLOAD % settings, LINK, scale)


@pytest.mark.parametrize("_", BOTH_CLOCKS)
def test_a_download_keeps_to_its_class_and_allocation(tmp_path, _):
    results = download(tmp_path, "swan", True)
    interactive, _, downloaded = results.throughput_mbps(2, 3)
    assert interactive == pytest.approx(500, rel=slack(0.1, 0.02))
    assert downloaded == pytest.approx(500, rel=slack(0.2, 0.03))
    assert sum(sample.drops for sample in results.links) == 0
    assert {s.queue for s in results.links if s.load_mbps > 100} == {1, 5}
    assert results.delay_ms(50, 2, 3)[0] < slack(30, 9)
    client = results.summary["commands"][1]
    assert (client["ended_by"], client["lasted_s"]) == ("timeout", pytest.approx(2, abs=0.3))
    assert (results.folder / client["output"]).read_text() == "$(id) *\n"
    assert not results.wanted_mbps[-5:, 1:].any()


@pytest.mark.virtual
def test_with_no_class_and_no_allocation_the_download_harms_interactive_traffic(tmp_path):
    results = download(tmp_path, "ecmp", False, scale=0.02)
    # Slow start fills the queue of 50 ms. How far TCP then backs off depends on what it lost.
    assert results.delay_ms(99, 1, 2)[0] == pytest.approx(55, rel=0.1)
    assert results.delay_ms(50, 1, 2)[0] > 30
    assert results.delay_ms(50, 2, 3)[0] > 9  # the bound that holds with a class


ENDINGS = """
duration: 2s
traffic: [{src: A, dst: B, protocol: udp, demand: 500}]
commands:
  - {site: A, run: [sh, -c, "echo oops >&2; exit 3"]}
  - {site: A, run: [no-such-program]}
  - {site: B, run: [sh, -c, "trap '' TERM; sleep 987 & sleep 987"]}
  - {site: A, to: B, class: interactive, demand: 50, run: [ping, -c, 2, -i, 0.2, "{to}"], at: 0.5s}
apps: [%s]
"""


@pytest.mark.parametrize("_", BOTH_CLOCKS)
def test_every_command_ends_and_the_example_reads_port_counters(tmp_path, _):
    results = emulate(tmp_path, ENDINGS % (ROOT / "examples/port_stats.py"), LINK)
    ends = [(each["ended_by"], each["status"]) for each in results.summary["commands"]]
    assert ends == [("itself", 3), ("error", None), ("run", None), ("itself", 0)]
    assert (results.folder / "commands/0.err").read_text() == "oops\n"
    assert not any("sleep 987" in command_line(pid) for pid in descendants(1))
    assert results.series.between(0, 2).sent[:, 1:].sum(axis=0).tolist() == [2, 2]
    with (results.folder / "port_stats.csv").open() as file:
        sent = [
            int(r["sent_bytes"]) - int(r["received_bytes"])  # probes go both ways
            for r in csv.DictReader(file)
            if (r["switch"], r["port"]) == ("1", "102")
        ]
    busiest = max(b - a for a, b in pairwise(sent))  # the readings go on after the traffic
    assert busiest == pytest.approx(500e6 * 0.004 / 8, rel=slack(0.5, 0.1))


@pytest.mark.virtual
def test_an_application_that_breaks_says_why(tmp_path):
    (tmp_path / "broken.py").write_text("import no_such_module\n")
    text = "duration: 1s\ntraffic: [{src: A, dst: B, demand: 500}]\napps: [broken.py]"
    with pytest.raises(SwanbedError, match="no_such_module"):
        virtually(tmp_path, text, LINK)


@pytest.mark.parametrize("part", ["commands: [{site: A, run: [touch, ran]}]", "apps: [app.py]"])
def test_code_runs_only_with_the_flag_even_from_a_stored_run(tmp_path, part, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "app.py").write_text("open('ran', 'w')")
    scenario = load(tmp_path, f"duration: 1s\ntraffic: [{{src: A, dst: B, demand: 500}}]\n{part}")
    (tmp_path / "stored").mkdir()
    summary = folders.opening_summary(scenario, "emulated", 1, 0.1)
    (tmp_path / "stored/summary.json").write_text(json.dumps(summary))
    (tmp_path / "sweep.yaml").write_text("scenario: scenario.yaml\n")
    for line in (
        "run scenario.yaml",
        "run stored",
        "run stored --host nowhere.invalid",
        "sweep sweep.yaml",
    ):
        assert "--allow-code" in str(CliRunner().invoke(app, line.split()).exception), line
    with pytest.raises(InputError, match="allow_code"):
        swanbed.api.run("stored")
    with pytest.raises(InputError, match="the simulator has none"):
        swanbed.api.run("stored", simulate=True, allow_code=True)
    assert not {"ran", "runs"} & {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("part", "problem"),
    [
        ("traffic: [{src: A, dst: B, transfer: 5}]", "a unit of bytes"),
        ("traffic: [{src: A, dst: B, transfer: 5Mb}]", "a unit of bytes"),
        ("traffic: [{src: A, dst: B, transfer: 0MB}]", "from 1 to"),
        ("traffic: [{src: A, dst: B, transfer: 5MB, protocol: udp}]", "cannot be udp"),
        (
            "traffic: [{src: A, dst: B, transfer: 5MB, class: interactive}]",
            "give its transfer a `demand`",
        ),
        ("traffic: [{src: A, dst: B, transfer: 5MB, start: 2s}]", "not before the end"),
        ("traffic: [{src: A, dst: B, demand: 5, start: 1s}]", "goes with `transfer`"),
        ("expect: [{completion: {max: 1s}}]", "this traffic has none"),
        ("expect: [{delay_p99: {max: 50}}]", "a unit"),
        ("commands: [{site: A, run: ping B}]", "is a list"),
        ("commands: [{site: A, to: B, run: [ping, {to}]}]", "put quotes"),
        ("commands: [{site: A, run: [ping, '{to}']}]", "has none"),
        ("commands: [{site: A, run: [ls], class: background}]", "goes with `to`"),
        ("commands: [{site: A, to: A, run: [ls]}]", "A"),
        ("commands: [{site: A, to: B, class: interactive, run: [ls]}]", "give a `demand`"),
        ("commands: [{site: A, run: [ls], timeout: 0}]", "more than 0"),
        ("commands: [{site: A, run: [ls], folder: gone}]", "no folder"),
        ("apps: [gone.py]", "there is no file"),
        ("apps: [net.csv]", "NAME.py"),
        ("events: [{at: 1s, control: {scheme: mine.py}}]", "can only become one of swan"),
    ],
)
def test_bad_input_is_refused_with_its_line(tmp_path, part, problem):
    traffic = "" if part.startswith("traffic") else "traffic: [{src: A, dst: B, demand: 5}]\n"
    with pytest.raises(InputError, match=rf"test, line \d.*{problem}|test:\d.*{problem}"):
        load(tmp_path, f"duration: 2s\n{traffic}{part}\n")


def test_transfers_and_commands_are_saved_as_they_were_read(tmp_path):
    example = load_scenario(str(ROOT / "examples/own_programs.yaml")).model_copy(
        update={"apps": ()}
    )
    for scenario in (example, load(tmp_path, RACE)):
        again = parse_scenario(to_yaml(scenario, tmp_path), "again", tmp_path)
        same = {"traffic", "events", "commands", "expect"}
        assert again.model_dump(include=same) == scenario.model_dump(include=same)
