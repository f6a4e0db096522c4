"""Allocation on real networks of the Internet Topology Zoo, whose files the user supplies."""

import csv
import math
import os
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np

from controller.te.model import Problem, Settings, rates
from controller.te.schemes import find_tunnels, solve, tunnel_table
from controller.te.tunnels.cheapest import COMPILE_FROM
from controller.te.watch import watched
from experiments.benchmarks.allocator import fairness_score
from experiments.benchmarks.commands import cost_of
from experiments.benchmarks.model import Metric
from experiments.benchmarks.networks import CLASSES, with_fairness
from topos.errors import InputError
from topos.load import load_topology
from topos.model import Demands, Topology
from topos.traffic import gravity
from topos.workloads import daily

FOLDER = "SWANBED_ZOO"
WITH_CAPACITIES = ("Cernet", "Eunetworks", "Geant2009", "Geant2012", "Rediris", "Uninett2010")
OVERLOAD = 0.2
"""Total demand over total capacity. Paths are long here, so most of that does not fit."""

SEEDS = 3
EXACT_LIMIT_S = 1800


def whole_command() -> Iterator[Metric]:
    """Yield the time and memory of `swanbed solve` for all pairs of two large networks."""
    cogent, kdl = zoo_file("Cogentco"), zoo_file("Kdl")
    _compile(load_joined(cogent))
    yield from _solve("Cogentco, mixed tunnels", cogent, "--paths", "mixed")
    yield from _solve("Kdl, 4 tunnels a pair", kdl, "--tunnels", "4")


def prices() -> Iterator[Metric]:
    """Yield how near link prices come to exact max-min rates, at worst over `SEEDS` matrices."""
    for name in WITH_CAPACITIES:
        topology, fairness, throughput = load_joined(zoo_file(name)), [], []
        matrices = [overload(topology, seed) for seed in range(SEEDS)]
        tunnels = find_tunnels(topology, (flow.pair for flow in matrices[0]), Settings())
        for demands in (*matrices, dict.fromkeys(matrices[0], math.inf)):
            asked = Problem(topology, demands, tunnels)
            with watched(EXACT_LIMIT_S):
                found, fair = (
                    np.array([*rates(solve(with_fairness(asked, kind))).values()])
                    for kind in ("prices", "exact")
                )
            fairness.append(fairness_score(found, fair, 1e-4 * fair.mean()))
            throughput.append(float(found.sum() / fair.sum()))
        yield Metric(f"{name}: least fairness", min(fairness), "of 1")
        yield Metric(f"{name}: least throughput", 100 * min(throughput), "% of exact")


def tunnels() -> Iterator[Metric]:
    """Yield SWAN's admissible load over `optimal`'s, at worst over `SEEDS` matrices."""
    for name in (*WITH_CAPACITIES, "idn-stand-in"):
        topology = load_joined(zoo_file(name) if name in WITH_CAPACITIES else name)
        shares = []
        for seed in range(SEEDS):
            demands = _in_step_with_capacity(topology, seed)
            best = _admissible(topology, demands, Settings(scheme="optimal", fairness="none"))
            mixed = _admissible(topology, demands, Settings())
            quickest = _admissible(topology, demands, Settings(paths="k-shortest"))
            shares.append((100 * mixed / best, 100 * quickest / best))
        mixed, quickest = map(min, zip(*shares, strict=True))
        yield Metric(f"{name}: admissible load", mixed, "% of optimal", "k-shortest", quickest)


def _in_step_with_capacity(topology: Topology, seed: int) -> Demands:
    """Three classes between 150 pairs, where a site with more capacity sends more.

    With plain gravity, the thinnest access link would decide, whatever the tunnels.
    """
    size = dict.fromkeys(topology.sites, 0.0)
    for link in topology.links:
        size[link.src] += link.capacity_mbps
    day = daily(topology, 1.0, 1, seed, CLASSES, min(150, len(size) * (len(size) - 1)), sizes=size)
    return day[0]


def _admissible(topology: Topology, demands: Demands, settings: Settings) -> float:
    """The highest multiple of the demands of which 99.9% is allocated, to 0.2%."""
    found = find_tunnels(topology, (flow.pair for flow in demands), settings)
    asked = Problem(topology, {f: d for f, d in demands.items() if found[f.pair]}, found, settings)
    low = min(link.capacity_mbps for link in topology.links) / 2 / sum(demands.values())
    high = sum(link.capacity_mbps for link in topology.links) / sum(demands.values())
    while high > 1.002 * low:
        middle = math.sqrt(low * high)
        scaled = {flow: middle * mbps for flow, mbps in asked.demands.items()}
        carried = sum(rates(solve(replace(asked, demands=scaled))).values())
        low, high = (middle, high) if carried >= 0.999 * sum(scaled.values()) else (low, middle)
    return low


def _compile(topology: Topology) -> None:
    """Compiling the search for paths is a cost of an installation's first large network only."""
    pairs = [*permutations(topology.sites, 2)][: COMPILE_FROM // 15 + 1]
    tunnel_table(topology, pairs, Settings(paths="k-shortest"))


def overload(topology: Topology, seed: int) -> Demands:
    """A gravity matrix between all pairs, whose total is `OVERLOAD`."""
    return gravity(topology, OVERLOAD * sum(link.capacity_mbps for link in topology.links), seed)


def _solve(work: str, network: str, *options: str) -> Iterator[Metric]:
    rows = ((flow.src, flow.dst, mbps) for flow, mbps in overload(load_joined(network), 0).items())
    with tempfile.TemporaryDirectory() as scratch:
        demands = Path(scratch, "demands.csv")
        with demands.open("w", encoding="utf-8", newline="") as out:
            csv.writer(out).writerows([("src", "dst", "demand_mbps"), *rows])
        cost = cost_of("solve", network, str(demands), *options)
    yield Metric(f"{work}: time", cost.seconds)
    yield Metric(f"{work}: memory", cost.megabytes, "MB")


def zoo_file(name: str) -> str:
    """The file of this network in the user's folder."""
    for kind in ("graphml", "gml"):
        if (file := Path(os.environ.get(FOLDER, "."), f"{name}.{kind}")).is_file():
            return str(file)
    raise InputError(
        f"this benchmark needs {name}.graphml of the Internet Topology Zoo: "
        f"set {FOLDER} to the folder that holds it"
    )


def load_joined(name: str) -> Topology:
    """The network without its sites that have no link."""
    with warnings.catch_warnings(action="ignore"):  # what the files lack is no news
        topology = load_topology(name)
    joined = {site for pair in topology.link for site in pair}
    return replace(topology, nodes=tuple(node for node in topology.nodes if node.name in joined))
