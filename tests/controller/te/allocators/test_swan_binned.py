from math import inf
from random import Random

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings

from controller.te.allocators import swan_binned
from controller.te.model import rates
from controller.te.schemes import solve
from controller.te.solver.lp import start_clock
from controller.te.solver.routes import RouteTable
from tests.controller.te.networks import (
    BACKGROUND,
    ELASTIC,
    INTERACTIVE,
    network,
    problem,
    random_demands,
    random_network,
    seeds,
    tunnels,
    utilisation,
)
from topos.model import Flow, hops

AB = Flow("A", "B")
TRIANGLE = network(AB=1000, AC=1000, BC=1000)


def test_classes_keep_their_order_and_the_scratch():
    first, last = Flow("A", "B", INTERACTIVE), Flow("A", "B", BACKGROUND)
    assert solve(problem(TRIANGLE, {last: inf, AB: 1000, first: 300}, fairness="binned")) == {
        first: tunnels(AB=300, ACB=0),
        AB: tunnels(AB=600, ACB=400),
        last: tunnels(AB=100, ACB=600),
    }


def test_bins_feed_the_long_flow_that_throughput_starves():
    line, long = network(AB=1000, BC=1000), Flow("A", "C")
    demands = dict.fromkeys([AB, Flow("B", "C"), long], inf)
    assert rates(solve(problem(line, demands, fairness="none")))[long] == 0
    assert rates(solve(problem(line, demands, fairness="binned", unit_mbps=10)))[long] == 320


def test_a_pinned_flow_keeps_its_shares():
    pinned = {AB: tunnels(AB=0.25, ACB=0.75)}
    result = solve(problem(TRIANGLE, {AB: 2000}, pinned, fairness="binned"))
    assert result == {AB: tunnels(AB=300, ACB=900)}


def test_a_class_with_no_room_gets_nothing():
    last = Flow("A", "B", BACKGROUND)
    full = problem(network(AB=100), {AB: inf, last: 5}, fairness="binned", scratch=0)
    assert rates(solve(full)) == {AB: 100, last: 0}


@settings(max_examples=60)
@given(seeds)
def test_the_bins_earn_as_much_as_a_concave_program_over_all_tunnels(seed):
    rng = Random(seed)
    topology = random_network(rng)
    case = problem(topology, random_demands(rng, topology, 12, [ELASTIC]))
    routes, ceilings = RouteTable(case).of(ELASTIC), [10, 20, 40, 80]
    demands = np.array([case.demands[flow] for flow in routes.flows], float)
    room = {pair: link.capacity_mbps * rng.random() for pair, link in topology.link.items()}
    uses = np.array([[pair in hops(*route.split) for route in routes] for pair in room], float)
    owned = np.array(routes.owners == np.arange(len(demands))[:, None], float)

    x = cp.Variable(len(routes), nonneg=True)
    reward = swan_binned.rewards(5, ceilings)
    earned = reward[-1] * cp.sum(x) - routes.weights @ x
    for ceiling, step in zip(ceilings, -np.diff(reward), strict=True):
        earned += step * cp.sum(cp.minimum(owned @ x, ceiling))
    limits = [uses @ x <= list(room.values()), owned @ x <= np.minimum(demands, 1e6)]
    best = cp.Problem(cp.Maximize(earned), limits).solve(cp.HIGHS)

    x.value = swan_binned.allocate(routes, demands, ceilings, room, start_clock())
    assert max(np.max(limit.violation()) for limit in limits) < 1e-6
    assert earned.value == pytest.approx(best, rel=1e-7)


@settings(max_examples=40)
@given(seeds)
def test_no_link_is_overloaded_at_any_alpha_or_unit(seed):
    rng = Random(seed)
    topology = random_network(rng)
    options = {"alpha": rng.choice([1.05, 2, 50]), "unit_mbps": rng.choice([1e-3, 10, 1e6])}
    demands = random_demands(rng, topology, 14)
    result = solve(problem(topology, demands, fairness="binned", **options))
    higher, total = utilisation(topology, result)
    assert higher <= 0.9 + 1e-8
    assert total <= 1 + 1e-8
    assert all(rate <= demands[flow] + 1e-6 for flow, rate in rates(result).items())
