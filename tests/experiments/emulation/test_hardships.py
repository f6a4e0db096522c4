"""Runs with a partition, a full disk, neighbours, and too little CPU."""

import contextlib
import errno
import json
import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest
from pytest import approx

from experiments.analysis import partition
from experiments.loader.file import parse_scenario
from experiments.recording import folder
from experiments.results import Results
from experiments.simulation.run import simulate
from swanbed import api
from testbed.machine import system
from testbed.machine.requirements import search_path
from testbed.measurement import fidelity
from testbed.virtual import kernel
from tests.emulation import (
    DIAMOND,
    LINE,
    at,
    clean_host,
    descendants,
    emulate,
    own_process,
    reported,
    write,
)
from tests.forked import Command, beside, small_disk
from topos.errors import SwanbedError

CUT = """
traffic:
  - {src: A, dst: C, demand: 300, protocol: tcp}
  - {src: C, dst: A, demand: 300, protocol: udp}
  - {src: A, dst: B, demand: 300, protocol: udp}
events: [{at: 0.4s, link_down: [B, C]}]
"""
FULL = "the disk that holds the results is full"


def one_flow(mbps):
    return f"duration: 1s\ntraffic: [{{src: A, dst: C, demand: {mbps}, protocol: udp}}]"


def check(summary, name):
    return next(each for each in summary["fidelity"]["checks"] if each["name"] == name)


@pytest.mark.emulation
def test_a_partition_that_lasts_to_the_end(tmp_path):
    write(tmp_path, "duration: 1s" + CUT, LINE)
    line = "run scenario.yaml --out run --scale 0.004 --clock real"
    with clean_host() as watch, Command(tmp_path, line) as command:
        command.wait_for((tmp_path / "run/raw/health.jsonl").exists, "traffic")
        watch(command.pid)
        assert command.outcome()[0] == 0
    words = "A → C (from 0.4 s), C → A (from 0.4 s) never came back"
    assert words in command.errors and words in (tmp_path / "run/report.html").read_text()
    results = Results(tmp_path / "run")
    assert check(results.summary, "complete")["passed"] and results.measured_s == 1
    assert all(results.throughput_mbps(0, 0.4) > 150)
    assert list(results.throughput_mbps(0.6)) == [0, 0, approx(300, rel=0.2)]
    assert [probe["outage_ms"] for probe in results.summary["events"][0]["probes"]] == [None] * 2


@pytest.mark.parametrize(
    ("events", "since_s"),
    [
        ("{at: 1, link_down: [A, B]}", None),
        ("{at: 1, link_down: [A, B]}, {at: 2, switch_down: C}, {at: 3, link_down: [B, D]}", 2),
        ("{at: 1, switch_down: D}, {at: 2, switch_up: D}", None),
        ("{at: 1, switch_down: D}, {at: 2, switch_up: D}, {at: 3, switch_down: A}", 3),
    ],
)
def test_only_pairs_with_no_path_at_the_end_are_cut_off(tmp_path, events, since_s):
    text = f"duration: 5s\ntraffic: [{{src: A, dst: D, demand: 1}}]\nevents: [{events}]"
    scenario = parse_scenario(write(tmp_path, text, DIAMOND), "test", tmp_path)
    expected = [{"src": "A", "dst": "D", "since_s": since_s}] if since_s else []
    assert partition.cut_off(scenario, scenario.events) == expected


@pytest.mark.emulation
@pytest.mark.parametrize("clock", ["real", *["virtual"] * bool(kernel.find())])
def test_a_disk_that_fills_in_mid_run(tmp_path, clock):
    write(tmp_path, "duration: 60s" + CUT, LINE)
    line = f"run scenario.yaml --out disk/run --scale 0.004 --clock {clock}"
    with clean_host() as watch, Command(tmp_path, line, partial(small_disk, 512)) as command:
        disk = Path(f"/proc/{command.pid}/cwd/disk")
        command.wait_for(lambda: "\n0.2," in (disk / "run/samples.csv").read_text(), "samples")
        watch(command.pid, "ovs-vswitchd" if clock == "real" else "time-travel")
        with pytest.raises(OSError, match="No space"):
            (disk / "other").write_bytes(bytes(1 << 20))
        status, message = command.outcome()
    assert status == 1
    assert message == f"error: {FULL}. What was measured, and the logs, are in disk/run"
    results = Results(tmp_path / "kept/run")
    assert check(results.summary, "complete")["detail"] == FULL
    assert results.summary["flows"][2]["throughput_mbps"] == approx(300, rel=0.25)
    for file in [*results.folder.rglob("*.csv"), *results.folder.rglob("*.jsonl")]:
        file.write_bytes(file.read_bytes()[:-9])  # as a kill in mid-write would tear them too
    assert reported(results.folder)["flows"] and len(api.frames(results.folder).samples)


