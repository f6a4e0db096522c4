import random
from collections import Counter
from itertools import combinations, pairwise, permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

from controller.configuration import Configuration
from controller.planning import planner
from controller.settings import Control
from controller.te.allocators import ffc
from controller.te.model import rates
from controller.te.schemes import solve
from controller.te.tunnels.find import disjoint, k_shortest
from tests.controller.te.networks import (
    BACKGROUND,
    ELASTIC,
    network,
    problem,
    random_demands,
    random_network,
    seeds,
    utilisation,
)
from topos.model import Flow

THREE_WAYS = network(AZ=100, AB=100, BZ=100, AC=100, CZ=100)
AZ = Flow("A", "Z")


def edges(path):
    return {frozenset(hop) for hop in pairwise(path)}


def failures(topology, most):
    links = {frozenset(pair) for pair in topology.link}
    return [set(down) for count in range(most + 1) for down in combinations(links, count)]


def worst_after_rescaling(topology, allocation, most):
    def rescaled(tunnels, down):
        alive = {path: rate for path, rate in tunnels.items() if rate and not edges(path) & down}
        return {p: rate * sum(tunnels.values()) / sum(alive.values()) for p, rate in alive.items()}

    return max(
        utilisation(topology, {flow: rescaled(t, down) for flow, t in allocation.items()})[1]
        for down in failures(topology, most)
    )


def total(allocation):
    return sum(rates(allocation).values())


def test_disjoint_gives_up_a_shortest_path_that_blocks_the_others():
    trap = network(AB=9, BC=9, CZ=9, AC=(9, 5), BZ=(9, 6))
    assert k_shortest(trap, [("A", "Z")], 1)["A", "Z"] == [tuple("ABCZ")]
    assert disjoint(trap, [("A", "Z")], 2)["A", "Z"] == [tuple("ACZ"), tuple("ABZ")]
    assert disjoint(network(AB=1, YZ=1), [("A", "Z"), ("A", "B")], 3) == {
        ("A", "Z"): [],
        ("A", "B"): [("A", "B")],
    }


@settings(max_examples=25)
@given(seeds)
def test_disjoint_against_all_paths(seed):
    topology = random_network(random.Random(seed), sites="ABCDEF")
    graph = nx.Graph(list(topology.link))

    def apart(paths):
        return all(not edges(a) & edges(b) for a, b in combinations(paths, 2))

    def overlap(paths):
        return sum(len(edges(a) & edges(b)) for a, b in combinations(paths, 2))

    for pair, paths in disjoint(topology, permutations("ABD", 2), 3).items():
        every = [tuple(path) for path in nx.all_simple_paths(graph, *pair)]
        assert len(set(paths) & set(every)) == len(paths) == min(3, len(every))
        assert paths == sorted(paths, key=topology.delay_ms)
        most = min(3, nx.edge_connectivity(graph, *pair))
        least = min(sum(map(topology.delay_ms, c)) for c in combinations(every, most) if apart(c))
        assert any(
            overlap(paths) == min(overlap({*core, p}) for p in every if p not in core)
            if len(paths) > most
            else True
            for core in combinations(paths, most)
            if apart(core) and sum(map(topology.delay_ms, core)) == least
        )


def test_kuijia_te_fills_links_with_classes_in_order():
    low = Flow("A", "Z", BACKGROUND)
    allocation = solve(problem(THREE_WAYS, {low: 500, AZ: 290}, scheme="kuijia-te"))
    assert rates(allocation) == pytest.approx({AZ: 290, low: 10})


def test_updates_without_scratch_lower_rates_and_never_overload():
    topology = network(AX=99, AY=99, BX=99, BY=99, XZ=10, YZ=10)
    control, a, b = Control(scheme="kuijia-te"), Flow("A", "Z"), Flow("B", "Z")
    demands = {a: 10, b: 10}
    pins = [{a: {("A", x, "Z"): 1.0}, b: {("B", y, "Z"): 1.0}} for x, y in ("XY", "YX")]
    first = planner.plan(topology, control, Configuration(), {}, demands, pins[0])
    now = first.steps[-1].configuration
    swap = planner.plan(topology, control, now, first.after, demands, pins[1])
    assert swap.safe and swap.lowered and swap.after == pytest.approx(demands)
    assert max(step.peak[1] for step in swap.steps if step.peak) <= 1 + 1e-9


