import random
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

from controller.te.model import rates
from controller.te.schemes import solve
from controller.te.solver import lp
from tests.controller.te.networks import (
    TrafficClass,
    network,
    problem,
    random_demands,
    random_network,
    seeds,
)
from topos.model import Flow


def unfairness(asked, allocation):
    """The most that any flow could gain while no flow with at most its rate loses any."""
    topology, got, worst = asked.topology, rates(allocation), 0.0
    graph, used = nx.DiGraph(list(topology.link)), np.zeros(len(topology.links))
    capacity = np.array([link.capacity_mbps for link in topology.links])

    def loads(path):
        return np.array([hop in set(pairwise(path)) for hop in topology.link], float)

    for cls in TrafficClass:
        flows = [flow for flow in asked.demands if flow.cls is cls]
        ideal = asked.settings.scheme == "optimal"
        usable = 1 if ideal or cls is TrafficClass.BACKGROUND else 1 - asked.settings.scratch
        ways = [
            (flow, path)
            for flow in flows
            for path in (nx.all_simple_paths(graph, *flow.pair) if ideal else allocation[flow])
        ]
        links = np.array([loads(path) for _, path in ways]).T
        own = {flow: np.array([owner == flow for owner, _ in ways], float) for flow in flows}
        for flow in flows:
            poorer = [other for other in flows if got[other] <= got[flow] + 1e-5]
            best = linprog(
                -own[flow],
                np.vstack([links, *(-own[other] for other in poorer)]),
                [*np.maximum(usable * capacity - used, 0), *(1e-8 - got[o] for o in poorer)],
            )
            worst = max(worst, min(-best.fun, asked.demands[flow]) - got[flow])
        used += sum(loads(path) * mbps for f in flows for path, mbps in allocation[f].items())
    return worst


@pytest.mark.parametrize("scheme", ["swan", "optimal"])
@settings(max_examples=15)
@given(seeds)
def test_meets_the_definition_of_max_min(scheme, seed):
    rng = random.Random(seed)
    topology = random_network(rng)
    demands = random_demands(rng, topology, 16, rng.choice([["elastic"], list(TrafficClass)]), 300)
    demands = {Flow(*flow.pair, TrafficClass(flow.cls)): mbps for flow, mbps in demands.items()}
    asked = problem(topology, demands, scheme=scheme, fairness="exact", tunnels=3)
    assert unfairness(asked, solve(asked)) < 1e-4


def test_the_approximation_fails_that_definition():
    demands = {Flow("A", "C"): 1000, Flow("B", "C"): 1000}
    asked = problem(network(AB=2000, BC=1000), demands, unit_mbps=10)
    assert unfairness(asked, solve(asked)) > 100
    exact = problem(asked.topology, demands, fairness="exact")
    assert list(rates(solve(exact)).values()) == pytest.approx([450, 450])


@pytest.mark.parametrize("scheme", ["swan", "optimal"])
def test_pins_and_endless_demands(scheme):
    pinned = {Flow("A", "B"): {("A", "B"): 0.5, ("A", "C", "B"): 0.5}}
    demands = dict.fromkeys([Flow("A", "B"), Flow("A", "C")], float("inf"))
    options = {"scheme": scheme, "fairness": "exact", "scratch": 0}
    got = rates(solve(problem(network(AB=100, AC=20, BC=100), demands, pinned, **options)))
    assert list(got.values()) == pytest.approx([40, 80])


def test_many_flows_freeze_at_one_level(monkeypatch):
    runs, run = [], lp.Program.solve
    monkeypatch.setattr(lp.Program, "solve", lambda self: runs.append(1) or run(self))
    leaves = "CDEFGHIJKLMNOPQRSTUV"
    star = network(AB=1000, **{f"B{leaf}": 1000 for leaf in leaves})
    demands = {Flow("A", leaf): 1 + n if n < 10 else 500 + n for n, leaf in enumerate(leaves)}
    got = rates(solve(problem(star, demands, fairness="exact", scratch=0)))
    assert list(got.values()) == pytest.approx([*range(1, 11), *[94.5] * 10])
    assert len(runs) <= 4