@pytest.mark.emulation  # for root's mounts
@pytest.mark.parametrize("kilobytes", [4, 16, 101, 150])
def test_a_small_disk_refuses_the_run_or_keeps_whole_lines(tmp_path, kilobytes):
    write(tmp_path, "duration: 600s" + CUT, LINE)
    line = "run scenario.yaml --out disk/run --simulate"
    with Command(tmp_path, line, partial(small_disk, kilobytes)) as command:
        status, message = command.outcome()
    run = tmp_path / "kept/run"
    if kilobytes < 100:
        assert (status, list(run.iterdir())) == (1, [])
        assert message.endswith("No space left on device. Make room, or choose another --out")
    else:
        assert (status, FULL in message) == (1, True)
        assert Results(run).summary["flows"][2]["throughput_mbps"] == approx(300)
        assert all(file.read_bytes()[-1:] in b"\n" for file in run.rglob("*.*"))


def test_a_write_too_large_for_the_room_that_is_left_means_a_full_disk(tmp_path):
    scenario = parse_scenario(write(tmp_path, one_flow(1), LINE), "test", tmp_path)
    summary = folder.opening_summary(scenario, "emulated", 0.004, 0.1)
    with pytest.raises(SwanbedError, match=FULL), folder.recording(summary, tmp_path / "run", id):
        raise SwanbedError(str(OSError(errno.ENOSPC, "No space")))  # as the sandbox reports it


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.9])
def test_files_torn_anywhere_are_readable(tmp_path, share):
    scenario = parse_scenario(write(tmp_path, "duration: 2s" + CUT, LINE), "test", tmp_path)
    run = simulate(scenario, tmp_path / "run").folder
    opening = folder.opening_summary(scenario, "simulated", 1, 0.1)
    (run / "summary.json").write_text(json.dumps(opening))
    for file in [*run.rglob("*.csv"), *run.rglob("*.jsonl")]:
        whole = file.read_bytes()
        file.write_bytes(whole[: int(share * len(whole)) + 3])
        assert len(api.read(run).summary["flows"]) == 3
        file.write_bytes(whole)


def test_figures_that_outgrow_the_reserve_are_computed_again(tmp_path, monkeypatch):
    def write_small(place, text, write_any=folder._write_summary):
        if json.loads(text)["flows"]:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_any(place, text)

    scenario = parse_scenario(write(tmp_path, "duration: 1s" + CUT, LINE), "test", tmp_path)
    monkeypatch.setattr(folder, "_write_summary", write_small)
    with pytest.raises(SwanbedError, match=FULL):
        api.run(scenario, tmp_path / "run", simulate=True)
    summary = api.read(tmp_path / "run").summary
    assert (summary["fidelity"]["verdict"], len(summary["events"])) == ("valid", 1)
    assert summary["flows"][2]["throughput_mbps"] == approx(300)


USERS_SWITCH = """
mount -t sysfs sysfs /sys
ovsdb-tool create conf.db
ovsdb-server conf.db --remote=punix:db.sock -vsyslog:off &
ovs-vswitchd --pidfile -vsyslog:off &
ip link add s1-eth1 up type veth peer name h1-eth0
ovs-vsctl -vsyslog:off --retry --timeout 30 init -- add-br s1 -- add-port s1 s1-eth1 \
    -- set Bridge s1 datapath_type=netdev fail_mode=secure
ovs-ofctl add-flow s1 priority=7,ip,nw_dst=10.3.0.0/16,actions=output:1
state() {
    ovs-vsctl show; ovs-ofctl show s1; ovs-ofctl --no-stats dump-flows s1
    ip -brief link; tc qdisc; cat ovs-vswitchd.pid
}
state > state; mv state before
read -r _
state > after
"""


