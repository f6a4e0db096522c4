from dataclasses import replace
from itertools import permutations
from random import Random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.te.model import Problem, Settings, SolverError
from controller.te.schemes import find_tunnels, solve, tunnel_table
from controller.te.tunnels import cheapest
from controller.te.tunnels.cheapest import mixed
from controller.te.tunnels.find import PATHS, k_shortest
from controller.te.watch import watched
from experiments.papers.swan.admissible import OPTIMAL, Arm, admissible, follow, with_backlog
from experiments.papers.swan.study import Study
from tests.controller.te.networks import random_demands, random_network, seeds
from topos.load import load_topology
from topos.model import TrafficClass, both_ways, hops
from topos.traffic import gravity
from topos.workloads import daily

STAND_IN = load_topology("idn-stand-in")


def few_pairs(seed):
    """The stand-in, with 45 minutes of traffic between its 150 largest pairs."""
    study = Study(STAND_IN.name, seed, pairs=1)
    sizes = {s: sum(x.capacity_mbps for x in STAND_IN.links if x.src == s) for s in STAND_IN.sites}
    classes = dict(zip(TrafficClass, (0.1, 0.6, 0.3), strict=True))
    day = daily(STAND_IN, 1e6, 288, seed, classes, 150, sizes=sizes)
    study.traffic = replace(day, mbps=day.mbps[84 * seed :][:9])
    study.tunnels = find_tunnels(STAND_IN, sorted(both_ways(f.pair for f in day.flows)), Settings())
    return study


def damaged(seed):
    rng = Random(seed)
    topology = random_network(rng, (1, 10, 100), "ABCDEFG")
    down = rng.sample(list(topology.link), rng.randrange(6))
    return topology.without(both_ways(down) if rng.random() < 0.5 else down)


@settings(max_examples=40)
@given(seeds, st.integers(3, 20))
def test_the_quickest_is_first_and_the_shortest_and_widest_are_among_them(seed, count):
    topology = damaged(seed)
    graph = nx.DiGraph(list(topology.link))
    graph.add_nodes_from(topology.sites)

    def cost(path):
        return topology.delay_ms(path), len(path)

    def narrowness(path):
        return sum(1 / topology.link[hop].capacity_mbps for hop in hops(path))

    pairs = list(permutations(topology.sites, 2))
    quickest = k_shortest(topology, pairs, 1)
    for pair, paths in mixed(topology, pairs, count).items():
        every = {tuple(path) for path in nx.all_simple_paths(graph, *pair)}
        assert len(every.intersection(paths)) == len(paths) == min(count, len(every))
        assert list(map(cost, paths[:1])) == list(map(cost, quickest[pair]))
        assert paths == sorted(paths, key=topology.delay_ms)
        if every:
            assert min(map(len, paths)) == min(map(len, every))
            assert min(map(narrowness, paths)) == pytest.approx(min(map(narrowness, every)))


@settings(max_examples=40)
@given(seeds)
def test_equal_paths_come_in_order_of_their_sites_names(seed):
    topology = damaged(seed)
    graph, costs = nx.DiGraph(list(topology.link)), dict.fromkeys(topology.link, 1)
    for pair, paths in cheapest.by_cost(costs, permutations(graph, 2), 8).items():
        every = map(tuple, nx.all_simple_paths(graph, *pair))
        assert paths == sorted(every, key=lambda path: (len(path), path))[:8]


def test_compiled_code_finds_the_same_paths(monkeypatch):
    def found():
        networks = [STAND_IN, load_topology("gscale"), *map(damaged, range(20))]
        return [
            find(topology, permutations(topology.sites[:12], 2), 15)
            for topology in networks
            for find in (k_shortest, mixed)
        ]

    interpreted = found()
    monkeypatch.setattr(cheapest, "COMPILE_FROM", 0)
    assert found() == interpreted
    assert cheapest._compiled().signatures


@pytest.mark.parametrize("seed", range(2))
def test_swan_admits_on_the_stand_in_what_any_path_would(seed):
    study = few_pairs(seed)
    best, mbps = admissible(study, OPTIMAL, 5, "waits").scale, study.traffic.mbps
    assert with_backlog(study, Settings(), best * mbps) >= 0.98
    assert with_backlog(study, Settings(paths="k-shortest"), best * mbps) < 0.2


@settings(max_examples=20)
@given(seeds)
def test_tunnels_in_arrays_give_the_same_allocation(seed):
    topology = damaged(seed)
    demands = random_demands(Random(seed), topology, 20)
    pairs, left = [flow.pair for flow in demands], topology.without(list(topology.link)[:1])
    table, plain = (find(topology, pairs, Settings()) for find in (tunnel_table, find_tunnels))
    assert solve(Problem(left, demands, table)) == solve(Problem(left, demands, plain))


@pytest.mark.parametrize("paths", PATHS)
def test_every_algorithm_keeps_the_time_limit(paths):
    pairs = [flow.pair for flow in gravity(STAND_IN, 1, 0)]
    with watched(0), pytest.raises(SolverError, match="ended while finding tunnels"):
        find_tunnels(STAND_IN, pairs, Settings(paths=paths))


def test_rounds_on_links_of_terabits_do_not_stall():
    # HiGHS ends one of these programs with the status "unknown", a hair from the optimum.
    study, arm = few_pairs(1), Arm("disjoint", Settings(paths="disjoint"))
    study.traffic = study.traffic.scaled(21.08367187499998)
    matrices = [study.traffic.scaled(0.25125)[interval] for interval in range(9)]
    for matrix, arrived in zip(matrices[3:], follow(study, arm, matrices), strict=True):
        assert sum(arrived.values()) == pytest.approx(sum(matrix.values()), rel=0.01)
