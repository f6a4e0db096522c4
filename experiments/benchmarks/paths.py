"""Tunnels for all pairs of 100 sites, beside networkx."""

import random
from collections.abc import Iterator
from itertools import islice, permutations

import networkx as nx
from networkx.algorithms.connectivity import build_auxiliary_edge_connectivity
from networkx.algorithms.flow import build_residual_network

from controller.te.tunnels.find import PATHS
from experiments.benchmarks.model import Race, Row, summed_up, timed
from experiments.benchmarks.networks import SEEDS, regular
from topos.errors import SwanbedError
from topos.model import Pair

SITES = 100
COUNT = 15
SAMPLE = 500
"""How many pairs networkx is timed on. It works pair by pair, so its time is scaled up to all."""


def all_pairs() -> Iterator[Row]:
    """Yield the time to find shortest and disjoint paths for all pairs, beside networkx's."""
    for name, baseline in (("k-shortest", _shortest), ("ted", _disjoint)):
        races = []
        for seed in range(SEEDS):
            topology = regular(SITES, seed)
            pairs = list(permutations(topology.sites, 2))
            ours_s, ours = timed(PATHS[name], topology, pairs, COUNT, seed)
            graph = nx.DiGraph((k.src, k.dst, {"ms": k.delay_ms}) for k in topology.links)
            sample = random.Random(seed).sample(pairs, min(SAMPLE, len(pairs)))
            sample_s, counts = timed(baseline, graph, sample)
            if counts != [len(ours[pair]) for pair in sample]:
                raise SwanbedError(f"with seed {seed}, networkx finds another number of paths")
            races.append(Race(ours_s, sample_s * len(pairs) / len(sample)))
        yield summed_up(f"{name} paths, all pairs of {SITES} sites", "networkx", races)


def _shortest(graph: nx.DiGraph, pairs: list[Pair]) -> list[int]:
    return [len([*islice(nx.shortest_simple_paths(graph, *pair, "ms"), COUNT)]) for pair in pairs]


def _disjoint(graph: nx.DiGraph, pairs: list[Pair]) -> list[int]:
    """Count each pair's disjoint paths, reusing networkx's helper graphs as its manual advises."""
    auxiliary = build_auxiliary_edge_connectivity(graph)
    built = {"auxiliary": auxiliary, "residual": build_residual_network(auxiliary, "capacity")}
    return [len([*nx.edge_disjoint_paths(graph, *pair, **built)]) for pair in pairs]
