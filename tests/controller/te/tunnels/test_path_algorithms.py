import os
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from itertools import pairwise, permutations
from random import Random

import networkx as nx
import pytest
from hypothesis import given, settings

from controller.te.model import Settings, rates
from controller.te.schemes import find_tunnels, solve
from controller.te.splits.slots import fit_slots
from controller.te.tunnels.find import PATHS
from controller.te.tunnels.graphs import without_loops
from tests.controller.te.networks import network, problem, seeds, tunnels, utilisation
from topos.load import load_topology
from topos.model import Flow, Link, Node, Topology


def any_network(rng):
    """It may be in pieces, and have links that work one way."""
    graph = nx.gnp_random_graph(rng.randint(2, 9), rng.uniform(0.2, 0.7), rng.getrandbits(32))
    lost = rng.choice([0, 0, 0.2])
    links = [
        Link(str(a), str(b), 10 ** rng.randint(-3, 6), rng.randrange(5))
        for a, b in graph.to_directed().edges
        if rng.random() >= lost
    ]
    topology = Topology("any", tuple(Node(str(n)) for n in graph), tuple(links))
    directed = nx.DiGraph(list(topology.link))
    directed.add_nodes_from(topology.sites)
    return topology, directed, list(permutations(topology.sites, 2))


@pytest.mark.parametrize("name", PATHS)
@settings(max_examples=20)
@given(seeds)
def test_every_algorithm_gives_distinct_loop_free_paths_quickest_first(name, seed):
    topology, graph, pairs = any_network(Random(seed))
    found = PATHS[name](topology, pairs, 3, seed)
    for pair in pairs:
        paths = found[pair]
        assert bool(paths) == nx.has_path(graph, *pair)
        assert len(set(paths)) == len(paths) <= 3
        assert all((p[0], p[-1]) == pair and nx.is_simple_path(graph, p) for p in paths)
        assert paths == sorted(paths, key=topology.delay_ms)
    assert PATHS[name](topology, pairs[-1:], 3, seed) == {pairs[-1]: found[pairs[-1]]}


@settings(max_examples=40)
@given(seeds)
def test_ted_finds_as_many_disjoint_paths_as_the_edge_connectivity(seed):
    topology, graph, pairs = any_network(Random(seed))
    for pair, paths in PATHS["ted"](topology, pairs, 1000, 0).items():
        assert len(paths) == nx.edge_connectivity(graph, *pair)
        uses = Counter(frozenset(hop) for path in paths for hop in pairwise(path))
        assert set(uses.values()) <= {1}


def test_ted_undoes_a_shortest_path_that_blocks_the_second():
    trap = network(AB=1, BC=1, CZ=1, AD=1, DE=1, EC=1, BF=1, FG=1, GZ=1)
    assert PATHS["k-shortest"](trap, [("A", "Z")], 1, 0)["A", "Z"] == [tuple("ABCZ")]
    found = PATHS["ted"](trap, [("A", "Z")], 9, 0)["A", "Z"]
    assert set(found) == {tuple("ABFGZ"), tuple("ADECZ")}


def assert_hop_by_hop(topology, pairs, **options):
    graph = nx.DiGraph()
    graph.add_nodes_from(topology.sites)
    graph.add_weighted_edges_from((*link.pair, link.weight or 1) for link in topology.links)
    demands = {Flow(*pair): 1.0 for pair in pairs}
    allocation = solve(problem(topology, demands, scheme="ecmp", **options))
    for (src, dst, _), paths in allocation.items():
        left = nx.shortest_path_length(graph, target=dst, weight="weight")
        arriving, expected, loads = Counter({src: 1.0}), {}, Counter()
        for site in sorted(left, key=left.get, reverse=True):
            onward = [
                n for n, to in graph[site].items() if left.get(n) == left[site] - to["weight"]
            ]
            for neighbour in onward if arriving[site] else ():
                expected[site, neighbour] = arriving[site] / len(onward)
                arriving[neighbour] += expected[site, neighbour]
        for path, rate in paths.items():
            loads.update(dict.fromkeys(pairwise(path), rate))
        assert dict(loads) == pytest.approx(expected, rel=1e-9, abs=0)


def of_graph(graph, rng, weights=(None,)):
    links = (
        Link(str(a), str(b), 60, rng.randrange(5), weight=rng.choice(weights))
        for a, b in graph.to_directed().edges
    )
    return Topology("graph", tuple(Node(str(n)) for n in graph), tuple(links))


def diamonds(count):
    ways = ((f"n{n + end}", f"{way}{n}") for n in range(count) for way in "ud" for end in (0, 1))
    return of_graph(nx.Graph(ways), Random(0))


@settings(max_examples=25)
@given(seeds)
def test_ecmp_loads_links_as_forwarding_hop_by_hop_does(seed):
    topology, _, pairs = any_network(Random(seed))
    assert_hop_by_hop(topology, pairs)


