"""Figures that were once wrong in runs called valid, with their right values."""

import csv
import json
import math
import os
import shutil
import signal
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from experiments.analysis import packet_accounting
from experiments.benchmarks.invariants import violations
from experiments.benchmarks.random_scenarios import random_scenario
from experiments.emulation.run import run_scenario
from experiments.loader.file import parse_scenario
from experiments.results import Results
from experiments.scenario.demand import wanted_mbps
from experiments.scenario.events import DemandEvent
from experiments.scenario.traffic import Cycle, Entry
from experiments.simulation.run import simulate
from experiments.sweep.measures import measure
from swanbed import api
from swanbed.display import terminal
from tests.emulation import DIAMOND, HEADER, LINE, emulate, own_process, trusted, virtually, write
from tests.paths import STORED
from topos.errors import InputError

BOTH_MODES = pytest.mark.parametrize(
    "mode", ["simulated", pytest.param("emulated", marks=pytest.mark.emulation)]
)


def play(mode, folder, text, network, **options):
    if mode == "emulated":
        return emulate(folder, text, network, **options)
    scenario = parse_scenario(write(folder, text, network), "test", folder)
    return simulate(scenario, folder / "run", **options)


def failed(results):
    return {
        c["name"]: c["detail"] for c in results.summary["fidelity"]["checks"] if not c["passed"]
    }


@pytest.mark.parametrize("seeds", [range(start, start + 25) for start in range(0, 150, 25)])
def test_the_invariants_hold_for_random_simulations(tmp_path, seeds):
    runs = {n: simulate(random_scenario(n), tmp_path / str(n)) for n in seeds}
    assert {seed: found for seed, run in runs.items() if (found := violations(run))} == {}


CUT_OFF = """
duration: 3s
emulation: {probes: 1}
traffic:
  - {src: A, dst: D, protocol: udp, demand: 400}
  - {src: L, dst: D, protocol: udp, demand: 200}
events: [{at: 1s, switch_down: B}]
expect: [{outage: {max: 900ms}}, {outage: {max: 900ms}, src: A}, {convergence: {max: 9s}}]
"""
LEAF = DIAMOND + "L,B,1000,1\n"


@pytest.mark.parametrize(
    ("part", "key", "value", "word"),
    [
        ("flows", "loss_percent", 40, "did not arrive"),
        ("flows", "throughput_mbps", 5000, "through a cut"),
        ("flows", "demand_met_percent", 50, "said to be met"),
        ("events", "outages", [], "never came back"),
        ("events", "convergence_s", 0.0, "died"),
    ],
)
def test_the_invariants_notice_an_untrue_figure(tmp_path, part, key, value, word):
    results = play("simulated", tmp_path, CUT_OFF, LEAF)
    results.summary[part][0][key] = value
    assert any(word in problem for problem in violations(results))


@BOTH_MODES
def test_unprobed_traffic_that_never_comes_back_has_no_figures_and_is_named(tmp_path, capsys, mode):
    results = play(mode, tmp_path, CUT_OFF, LEAF)
    (event,) = results.summary["events"]
    assert {probe["src"] for probe in event["probes"]} == {"A"}
    assert (event["outage_ms"], event["convergence_s"], event["stopped_entries"]) == (
        None,
        None,
        [1],
    )
    checks = results.summary["expectations"]["checks"]
    assert [check["passed"] for check in checks] == [False, True, False]
    assert checks[0]["measured"] == "L → D elastic never recovered"
    row = measure(results)
    assert (row["outage_ms"], row["convergence_s"], row["unrecovered"]) == (None, None, 1)
    terminal.show_results(results)
    assert "to the end: L → D" in capsys.readouterr().out
    assert violations(results) == []


@BOTH_MODES
def test_part_of_a_flow_has_its_outage_with_no_probe(tmp_path, mode):
    text = """
duration: 3s
control: {failover: none, reallocate: false}
emulation: {probes: 0}
traffic: [{src: A, dst: D, protocol: udp, demand: 1600}]
events: [{at: 1s, link_down: [C, D]}, {at: 1.7s, link_up: [C, D]}]
"""
    event = play(mode, tmp_path, text, DIAMOND).summary["events"][0]
    assert event["probes"] == []
    assert event["outage_ms"] == approx(700, abs=60)
    assert event["outages"][0]["seen_by"] == {"simulated": "model", "emulated": "packets"}[mode]
    assert event["outage_resolution_ms"] < 60


def test_a_second_failure_finds_traffic_where_the_first_left_it(tmp_path):
    text = """
duration: 4s
control: {reallocate: false}
emulation: {probes: 0}
traffic: [{src: A, dst: D, protocol: udp, demand: 500}]
events: [{at: 1s, link_down: [A, B]}, {at: 2s, link_down: [C, D]}, {at: 3s, link_up: [C, D]}]
"""
    first, second, _ = play("simulated", tmp_path, text, DIAMOND).summary["events"]
    assert (first["outage_ms"], second["outage_ms"]) == (1, approx(1000, abs=20))


