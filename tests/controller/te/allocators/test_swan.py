from itertools import permutations
from math import inf
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.te.allocators import swan
from controller.te.allocators.swan_reference import ReferenceMcf
from controller.te.model import Problem, Settings, SolverError, rates
from controller.te.schemes import scheme_of, solve
from controller.te.solver import lp
from controller.te.solver.mcf import EPSILON, Mcf
from tests.controller.te.networks import (
    BACKGROUND,
    INTERACTIVE,
    network,
    problem,
    random_demands,
    random_network,
    seeds,
    tunnels,
    utilisation,
)
from topos.errors import InputError
from topos.load import load_topology
from topos.model import Flow, TrafficClass, hops

AB = Flow("A", "B")
TRIANGLE = network(AB=1000, AC=1000, BC=1000)


def test_higher_classes_get_shorter_paths_and_only_background_the_scratch():
    first, last = Flow("A", "B", INTERACTIVE), Flow("A", "B", BACKGROUND)
    assert solve(problem(TRIANGLE, {last: inf, AB: 1000, first: 300})) == {
        first: tunnels(AB=300, ACB=0),
        AB: tunnels(AB=600, ACB=400),
        last: tunnels(AB=100, ACB=600),
    }


def test_fairness_feeds_the_long_flow_that_throughput_starves():
    line, long = network(AB=1000, BC=1000), Flow("A", "C")
    demands = dict.fromkeys([AB, Flow("B", "C"), long], inf)
    assert rates(solve(problem(line, demands, fairness="none")))[long] == 0
    assert rates(solve(problem(line, demands)))[long] == 450
    assert rates(solve(problem(line, demands, unit_mbps=10)))[long] == 320
    assert 450 / 1.01 <= rates(solve(problem(line, demands, alpha=1.01, unit_mbps=10)))[long] <= 450


def test_without_delays_fewer_hops_win():
    topology = network(AB=(10, 0), AC=(10, 0), BC=(10, 0))
    listed = {("A", "B"): [tuple("ACB"), tuple("AB")]}
    assert solve(Problem(topology, {AB: 5}, listed)) == {AB: tunnels(AB=5, ACB=0)}


@pytest.mark.parametrize("scheme", ["swan", "shortest-path"])
def test_idle_and_disconnected_flows_are_listed(scheme):
    cut_off = Flow("A", "C")
    result = solve(problem(network(AB=1, CD=1), {AB: 0, cut_off: 5}, scheme=scheme))
    assert result == {AB: tunnels(AB=0), cut_off: {}}


def test_shortest_path_overloads_where_swan_does_not():
    assert solve(problem(TRIANGLE, {AB: 1500}, scheme="shortest-path")) == {AB: tunnels(AB=1500)}
    assert solve(problem(TRIANGLE, {AB: 1500})) == {AB: tunnels(AB=900, ACB=600)}


@pytest.mark.parametrize(("scheme", "rate"), [("swan", 1200), ("shortest-path", 2000)])
def test_a_pinned_flow_keeps_its_shares(scheme, rate):
    pinned = {AB: tunnels(AB=0.25, ACB=0.75)}
    result = solve(Problem(TRIANGLE, {AB: 2000}, {}, Settings(scheme=scheme), pinned))
    assert result == {AB: tunnels(AB=rate / 4, ACB=rate * 3 / 4)}


def test_a_flow_pinned_across_a_missing_link_gets_nothing():
    pinned = {AB: tunnels(AB=0.5, ACB=0.5)}
    assert rates(solve(problem(TRIANGLE.without([("C", "B")]), {AB: 5}, pinned))) == {AB: 0}


def test_unknown_names_get_the_nearest():
    with pytest.raises(InputError, match="did you mean 'swan'"):
        scheme_of(Settings(scheme="swam"))
    with pytest.raises(InputError, match="did you mean 'k-shortest'"):
        scheme_of(Settings(paths="shortest"))


def test_alpha_near_one_and_running_out_of_time_are_errors(monkeypatch):
    with pytest.raises(SolverError, match="larger alpha"):
        solve(problem(TRIANGLE, {AB: inf}, alpha=1 + 1e-9))
    monkeypatch.setattr(lp, "TIME_LIMIT_S", 0.02)
    with pytest.raises(SolverError, match="no answer in"):
        solve(problem(TRIANGLE, {AB: inf}, alpha=1.0005))


def test_rounds_survive_round_off_on_gscale():
    topology, rng = load_topology("gscale"), Random(1)
    pairs = list(permutations(topology.sites, 2))
    demands = {Flow(*pair, cls): rng.expovariate(0.01) for pair in pairs for cls in TrafficClass}
    result = solve(problem(topology, demands, alpha=1.1))
    assert utilisation(topology, result) == pytest.approx((0.9, 1))


@settings(max_examples=80)
@given(
    seeds,
    st.sampled_from([(100, 250), (1e-3, 1, 1e3, 1e6)]),
    st.sampled_from([0, 0.1, 0.5]),
    st.sampled_from(["approx", "none"]),
)
def test_allocations_fit_waste_nothing_and_ignore_lower_classes(
    seed, capacities, scratch, fairness
):
    rng = Random(seed)
    topology = random_network(rng, capacities)
    demands = random_demands(rng, topology, 12, most=max(capacities))
    demands[rng.choice(list(demands))] = inf
    options = {"scratch": scratch, "fairness": fairness}
    result = solve(problem(topology, demands, **options))

    higher, total = utilisation(topology, result)
    assert higher <= 1 - scratch + 1e-5
    assert total <= 1 + 1e-5
    for flow, rate in rates(result).items():
        assert 0 <= rate <= demands[flow] * (1 + 1e-12)
        if rate < demands[flow] * (1 - 1e-9):
            for path in result[flow]:
                assert any(is_full(topology, result, hop, flow, scratch) for hop in hops(path))
    without = {flow: demand for flow, demand in demands.items() if flow.cls is not BACKGROUND}
    assert solve(problem(topology, without, **options)) == {flow: result[flow] for flow in without}


def is_full(topology, allocation, hop, flow, scratch):
    """Whether the classes down to that of `flow` take all that they may of a link."""
    order = list(TrafficClass).index
    load = sum(
        rate
        for other, split in allocation.items()
        for path, rate in split.items()
        if hop in hops(path) and order(other.cls) <= order(flow.cls)
    )
    usable = 1 if flow.cls is BACKGROUND else 1 - scratch
    return load >= usable * topology.link[hop].capacity_mbps * (1 - 1e-5)


@settings(max_examples=12)
@given(seeds)
def test_each_round_reaches_the_objective_of_the_reference(seed):
    compared = []

    class Both:
        def __init__(self, routes, room, deadline):
            self.gain = [1 - EPSILON * route.weight for route in routes]
            self.solvers = Mcf(routes, room, deadline), ReferenceMcf(routes, room, deadline)

        def solve(self, low, high):
            fast, reference = (solver.solve(low, high) for solver in self.solvers)
            compared.append((fast @ self.gain, reference @ self.gain))
            return fast

    rng = Random(seed)
    topology = random_network(rng)
    demands = random_demands(rng, topology, 15)
    flow = next(iter(demands))
    paths = problem(topology, demands).tunnels[flow.pair]
    swan.allocate(problem(topology, demands, {flow: {paths[0]: 0.3, paths[1]: 0.7}}), Both)
    assert len(compared) > 3
    for fast, reference in compared:
        assert fast == pytest.approx(reference, rel=1e-8)