@pytest.mark.parametrize("k, carried", [(0, 300), (1, 200), (2, 100), (3, 100)])
def test_each_failure_costs_one_of_three_tunnels(k, carried):
    asked = problem(THREE_WAYS, {AZ: 999}, scheme="ffc", ffc_failures=k)
    allocation = solve(asked)
    assert total(allocation) == pytest.approx(carried)
    price = ffc.price(asked, allocation, solve(ffc.without_protection(asked)))
    assert price.forgone_mbps == pytest.approx(300 - carried)
    assert price.idle_capacity_mbps == pytest.approx(500 * (1 - carried / 300))


def test_without_ffc_rescaling_congests():
    allocation = solve(problem(THREE_WAYS, {AZ: 999}, scheme="kuijia-te"))
    assert worst_after_rescaling(THREE_WAYS, allocation, 1) == pytest.approx(1.5)


def test_a_bridge_does_not_silence_a_pair():
    topology = network(SA=500, AZ=100, AB=100, BZ=100)
    allocation = solve(problem(topology, {Flow("S", "Z"): 999}, scheme="ffc"))
    assert total(allocation) == pytest.approx(100)


def test_a_pinned_split_is_protected_as_it_is():
    pinned = {AZ: {tuple("AZ"): 0.9, tuple("ABZ"): 0.1}}
    allocation = solve(problem(THREE_WAYS, {AZ: 999}, pinned, scheme="ffc"))
    assert allocation[AZ] == pytest.approx({tuple("AZ"): 90, tuple("ABZ"): 10})


@pytest.mark.parametrize("most_cases", [ffc.MOST_CASES, 0])
@settings(max_examples=25)
@given(seed=seeds)
def test_rescaling_never_congests(most_cases, seed):
    rng = random.Random(seed)
    topology, k = random_network(rng), rng.choice([1, 2, 3])
    options = {"paths": rng.choice(["disjoint", "k-shortest"]), "tunnels": rng.choice([2, 3, 6])}
    demands = random_demands(rng, topology, 10)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ffc, "MOST_CASES", most_cases)
        allocation = solve(problem(topology, demands, scheme="ffc", ffc_failures=k, **options))
    assert total(allocation) > 0 or not most_cases
    assert worst_after_rescaling(topology, allocation, k) <= 1 + 1e-6


def test_the_bound_is_exact_on_disjoint_tunnels(monkeypatch):
    monkeypatch.setattr(ffc, "MOST_CASES", 0)
    topology = network(AZ=10, AB=20, BZ=20, AC=40, CZ=40, AD=80, DZ=80)
    allocation = solve(problem(topology, {AZ: 999}, scheme="ffc", ffc_failures=2, tunnels=4))
    assert total(allocation) == pytest.approx(30)


@settings(max_examples=20)
@given(seeds)
def test_throughput_is_that_of_a_row_for_every_failure(seed):
    rng = random.Random(seed)
    topology, k = random_network(rng), rng.choice([1, 2])
    demands = random_demands(rng, topology, 6, [ELASTIC])
    asked = problem(topology, demands, scheme="ffc", ffc_failures=k)
    columns = [*demands, *((f, path) for f in demands for path in asked.tunnels[f.pair])]
    rows = [(Counter({flow: 1}), mbps) for flow, mbps in demands.items()]
    for hop, link in topology.link.items():
        users = (c for c in columns[len(demands) :] if hop in pairwise(c[1]))
        rows.append((Counter(users), link.capacity_mbps))
    for down in failures(topology, k):
        for flow in demands:
            if alive := {(flow, p): -1 for p in asked.tunnels[flow.pair] if not edges(p) & down}:
                rows.append((Counter({flow: 1, **alive}), 0))
    matrix = np.array([[row[c] for c in columns] for row, _ in rows])
    best = linprog([-(c in demands) for c in columns], matrix, [bound for _, bound in rows])
    assert total(solve(asked)) == pytest.approx(-best.fun, rel=1e-4)
