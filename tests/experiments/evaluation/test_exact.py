"""Exact splits, the yardstick, and the arrays, each against another way to the same figure."""

import json
import multiprocessing
import os
import time
from dataclasses import replace
from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import swanbed
from controller.te.allocators import ted
from controller.te.allocators.optimum import Optimum
from controller.te.feasibility import link_loads
from controller.te.model import Problem, Settings
from controller.te.schemes import find_tunnels, solve
from controller.te.watch import Deadline
from experiments.batch.interval import estimate, estimate_of_series
from experiments.benchmarks.baselines import utilisation_on_links, utilisation_on_tunnels
from experiments.simulation.fluid import deliver
from tests.controller.te.networks import network
from topos.model import Flow, Link, Node, Topology, TrafficClass

pytestmark = pytest.mark.usefixtures("no_plots")
seeded = settings(max_examples=20, deadline=None, derandomize=True)
SEEDS = st.integers(0, 10**6)


def drawn(seed, sites=8, classes=(TrafficClass.ELASTIC,)):
    """A connected network with unequal links, and demands that overload some of them."""
    draw = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(sites, 2, 0.3, seed=seed)
    graph.add_edges_from(draw.choice(sites, 2, replace=False).tolist() for _ in range(sites // 2))
    links = tuple(
        Link(f"s{a}", f"s{b}", float(draw.choice([100, 400])), 1.0 + (a + b) % 5, 1 + a * b % 3)
        for a, b in graph.to_directed().edges
    )
    topology = Topology("drawn", tuple(Node(f"s{n}") for n in range(sites)), links)
    flows = (Flow(*pair, cls) for pair in permutations(topology.sites, 2) for cls in classes)
    return topology, {flow: draw.exponential(30 / len(classes)) for flow in flows}


def test_a_flow_with_many_paths_is_not_rounded():
    fan = nx.Graph([(end, f"m{n}", {"capacity_mbps": 10}) for n in range(16) for end in "AZ"])
    cases = swanbed.evaluate(fan, {("A", "Z"): 120}, ["ecmp", "optimal"]).cases
    assert cases.delivered_mbps.tolist() == approx([120, 120])
    assert cases.max_utilisation.tolist() == approx([0.75, 0.75])
    rounded = swanbed.evaluate(fan, {("A", "Z"): 120}, "ecmp,slots=20", as_installed=True).cases
    assert rounded.max_utilisation[0] == approx(1.2)  # some path has two slots of 6


@pytest.mark.parametrize("reaction", ["none", "rescale", "kuijia", "reallocate"])
@pytest.mark.parametrize("paths", ["ecmp", "igp"])
def test_ecmp_hop_by_hop_is_the_same_as_on_its_listed_paths(reaction, paths):
    schemes = ["ecmp", "ecmp,tunnels=999"]
    for seed in range(3):
        options = {"failures": "single,sites", "reaction": reaction, "paths": paths}
        cases = swanbed.evaluate(*drawn(seed, classes=TrafficClass), schemes, **options).cases
        columns = ["delivered_mbps", "max_utilisation", "mean_delay_ms", "stretch", "rules"]
        quick, listed = (cases[cases.scheme == s][columns].to_numpy() for s in schemes)
        assert cases.max_utilisation.max() > 1 and quick == approx(listed, rel=1e-6)


@pytest.mark.parametrize("scheme", ["smore", "swan"])
def test_rescaling_by_masks_is_rescaling_path_by_path(scheme):
    topology, demands = drawn(1, classes=[TrafficClass.ELASTIC, TrafficClass.BACKGROUND])
    allocation = swanbed.solve(topology, demands, scheme).allocation
    cases = swanbed.evaluate(topology, demands, scheme, failures="single").cases
    for failure, delivered in zip(cases.failure[1:], cases.delivered_mbps[1:], strict=True):
        left = topology.without(set(permutations(failure.split("–"))))
        moved = {}
        for flow, tunnels in allocation.items():
            alive = {path: mbps for path, mbps in tunnels.items() if left.carries(path)}
            if not alive:  # it goes on into the dead link, and loads those before that
                for path, mbps in tunnels.items():
                    dead = next(n for n in range(len(path)) if not left.carries(path[: n + 1]))
                    if dead > 1:
                        moved[Flow("lost", f"{flow} {path}", flow.cls)] = {path[:dead]: mbps}
                continue
            alive = alive if any(alive.values()) else dict.fromkeys(alive, 1)
            factor = sum(tunnels.values()) / sum(alive.values())
            moved[flow] = {path: mbps * factor for path, mbps in alive.items()}
        arrived = [mbps for flow, mbps in deliver(left, moved).items() if flow in demands]
        assert delivered == approx(sum(arrived), rel=1e-6)


@pytest.mark.parametrize("sees", ["actual", "previous"])
def test_no_scheme_beats_the_yardstick(sees):
    schemes = ["optimal", "ecmp", "swan", "smore", "ted"]
    options = {"matrices": 3, "loads": [1, 3], "failures": "single", "sees": sees}
    cases = swanbed.evaluate("5dc", None, schemes, **options).cases
    met = cases.pivot(index=["matrix", "load", "failure"], columns="scheme").demand_met_percent
    assert met.optimal.min() < 80 and (met.max(axis=1) <= met.optimal + 1e-4).all()
    fits = cases[(cases.scheme == "optimal") & (cases.optimal_utilisation <= 1)]
    assert len(fits) and fits.max_utilisation.tolist() == approx(fits.optimal_utilisation.tolist())


@seeded
@given(SEEDS, st.sampled_from([1e-6, 1, 1e6]))
def test_the_optimum_is_that_of_one_linear_program(seed, factor):
    topology, demands = drawn(seed, 10)
    best = Optimum(topology, {flow: factor * mbps for flow, mbps in demands.items()})
    assert best.utilisation / factor == approx(utilisation_on_links(topology, demands))
    loads = link_loads(topology, best.allocation())
    assert max(loads[k.pair] / k.capacity_mbps for k in topology.links) == approx(best.utilisation)
    for down in ({k.pair, k.pair[::-1], topology.links[0].pair} for k in topology.links[::5]):
        left = topology.without(down)
        found = best.with_capacity(
            np.array([k.capacity_mbps * (k.pair not in down) for k in topology.links])
        )
        graph = nx.DiGraph(list(left.link))
        if len(graph) == 10 and nx.is_strongly_connected(graph):
            assert found / factor == approx(utilisation_on_links(left, demands))
        else:
            assert found is None


def test_a_site_with_no_demand_can_fail_and_leave_an_optimum():
    square = network(AB=100, BC=100, AD=(50, 3), CD=(50, 3))
    cases = swanbed.evaluate(square, {("A", "C"): 30}, "ecmp", failures="sites").cases
    assert cases.optimal_utilisation.fillna(0).tolist() == approx([0.2, 0, 0.6, 0, 0.3])


@pytest.mark.parametrize(("which", "count"), [("all", 8), ("intact", 1), ("none", 0)])
def test_the_optimum_is_computed_for_the_cases_that_are_asked_for(which, count):
    found = swanbed.evaluate("5dc", None, "ecmp", matrices=1, failures="single", optimum=which)
    assert found.cases.optimal_utilisation.count() == count


@seeded
@given(SEEDS)
def test_tm_by_decomposition_is_as_good_as_one_linear_program(seed):
    topology, demands = drawn(seed, 12)
    chosen = Settings(scheme="tm", paths="k-shortest", tunnels=3)
    problem = Problem(topology, demands, find_tunnels(topology, [f.pair for f in demands], chosen))
    whole = link_loads(topology, solve(problem := replace(problem, settings=chosen)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ted, "MOST_FLOWS_AT_ONCE", 0)
        loads = link_loads(topology, solve(problem))
    busiest = max(loads[link.pair] / link.capacity_mbps for link in topology.links)
    assert busiest == approx(utilisation_on_tunnels(problem), rel=2 * ted.GAP)
    latency, least = (sum(x[k.pair] * k.delay_ms for k in topology.links) for x in (loads, whole))
    assert latency <= 1.002 * least


def test_every_failure_of_145_sites():
    network = "topohub:topozoo/TataNld"
    found = swanbed.evaluate(network, None, "ecmp", matrices=1, failures="single", workers=1)
    cases = found.cases
    assert (len(cases), found.summary["problems"], found.summary["optimum"]) == (182, {}, "intact")
    assert cases.optimal_utilisation[0] == approx(0.6)
    assert json.loads((found.folder / "summary.json").read_text())["assumed_capacities"] == 181


def autoregressive(draw, n, memory):
    values = np.zeros(n + 1000)
    for step, shock in enumerate(draw.normal(size=len(values))):
        values[step] = memory * values[step - 1] + shock
    return values[-n:]


@pytest.mark.parametrize(
    ("series", "too_narrow"),
    [
        (lambda draw: draw.normal(size=50), False),
        (lambda draw: autoregressive(draw, 288, 0.9), True),
        (lambda draw: autoregressive(draw, 2016, 0.99), True),
        (lambda draw: autoregressive(draw, 576, 0.97) + 8 * draw.normal(size=576), True),
        (lambda draw: np.repeat(draw.normal(size=4), 25), True),
    ],
)
def test_an_interval_over_a_series_covers_its_true_mean(series, too_narrow):
    draw = np.random.default_rng(0)
    samples = [series(draw).tolist() for _ in range(400)]
    ours, students = (
        np.mean([abs((found := way(each))["mean"]) <= found["margin"] for each in samples])
        for way in (estimate_of_series, estimate)
    )
    assert 0.91 <= ours <= 0.99  # three standard errors of 400 draws are 3.3%
    assert (students < 0.7) == too_narrow


def spin(until):
    while time.monotonic() < until:
        pass


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="it shares one core")
def test_a_busy_machine_fails_no_case():
    took_s = []

    def slow(problem):
        began_s, until = time.monotonic(), time.process_time() + 0.6
        while time.process_time() < until:
            pass
        took_s.append(time.monotonic() - began_s)
        return {}

    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    context = multiprocessing.get_context("fork")
    others = [context.Process(target=spin, args=[time.monotonic() + 20]) for _ in range(2)]
    try:
        for other in others:
            other.start()
        found = swanbed.evaluate(network(AB=1), {("A", "B"): 1}, slow, time_limit_s=1, workers=1)
    finally:
        os.sched_setaffinity(0, cores)
        for other in others:
            other.kill()
            other.join(10)
    assert found.summary["problems"] == {} and took_s[0] > 1


def test_waiting_ends_a_limit_only_after_its_wall_time():
    patient, hasty = Deadline.after(0.1, 60), Deadline.after(0.1, 0.15)
    time.sleep(0.2)
    assert patient.left_s() > 0 > hasty.left_s()