@pytest.mark.parametrize("count", [9, 11, 40])
def test_ecmp_is_exact_for_any_number_of_equal_paths_and_stays_so_in_slots(count):
    topology, flow = diamonds(count), Flow("n0", f"n{count}")
    assert_hop_by_hop(topology, [flow.pair])
    allocation = solve(problem(topology, {flow: 10}, scheme="ecmp"))
    installed = fit_slots(topology, allocation, Settings(), 40, {}, rate_control=False)
    uses = Counter(link for path in installed.slots[flow] for link in pairwise(path))
    assert set(uses.values()) == {20}


def test_ecmp_is_exact_under_a_rule_limit_that_holds_few_of_its_paths():
    assert_hop_by_hop(diamonds(11), [("n0", "n11")], rule_limit=10)


@pytest.mark.parametrize("side", [5, 8, 34])
def test_ecmp_is_exact_on_grids(side):
    topology = of_graph(nx.grid_2d_graph(side, side), Random(0))
    assert_hop_by_hop(topology, [(topology.sites[0], topology.sites[-1])])


@settings(max_examples=10)
@given(seeds)
def test_ecmp_by_igp_weight_is_exact_on_grids(seed):
    topology = of_graph(nx.grid_2d_graph(12, 12), Random(seed), weights=[1] * 9 + [2])
    assert_hop_by_hop(topology, [(topology.sites[0], topology.sites[-1])], paths="igp")


@pytest.mark.filterwarnings("ignore::topos.text.InputWarning")
def test_ecmp_is_exact_across_the_world():
    assert_hop_by_hop(load_topology("topohub:backbone/world"), [("Egmond", "n1894")])


def test_ecmp_splits_by_hop_and_not_by_path():
    topology = network(AB=1, AC=1, BD=1, BE=1, CF=1, DZ=1, EZ=1, FZ=1)
    allocation = solve(problem(topology, {Flow("A", "Z"): 8}, scheme="ecmp"))
    assert allocation == {Flow("A", "Z"): tunnels(ABDZ=2, ABEZ=2, ACFZ=4)}


def test_valiant_goes_by_way_of_each_site_without_loops():
    topology = network(AB=1, AC=1, CB=1, BD=1)
    assert PATHS["valiant"](topology, [("A", "B")], 9, 0)["A", "B"] == [tuple("AB"), tuple("ACB")]
    assert without_loops(tuple("ABCBDAEFE")) == tuple("AE")


def test_valiant_keeps_the_paths_that_most_sites_lead_to():
    """By way of D, X or Y a packet goes round the ring. Only E leads to the shorter A-E-B."""
    topology = network(AB=1, AC=1, CD=1, DF=1, FB=1, DX=1, DY=1, AE=1, EB=1)
    for seed in range(10):
        assert PATHS["valiant"](topology, [("A", "B")], 2, seed)["A", "B"] == [
            tuple("AB"),
            tuple("ACDFB"),
        ]


def test_few_links_carry_all_three_valiant_paths_of_some_pair():
    """Three paths drawn at random leave about half of G-Scale's 19 links so."""
    gscale = load_topology("gscale")
    by_hops = replace(gscale, links=tuple(Link(*pair, 1, 1) for pair in gscale.link))
    for seed in range(5):
        found = PATHS["valiant"](by_hops, permutations(gscale.sites, 2), 3, seed)
        links = [[set(map(frozenset, pairwise(path))) for path in each] for each in found.values()]
        assert len(set().union(*(set.intersection(*each) for each in links))) <= 4


def test_raecke_avoids_a_thin_link_that_is_the_shortest_path():
    topology = network(AB=1, AC=1000, CB=1000)
    for seed in range(5):
        assert PATHS["raecke"](topology, [("A", "B")], 1, seed)["A", "B"] == [tuple("ACB")]


def test_raeckes_later_trees_spread_a_pair_over_all_its_ways():
    topology = network(AB=1, AC=1, AD=1, BZ=1, CZ=1, DZ=1)
    allocation = solve(problem(topology, {Flow("A", "Z"): 3}, scheme="smore"))
    assert utilisation(topology, allocation)[1] == pytest.approx(1)
    assert rates(allocation) == pytest.approx({Flow("A", "Z"): 3})


@pytest.mark.parametrize("name", ["valiant", "raecke"])
def test_the_seed_changes_random_paths(name):
    gscale = load_topology("gscale")
    pairs = list(permutations(gscale.sites, 2))
    first, second = (
        find_tunnels(gscale, pairs, Settings(paths=name, tunnels=2, seed=seed)) for seed in (0, 1)
    )
    assert first != second


def test_paths_do_not_depend_on_hash_order():
    code = (
        "from itertools import permutations; from controller.te.tunnels.find import PATHS;"
        "from topos.load import load_topology as load;"
        "t = load('gscale');"
        "print([dict(f(t, permutations(t.sites, 2), 3, 7)) for f in PATHS.values()])"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": order}, timeout=60
        )
        for order in "12"
    )
    assert first == second
