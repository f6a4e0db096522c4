from itertools import permutations
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.te.model import Settings
from controller.te.schemes import find_tunnels, mend_tunnels
from controller.te.splits.loads import Limits
from tests.controller.te.networks import network, random_network, seeds
from topos.model import Flow, TrafficClass, both_ways


def damaged(seed, chosen):
    rng = Random(seed)
    whole = random_network(rng, sites="ABCDEFG")
    tunnels = find_tunnels(whole, list(permutations(whole.sites, 2)), chosen)
    down = rng.sample(list(whole.link), rng.randint(1, 4))
    return whole, tunnels, whole.without(both_ways(down) if rng.random() < 0.5 else down)


@settings(max_examples=60)
@given(seeds, st.sampled_from(["mixed", "k-shortest", "disjoint", "ted"]), st.integers(1, 5))
def test_mended_tunnels_are_those_found_anew(seed, paths, count):
    chosen = Settings(paths=paths, tunnels=count)
    whole, tunnels, left = damaged(seed, chosen)
    assert mend_tunnels(whole, tunnels, left, chosen) == find_tunnels(left, tunnels, chosen)


@pytest.mark.parametrize("change", [{"AC": (1, 1)}, {"AB": (1, 1), "AC": (1, 1), "AD": 1}])
def test_a_quicker_link_is_noticed(change):
    links, chosen = {"AB": (1, 1), "BC": (1, 1), "CD": 1, "AC": (1, 9)}, Settings(tunnels=1)
    whole = network(**links)
    tunnels = find_tunnels(whole, [("A", "C")], chosen)
    assert tunnels == {("A", "C"): [tuple("ABC")]}
    mended = mend_tunnels(whole, tunnels, network(**links | change), chosen)
    assert mended == {("A", "C"): [tuple("AC")]}


@settings(max_examples=30)
@given(seeds)
def test_the_limits_of_many_tunnels_are_those_of_each(seed):
    _, found, left = damaged(seed, Settings(tunnels=3))
    tunnels = [(Flow(*pair, c), p) for pair in found for p in found[pair] for c in TrafficClass]
    limits = Limits(left, 1, 1)
    (starts, rows, _), broken = limits.terms(tunnels)
    for index, (flow, path) in enumerate(tunnels):
        assert rows[starts[index] : starts[index + 1]].tolist() == limits.rows(flow, path)
        assert broken[index] != left.carries(path)
