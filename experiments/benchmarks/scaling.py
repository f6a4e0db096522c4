"""Networks of up to 100 sites: paths beside networkx, and how time and memory grow."""

import multiprocessing
import random
import resource
import statistics
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import islice, permutations

import networkx as nx
from networkx.algorithms.connectivity import build_auxiliary_edge_connectivity
from networkx.algorithms.flow import build_residual_network

from controller.te.model import Settings
from controller.te.schemes import find_tunnels, solve
from experiments.benchmarks.model import MAXRSS_PER_MB, Metric, Race, summed_up, timed
from experiments.benchmarks.networks import SEEDS, cases, loaded, regular, routed
from topos.errors import SwanbedError
from topos.model import Pair

SIZES = (10, 20, 40, 70, 100)
SITES = 100
COUNT = 15
SAMPLE = 500
"""How many pairs networkx is timed on. It works pair by pair, so its time is scaled up to all."""


def growth() -> Iterator[Metric]:
    """Yield the time and peak memory to find tunnels and allocate, at each of `SIZES`."""
    # A process for each case, forked from a small one, so that its peak is its own.
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for sites in SIZES:
            costs = [pool.submit(_cost, sites, *case).result(600) for case in cases(seeds=2)]
            seconds, megabytes = zip(*costs, strict=True)
            work = f"paths and SWAN, {sites} sites"
            yield Metric(f"{work}: median time", statistics.median(seconds))
            yield Metric(f"{work}: worst time", max(seconds))
            yield Metric(f"{work}: most memory", max(megabytes), "MB")


def _cost(sites: int, load: float, seed: int) -> tuple[float, float]:
    problem = loaded(regular(sites, seed), load, seed)
    seconds, _ = timed(lambda: solve(routed(problem)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / MAXRSS_PER_MB


def all_pairs() -> Iterator[Metric]:
    """Yield the time to find shortest and disjoint paths for all pairs, beside networkx's."""
    for name, baseline in (("k-shortest", _shortest), ("ted", _disjoint)):
        races = []
        for seed in range(SEEDS):
            topology = regular(SITES, seed)
            pairs = list(permutations(topology.sites, 2))
            ours_s, ours = timed(find_tunnels, topology, pairs, Settings(paths=name, tunnels=COUNT))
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
