import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.te.schemes import SCHEMES
from experiments.benchmarks.simulator import STEADY_S, seeded_scenario, story
from experiments.loader.file import parse_scenario
from experiments.simulation.fluid import Strands, carry
from experiments.simulation.run import simulate
from tests.emulation import DIAMOND, HEADER, LINE, link_total, trusted, write
from tests.paths import ROOT
from tests.portable import WITHOUT_LINUX
from topos.errors import InputError

FAR = HEADER + "A,B,1000,10\nB,C,1000,10\nC,D,1000,10\nA,E,2000,20\nE,D,1000,20\n"


def run(folder, text, network):
    return simulate(parse_scenario(write(folder, text, network), "test", folder), folder / "run")


def test_loss_is_passed_downstream_and_priority_is_strict():
    # Links 0 and 1 in a row. The first strand loses half at link 0, so brings 10 to link 1.
    strands = Strands(np.array([[0, 1], [1, 2], [1, 2]]), np.array([2, 2, 1]), np.zeros(3))
    carried = carry(strands, np.array([20.0, 10, 4]), np.array([10.0, 14]), np.ones(2))
    assert carried.received == approx([5, 5, 4])
    assert carried.dropped[2] == approx([10, 10])


@given(st.integers(0, 10**6), st.booleans())
def test_no_link_is_overfull_and_whoever_falls_short_has_a_full_one(seed, tcp):
    rng = np.random.default_rng(seed)
    hops = np.array([rng.permutation(7)[:3] for _ in range(12)])  # 6 is the padding
    weight, offered, capacity = rng.uniform(1, 3, 12), rng.uniform(0, 9, 12), rng.uniform(1, 20, 6)
    strands = Strands(hops, rng.integers(1, 3, 12), weight * tcp)
    carried = carry(strands, offered, capacity, np.ones(6))
    assert (carried.load.sum(axis=0) <= capacity * (1 + 1e-6)).all()
    assert carried.sent.sum() == approx(carried.received.sum() + carried.dropped.sum())
    for index in np.flatnonzero(carried.received < offered - 1e-6):
        ahead = carried.load[: strands.queue[index] + 1].sum(axis=0)
        full = [link for link in hops[index] if link < 6 and ahead[link] > capacity[link] - 1e-5]
        assert full
        if tcp:  # max-min: on some full link, no one in its queue has more a connection
            level, peers = carried.received / weight, strands.queue == strands.queue[index]
            tops = (level[peers & (hops == link).any(axis=1)].max() for link in full)
            assert any(top <= level[index] + 1e-6 for top in tops)


@pytest.mark.parametrize(
    ("control", "rates", "outage_ms"),
    [
        ("failover: kuijia", [170, 830], 10),
        ("failover: rescale", [1000 * 600 / 1430, 1000 * 830 / 1430], 10),
        ("failover: none", [0, 830], None),
        ("failover_by: controller, site: E", [170, 830], 30 + 20 + 20 + 2),
    ],
)
def test_failover_modes(tmp_path, control, rates, outage_ms):
    text = f"""
duration: 3s
control: {{reallocate: false, {control}}}
traffic:
  - {{src: A, dst: D, protocol: udp, demand: 600}}
  - {{src: E, dst: D, protocol: udp, demand: 830}}
events: [{{at: 1s, link_down: [C, D]}}]
"""
    results = run(tmp_path, text, FAR)
    assert results.throughput_mbps(0, 1) == approx([600, 830])
    assert results.throughput_mbps(2, 3) == approx(rates, rel=1e-4)
    assert results.summary["events"][0]["outage_ms"] == outage_ms
    assert results.summary["events"][0]["impact"]["groups"]["victim"]["before_mbps"] == 600


@pytest.mark.parametrize(("failover", "mbps"), [("kuijia", 600), ("none", 0)])
def test_tcp_needs_its_way_back(tmp_path, failover, mbps):
    text = f"""
duration: 2s
control: {{reallocate: false, failover: {failover}}}
traffic: [{{src: A, dst: D, demand: 600, split: [{{path: [A, C, D], weight: 1}}]}}]
events: [{{at: 1s, link_down: [A, B]}}]
"""
    assert run(tmp_path, text, DIAMOND).throughput_mbps(1, 2) == approx([mbps])


def test_a_blackhole_lasts_until_bfd_finds_it_and_a_dead_controller_promotes_no_one(tmp_path):
    text = """
duration: 6s
control: {backups: 0, failover_hold: 1s}
traffic: [{src: A, dst: D, protocol: udp, demand: 600}]
events: [{at: 0s, kill: controller}, {at: 1s, blackhole: [B, D]}, {at: 3s, heal: [B, D]}]
"""
    results = run(tmp_path, text, DIAMOND)
    assert results.summary["events"][1]["outage_ms"] == 350
    assert link_total(results, ("A", "C"), "load", queue=4) == approx(600 * (5 - 1.35))


SWAP = """
duration: 2s
control: {updates: %s}
emulation: {slow_switches: {A: 200ms}}
traffic:
  - {src: A, dst: Z, protocol: udp, demand: 1000, split: [{path: [A, X, Z], weight: 1}]}
  - {src: B, dst: Z, protocol: udp, demand: 1000, split: [{path: [B, Y, Z], weight: 1}]}
events:
  - {at: 0.5s, split: {src: A, dst: Z, tunnels: [{path: [A, Y, Z], weight: 1}]}}
  - {at: 0.5s, split: {src: B, dst: Z, tunnels: [{path: [B, X, Z], weight: 1}]}}
"""


