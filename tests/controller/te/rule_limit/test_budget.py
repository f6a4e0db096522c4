import re
from collections import Counter
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.te.model import Settings, rates
from controller.te.rule_limit.budget import resting_limit
from controller.te.schemes import solve
from tests.controller.te.networks import (
    network,
    problem,
    random_demands,
    random_network,
    seeds,
    tunnels,
    utilisation,
)
from topos.errors import InputError
from topos.model import Flow

AB = Flow("A", "B")
THREE_WAYS = network(AB=10, AC=20, CB=20, AD=(50, 5), DB=50)


def fullest(allocation):
    listed = {path for paths in allocation.values() for path in paths}
    return max(Counter(site for path in listed for site in path).values())


def test_the_lowest_latency_comes_first_and_then_the_most_traffic():
    def within(limit):
        return solve(problem(THREE_WAYS, {AB: 80}, scratch=0, rule_limit=limit))[AB]

    assert within(2) == tunnels(AB=10)
    assert within(3) == tunnels(AB=10, ADB=50)
    assert within(4) == within(None) == tunnels(AB=10, ACB=20, ADB=50)


def test_solving_again_moves_the_traffic_of_a_dropped_tunnel():
    allocation = solve(problem(THREE_WAYS, {AB: 55}, scratch=0, rule_limit=3))
    assert allocation[AB] == tunnels(AB=10, ADB=45)


def test_pinned_tunnels_count():
    pinned = {AB: tunnels(ACB=0.5, ADB=0.5)}
    assert rates(solve(problem(THREE_WAYS, {AB: 30}, pinned, rule_limit=4))) == {AB: 30}
    with pytest.raises(InputError, match=r"pinned.*A needs 3.*works is 4$"):
        solve(problem(THREE_WAYS, {AB: 30}, pinned, rule_limit=3))


def test_the_scratch_is_rounded_exactly():
    assert resting_limit(90, Settings(rule_scratch=0.3)) == 63


@settings(max_examples=40)
@given(seeds, st.sampled_from([0, 10, 30, 50]), st.sampled_from(["swan", "shortest-path"]))
def test_the_least_limit_works_and_no_smaller(seed, percent, scheme):
    rng = Random(seed)
    topology = random_network(rng)
    demands = random_demands(rng, topology, 12)

    def within(limit):
        options = {"rule_limit": limit, "rule_scratch": percent / 100, "scheme": scheme}
        return solve(problem(topology, demands, **options))

    with pytest.raises(InputError) as refusal:
        within(1)
    least = int(re.search(r"works is (\d+)", str(refusal.value))[1])
    with pytest.raises(InputError):
        within(least - 1)
    unlimited = within(None)
    for limit in (least, least + rng.randrange(10)):
        allocation = within(limit)
        assert fullest(allocation) <= limit * (100 - percent) // 100
        assert all(next(iter(unlimited[flow])) in allocation[flow] for flow in demands)
        if scheme == "swan":
            assert utilisation(topology, allocation)[1] <= 1 + 1e-7
    assert scheme != "swan" or fullest(unlimited) > least * (100 - percent) // 100
    assert within(10_000) == unlimited