@contextlib.contextmanager
def users_switch(home):
    """A user's own Open vSwitch, in namespaces of its own. Yields the setting of their shell."""
    home.mkdir()
    variables = {f"OVS_{name}DIR": str(home) for name in ("RUN", "LOG", "DB", "SYSCONF")}
    unshare = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    shell = system.spawn(
        [*unshare, "sh", "-ec", USERS_SWITCH],
        home / "log",
        cwd=home,
        env=os.environ | variables | {"PATH": search_path()},
        stdin=subprocess.PIPE,
    )
    try:
        system.wait_until(lambda: (home / "before").exists() or shell.poll(), "the user's switch")
        assert shell.poll() is None, (home / "log").read_text()
        yield partial(beside, shell.pid, variables)
        shell.communicate(b"\n", timeout=30)
    finally:
        shell.kill()
        shell.wait(30)


@pytest.mark.emulation
def test_two_runs_at_once_beside_a_users_own_bridge(tmp_path):
    """The runs have the same name, folder, devices and addresses, and the user's bridge too."""
    rates, line = (200, 500), "run {}/scenario.yaml --scale 0.002"
    for mbps in rates:
        write(tmp_path / str(mbps), one_flow(mbps), LINE)
    with clean_host() as watch, users_switch(tmp_path / "user") as shell:
        first, second = (Command(tmp_path, line.format(n), shell, name=n) for n in rates)
        with first, second:
            first.wait_for(lambda: len([*tmp_path.glob("runs/*/logs/relay.log")]) == 2, "both")
            watch(first.pid), watch(second.pid)
            assert [first.outcome()[0], second.outcome()[0]] == [0, 0]
    flows = [Results(run).summary["flows"][0] for run in (tmp_path / "runs").iterdir()]
    received = {flow["demand_mbps"]: flow["throughput_mbps"] for flow in flows}
    assert received == {mbps: approx(mbps, rel=0.2) for mbps in rates}
    assert [flow["loss_percent"] for flow in flows] == [0, 0]
    before, after = ((tmp_path / "user" / name).read_text() for name in ("before", "after"))
    assert "nw_dst=10.3.0.0/16" in before and "1(s1-eth1)" in before
    assert after == before


BUSY = """
import contextlib, os, pathlib, sys, time
os.sched_setaffinity(0, {int(sys.argv[1])})
os.nice(-20)
with contextlib.suppress(OSError):
    pathlib.Path("/proc/self/autogroup").write_text("-20")
end = time.monotonic() + 0.8
while time.monotonic() < end:
    pass
"""


def crowd_the_switches(_):
    """They must share one CPU with loops that outrank them."""
    cpu = min(os.sched_getaffinity(0))
    os.sched_setaffinity(own_process("ovs-vswitchd"), {cpu})
    for pid in descendants(own_process("experiments.emulation.inside")):
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(pid, {cpu})
    command = [sys.executable, "-S", "-c", BUSY, str(cpu)]
    for loop in [subprocess.Popen(command, start_new_session=True) for _ in range(4)]:
        loop.wait(30)


def stop_the_switches(_):
    """As cpulimit does. No one stop is long enough to fail the check alone."""
    daemon = own_process("ovs-vswitchd")
    for _ in range(3):
        for number, seconds in ((signal.SIGSTOP, 0.2), (signal.SIGCONT, 0.03)):
            os.kill(daemon, number)
            time.sleep(seconds)


@pytest.mark.emulation
def test_a_starved_run_is_degraded(tmp_path, tmp_path_factory):
    text = one_flow(500) + "\nemulation: {delay: false}"  # or the check of delay might catch it
    assert check(emulate(tmp_path, text, LINE).summary, "CPU")["passed"]
    for starve in (crowd_the_switches, stop_the_switches):
        # Not in tmp_path, where a degraded run would excuse a failure.
        results = emulate(tmp_path_factory.mktemp("starved"), text, LINE, on_message=at(0, starve))
        summary = results.summary
        assert check(summary, "complete")["passed"] and not check(summary, "CPU")["passed"]
        assert summary["fidelity"]["verdict"] == "degraded"
    reported(results.folder)
    assert "Do not trust these numbers" in (results.folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("paused_s", "longest_s", "passed"), [(0.5, 0.1, True), (3, 0.1, False), (0.5, 0.5, False)]
)
def test_pauses_of_the_switches_count_against_the_cpu_check(paused_s, longest_s, passed):
    start = {"time_s": 0, "switch_waited_s": 0, "stalls_s": [], "switch_paused_s": 5}
    end = start | {"time_s": 10, "switch_paused_s": 5 + paused_s, "longest_pause_s": longest_s}
    assert fidelity.cpu([start, end]).passed is passed