def test_traffic_that_is_cut_off_from_time_0_does_not_converge(tmp_path):
    text = """
duration: 2s
traffic: [{src: A, dst: C, demand: 500}, {src: A, dst: B, demand: 500}]
events: [{at: 0s, link_down: [B, C]}]
"""
    (event,) = play("simulated", tmp_path, text, LINE).summary["events"]
    assert (event["outage_ms"], event["convergence_s"]) == (None, None)
    assert event["stopped_entries"] == [0]


STARVED = """
duration: 1s
traffic:
  - {src: A, dst: C, protocol: udp, demand: 1500}
  - {src: B, dst: C, class: background, protocol: udp, demand: 500}
  - {src: B, dst: A, demand: unbounded}
"""


def test_a_starved_flow_shows_what_it_wanted(tmp_path, capsys):
    results = play("simulated", tmp_path, STARVED + "control: {scratch: 0}", LINE)
    flows = results.summary["flows"]
    assert [flow["wanted_mbps"] for flow in flows] == [1500, 500, None]
    assert [flow["demand_met_percent"] for flow in flows] == [approx(66.667), 0, None]
    row = measure(results)
    assert (row["demand_met_percent"], row["loss_percent"]) == (approx(50), 0)
    terminal.show_results(results)
    line = next(line for line in capsys.readouterr().out.splitlines() if "background" in line)
    assert line.split()[5:] == ["500", "0", "0", "0%", "–"]


@given(
    st.integers(1, 9), st.integers(0, 30), st.integers(1, 39), st.sampled_from([0, 70, math.inf])
)
def test_wanted_is_the_mean_of_the_demand_at_each_moment(steps, phase, at, mbps):
    cycle = Cycle(period_s=0.3 * steps, levels_mbps=(10, 0, 50), phase_s=phase / 10)
    entry = Entry(src="A", dst="B", demand_mbps=cycle.changes(1)[0][1], cycle=cycle)
    event = DemandEvent(at_s=at / 10, entry=0, demand_mbps=mbps)
    update = {"traffic": (entry,), "events": (event,), "duration_s": 4}
    scenario = random_scenario(0).model_copy(update=update)
    moments = np.array([scenario.demands_at(n / 10 + 0.05) for n in range(40)])
    found = wanted_mbps(scenario, np.arange(8) / 2, 0.5)
    assert found[:, 0] == approx(moments.reshape(8, 5).mean(axis=1))


@BOTH_MODES
def test_a_pair_with_no_path_gets_a_warning_and_none_of_its_demand(tmp_path, mode):
    text = "duration: 1s\ntraffic: [{src: A, dst: C, demand: 400}, {src: A, dst: Y, demand: 400}]"
    told = []
    results = play(mode, tmp_path, text, LINE + "X,Y,1000,1\n", on_message=told.append)
    warnings = [message["message"] for message in told if message["kind"] == "warning"]
    assert warnings == ["no path from A to Y; such flows get nothing"]
    assert results.summary["no_path"] == [{"src": "A", "dst": "Y"}]
    assert [f["demand_met_percent"] for f in results.summary["flows"]] == [approx(100, abs=8), 0]


@BOTH_MODES
def test_no_plan_returns_to_a_dead_link_once_reallocate_is_off(tmp_path, mode):
    text = """
duration: 3s
control: {failover: none}
traffic: [{src: A, dst: D, protocol: udp, demand: 400}]
events:
  - {at: 0.3s, link_down: [B, D]}
  - {at: 1.2s, control: {reallocate: false}}
  - {at: 2s, demand: {src: A, dst: D, demand: 700}}
"""
    results = play(mode, tmp_path, text, DIAMOND)
    assert results.throughput_mbps(1.2, 2) == approx([400], rel=0.05)
    assert results.throughput_mbps(2.5, 3) == approx([700], rel=0.05)


