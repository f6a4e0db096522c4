"""Computing an allocation and changing a rule take time, in the simulator as with packets."""

import pytest
from pytest import approx

from experiments.loader.file import parse_scenario
from experiments.report.verdict import charges
from experiments.simulation.run import simulate
from tests.emulation import DIAMOND, LINE, emulate, virtually, write
from topos.errors import InputError

RISE = """
duration: 2s
control: {%s}
emulation: {delay: false}
traffic: [{src: A, dst: C, protocol: udp, demand: 200}]
events: [{at: 1s, demand: {src: A, dst: C, demand: 800}}]
"""
MOVE = """
duration: 2s
control: {failover: none, %s}
emulation: {delay: false}
traffic: [{src: A, dst: D, protocol: udp, demand: 600, split: [{path: [A, B, D], weight: 1}]}]
events: [{at: 1s, split: {src: A, dst: D, tunnels: [{path: [A, C, D], weight: 1}]}}]
"""
# It is called before the run too, so only the second demand is slow.
SLOW = """
import subprocess, sys

def allocate(problem):
    if max(problem.demands.values()) > 500:
        subprocess.run([sys.executable, "-I", "-S", "-c", "sum(range(10_000_000))"], check=True)
    return {f: {problem.tunnels[f.pair][0]: mbps} for f, mbps in problem.demands.items()}
"""


def simulated(folder, text, network):
    return simulate(parse_scenario(write(folder, text, network), "test", folder), folder / "run")


def without_plans(folder, text, network):
    return simulated(folder, text + "simulation: {plans: false}", network)


def with_packets(folder, text, network):
    return virtually(folder, text, network, scale=0.05)


PACKETS = pytest.param(with_packets, marks=pytest.mark.virtual)


@pytest.mark.parametrize("play", [simulated, without_plans, PACKETS])
@pytest.mark.parametrize("solve_s", [0, 0.3])
def test_the_old_allocation_stays_while_the_new_one_is_computed(tmp_path, play, solve_s):
    results = play(tmp_path, RISE % f"solve_time: {1000 * solve_s}ms", LINE)
    assert results.throughput_mbps(1, 2) == approx([800 - 600 * solve_s], abs=3)
    assert ("charged 300 ms" if solve_s else "charged no time") in charges(results)


@pytest.mark.emulation
def test_the_real_clock_waits_out_the_rest_of_the_time(tmp_path):
    results = emulate(tmp_path, RISE % "solve_time: 500ms", LINE)
    assert 1.5 <= results.records("update", 1)[0]["time_s"] < 1.7
    assert results.throughput_mbps(1, 1.5) == approx([200], rel=0.2)


@pytest.mark.parametrize("play", [simulated, PACKETS])
def test_a_measured_time_includes_a_solver_in_another_process(tmp_path, play):
    (tmp_path / "slow.py").write_text(SLOW)
    results = play(tmp_path, RISE % "solve_time: measured, scheme: slow.py", LINE)
    (took_s,) = results.solve_times_s
    assert took_s > 0.02  # no Python adds 500 million numbers a second
    assert results.throughput_mbps(1, 2) == approx([800 - 600 * min(took_s, 1)], abs=3)
    assert f"measured time ({1000 * took_s:,.0f} ms" in charges(results)


@pytest.mark.parametrize("play", [simulated, PACKETS])
@pytest.mark.parametrize(
    ("setting", "rule_s"), [("", 0.002), ("rule_time: 0s", 0), ("rule_time: 100ms", 0.1)]
)
def test_a_switch_takes_its_time_over_each_rule(tmp_path, play, setting, rule_s):
    results = play(tmp_path, MOVE % setting, DIAMOND)
    (update,), (step,) = results.records("update", 1), results.records("step", 1)
    # Three switches add the tunnel side by side, and then the first changes its split.
    assert step["time_s"] - update["time_s"] == approx(2 * rule_s, abs=0.001)


@pytest.mark.parametrize("play", [simulated, PACKETS])
def test_failover_by_the_controller_waits_for_its_rules(tmp_path, play):
    text = """
duration: 2s
control: {failover_by: controller, reallocate: false, rule_time: 50ms}
emulation: {delay: false}
traffic:
  - {src: A, dst: D, protocol: udp, demand: 300}
  - {src: A, dst: D, protocol: udp, demand: 300, class: background}
events: [{at: 1s, link_down: [B, D]}]
"""
    assert play(tmp_path, text, DIAMOND).summary["events"][0]["outage_ms"] == approx(100, abs=7)


@pytest.mark.parametrize("setting", ["solve_time: slow", "solve_time: -1s", "rule_time: 2s"])
def test_a_bad_time_is_refused_with_its_line(tmp_path, setting):
    with pytest.raises(InputError, match="test:4: "):
        simulated(tmp_path, RISE % setting, LINE)
    assert not (tmp_path / "run").exists()
