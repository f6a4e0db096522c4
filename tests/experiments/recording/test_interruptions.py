"""Signals at start-up and in teardown. Those in mid-run are in test_lifecycle.py."""

import os
import signal
from functools import partial
from signal import SIGINT, SIGKILL, SIGTERM

import pytest

from experiments.recording import interrupts
from experiments.results import Results
from swanbed import api
from testbed.machine.system import wait_until
from tests.emulation import (
    LINE,
    clean_host,
    command_line,
    descendants,
    own_process,
    reported,
    write,
)
from tests.forked import Command, signalled
from topos.errors import InputError

SHORT = "duration: 0.5s\ntraffic: [{src: A, dst: C, demand: 500, protocol: udp}]"
EMULATE = "run scenario.yaml --out run --scale 0.004 --clock real"
WHERE = ". What was measured, and the logs, are in run"
INTERRUPTED = (1, f"error: the run was interrupted{WHERE}")
FILES = {"summary.json", "samples.csv", "delays.csv", "links.csv", "events.jsonl", "logs", "raw"}
every_signal = pytest.mark.parametrize("number", [SIGINT, SIGTERM, SIGKILL], ids=lambda n: n.name)


def simulate_until(folder, number, *moment):
    """The simulator keeps its folder with the emulator's code, and needs no network."""
    write(folder, SHORT, LINE)
    line = "run scenario.yaml --out run --simulate"
    with Command(folder, line, partial(signalled, number, *moment)) as command:
        status, message = command.outcome()
    assert status == (-SIGKILL if number == SIGKILL else 1)
    return message


def names(folder):
    return {path.name for path in folder.iterdir()}


@every_signal
def test_a_signal_before_there_is_a_folder_leaves_none(tmp_path, number):
    message = simulate_until(tmp_path, number, "open", "net.csv")
    assert message == ("" if number == SIGKILL else "interrupted")
    assert not (tmp_path / "run").exists()


@every_signal
def test_a_signal_before_the_first_summary(tmp_path, number):
    message = simulate_until(tmp_path, number, "os.rename", "summary.json")
    if number == SIGKILL:
        with pytest.raises(InputError, match="holds nothing: its run was killed as it began"):
            api.report(tmp_path / "run")
    else:
        assert message == INTERRUPTED[1]
        assert "the run was interrupted" in (tmp_path / "run/report.html").read_text()


@every_signal
@pytest.mark.parametrize("moment", [("summary.json", 2), ("report.html", 1)], ids=lambda m: m[0])
def test_a_signal_while_the_results_are_written(tmp_path, number, moment):
    message = simulate_until(tmp_path, number, "os.rename", *moment)
    if number != SIGKILL:
        assert message == f"error: the run reached its end, and its report was interrupted{WHERE}"
        assert names(tmp_path / "run") <= {*FILES, "throughput.png"}
    summary = reported(tmp_path / "run")
    unsummed = (number, moment[0]) == (SIGKILL, "summary.json")
    assert summary["fidelity"]["verdict"] == ("degraded" if unsummed else "valid")
    assert summary["flows"][0]["throughput_mbps"] == pytest.approx(500)


def test_a_repeated_signal_is_one_request_and_a_later_one_is_another(monkeypatch):
    before = signal.signal(SIGINT, signal.default_int_handler)
    try:
        with interrupts.DeferredInterrupts() as held, held.released():
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(SIGINT)
            with monkeypatch.context() as patch:
                patch.setattr(
                    interrupts.DeferredInterrupts, "_deliver", lambda _: None
                )  # or pytest would stop
                signal.raise_signal(SIGINT)
            assert held.count == 1
            monkeypatch.setattr(interrupts, "ECHO_S", -1)
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(SIGINT)
        assert signal.getsignal(SIGINT) is signal.default_int_handler
    finally:
        signal.signal(SIGINT, before)


@pytest.mark.emulation
@every_signal
def test_a_signal_while_the_network_is_built(tmp_path, number):
    write(tmp_path, SHORT, LINE)
    with clean_host() as watch, Command(tmp_path, EMULATE) as command:
        command.wait_for(
            lambda: any("mininet:h" in command_line(pid) for pid in descendants(command.pid)),
            "the first host",
        )
        watch(command.pid)
        os.kill(command.pid, number)
        status, message = command.outcome()
    assert status == -SIGKILL if number == SIGKILL else (status, message) == INTERRUPTED
    assert Results(tmp_path / "run").measured_s == 0
    assert reported(tmp_path / "run")["fidelity"]["verdict"] == "degraded"
    assert "api" not in names(tmp_path / "run")


@pytest.mark.emulation
@every_signal
def test_a_signal_while_the_sandbox_ends(tmp_path, number):
    """For SIGINT the sandbox hangs as well, and the user goes on pressing Ctrl-C."""
    write(tmp_path, SHORT, LINE)
    health = tmp_path / "run/raw/health.jsonl"
    with clean_host() as watch, Command(tmp_path, EMULATE) as command:
        command.wait_for(health.exists, "traffic")
        unshare, first, *_ = watch(command.pid)
        # The sandbox will wait a second for this one's report.
        os.kill(own_process("iperf3 --server", command.pid), signal.SIGSTOP)
        command.wait_for(lambda: "memory_mb" in health.read_text(), "the last sample")
        if number == SIGINT:
            os.kill(first, signal.SIGSTOP)
            wait_until(lambda: not command_line(unshare) or os.kill(command.pid, SIGINT), "its end")
        else:
            os.kill(command.pid, number)
        status, message = command.outcome()
    assert status == -SIGKILL if number == SIGKILL else (status, message) == INTERRUPTED
    if number == SIGINT:
        assert names(tmp_path / "run") == FILES  # it waited for neither the sandbox nor a report
    results = Results(tmp_path / "run")
    assert results.measured_s == 0.5 and bool(results.summary["flows"]) == (number != SIGKILL)
    assert reported(results.folder)["flows"][0]["throughput_mbps"] == pytest.approx(500, rel=0.25)
