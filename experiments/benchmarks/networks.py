"""The seeded networks and loads on which allocation, paths and update plans are timed."""

import math
import random
from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations, product

import networkx as nx

from controller.te.model import Problem, Settings
from controller.te.schemes import find_tunnels
from topos.model import Link, Node, Topology, TrafficClass, both_ways
from topos.traffic import gravity

SEEDS = 3
DEGREE = 6
LINK_MBPS = 1000
WIDTH_MS = 50
CLASSES = dict(zip(TrafficClass, (1.0, 3.0, 6.0), strict=True))
LOADS = {"light": 0.05, "busy": 0.2, "overloaded": 0.4, "heavily overloaded": 0.8}
"""Total demand over total capacity. A path takes about three links, so a third cannot all fit."""


def regular(sites: int, seed: int) -> Topology:
    """Sites at random places in a square, each joined to six others at random."""
    draw = random.Random(seed).random
    places = [(draw(), draw()) for _ in range(sites)]
    links = (
        Link(f"n{a}", f"n{b}", LINK_MBPS, round(WIDTH_MS * math.dist(places[a], places[b]), 3))
        for edge in sorted(nx.random_regular_graph(DEGREE, sites, seed).edges)
        for a, b in permutations(edge)
    )
    return Topology(f"regular-{sites}", tuple(Node(f"n{n}") for n in range(sites)), tuple(links))


def loaded(topology: Topology, load: float, seed: int) -> Problem:
    """Gravity demands in three classes between all pairs, with no tunnels yet."""
    total_mbps = load * sum(link.capacity_mbps for link in topology.links)
    return Problem(topology, gravity(topology, total_mbps, seed, CLASSES), {})


def routed(problem: Problem) -> Problem:
    """Return the problem with tunnels for the pairs of its demands."""
    pairs = dict.fromkeys(flow.pair for flow in problem.demands)
    return replace(problem, tunnels=find_tunnels(problem.topology, pairs, problem.settings))


def cases(seeds: int = SEEDS) -> Iterator[tuple[float, int]]:
    """Return every pair of a load in `LOADS` and a seed, with at most `SEEDS` seeds."""
    return product(LOADS.values(), range(min(seeds, SEEDS)))


def with_fairness(problem: Problem, fairness: str) -> Problem:
    """Return the problem with default settings, except for this kind of fairness."""
    return replace(problem, settings=Settings.model_validate({"fairness": fairness}))


def without_links(topology: Topology, count: int, seed: int) -> Topology:
    """Return the topology without `count` two-way links, drawn at random from `seed`."""
    down = random.Random(seed).sample([pair for pair in topology.link if pair[0] < pair[1]], count)
    return topology.without(both_ways(down))
