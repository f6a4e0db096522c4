from collections import Counter
from itertools import pairwise
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.te.model import Installed, Settings
from controller.te.schemes import solve
from controller.te.splits.loads import peak_utilisation
from controller.te.splits.slots import fit_slots
from controller.te.staging.slotted import plan_slotted_update
from tests.controller.te.networks import (
    ELASTIC,
    INTERACTIVE,
    assert_bound,
    assert_moves_least,
    in_mbps,
    network,
    problem,
    random_demands,
    random_network,
    random_update,
    seeds,
    swap,
    tunnels,
)
from topos.model import Flow, both_ways

SWAN = Settings()


def roll(topology, before, after, count=40, spare=None):
    old = fit_slots(topology, before, SWAN, count, {}, rate_control=False)
    new = fit_slots(topology, after, SWAN, count, old.slots, rate_control=False)
    rollout = plan_slotted_update(topology, old, new, SWAN, count, spare or {})
    check(topology, old, new, rollout)
    return rollout


def check(topology, old, new, rollout):
    configurations = [old.slots, *rollout.steps]
    assert {f: Counter(s) for f, s in configurations[-1].items()} == {
        f: Counter(s) for f, s in new.slots.items()
    }
    for first, second in pairwise(configurations):
        assert first != second
        for flow in first.keys() & second.keys():
            assert_moves_least(first[flow], second[flow])
            assert all(map(topology.carries, second[flow]))
    for flow, rate in rollout.rates.items():
        held = min(old.rates.get(flow, 0), new.rates.get(flow, 0))
        assert rate == rollout.lowered.get(flow, held) <= held
        assert flow.cls is not INTERACTIVE or rate == held
    if rollout.safe:
        assert_bound(topology, [in_mbps(each, rollout.rates) for each in configurations], SWAN)


@pytest.mark.parametrize(
    ("capacity", "count", "steps"), [(2, 40, 1), (1.5, 40, 2), (1.5, 5, 3), (10 / 9, 40, 10)]
)
def test_coarse_slots_take_more_steps(capacity, count, steps):
    rollout = roll(*swap(capacity), count)
    assert (len(rollout.steps), rollout.lowered, rollout.safe) == (steps, {}, True)


def test_slots_larger_than_the_room_lower_rates():
    rollout = roll(*swap(), count=1)
    assert rollout.safe
    assert sum(rollout.rates.values()) == pytest.approx(1.5)


def test_only_interactive_traffic_can_make_it_unsafe():
    assert roll(*swap(1.5, INTERACTIVE, ELASTIC), count=1).lowered == {Flow("B", "Z"): 0.5}
    assert roll(*swap(1.5, INTERACTIVE, INTERACTIVE), count=2).safe
    assert not roll(*swap(1.5, INTERACTIVE, INTERACTIVE), count=1).safe


def test_a_spare_tunnel_saves_lowering():
    _, before, after = swap()
    topology = network(AX=9, AY=9, BX=9, BY=9, XZ=1, YZ=1, AW=9, WZ=9)
    assert roll(topology, before, after).lowered
    rollout = roll(topology, before, after, spare={("A", "Z"): [tuple("AWZ")]})
    assert (len(rollout.steps), rollout.lowered) == (3, {})


def test_no_change_of_slots_is_no_step():
    topology, before, _ = swap()
    halved = {flow: {path: rate / 2 for path, rate in t.items()} for flow, t in before.items()}
    rollout = roll(topology, before, halved)
    assert (rollout.steps, set(rollout.rates.values())) == ([], {0.5})


def test_flows_come_and_go_at_rate_zero():
    gone, new = Flow("A", "B"), Flow("B", "A")
    rollout = roll(network(AB=1), {gone: tunnels(AB=1)}, {new: tunnels(BA=1)}, count=1)
    assert (rollout.steps, rollout.rates) == ([{new: (tuple("BA"),)}], {gone: 0, new: 0})


def test_a_network_with_no_link_left():
    flow, topology = Flow("A", "B"), network(AB=1).without(both_ways([("A", "B")]))
    old, new = Installed({flow: (tuple("AB"),)}, {flow: 1}), Installed({}, {flow: 0})
    assert plan_slotted_update(topology, old, new, SWAN, 1, {}).steps == [{}]
    assert peak_utilisation(topology, old.slots, new.slots, old.rates) == (0, 0)


def test_peak_utilisation_shows_the_harm_of_one_shot():
    topology, *ends = swap()
    old, new = (fit_slots(topology, end, SWAN, 40, {}) for end in ends)
    assert peak_utilisation(topology, old.slots, new.slots, old.rates) == (2 / 1.5, 2 / 1.5)
    half = plan_slotted_update(topology, old, new, SWAN, 40, {}).steps[0]
    assert peak_utilisation(topology, old.slots, half, old.rates) == (1, 1)


@settings(max_examples=100)
@given(seeds, st.sampled_from([1, 3, 8, 40]))
def test_the_bound_holds_as_rounded_in_any_order(seed, count):
    topology, before, after = random_update(Random(seed), 7)
    old = fit_slots(topology, before, SWAN, count, {})
    new = fit_slots(topology, after, SWAN, count, old.slots)
    spare = {flow.pair: list(paths) for flow, paths in after.items()}
    rollout = plan_slotted_update(topology, old, new, SWAN, count, spare)
    assert rollout.safe
    check(topology, old, new, rollout)


@settings(max_examples=100)
@given(seeds, st.sampled_from([3, 40]))
def test_after_a_failure_the_first_step_leaves_the_link(seed, count):
    rng = Random(seed)
    whole = random_network(rng)
    demands = random_demands(rng, whole, 7)
    old = fit_slots(whole, solve(problem(whole, demands)), SWAN, count, {})
    topology = whole.without(both_ways(rng.sample(list(whole.link), rng.choice([1, 1, 2]))))
    remaining = problem(topology, demands)
    new = fit_slots(topology, solve(remaining), SWAN, count, old.slots)
    rollout = plan_slotted_update(topology, old, new, SWAN, count, remaining.tunnels)
    assert rollout.safe
    check(topology, old, new, rollout)
