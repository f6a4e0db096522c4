"""Which clock a run gets by default, and what a scale then means for its verdict."""

import os
import platform
import resource
from contextlib import nullcontext

import pytest
from pytest import approx

import swanbed
from experiments.analysis.metrics import verdict as judge
from experiments.emulation import clock
from experiments.emulation.scale import scale_for, why_lowered
from experiments.loader.file import builtin_scenarios, load_scenario, parse_scenario
from experiments.report.verdict import verdicts
from testbed.machine import requirements
from tests.emulation import HEADER, LINE, virtually, write

UDP, TCP = "protocol: udp, demand: 100", "demand: 100"


def line(tmp_path, entry, more="", seconds=1):
    text = f"duration: {seconds}s\ntraffic: [{{src: A, dst: C, {entry}}}]\n{more}"
    return parse_scenario(write(tmp_path, text, LINE), "test", tmp_path)


@pytest.mark.parametrize(
    ("entry", "more", "root", "live", "chosen"),
    [
        (UDP, "", True, False, "real"),
        (UDP, "", False, False, "virtual"),
        (TCP, "", True, False, "virtual"),
        ("transfer: 1MB", "", True, False, "virtual"),
        (UDP, "commands: [{site: A, run: [date]}]", True, False, "virtual"),
        (TCP, "emulation: {scale: 0.01}", True, False, "virtual"),
        (TCP, "", True, True, "real"),
        (TCP, "emulation: {clock: real}", False, False, "real"),
        (TCP, "emulation: {datapath: userspace}", True, False, "real"),
        (UDP, "emulation: {clock: virtual}", True, False, "virtual"),
    ],
)
def test_the_choice(tmp_path, monkeypatch, entry, more, root, live, chosen):
    monkeypatch.setattr(clock, "can_be_root", lambda: root)
    monkeypatch.setattr(clock, "why_not_virtual", lambda: None)
    choice = clock.choose_clock(line(tmp_path, entry, more), live)
    assert (choice.clock, bool(choice.obstacle)) == (chosen, live)


@pytest.mark.parametrize(("release", "chosen"), [("5.15.0-9-generic", "virtual"), ("6.1", "real")])
def test_loss_needs_the_virtual_clock_on_an_old_kernel(tmp_path, monkeypatch, release, chosen):
    monkeypatch.setattr(platform, "release", lambda: release)
    monkeypatch.setattr(clock, "can_be_root", lambda: True)
    monkeypatch.setattr(clock, "why_not_virtual", lambda: None)
    scenario = line(tmp_path, UDP, "events: [{at: 0.5s, blackhole: [A, B]}]")
    assert clock.checked_clock(scenario, None).clock == chosen
    refused = pytest.raises(swanbed.SwanbedError, match=r"need Linux 5\.16")
    with refused if chosen == "virtual" else nullcontext():
        clock.checked_clock(scenario.with_emulation(clock="real"), None)


def test_arm_gets_the_real_clock_with_the_reason(tmp_path, monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    monkeypatch.setattr(clock, "why_not_virtual", clock.why_not_virtual.__wrapped__)
    chosen, obstacle = clock.choose_clock(scenario := line(tmp_path, TCP))
    assert chosen == "real" and "aarch64" in why_lowered(scenario, 0.01, obstacle)
    assert why_lowered(scenario.with_emulation(scale=0.01), 0.01, obstacle) is None


def test_a_user_with_no_sudo_cannot_be_root(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.delenv(requirements.SUDO, raising=False)
    assert not requirements.can_be_root.__wrapped__()


def test_a_long_run_is_lowered_even_on_a_clock_that_the_user_chose(tmp_path):
    long = line(tmp_path, "demand: 900", "emulation: {clock: virtual}", seconds=1200)
    assert "--scale 1" in why_lowered(long, scale_for(long), None)


@pytest.mark.parametrize("name", sorted(set(builtin_scenarios()) - {"gscale-week"}))
def test_no_built_in_scenario_has_its_tcp_scaled_by_swanbed(name):
    scenario = load_scenario(name).with_emulation(clock="virtual")
    has_tcp = any(entry.protocol == "tcp" for entry in scenario.traffic)
    assert not (has_tcp and why_lowered(scenario, scale_for(scenario), None))
    assert not (has_tcp and name in ("demo", "three-acts", "smoke"))  # these need no kernel


@pytest.mark.virtual
@pytest.mark.parametrize(
    ("lowered", "loss", "verdict"),
    [("Do this", 2, "degraded"), ("Do this", 0, "valid"), (None, 2, "valid")],
)
def test_tcp_that_meets_loss_is_degraded_only_at_a_scale_of_ours(tmp_path, lowered, loss, verdict):
    text = (
        "duration: 1s\ncontrol: {bfd: false, slots: 4}\ntraffic: [{src: A, dst: C, demand: 800}]\n"
    )
    text += f"events: [{{at: 0s, lossy: {{link: [A, B], loss: {loss}%}}}}]" * bool(loss)
    results = virtually(tmp_path, text, LINE, scale=0.02, lowered=lowered)
    said = " ".join(each.detail for each in verdicts(results))
    assert results.summary["fidelity"]["verdict"] == verdict
    assert ("TCP does not scale" in said, "Do this" in said) == (bool(loss), verdict == "degraded")


@pytest.mark.boots
def test_many_connections_need_no_option_and_meet_no_limit(tmp_path):
    """Ten entries of 40 connections pass Linux's own `tcp_mem`, and 60 transfers its open files."""
    entries = [f"{{src: A, dst: B, {TCP}}}"] * 10 + ["{src: B, dst: A, transfer: 100kB}"] * 60
    write(tmp_path, f"duration: 1s\ntraffic: [{', '.join(entries)}]", HEADER + "A,B,2000,5\n")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))
    try:
        results = swanbed.run(tmp_path / "scenario.yaml", tmp_path / "run")
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    summary = results.summary
    assert (summary["clock"], summary["scale"], summary["fidelity"]["verdict"]) == (
        "virtual",
        1,
        "valid",
    )
    assert results.series.between(0, 1).received_mbps[:, :10] == approx(100, rel=0.05)
    assert all(flow["completion_s"] for flow in summary["flows"][10:])

    with (results.folder / "raw/health.jsonl").open("a") as file:
        file.write('{"unread_packets": 0, "memory_shortages": 4}\n')
    assert "short of memory" in str(judge(swanbed.read(results.folder), None))


def test_bad_input_is_refused_before_a_kernel_is_built(tmp_path, monkeypatch):
    monkeypatch.setattr(clock, "why_not_virtual", lambda: pytest.fail("it asked for a kernel"))
    with pytest.raises(swanbed.InputError, match="never overwritten"):
        swanbed.run(line(tmp_path, TCP), tmp_path)
