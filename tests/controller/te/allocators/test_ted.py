import math
from collections import Counter
from itertools import chain, combinations, pairwise, permutations, product
from random import Random

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from hypothesis import example, given, settings

from controller.configuration import Configuration
from controller.planning.planner import plan
from controller.settings import Control
from controller.te.model import Problem, Settings, SolverError, rates
from controller.te.rule_limit.ted import hardnop, program
from controller.te.schemes import find_tunnels, solve
from controller.te.tunnels.find import PATHS
from tests.controller.te.networks import (
    BACKGROUND,
    ELASTIC,
    INTERACTIVE,
    in_mbps,
    network,
    problem,
    random_demands,
    random_network,
    seeds,
    tunnels,
    utilisation,
)
from topos.load import load_topology
from topos.model import Flow, both_ways

SCHEMES = ["ted", "tm-z", "tm", "smore", "ecmp"]
AB, CD = Flow("A", "B"), Flow("C", "D")
TRIANGLE = network(AB=100, AC=100, BC=100)


def as_in_the_paper(asked):
    """Z of Opt. 3 and the throughput of Opt. 4, unscaled and in cvxpy."""
    columns = [(flow, path) for flow in asked.demands for path in asked.tunnels[flow.pair]]
    owns = np.array([[flow == f for f, _ in columns] for flow in asked.demands])
    uses = np.array([[hop in pairwise(p) for _, p in columns] for hop in asked.topology.link])
    capacity = np.array([link.capacity_mbps for link in asked.topology.links])
    d, b = np.array(list(asked.demands.values())), cp.Variable(len(columns), nonneg=True)
    top = cp.Variable()
    z = cp.Problem(cp.Minimize(top), [owns @ b == d, uses @ b <= top * capacity]).solve(cp.HIGHS)
    limits = [owns @ b <= d, owns @ b >= d / max(z, 1) * (1 - 1e-9), uses @ b <= capacity]
    return z, cp.Problem(cp.Maximize(cp.sum(b)), limits).solve(cp.HIGHS)


def fullest(paths):
    return max(Counter(chain(*set(paths))).values(), default=0)


@settings(max_examples=25)
@given(seeds)
def test_phases_three_and_four_agree_with_the_papers_programs(seed):
    rng = Random(seed)
    topology = random_network(rng)
    demands = random_demands(rng, topology, 8, [ELASTIC], rng.choice([40, 400]))
    paths = rng.choice(list(PATHS))
    asked = {s: problem(topology, demands, scheme=s, paths=paths, tunnels=3) for s in SCHEMES[:3]}
    z, most = as_in_the_paper(asked["ted"])
    ted, scaled, tm = map(solve, asked.values())
    assert utilisation(topology, tm)[1] == pytest.approx(z)
    assert utilisation(topology, ted)[1] == pytest.approx(min(z, 1))
    assert rates(tm) == pytest.approx(demands)
    assert rates(scaled) == pytest.approx({f: d / max(z, 1) for f, d in demands.items()})
    assert sum(rates(ted).values()) == pytest.approx(most, rel=1e-5)
    assert all(rates(ted)[f] >= floor * (1 - 1e-6) for f, floor in rates(scaled).items())


@settings(max_examples=60)
@example(1441)  # stalls the solver while it breaks ties by latency
@given(seeds)
def test_rate_control_keeps_to_capacities_demands_rules_and_the_maximum_flow(seed):
    rng = Random(seed)
    sizes = rng.choice([(100, 250), (1e-3, 1, 1e3, 1e6)])
    topology = random_network(rng, sizes, "ABCDEF")
    topology = topology.without(both_ways(rng.sample(list(topology.link), rng.randrange(3))))
    demands = {
        flow: rng.choice([0, math.inf, *(size * rng.uniform(0, 2) for size in sizes * 2)])
        for flow in random_demands(rng, topology, 12)
    }
    limit = rng.choice([None, 12, 15])
    asked = problem(
        topology,
        demands,
        scheme=rng.choice(["ted", "tm-z"]),
        paths=rng.choice(list(PATHS)),
        tunnels=4,
        selection=rng.choice(["hardnop", "program"]),
        rule_limit=limit,
        rule_scratch=0,
    )
    allocation = solve(asked)
    carried = [item for flow in allocation.values() for item in flow.items()]
    for link in topology.links:
        load = sum(rate for path, rate in carried if link.pair in pairwise(path))
        assert load <= link.capacity_mbps * (1 + 1e-9) + 1e-6  # 1 bit/s, for round-off
    assert fullest(chain(*allocation.values())) <= (limit or math.inf)
    graph = nx.DiGraph((*link.pair, {"capacity": link.capacity_mbps}) for link in topology.links)
    graph.add_nodes_from(topology.sites)
    for flow, rate in rates(allocation).items():
        most = min(demands[flow], nx.maximum_flow_value(graph, *flow.pair))
        assert 0 <= rate <= most * (1 + 1e-9) + 1e-8


def test_phase_four_fills_what_tm_z_leaves_idle_and_starves_nobody():
    line, long = network(AB=10, BC=10, CD=10), Flow("A", "C")
    demands = {AB: 10, Flow("B", "C"): 10, long: 10, CD: 10}
    assert set(rates(solve(problem(line, demands, scheme="tm-z"))).values()) == {5}
    ted = rates(solve(problem(line, demands, scheme="ted")))
    assert (ted[long], ted[CD]) == (5, 10)
    assert rates(solve(problem(line, demands, scheme="kuijia-te")))[long] == 0


