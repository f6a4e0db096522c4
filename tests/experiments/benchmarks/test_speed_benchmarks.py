"""The baselines are right, and the benchmarks run. Their speeds are no test's business."""

import json
import time
from pkgutil import resolve_name
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings

from controller.te.allocators import swan, swan_reference
from controller.te.model import Problem, Settings, rates
from controller.te.schemes import solve
from controller.te.staging.exact import plan_update
from controller.te.watch import NO_LIMIT
from experiments.benchmarks import (
    allocator,
    baselines,
    bring_up,
    commands,
    link_rate,
    networks,
    scaling,
)
from experiments.benchmarks.model import BENCHMARKS, Race, summed_up
from swanbed.cli.benchmark import benchmark
from testbed.scale import choose_scale
from tests.controller.te.networks import (
    ELASTIC,
    problem,
    random_demands,
    random_network,
    random_update,
    seeds,
    swap,
)
from topos.errors import SwanbedError
from topos.load import load_topology


def one_class(seed, fairness):
    rng = Random(seed)
    topology = random_network(rng)
    return problem(topology, random_demands(rng, topology, 10, [ELASTIC]), fairness=fairness)


@settings(max_examples=15)
@given(seeds)
def test_the_fresh_program_carries_what_the_reference_does(seed):
    case = one_class(seed, "none")
    fresh = sum(rates(swan.allocate(case, baselines.FreshMcf)).values())
    assert fresh == pytest.approx(sum(rates(swan_reference.allocate(case)).values()))


@settings(max_examples=15)
@given(seeds)
def test_the_fresh_levels_are_the_exact_rates(seed):
    case = one_class(seed, "exact")
    assert rates(swan.allocate(case, baselines.FreshMcf)) == pytest.approx(
        rates(solve(case)), abs=1e-3
    )


@settings(max_examples=25)
@given(seeds)
def test_the_fresh_plan_has_as_many_steps(seed):
    topology, before, after = random_update(Random(seed), 9, tunnels=4)
    first, *between, last = plan_update(topology, before, after, Settings()).steps
    assert baselines.fewest_steps(topology, first, last, Settings(), NO_LIMIT) == len(between) + 1


def test_a_baseline_that_is_stopped_is_marked(monkeypatch):
    def endless(deadline):
        return baselines.fewest_steps(*swap(1), Settings(scratch=0), deadline)

    monkeypatch.setattr(baselines, "LEAST_PATIENCE_S", 0)
    began = time.monotonic()
    assert baselines.race(0.1, 2, endless) == (Race(0.1, 0.2, cut_short=True), None)
    assert time.monotonic() - began < 20
    assert baselines.fewest_steps(*swap(1.2), Settings(), NO_LIMIT) == 5


def test_ratios_are_taken_case_by_case():
    row = summed_up("work", "baseline", [Race(1, 10), Race(2, 4), Race(10, 90, cut_short=True)])
    assert (row.value, row.baseline_value) == (2, 10)
    assert (row.median_ratio, row.worst_ratio, row.cut_short) == (9, 2, 1)


def test_the_fairness_score_punishes_too_much_and_too_little_alike():
    assert allocator.fairness_score(np.array([5, 20]), np.array([10, 10])) == pytest.approx(0.5)
    assert allocator.fairness_score(np.array([0, 7]), np.array([0, 7])) == 1


def test_the_mathematics_is_measured_on_small_networks(monkeypatch, capsys):
    for module in (allocator, scaling):
        monkeypatch.setattr(module, "SITES", 8)
    monkeypatch.setattr(scaling, "SIZES", [8])
    monkeypatch.setattr(networks, "LOADS", {"overloaded": 0.9})
    monkeypatch.setattr(networks, "SEEDS", 1)
    benchmark(["swan", "growth", "reallocation", "exact", "plan", "paths"], as_json=True)
    rows = {row["work"]: row for row in json.loads(capsys.readouterr().out)["rows"]}
    assert rows["binned: throughput of a class"]["worst_ratio"] == pytest.approx(1, abs=0.05)
    assert 20 < rows["paths and SWAN, 8 sites: most memory"]["value"] < 500
    assert rows["exact max-min, G-Scale"]["cut_short"] == 0
    benchmark(["paths"], as_json=False)
    assert "at worst" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("limit", [1.3, 5, 14, 70])
def test_the_staircase_finds_a_limit_from_either_side(limit):
    stair = link_rate.Staircase()
    for _ in range(link_rate.TRIALS):
        stair.take(stair.mbps <= limit)
    assert limit / 1.1 <= stair.highest_valid <= limit


def test_the_full_load_fills_every_link():
    scenario = link_rate.full_load("udp", 5)
    demands = {entry.flow: entry.demand_mbps for entry in scenario.traffic}
    found = solve(networks.routed(Problem(scenario.topology, demands, {})))
    direct = {path: mbps for tunnels in found.values() for path, mbps in tunnels.items() if mbps}
    assert direct == {link.pair: link.capacity_mbps for link in scenario.topology.links}
    assert scenario.emulation.scale * 1000 == 5


def test_a_run_that_dies_is_too_fast_and_one_that_cannot_start_is_an_error(monkeypatch):
    def die(scenario, out, **_):
        if scenario == "started":
            (out / "summary.json").touch()
        raise SwanbedError("no switch")

    monkeypatch.setattr(link_rate, "emulate", die)
    assert not link_rate.keeps_up("started")
    with pytest.raises(SwanbedError, match="no switch"):
        link_rate.keeps_up("refused")


def test_a_command_is_measured_unless_it_fails():
    assert 0 < commands.cost_of("--help").cpu_seconds < 30
    with pytest.raises(SwanbedError, match="`swanbed --no-such-option` failed"):
        commands.cost_of("--no-such-option")


def test_a_command_that_takes_too_long_is_ended(monkeypatch):
    monkeypatch.setattr(commands, "LIMIT_S", 0.01)
    with pytest.raises(SwanbedError, match=r"`swanbed --help` took over 0\.01 s"):
        commands.cost_of("--help")


def test_every_benchmark_names_a_function():
    for each in BENCHMARKS.values():
        assert callable(resolve_name(f"experiments.benchmarks.{each.function}"))


def test_a_network_of_many_ports_gets_a_lower_scale():
    allocation = {"flow": {("a", "b"): 1e5}}
    small, large = (
        choose_scale(t, allocation, ()) for t in (load_topology("gscale"), networks.regular(50, 0))
    )
    assert large == pytest.approx(small * 100 / 350, rel=0.06)


@pytest.mark.emulation
@pytest.mark.parametrize("way", ["stock", "network", "whole"])
def test_each_way_of_building_gscale_carries_a_packet(way):
    assert bring_up.up_and_down(way) == [{"kind": "carried"}]
