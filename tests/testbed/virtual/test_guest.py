"""A guest from outside: what it can reach, and what is left however it ends."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from testbed.machine.processes import command_line, descendants
from testbed.machine.system import wait_until
from testbed.virtual import kernel, self_check
from testbed.virtual.guest import Guest, _boot_command, _least_busy_core, why_it_stopped
from tests.emulation import LINE, reported, write
from tests.paths import ROOT
from topos.errors import SwanbedError


def boot(folder, script):
    folder.mkdir(exist_ok=True)
    return Guest(kernel.find(), ["bash", "-c", script], folder, folder / "kernel.log")


def printed(guest, timeout_s=60, frozen_s=60):
    with guest:
        return b"".join(guest.output(timeout_s, frozen_s)).decode()


def guests_of(pid):
    return [each for each in descendants(pid) if "time-travel" in command_line(each)]


@pytest.mark.boots
def test_a_guest_writes_only_its_folder_and_has_no_way_out(tmp_path, monkeypatch):
    monkeypatch.setenv("A_TOKEN", "secret")
    folder, beside = tmp_path / "a, b $(c) 'é'", tmp_path / "beside"
    beside.write_text("as it was")
    monkeypatch.chdir(tmp_path)
    script = """
        cat beside; echo changed > beside; echo kept > /dev/swanbed/file
        touch /var/tmp/swanbed-guest-was-here; ls /sys/class/net; ip route; echo "${A_TOKEN:-}"
        exit 3"""
    lines = printed(guest := boot(folder, script)).splitlines()
    assert lines[0].startswith("as it was") and "Read-only file system" in "".join(lines)
    assert set(lines[-4:]) <= {"ifb0", "ifb1", "lo", "", "sit0"} and "lo" in lines
    assert (guest.status, beside.read_text()) == (3, "as it was")
    assert sorted(path.name for path in folder.iterdir()) == ["file", "kernel.log"]
    assert (folder / "file").stat().st_uid == os.getuid()


@pytest.mark.boots
def test_waiting_and_computing_take_no_time(tmp_path):
    script = "echo $EPOCHREALTIME; sleep 100; echo $EPOCHREALTIME; "
    script += "for ((n = 0; n < 300000; n++)); do :; done; echo $EPOCHREALTIME"
    began = time.monotonic()
    start, slept, computed = map(float, printed(boot(tmp_path, script), 200).split())
    assert time.monotonic() - began < 50
    assert (slept - start, computed - slept) == pytest.approx((100, 0), abs=0.01)


@pytest.mark.boots
@pytest.mark.parametrize(
    ("script", "limits_s", "words"),
    [
        ("while :; do :; done", (60, 5), "stood still for 5 s"),
        ("sleep infinity", (30, 60), "within 30 s of virtual time"),
    ],
    ids=["loops", "waits"],
)
def test_a_guest_that_hangs_is_ended_from_outside(tmp_path, script, limits_s, words):
    with pytest.raises(SwanbedError, match=words):
        printed(boot(tmp_path, script), *limits_s)
    assert guests_of(os.getpid()) == []


@pytest.mark.boots
def test_a_guest_that_panics_says_why(tmp_path):
    # The boot script fails, as it would on a host that lacks something, and so its kernel panics.
    guest = Guest(
        kernel.find(), ["true"], tmp_path, tmp_path / "kernel.log", None, {"PATH": "/nowhere"}
    )
    with pytest.raises(SwanbedError, match=r"kernel stopped: .*this failed: mount"):
        printed(guest)
    assert [path.name for path in tmp_path.iterdir()] == ["kernel.log"]  # and no core dump


@pytest.mark.boots
@pytest.mark.parametrize("harm", ["SIGINT", "SIGTERM", "SIGKILL", "the guest"])
def test_every_kill_keeps_the_samples_and_leaves_no_process_or_memory_file(tmp_path, harm):
    write(tmp_path, "duration: 1h\ntraffic: [{src: A, dst: C, protocol: udp, demand: 500}]", LINE)
    command = [sys.executable, "-P", "-m", "swanbed", "run", "scenario.yaml", "--out", "run"]
    process = subprocess.Popen(
        [*command, "--clock", "virtual", "--scale", "0.01"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    samples = tmp_path / "run/samples.csv"
    try:
        wait_until(lambda: samples.exists() and "\n1.0," in samples.read_text(), "samples", 120)
        family = descendants(process.pid)
        files = set()
        for link in Path(f"/proc/{family[0]}/fd").iterdir():
            with suppress(FileNotFoundError):  # the guest opens and closes files all the time
                files.add(str(link.readlink()))
        (memory,) = (name for name in files if name.endswith("(deleted)") and "/#" in name)
        if harm == "the guest":
            os.kill(family[0], signal.SIGKILL)
        else:
            process.send_signal(signal.Signals[harm])
        _, errors = process.communicate(timeout=60)
    finally:
        process.kill()
    wait_until(lambda: not any(map(command_line, family)), "every process to end", 10)
    assert len(family) > 8 and not Path(memory.removesuffix(" (deleted)")).exists()
    if harm != "SIGKILL":
        words = "kernel stopped: it was killed" if harm == "the guest" else "interrupted"
        assert process.returncode == 1 and words in errors and "Traceback" not in errors
        assert not (tmp_path / "run/.guest").exists()
    assert json.loads((tmp_path / "run/summary.json").read_text())["clock"] == "virtual"
    summary = reported(tmp_path / "run")
    assert summary["fidelity"]["verdict"] == "degraded"
    assert summary["flows"][0]["throughput_mbps"] == pytest.approx(500, rel=0.01)


def test_the_reason_that_a_kernel_stopped():
    panic = "Kernel panic - not syncing: Out of memory"
    assert why_it_stopped(f"noise\n{panic}\nCPU: 0 PID: 1\n", -6) == panic
    assert "ran out of memory" in why_it_stopped("", -9)
    assert why_it_stopped("Checking ptrace...\nptrace failed\n\n", 1) == "ptrace failed"


def test_guests_fill_the_cores_evenly(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {9000, 9001})  # which no other run has
    with _least_busy_core() as first, _least_busy_core() as second, _least_busy_core() as third:
        assert (first, second, third) == (9001, 9000, 9001)
    with _least_busy_core() as again:
        assert again == first


@pytest.mark.boots
def test_the_kernel_passes_its_check_and_fails_it_if_computing_takes_time(tmp_path, monkeypatch):
    self_check.check(kernel.find(), tmp_path)
    monkeypatch.setattr(
        "testbed.virtual.guest._boot_command",
        lambda *given: [w.replace("=inf-cpu", "") for w in _boot_command(*given)],
    )
    with pytest.raises(SwanbedError, match="its clock runs while a program computes"):
        self_check.check(kernel.find(), tmp_path)
