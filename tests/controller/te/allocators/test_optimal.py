from dataclasses import replace
from itertools import product
from math import inf
from random import Random

import pytest
from hypothesis import given, settings

from controller.te.model import rates
from controller.te.schemes import solve
from tests.controller.te.edge_lp import most_throughput
from tests.controller.te.networks import (
    BACKGROUND,
    ELASTIC,
    INTERACTIVE,
    network,
    problem,
    random_demands,
    random_network,
    seeds,
    tunnels,
    utilisation,
)
from topos.load import load_topology
from topos.model import Flow


def carried(topology, demands, **options):
    return sum(rates(solve(problem(topology, demands, **options))).values())


def by_edges(topology, demands):
    capacities = {link.pair: link.capacity_mbps for link in topology.links}
    return most_throughput(capacities, [([f.src], [f.dst], d) for f, d in demands.items()])


@settings(max_examples=25)
@given(seeds)
def test_paths_carry_what_the_edge_formulation_does(seed):
    rng = Random(seed)
    topology = random_network(rng, sites="ABCDEFG")
    topology = topology.without(rng.sample(sorted(topology.link), rng.randrange(5)))
    demands = random_demands(rng, topology, 10, [ELASTIC], most=400)
    allocation = solve(problem(topology, demands, scheme="optimal", fairness="none", rule_limit=1))
    assert sum(rates(allocation).values()) == pytest.approx(by_edges(topology, demands))
    assert utilisation(topology, allocation)[1] <= 1 + 1e-7
    for flow, paths in allocation.items():
        assert sum(paths.values()) <= demands[flow] + 1e-7
        for path in paths:
            assert topology.carries(path)
            assert (path[0], path[-1], len(set(path))) == (*flow.pair, len(path))


def test_it_finds_the_long_way_that_the_fifteen_quickest_miss():
    # Sixteen short paths share the link AB.
    fans = {a + b: 100 for a, b in [*product("BG", "CDEF"), *product("GZ", "HIJK")]}
    topology, demands = network(AB=100, AY=(100, 50), YZ=100, **fans), {Flow("A", "Z"): inf}
    assert carried(topology, demands, scratch=0, paths="k-shortest") == pytest.approx(100)
    assert carried(topology, demands, scratch=0) == pytest.approx(200)
    assert carried(topology, demands, scheme="optimal") == pytest.approx(200)
    assert by_edges(topology, demands) == pytest.approx(200)


@pytest.mark.parametrize(
    ("options", "long"), [({}, 500), ({"unit_mbps": 10}, 360), ({"fairness": "none"}, 0)]
)
def test_fairness_is_as_set(options, long):
    demands = {Flow(*pair): inf for pair in ("AB", "BC", "AC")}
    allocation = solve(problem(network(AB=1000, BC=1000), demands, scheme="optimal", **options))
    assert list(rates(allocation).values()) == pytest.approx([1000 - long, 1000 - long, long])


def test_classes_come_in_order_and_pins_hold():
    first, second, last = (Flow("A", "B", cls) for cls in (INTERACTIVE, ELASTIC, BACKGROUND))
    demands, pinned = {last: inf, second: inf, first: 30}, {second: tunnels(AB=0.5, ACB=0.5)}
    triangle = network(AB=100, AC=100, BC=100)
    assert solve(problem(triangle, demands, pinned, scheme="optimal")) == {
        first: tunnels(AB=30),
        second: tunnels(AB=70, ACB=70),
        last: tunnels(AB=0, ACB=30),
    }


def by_switches(topology, wires, demands, cross_mbps):
    """Two switches a site. `wires` are the physical links that work, as (site, site, plane)."""
    capacities = {}
    for site, (here, there) in product(topology.sites, ("ab", "ba")):
        capacities[site + here, site + there] = cross_mbps
    for a, b, plane in wires:
        half = topology.link[a, b].capacity_mbps / 2
        capacities[a + plane, b + plane] = capacities[b + plane, a + plane] = half

    def live(site):
        wired = [site + p for p in "ab" if any(site in w[:2] and w[2] == p for w in wires)]
        return wired or [site + "a", site + "b"]

    return most_throughput(capacities, [(live(f.src), live(f.dst), d) for f, d in demands.items()])


def by_sites(topology, wires, demands):
    links = [
        replace(link, capacity_mbps=link.capacity_mbps * left / 2)
        for link in topology.links
        if (left := sum({a, b} == {*link.pair} for a, b, _ in wires))
    ]
    surviving = replace(topology, links=tuple(links))
    return carried(surviving, demands, scheme="optimal", fairness="none")


@settings(max_examples=30)
@given(seeds)
def test_sites_carry_what_their_two_switches_do_after_any_failures(seed):
    rng = Random(seed)
    topology = rng.choice([load_topology("5dc"), random_network(rng)])
    wires = [(a, b, plane) for a, b in topology.link if a < b for plane in "ab"]
    wires = rng.sample(wires, rng.randrange(len(wires)))
    demands = random_demands(rng, topology, 6, [ELASTIC], most=topology.links[0].capacity_mbps * 2)
    assert by_sites(topology, wires, demands) == pytest.approx(
        by_switches(topology, wires, demands, cross_mbps=1e6), abs=1e-4
    )


def test_without_the_cross_link_sites_promise_too_much():
    line, demands = network(AB=100, BC=100), {Flow("A", "C"): inf}
    wires = [("A", "B", "a"), ("B", "C", "b")]
    assert by_sites(line, wires, demands) == pytest.approx(50)
    assert by_switches(line, wires, demands, cross_mbps=50) == pytest.approx(50)
    assert by_switches(line, wires, demands, cross_mbps=0) == pytest.approx(0)
