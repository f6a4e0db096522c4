from dataclasses import replace
from itertools import combinations
from math import prod
from random import Random

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings

from controller.te.allocators import teavar
from controller.te.model import SolverError, rates
from controller.te.schemes import solve
from controller.te.solver.lp import start_clock
from controller.te.solver.routes import RouteTable
from tests.controller.te.networks import (
    ELASTIC,
    network,
    problem,
    random_demands,
    random_network,
    seeds,
)
from topos import failures
from topos.model import Flow, hops

AB = Flow("A", "B")


def failing(topology, chance):
    links = (replace(k, failure_probability=chance(frozenset(k.pair))) for k in topology.links)
    return replace(topology, links=tuple(links))


def least_conditional_value(asked, chance, beta, mean):
    """The paper's program over every state of the links."""
    x = {
        (f, path): cp.Variable(nonneg=True) for f in asked.demands for path in asked.tunnels[f.pair]
    }
    alpha, terms = cp.Variable(), []
    limits = [
        sum(rate for (_, path), rate in x.items() if link.pair in hops(path)) + 0 * alpha
        <= link.capacity_mbps
        for link in asked.topology.links
    ]
    for down in (set(c) for n in range(len(chance) + 1) for c in combinations(chance, n)):
        arriving = dict.fromkeys(asked.demands, 0)
        for (flow, path), rate in x.items():
            arriving[flow] += 0 if down & set(map(frozenset, hops(path))) else rate
        losses = [cp.pos(1 - arriving[flow] / d) for flow, d in asked.demands.items()]
        loss = sum(losses) / len(losses) if mean else cp.maximum(0, *losses)
        terms.append(
            prod(p if k in down else 1 - p for k, p in chance.items()) * cp.pos(loss - alpha)
        )
    return cp.Problem(cp.Minimize(alpha + sum(terms) / (1 - beta)), limits).solve(solver=cp.HIGHS)


@pytest.mark.parametrize("mean", [False, True])
@settings(max_examples=6)
@given(seeds)
def test_the_conditional_value_at_risk_is_that_of_cvxpy(mean, seed):
    rng = Random(seed)
    topology = random_network(rng, sites="ABCD")
    chance = {frozenset(pair): rng.choice([0.001, 0.02, 0.05]) for pair in topology.link}
    topology, beta = failing(topology, chance.get), rng.choice([0.9, 0.99])
    demands = random_demands(rng, topology, 4, [ELASTIC])
    asked = problem(topology, demands, scheme="teavar")
    routes, room = RouteTable(asked).of(ELASTIC), {k.pair: k.capacity_mbps for k in topology.links}
    every = list(failures.up_to(failures.chances(topology), len(chance)))
    found = teavar.hedge(
        routes, np.array([*map(demands.get, routes.flows)]), room, every, beta, start_clock(), mean
    )
    assert found.conditional == pytest.approx(
        least_conditional_value(asked, chance, beta, mean), abs=1e-5
    )


@pytest.mark.parametrize(("beta", "granted"), [(0.9, 200), (0.99, 100)])
def test_a_higher_beta_grants_only_what_survives_a_failure(beta, granted):
    topology = failing(network(AB=100, AC=100, BC=100), lambda _: 0.01)
    found = solve(problem(topology, {AB: 200}, scheme="teavar", parameters={"beta": beta}))
    assert rates(found)[AB] == pytest.approx(granted)


@pytest.mark.parametrize(("loss", "granted"), [("greatest", 0), ("mean", 50)])
def test_by_the_mean_loss_a_flow_that_is_often_cut_off_does_not_starve_the_others(loss, granted):
    topology = failing(network(AB=100, BC=100), lambda link: 0.05 * ("C" in link))
    demands = {AB: 50, Flow("B", "C"): 50}
    found = solve(problem(topology, demands, scheme="teavar", parameters={"loss": loss}))
    assert list(rates(found).values()) == pytest.approx([granted, 0])


def test_it_says_when_it_can_promise_nothing(monkeypatch):
    monkeypatch.setattr(teavar, "MOST_STATES", 1)
    topology = failing(network(AB=100, AC=100, BC=100), lambda _: 0.01)
    with pytest.raises(SolverError, match="give a lower beta"):
        solve(problem(topology, {AB: 200}, scheme="teavar"))
