"""SWAN's four ways to give capacities to a network that has none (§6.1)."""

import math
import random
from collections import defaultdict
from dataclasses import replace
from statistics import fmean

import networkx as nx
import numpy as np

from topos import names
from topos.errors import InputError
from topos.model import Matrices, Pair, Topology
from topos.workloads import DAY_S, daily

METHODS = ("gravity", "ecmp-peak", "uniform", "random")
UNIT_MBPS = 80_000.0
WEEK_STEPS = round(7 * DAY_S / 300)


def with_capacities(
    topology: Topology,
    method: str,
    seed: int,
    traffic: Matrices | None = None,
    unit_mbps: float = UNIT_MBPS,
) -> Topology:
    """The network with capacities in whole units, the same both ways.

    `gravity`: as the product of the traffic at a link's two sites, 4 units on average before
    rounding up. `ecmp-peak`: the link's highest load when ECMP carries the traffic, rounded up.
    `uniform`: 4 units. `random`: 4 or 2. `traffic` is by default a week of `daily` with this seed,
    at one unit a site.
    """
    names.choice("capacity assignment", method, METHODS)
    if not 0 < unit_mbps < math.inf:
        raise InputError("the unit of capacity must be more than 0")
    edges = sorted({_edge(pair) for pair in topology.link})
    if not edges:
        return topology
    if method == "uniform":
        units = dict.fromkeys(edges, 4.0)
    elif method == "random":
        draw = random.Random(seed).random
        units = {edge: 4.0 if draw() < 0.5 else 2.0 for edge in edges}
    else:
        if traffic is None:
            traffic = daily(topology, unit_mbps * len(topology.sites), WEEK_STEPS, seed)
        for flow in traffic.flows:
            names.flow(*flow, topology)
        if method == "gravity":
            units = _by_gravity(edges, traffic)
        else:
            peaks = ecmp_peaks_mbps(topology, traffic)
            units = {
                (a, b): max(peaks.get((a, b), 0.0), peaks.get((b, a), 0.0)) / unit_mbps
                for a, b in edges
            }
    mbps = {edge: unit_mbps * max(1, math.ceil(units[edge] - 1e-9)) for edge in edges}
    links = (link.changed(capacity_mbps=mbps[_edge(link.pair)]) for link in topology.links)
    return replace(topology, links=tuple(links))


def ecmp_peaks_mbps(topology: Topology, traffic: Matrices) -> dict[Pair, float]:
    """Each link's highest load when every site splits evenly over its fewest-hop next hops."""
    graph = nx.DiGraph(list(topology.link))
    graph.add_nodes_from(topology.sites)
    load = {pair: np.zeros(len(traffic)) for pair in topology.link}
    towards = defaultdict(list)
    for column, flow in enumerate(traffic.flows):
        towards[flow.dst].append((flow.src, column))
    for dst, sources in towards.items():
        distance = nx.shortest_path_length(graph, target=dst)
        passing = {site: np.zeros(len(traffic)) for site in topology.sites}
        for src, column in sources:
            passing[src] += traffic.mbps[:, column]
        for site in sorted(distance, key=distance.get, reverse=True):
            nearer = [other for other in graph[site] if distance.get(other) == distance[site] - 1]
            for other in nearer:
                share = passing[site] / len(nearer)
                load[site, other] += share
                passing[other] += share
    return {pair: float(series.max()) for pair, series in load.items()}


def _by_gravity(edges: list[Pair], traffic: Matrices) -> dict[Pair, float]:
    mass: dict[str, float] = defaultdict(float)
    for flow, mbps in zip(traffic.flows, traffic.mbps.mean(axis=0).tolist(), strict=True):
        mass[flow.src] += mbps
        mass[flow.dst] += mbps
    mean = fmean(mass[a] * mass[b] for a, b in edges) or 1.0
    return {(a, b): 4 * mass[a] * mass[b] / mean for a, b in edges}


def _edge(pair: Pair) -> Pair:
    return min(pair), max(pair)