@pytest.mark.parametrize(("updates", "harm"), [("staged", False), ("one-shot", True)])
def test_only_one_shot_updates_congest(tmp_path, updates, harm):
    wide = "".join(f"{a},{b},4000,1\n" for a in "AB" for b in "XY")
    results = run(tmp_path, SWAP % updates, HEADER + wide + "X,Z,1500,1\nY,Z,1500,1\n")
    assert (results.loss_percent().sum() > 1) == (link_total(results, None, "drops") > 0) == harm
    assert link_total(results, ("A", "X"), "load", 1.5) == 0


@pytest.mark.parametrize(("carry_over", "later_mbps"), [("true", 500), ("false", 200)])
def test_unmet_demand_is_carried_over(tmp_path, carry_over, later_mbps):
    text = f"""
duration: 15min
simulation: {{interval: 5min, plans: false, carry_over: {carry_over}}}
traffic: [{{src: A, dst: C, cycle: {{period: 15min, levels: [1200, 200, 200]}}}}]
"""
    assert run(tmp_path, text, LINE).series.received_mbps[:, 0] == approx([900, later_mbps, 200])


def test_with_brokers_services_share_and_excess_goes_last(tmp_path):
    text = """
duration: 70s
simulation: {interval: 1s}
control: {brokers: true, fairness: exact, agent_period: 2s}
traffic:
  - {src: A, dst: C, protocol: udp, service: a, weight: 2, demand: 900}
  - {src: A, dst: C, protocol: udp, service: b, demand: 900, obeys: false}
  - {src: A, dst: C, protocol: udp, class: background, demand: unbounded}
events: [{at: 10s, demand: {src: A, dst: C, class: elastic, service: b, demand: 0}}]
"""
    results = run(tmp_path, text, LINE)
    assert results.throughput_mbps(0, 2) == approx([400, 600, 0])  # until the counters are read
    assert results.throughput_mbps(2, 10) == approx([600, 300, 100])
    assert results.throughput_mbps(60, 70) == approx([900, 0, 100], abs=1)


def test_a_cut_off_pair_and_a_zero_demand_get_nothing(tmp_path):
    text = """
duration: 2s
traffic: [{src: A, dst: C, demand: 5}, {src: A, dst: B, demand: 7}, {src: B, dst: A, demand: 0}]
events: [{at: 1s, switch_down: C}]
"""
    assert run(tmp_path, text, LINE).throughput_mbps(1.5, 2) == approx([0, 7, 0])


def test_too_many_samples_are_refused(tmp_path):
    with pytest.raises(InputError, match="longer `interval`"):
        run(tmp_path, "duration: 1000h\ntraffic: [{src: A, dst: C, demand: 5}]", LINE)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_runs_on_gscale(tmp_path, scheme):
    results = simulate(seeded_scenario(0, scheme, "udp"), tmp_path)
    assert 1000 < results.throughput_mbps(*STEADY_S).sum() <= 5000.1
    assert max(sample.load_mbps for sample in results.links) <= 1000.001
    assert not [r for r in results.records("warning") if "stays as it is" in r["message"]]


def test_the_command_gives_the_same_files_every_time_and_imports_nothing_of_linux(tmp_path):
    for name in "12":
        environment = os.environ | {"PYTHONHASHSEED": name}
        command = ["run", "gscale-failure", "--simulate", "--out", str(tmp_path / name)]
        done = subprocess.run(
            [sys.executable, "-c", WITHOUT_LINUX, *command],
            env=environment,
            cwd=ROOT,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        assert "Simulated" in done.stdout
    for file in ("samples.csv", "links.csv", "events.jsonl"):
        assert (tmp_path / "1" / file).read_text() == (tmp_path / "2" / file).read_text()


@pytest.mark.virtual
@pytest.mark.parametrize(("seed", "scheme"), [(1, "ted"), (2, "ecmp")])
def test_it_agrees_with_the_packets(tmp_path, seed, scheme):
    scenario = seeded_scenario(seed, scheme, "udp").with_emulation(scale=0.004)
    simulated = simulate(scenario, tmp_path / "simulated").throughput_mbps(*STEADY_S)
    assert trusted(scenario, tmp_path, "virtual").throughput_mbps(*STEADY_S) == approx(
        simulated, abs=20
    )


@pytest.mark.parametrize(
    ("name", "start_s", "mbps"),
    [("unbounded TCP with no rate control", 1, 2000), ("past demands, with brokers", 4, 1600)],
)
def test_it_gives_the_rates_that_the_packets_do(tmp_path, name, start_s, mbps):
    results = simulate(story(name), tmp_path)
    assert results.throughput_mbps(start_s, 6) == approx([mbps], rel=0.01)


@pytest.mark.virtual
def test_both_controllers_wait_for_hosts_after_a_repair(tmp_path):
    scenario = story("a repair, with brokers").lasting(7)
    runs = (trusted(scenario, tmp_path, "virtual"), simulate(scenario, tmp_path / "model"))
    for run in runs:
        assert len(run.records("rates_lowered")) == 1
        assert 5 < run.records("allocation", 3)[0]["time_s"] < 6.5
