"""The fitted U, the allocator by link prices, and the choice between them."""

from dataclasses import replace
from itertools import permutations
from math import inf
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.te import schemes
from controller.te.allocators import fairness
from controller.te.model import Scheme, SolverError, rates
from controller.te.schemes import solve
from controller.te.watch import watched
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
from topos.load import load_topology
from topos.model import Flow
from topos.traffic import gravity

AB, BC, AC = Flow("A", "B"), Flow("B", "C"), Flow("A", "C")
TRIANGLE = network(AB=1000, AC=1000, BC=1000)


@pytest.mark.parametrize("capacity", [0.01, 10, 1e6])
def test_u_follows_the_links(capacity):
    line, demands = network(AB=capacity, BC=capacity), dict.fromkeys([AC, AB, BC], 2 * capacity)
    fitted, too_high = (
        list(rates(solve(problem(line, demands, unit_mbps=unit))).values())
        for unit in (None, capacity)
    )
    assert fitted == pytest.approx([0.45 * capacity] * 3)
    assert too_high == pytest.approx([0, 0.9 * capacity, 0.9 * capacity])


@settings(max_examples=60)
@given(seeds, st.sampled_from(["swan", "optimal"]), st.sampled_from(["approx", "binned", "prices"]))
def test_no_flow_starves_unless_max_min_would_starve_it(seed, scheme, kind):
    rng = Random(seed)
    topology = random_network(rng, (0.1, 3, 100, 10_000), "ABCDEFG")
    demands = {
        flow: rng.choice([inf, 10 ** rng.uniform(-3, 4)])
        for flow in random_demands(rng, topology, 30, [ELASTIC])
    }
    found, fair = (
        rates(solve(problem(topology, demands, scheme=scheme, fairness=each)))
        for each in (kind, "exact")
    )
    assert all(found[flow] > 1e-4 * fair[flow] > 0 for flow in demands)


def test_u_follows_what_a_higher_class_has_left():
    line = network(AB=1000, BC=1000)
    urgent = {Flow(*pair, INTERACTIVE): 899 for pair in ("AB", "BC")}
    found = rates(solve(problem(line, urgent | dict.fromkeys([AC, AB, BC], 500))))
    assert [found[AC], found[AB], found[BC]] == pytest.approx([0.5] * 3)


def nearness(found, fair):
    ratios = np.array([found[flow] / fair[flow] for flow in fair])
    return np.exp(-np.abs(np.log(ratios)).mean())


@pytest.mark.parametrize("name", ["gscale", "idn-stand-in"])
@pytest.mark.parametrize("unbounded", [False, True])
def test_prices_come_near_to_exact_fairness(name, unbounded):
    topology = load_topology(name)
    demands = gravity(topology, sum(link.capacity_mbps for link in topology.links), 1, pairs=130)
    asked = problem(topology, dict.fromkeys(demands, inf) if unbounded else demands)
    found, fair, rounds = (
        rates(solve(replace(asked, settings=asked.settings.model_copy(update={"fairness": kind}))))
        for kind in ("prices", "exact", "approx")
    )
    assert nearness(found, fair) >= 0.98
    assert nearness(found, fair) > nearness(rounds, fair)
    assert sum(found.values()) >= 0.98 * sum(fair.values())


@settings(max_examples=40)
@given(seeds)
def test_prices_fit_the_links_and_the_demands_and_keep_the_scratch(seed):
    rng = Random(seed)
    topology = random_network(rng, (1, 100, 5000))
    demands = random_demands(rng, topology, 25)
    demands |= dict.fromkeys(rng.sample([f for f in demands if f.cls != INTERACTIVE], 3), inf)
    topology = topology.without(rng.sample(list(topology.link), 2))
    allocation = solve(problem(topology, demands, fairness="prices"))
    higher, total = utilisation(topology, allocation)
    assert higher <= 0.9 + 1e-7
    assert total <= 1 + 1e-7
    assert all(rate <= demands[flow] + 1e-7 for flow, rate in rates(allocation).items())


def test_prices_serve_classes_in_order_and_keep_pins():
    last, pin = Flow("A", "B", BACKGROUND), tunnels(AB=0.25, ACB=0.75)
    found = solve(problem(TRIANGLE, {AB: inf, last: inf}, {AB: pin}, fairness="prices"))
    assert found[AB] == pytest.approx(tunnels(AB=300, ACB=900))
    assert found[last] == pytest.approx(tunnels(AB=700, ACB=100))


def test_prices_take_a_detour_only_for_what_does_not_fit():
    topology = network(AB=1000, AC=1000, BC=1000, AD=(9000, 30), BD=(9000, 30))
    found = solve(problem(topology, {AB: 1200, BC: 50}, fairness="prices"))
    assert rates(found) == pytest.approx({AB: 1200, BC: 50})
    assert found[AB] == pytest.approx(tunnels(AB=900, ACB=300, ADB=0), abs=10)
    assert found[BC][tuple("BC")] == pytest.approx(50, abs=0.5)


def test_prices_keep_the_time_limit():
    asked = problem(TRIANGLE, {AB: inf}, fairness="prices")
    with watched(0), pytest.raises(SolverError, match="no answer in 0 s"):
        solve(asked)


def test_only_the_default_changes_with_size(monkeypatch):
    demands = {Flow(*pair): inf for pair in permutations("ABC", 2)}

    def solved(kind):
        return solve(problem(network(AB=10, BC=10), demands, fairness=kind))

    rounds = solved("approx")
    assert solved("auto") == rounds != solved("prices")
    monkeypatch.setattr(fairness, "MOST_FLOWS_IN_ROUNDS", 5)
    assert solved("auto") == solved("prices")
    assert solved("approx") == rounds


@pytest.mark.parametrize(
    ("rate", "fault"), [(1001, "1001 Mbit/s on the link A → B"), (2001, "for a demand of 2000")]
)
def test_an_answer_that_does_not_fit_is_refused(monkeypatch, rate, fault):
    monkeypatch.setitem(schemes.SCHEMES, "swan", Scheme(lambda _: {AB: tunnels(AB=rate)}))
    with pytest.raises(SolverError, match=fault):
        solve(problem(TRIANGLE, {AB: 2000}))