def test_a_link_too_slow_to_measure_is_refused_before_anything_starts(tmp_path):
    text = """
duration: 5s
traffic: [{src: A, dst: B, protocol: udp, demand: 30Gbps}, {src: B, dst: C, demand: 20}]
"""
    scenario = parse_scenario(
        write(tmp_path, text, HEADER + "A,B,40000,1\nB,C,45,1\n"), "t", tmp_path
    )
    with pytest.raises(InputError, match=r"B → C, of 45 Mbit/s.*--simulate"):
        run_scenario(scenario.with_emulation(clock="real"), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_run_stored_in_format_1_opens_whole(tmp_path):
    folder = shutil.copytree(STORED / "format-1/failover", tmp_path / "run")
    stored = json.loads((STORED / "format-1/failover/summary.json").read_text())
    page = api.report(folder).read_text()
    results = api.read(folder)
    assert stored == json.loads((folder / "summary.json").read_text())
    assert results.throughput_mbps() == approx(
        [f["throughput_mbps"] for f in stored["flows"]], 1e-4
    )
    assert results.loss_percent() == approx([f["loss_percent"] for f in stored["flows"]], abs=1e-3)
    assert f">{stored['events'][0]['outage_ms']:.0f} ms<" in page
    assert f">{results.demand_met_percent([0]):.0f}%<" in page
    frames = api.frames(results)
    assert (len(frames.samples), len(frames.events)) == (2 * 20, 1) and len(frames.impact)
    stored["scenario"]["control"]["paths"] = "k-shortest"  # the default when it was stored

    def within(new, old):  # a stored format gains keys, and loses none
        if isinstance(old, dict):
            return {key: within(new[key], old[key]) for key in old}
        return (
            [within(*two) for two in zip(new, old, strict=True)] if isinstance(old, list) else new
        )

    dumped = results.scenario.model_dump(mode="json", by_alias=True)
    assert within(dumped, stored["scenario"]) == stored["scenario"]
    again = api.run(folder, tmp_path / "again", simulate=True)
    assert again.summary["flows"]
    assert (again.summary["paths"], again.scenario.control.unit_mbps) == ("k-shortest", 10)


OVERLOADED = """
duration: 4s
control: {scheme: shortest-path}
emulation: {%s}
traffic:
  - {src: B, dst: C, class: interactive, protocol: udp, demand: 900}
  - {src: B, dst: C, class: background, protocol: udp, demand: 400}
"""


@pytest.mark.virtual
def test_a_starved_class_loses_what_does_not_fit(tmp_path):
    results = virtually(tmp_path, OVERLOADED % "", LINE, scale=0.002)
    assert results.loss_percent() == approx([0, 75], abs=2)
    assert failed(results) == {}


@pytest.mark.virtual
def test_a_packet_that_waits_for_seconds_is_not_lost_and_the_accounting_can_fail(tmp_path):
    results = virtually(tmp_path, OVERLOADED % "queue_packets: 1000", LINE, scale=0.002)
    (record,) = results.lines("raw/books.jsonl")
    assert record["queued"][1] > 200  # the last would have waited for over ten seconds
    assert results.loss_percent().tolist() == record["lost"] == [0, 0]
    with (results.folder / "samples.csv").open() as file:
        assert {float(row["loss_percent"]) for row in csv.DictReader(file)} == {0}
    assert not Results(results.folder).series.lost.any()
    assert packet_accounting.check(results, record).passed
    late_as_lost = record | {"lost": record["queued"], "queued": [0, 0]}
    for wrong in (
        late_as_lost,
        record | {"queued": [0, 0]},
        record | {"drops": [["B", "C", 5, 50]]},
    ):
        assert not packet_accounting.check(results, wrong).passed


@pytest.mark.emulation
def test_set_up_traffic_has_drained_and_a_tiny_flow_degrades_the_run(tmp_path):
    entries = "".join("  - {src: B, dst: C, demand: 10}\n" for _ in range(4))
    text = "duration: 2s\ntraffic:\n  - {src: A, dst: B, protocol: udp, demand: 500}\n" + entries
    results = emulate(tmp_path, text, HEADER + "A,B,1000,1\nB,C,100,1\n", scale=0.0015)
    assert max(sample.backlog_packets for sample in results.links) <= 4
    assert list(failed(results)) == ["enough packets"]
    assert "B → C elastic" in failed(results)["enough packets"]
    assert "try_scale" not in results.summary["fidelity"]


@pytest.mark.emulation
@pytest.mark.parametrize("failover", ["none", "kuijia"])
def test_a_controller_without_a_cpu_degrades_only_figures_that_wait_for_it(tmp_path, failover):
    def stop_it_for_a_while(message):
        if message["kind"] == "progress" and message["time_s"] == approx(0.5):
            os.kill(pid := own_process("controller controller"), signal.SIGSTOP)
            time.sleep(1.5)
            os.kill(pid, signal.SIGCONT)

    text = f"""
duration: 3s
control: {{failover: {failover}, reallocate: {str(failover == "none").lower()}}}
traffic: [{{src: A, dst: D, protocol: udp, demand: 400}}]
events: [{{at: 1.2s, link_down: [B, D]}}]
"""
    results = emulate(tmp_path, text, DIAMOND, on_message=stop_it_for_a_while)
    assert (results.summary["events"][0]["outage_ms"] > 500) == (failover == "none")
    assert ("controller's CPU" in failed(results)) == (failover == "none")


@pytest.mark.virtual
def test_the_invariants_hold_for_a_random_emulation(tmp_path):
    assert violations(trusted(random_scenario(3), tmp_path, "virtual")) == []
