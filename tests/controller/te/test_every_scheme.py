"""What holds for every scheme in the table, whoever adds it."""

import random
from collections import Counter

import highspy
import networkx as nx
import pytest
from hypothesis import given, settings

from controller.te.model import SolverError, rates
from controller.te.rule_limit import budget
from controller.te.schemes import SCHEMES, solve
from controller.te.solver import lp
from tests.controller.te.edge_lp import most_throughput
from tests.controller.te.networks import (
    network,
    problem,
    random_demands,
    random_network,
    seeds,
    utilisation,
)
from topos.model import Flow

VARIANTS = [(name, "approx") for name in SCHEMES] + [("swan", "exact"), ("optimal", "exact")]
WITHOUT_SOLVER = {"shortest-path", "mpls-te", "ecmp"}
every = pytest.mark.parametrize("scheme, fairness", VARIANTS)
AB = Flow("A", "B")


def allocate(topology, demands, scheme, fairness, **options):
    return solve(problem(topology, demands, scheme=scheme, fairness=fairness, **options))


def assert_sound(topology, demands, scheme, allocation):
    assert allocation.keys() == demands.keys()
    for flow, tunnels in allocation.items():
        for path, mbps in tunnels.items():
            assert (path[0], path[-1]) == flow.pair and topology.carries(path)
            assert len(set(path)) == len(path) and mbps >= 0
        assert sum(tunnels.values()) <= demands[flow] * (1 + 1e-6)
    if SCHEMES[scheme].rate_control:
        assert utilisation(topology, allocation)[1] <= 1 + 1e-5
    else:
        assert rates(allocation) == pytest.approx(demands)


@every
@settings(max_examples=8)
@given(seeds)
def test_within_capacity_demand_and_the_maximum_flow(scheme, fairness, seed):
    rng = random.Random(seed)
    topology = random_network(rng)
    demands = random_demands(rng, topology, 12, most=400)
    allocation = allocate(topology, demands, scheme, fairness)
    assert_sound(topology, demands, scheme, allocation)
    if SCHEMES[scheme].rate_control:
        capacities = {link.pair: link.capacity_mbps for link in topology.links}
        wanted = [([flow.src], [flow.dst], mbps) for flow, mbps in demands.items()]
        assert sum(rates(allocation).values()) <= most_throughput(capacities, wanted) + 1e-4
        graph = nx.DiGraph([(*pair, {"capacity": mbps}) for pair, mbps in capacities.items()])
        for flow, mbps in rates(allocation).items():
            assert mbps <= nx.maximum_flow_value(graph, *flow.pair) + 1e-4


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if not SCHEMES[name].ideal])
@settings(max_examples=8)
@given(seeds)
def test_within_the_rule_limit(scheme, seed):
    rng = random.Random(seed)
    topology = random_network(rng)
    demands = random_demands(rng, topology, 12, most=400)
    least = max(
        budget.occupancy(budget.required(problem(topology, demands, scheme=scheme))).values()
    )
    limit = least + rng.randrange(4)
    allocation = allocate(topology, demands, scheme, "approx", rule_limit=limit, rule_scratch=0)
    assert_sound(topology, demands, scheme, allocation)
    paths = {path for tunnels in allocation.values() for path in tunnels}
    assert max(Counter(site for path in paths for site in path).values()) <= limit


@every
def test_a_disconnected_pair_and_zero_demand(scheme, fairness):
    topology, cut_off, idle = network(AB=100, CD=100), Flow("A", "C"), Flow("C", "D")
    got = allocate(topology, {AB: 40, cut_off: 40, idle: 0}, scheme, fairness)
    assert rates(got) == pytest.approx({AB: 40, cut_off: 0, idle: 0})
    assert got[cut_off] == {} and got[idle] == {("C", "D"): 0}
    for demands in ({}, {idle: 0}, {cut_off: 40}):
        assert not any(rates(allocate(topology, demands, scheme, fairness)).values())


@every
@pytest.mark.parametrize("capacity", [1e-3, 100, 1e6])
def test_a_single_link(scheme, fairness, capacity):
    back = Flow("B", "A")
    demands = {AB: 3 * capacity, back: capacity / 2}
    got = rates(allocate(network(AB=capacity), demands, scheme, fairness, scratch=0))
    assert got[AB] == pytest.approx(capacity if SCHEMES[scheme].rate_control else 3 * capacity)
    # TM/Z and TEAVAR cut every demand by the same share, which is their flaw.
    alike = scheme in ("tm-z", "teavar")
    assert got[back] == pytest.approx(capacity / (6 if alike else 2), rel=1e-5)


@every
@pytest.mark.parametrize("load", [0.5, 2])
def test_kilobits_beside_terabits(scheme, fairness, load):
    topology = network(AB=1e-3, BC=1e6, CD=1, DE=4e6)
    demands = {Flow(*link.pair): load * link.capacity_mbps for link in topology.links}
    got = rates(allocate(topology, demands, scheme, fairness, scratch=0))
    kept = min(1, 1 / load) if SCHEMES[scheme].rate_control else 1
    assert got == pytest.approx({flow: kept * mbps for flow, mbps in demands.items()}, rel=1e-5)


@every
@settings(max_examples=10)
@given(seeds)
def test_any_mix_of_sizes_stays_sound(scheme, fairness, seed):
    rng = random.Random(seed)
    topology = random_network(rng, capacities=(1e-3, 1, 1e3, 1e6))
    demands = {flow: 10 ** rng.uniform(-3, 6) for flow in random_demands(rng, topology, 12)}
    assert_sound(topology, demands, scheme, allocate(topology, demands, scheme, fairness))


@pytest.mark.parametrize("scheme, fairness", [v for v in VARIANTS if v[0] not in WITHOUT_SOLVER])
@pytest.mark.parametrize(
    "status, message", [("kTimeLimit", "no answer in"), ("kIterationLimit", "solver failed")]
)
def test_a_solver_that_stops_at_any_point_says_so(scheme, fairness, status, message, monkeypatch):
    topology = network(AB=100, BC=100, AC=100)
    asked = problem(topology, {AB: 500, Flow("C", "B"): 300}, scheme=scheme, fairness=fairness)
    calls, good, real = [], float("inf"), highspy.Highs.getModelStatus

    def reported(self):
        calls.append(1)
        return real(self) if len(calls) <= good else getattr(highspy.HighsModelStatus, status)

    monkeypatch.setattr(highspy.Highs, "getModelStatus", reported)
    solve(asked)
    assert calls
    for good in range(len(calls)):  # noqa: B007
        calls.clear()
        with pytest.raises(SolverError, match=message):
            solve(asked)
    good = float("inf")
    monkeypatch.setattr(lp, "TIME_LIMIT_S", 0)
    with pytest.raises(SolverError, match="no answer in"):
        solve(asked)