def test_kilobits_and_terabits_in_one_network():
    topology, bc = network(AB=1e6, BC=1e-3, CD=1e-3), Flow("B", "C")
    demands = {AB: 2e6, bc: 1e-3, CD: 3e-3}
    ted, scaled = (rates(solve(problem(topology, demands, scheme=s))) for s in SCHEMES[:2])
    assert ted == pytest.approx({AB: 1e6, bc: 1e-3, CD: 1e-3})
    assert scaled == pytest.approx({flow: mbps / 3 for flow, mbps in demands.items()}, rel=1e-5)


def test_of_equally_balanced_allocations_the_quickest_is_taken():
    topology = network(AB=100, AC=100, BC=100, CD=10)
    assert solve(problem(topology, {AB: 50, CD: 9}, scheme="ted"))[AB] == tunnels(AB=50, ACB=0)


@pytest.mark.parametrize("scheme", SCHEMES[:2])
def test_classes_share_one_z_if_they_fit_and_are_served_in_order_if_not(scheme):
    high, low = Flow("A", "B", INTERACTIVE), Flow("A", "B", BACKGROUND)
    asked = problem(TRIANGLE, {high: 100, Flow("C", "B"): 100}, scheme=scheme, tunnels=2)
    assert rates(solve(asked)) == asked.demands
    asked = problem(network(AB=100), {high: 30, AB: 50, low: math.inf}, scheme=scheme)
    assert rates(solve(asked)) == {high: 30, AB: 50, low: 20}
    asked = problem(network(AB=100, CD=5), {AB: 200, low: 9, CD._replace(cls=BACKGROUND): 4})
    asked = Problem(asked.topology, asked.demands, asked.tunnels, Settings(scheme=scheme))
    assert list(rates(solve(asked)).values()) == [100, 0, 4]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_pins_zero_demands_and_disconnected_pairs(scheme):
    topology, pin = network(AB=100, AC=100, BC=100, DE=1), tunnels(AB=0.25, ACB=0.75)
    idle = Flow("D", "E")
    allocation = solve(problem(topology, {AB: 40, CD: 5, idle: 0}, {AB: pin}, scheme=scheme))
    assert allocation == {AB: tunnels(AB=10, ACB=30), CD: {}, idle: tunnels(DE=0)}
    assert solve(problem(topology, {}, scheme=scheme)) == {}


@pytest.mark.parametrize("scheme", SCHEMES)
@settings(max_examples=6)
@given(seeds)
def test_the_planner_takes_every_scheme_through_a_failure(scheme, seed):
    rng = Random(seed)
    whole = random_network(rng)
    demands = random_demands(rng, whole, 8) | {AB: math.inf, CD: 0}
    limit = rng.choice([None, 20])
    control = Control(scheme=scheme, rule_limit=limit, selection=rng.choice(["hardnop", "program"]))
    configuration, sent = Configuration(), {}
    for topology in (whole, whole.without(both_ways([("A", "B")]))):
        update = plan(topology, control, configuration, sent, demands, {CD: tunnels(CD=1)})
        for step in update.steps:
            configuration = step.configuration
            assert fullest(configuration.labels) <= (limit or math.inf)
        sent = update.after
        assert all(topology.carries(p) for flow in demands for p in configuration.slots[flow])
        if scheme in SCHEMES[:2]:
            assert utilisation(topology, in_mbps(configuration.slots, sent))[1] <= 1 + 1e-7
        else:
            assert sent == pytest.approx(demands)


@settings(max_examples=25)
@given(seeds)
def test_selection_agrees_with_trying_everything(seed):
    rng = Random(seed)
    topology = random_network(rng, sites="ABCDEF")
    pairs = rng.sample(list(permutations(topology.sites, 2)), 3)
    found, entries = PATHS["k-shortest"](topology, pairs, 3, 0), rng.randint(2, 7)
    budgets = [{path for paths in found.values() for path in paths[:k]} for k in range(4)]
    assert hardnop(found, entries) == [b for b in budgets if fullest(b) <= entries][-1]

    def score(choice):
        return min(map(len, choice)), sum(map(len, choice))

    subsets = [[c for k in range(4) for c in combinations(paths, k)] for paths in found.values()]
    best = max(score(c) for c in product(*subsets) if fullest(chain(*c)) <= entries)
    chosen = program(found, entries, (), 20)
    assert fullest(chosen) <= entries
    assert score([chosen.intersection(paths) for paths in found.values()]) == best


def test_program_uses_entries_that_hardnop_leaves():
    demands = {AB: 500, Flow("B", "A"): 500}
    options = {"scheme": "ted", "rule_limit": 3, "rule_scratch": 0}
    for selection, mbps in ("hardnop", 200), ("program", 300):
        allocation = solve(problem(TRIANGLE, demands, selection=selection, **options))
        assert sum(rates(allocation).values()) == pytest.approx(mbps)


def test_a_program_that_runs_out_of_time_says_so():
    gscale = load_topology("gscale")
    found = find_tunnels(gscale, permutations(gscale.sites, 2), Settings())
    with pytest.raises(SolverError, match="proved no choice of tunnels the best in 1e-09 s"):
        program(found, 264, (), 1e-9)


def test_program_prints_nothing(capfd):
    """SciPy's own copy of HiGHS does, which would spoil `solve --json`."""
    gscale = load_topology("gscale")
    found = find_tunnels(gscale, permutations(gscale.sites, 2), Settings())
    assert fullest(program(found, 264, (), 60)) == 264
    assert capfd.readouterr() == ("", "")
