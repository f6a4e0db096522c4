from collections import Counter
from itertools import groupby
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.te.model import Settings, rates
from controller.te.schemes import solve
from controller.te.splits.slots import fit_slots, reassign
from tests.controller.te.networks import (
    BACKGROUND,
    INTERACTIVE,
    assert_moves_least,
    in_mbps,
    network,
    problem,
    random_update,
    seeds,
    tunnels,
    utilisation,
)
from topos.load import load_topology
from topos.model import Flow
from topos.traffic import gravity

SWAN = Settings()
AB = Flow("A", "B")
DIRECT, AROUND = tuple("AB"), tuple("ACB")
TRIANGLE = network(AB=100, AC=100, BC=100)


@given(st.lists(st.tuples(st.sampled_from("abcd"), st.sampled_from("bcde")), max_size=40))
def test_only_the_slots_that_must_move_do(pairs):
    current, wanted = tuple(a for a, _ in pairs), Counter(b for _, b in pairs)
    result = reassign(current, wanted)
    assert Counter(result) == wanted
    assert_moves_least(current, result)


@given(st.lists(st.integers(0, 40), min_size=2))
def test_two_tunnels_stay_two_runs(history):
    slots = ()
    for first in history:
        slots = reassign(slots, {"a": first, "b": 40 - first})
        assert len(list(groupby(slots))) <= 2


def test_an_exact_split_is_kept():
    installed = fit_slots(TRIANGLE, {AB: tunnels(AB=70, ACB=30)}, SWAN, 40, {})
    assert installed.slots == {AB: (DIRECT,) * 28 + (AROUND,) * 12}
    assert installed.rates == {AB: 100}


def test_rounding_turns_away_from_a_full_link():
    # The nearest rounding, 39 and 1, would put 2.5 on the link that has room for 1.8.
    installed = fit_slots(
        network(AB=999, AC=2, BC=9), {AB: tunnels(AB=98.2, ACB=1.8)}, SWAN, 40, {}
    )
    assert (installed.slots[AB], installed.rates[AB]) == ((DIRECT,) * 40, 100)


def test_rates_are_lowered_only_where_hosts_obey():
    def fit(flow, rate_control=True):
        allocation = {flow: tunnels(AB=90, ACB=90), bulk: tunnels(AB=10, ACB=10)}
        return fit_slots(TRIANGLE, allocation, SWAN, 3, {}, rate_control).rates

    bulk, first = Flow("A", "B", BACKGROUND), Flow("A", "B", INTERACTIVE)
    assert fit(AB)[AB] == pytest.approx(135, rel=0.03)
    assert fit(AB, rate_control=False) == {AB: 180, bulk: 20}
    assert fit(first) == {first: 180, bulk: 0}


def test_idle_flows():
    def slots(listed, current):
        return fit_slots(TRIANGLE, {AB: listed}, SWAN, 2, {AB: current})

    assert slots(tunnels(AB=0, ACB=0), (AROUND, DIRECT)).slots == {AB: (AROUND, DIRECT)}
    assert slots(tunnels(AB=0), (AROUND, DIRECT)).slots == {AB: (DIRECT, DIRECT)}
    nowhere = slots({}, (AROUND, DIRECT))
    assert (nowhere.slots, nowhere.rates) == ({}, {AB: 0})


@pytest.mark.parametrize("seed", range(3))
def test_forty_slots_cost_under_three_percent_on_gscale(seed):
    topology = load_topology("gscale")
    demands = gravity(topology, 20_000, seed, {INTERACTIVE: 1, AB.cls: 5, BACKGROUND: 4})
    allocation = solve(problem(topology, demands))
    installed = fit_slots(topology, allocation, SWAN, 40, {})
    assert installed.rates == pytest.approx(rates(allocation), rel=0.03)


@settings(max_examples=60)
@given(seeds, st.sampled_from([1, 7, 40]))
def test_installed_splits_fit_and_stay_put(seed, count):
    topology, before, after = random_update(Random(seed), 14)
    current = fit_slots(topology, before, SWAN, count, {}).slots
    installed = fit_slots(topology, after, SWAN, count, current)
    higher, total = utilisation(topology, in_mbps(installed.slots, installed.rates))
    assert higher <= 0.9 + 1e-8
    assert total <= 1 + 1e-8
    for flow, exact in rates(after).items():
        assert_moves_least(current[flow], installed.slots[flow])
        assert installed.rates[flow] <= exact
        assert installed.rates[flow] == exact or flow.cls is not INTERACTIVE
        for path, rate in after[flow].items():
            assert not exact or abs(installed.slots[flow].count(path) - count * rate / exact) < 1
    assert fit_slots(topology, after, SWAN, count, installed.slots) == installed
