from itertools import permutations
from random import Random

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.te.tunnels.find import k_shortest
from tests.controller.te.networks import network, random_network, seeds


@settings(max_examples=40)
@given(seeds, st.integers(1, 20))
def test_agrees_with_all_simple_paths_of_networkx(seed, count):
    rng = Random(seed)
    topology = random_network(rng, sites="ABCDEFG")
    topology = topology.without(rng.sample(list(topology.link), rng.randrange(6)))
    graph = nx.DiGraph(list(topology.link))
    graph.add_nodes_from(topology.sites)

    def cost(path):
        return topology.delay_ms(path), len(path)

    for pair, paths in k_shortest(topology, permutations(topology.sites, 2), count).items():
        every = {tuple(path) for path in nx.all_simple_paths(graph, *pair)}
        assert list(map(cost, paths)) == sorted(map(cost, every))[:count]
        assert len(every.intersection(paths)) == len(paths)


def test_round_off_does_not_break_a_tie():
    topology = network(AB=(1, 0.1), BC=(1, 0.7), AC=(1, 0.8))  # 0.1 + 0.7 < 0.8 in floats
    assert k_shortest(topology, [("A", "C")], 1) == {("A", "C"): [("A", "C")]}


def test_a_dense_dead_end_is_not_explored_path_by_path():
    clique = {a + b: 1 for a, b in permutations("ACDEFGHIJKLMNOP", 2) if a < b}
    assert k_shortest(network(AB=1, **clique), [("A", "B")], 15) == {("A", "B"): [("A", "B")]}
