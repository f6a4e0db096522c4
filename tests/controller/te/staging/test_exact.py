from itertools import pairwise
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.te.model import Settings, rates, step_limit
from controller.te.staging.exact import plan_least_lowering, plan_update, plan_without_lowering
from controller.te.staging.transition import UpdateArrays
from tests.controller.te.networks import (
    BACKGROUND,
    ELASTIC,
    INTERACTIVE,
    assert_bound,
    network,
    random_update,
    seeds,
    swap,
    tunnels,
    worst_in_any_order,
)
from tests.controller.te.staging.update_lp import update_margin
from topos.model import Flow

SWAN = Settings()
AB = Flow("A", "B")


@pytest.mark.parametrize(("scratch", "steps"), [(0, 9), (0.1, 9), (0.3, 3), (1 / 3, 2), (0.5, 1)])
def test_step_limit(scratch, steps):
    assert step_limit(scratch) == steps


@pytest.mark.parametrize(
    ("capacity", "steps"), [(2, 1), (1.5, 2), (1.499, 3), (1.2, 5), (10 / 9, 9)]
)
def test_a_swap_takes_as_many_steps_as_the_room_demands(capacity, steps):
    topology, before, after = swap(capacity)
    plan = plan_update(topology, before, after, SWAN)
    assert (len(plan.steps) - 1, plan.lowered) == (steps, {})
    assert (plan.steps[0], plan.steps[-1]) == (before, after)
    assert_bound(topology, plan.steps, SWAN)


def test_one_shot_overloads_the_swap():
    assert worst_in_any_order(*swap())[0] == pytest.approx(2 / 1.5)


def test_only_background_may_exceed_a_link():
    assert len(plan_update(*swap(1.8, ELASTIC, BACKGROUND), SWAN).steps) == 2
    assert len(plan_update(*swap(1.8, ELASTIC, ELASTIC), SWAN).steps) == 3


def test_a_bystander_moves_only_if_that_saves_a_step():
    def plan(xz, yz):
        _, before, after = swap()
        topology = network(AX=9, AY=9, BX=9, BY=9, XZ=xz, YZ=yz, XW=9, WZ=9)
        bystander = Flow("X", "Z")
        before[bystander] = after[bystander] = tunnels(XZ=1, XWZ=0)
        steps = plan_update(topology, before, after, SWAN).steps
        assert_bound(topology, steps, SWAN)
        return len(steps) - 1, any(step[bystander] != before[bystander] for step in steps)

    assert plan(2.5, 1.5) == (2, False)
    assert plan(2.0, 1.25) == (4, True)  # It would take 8 steps with the bystander in the way.


def test_flows_send_the_smaller_rate_and_keep_their_proportions():
    gone, new = Flow("B", "A"), Flow("A", "C")
    before = {AB: tunnels(AB=6, ACB=2), gone: tunnels(BA=3)}
    after = {AB: tunnels(AB=0, ACB=4), new: tunnels(AC=3)}
    idle = {gone: tunnels(BA=0), new: tunnels(AC=0)}
    assert plan_update(network(AB=10, AC=10, BC=10), before, after, SWAN).steps == [
        {AB: tunnels(AB=3, ACB=1), **idle},
        {AB: tunnels(AB=0, ACB=4), **idle},
    ]


@pytest.mark.parametrize("classes", [(INTERACTIVE, ELASTIC), (ELASTIC, BACKGROUND)])
def test_without_a_plan_the_lowest_class_in_the_way_is_lowered(classes):
    topology, before, after = swap(1, *classes)
    bystander, full = Flow("Z", "X", BACKGROUND), Settings(scratch=0)
    before[bystander] = after[bystander] = tunnels(ZX=1)
    plan = plan_update(topology, before, after, full)
    assert list(plan.lowered) == [Flow("B", "Z", classes[1])]
    assert 0.75 < plan.lowered[Flow("B", "Z", classes[1])] < 1
    assert_bound(topology, plan.steps, full)


def test_max_steps_trades_rate_for_steps():
    plan = plan_update(*swap(), SWAN, max_steps=1)
    assert len(plan.steps) == 2
    assert sum(rates(plan.steps[0]).values()) == pytest.approx(1.5)


def test_a_broken_tunnel_loads_its_first_hops_and_empties_at_once():
    topology, before, after = swap(1.25)
    victim = Flow("X", "Y")
    after[victim] = tunnels(XAY=0.25)
    before[victim] = tunnels(XWZY=0.25)  # It never reaches ZY, let alone XZ.
    assert len(plan_update(topology, before, after, SWAN).steps) - 1 == 4
    before[victim] = tunnels(XZWY=0.25)  # It fills XZ for the whole first step.
    plan = plan_update(topology, before, after, SWAN)
    assert (len(plan.steps) - 1, plan.lowered) == (5, {})
    assert [step[victim][tuple("XZWY")] for step in plan.steps[:3]] == [0.25, 0, 0]
    assert_bound(topology, plan.steps, SWAN)


@settings(max_examples=80)
@given(seeds, st.sampled_from([0, 0.1, 0.2]))
def test_plans_keep_the_bound_in_the_fewest_steps(seed, scratch):
    topology, before, after = random_update(Random(seed), 7, scratch=scratch, tunnels=4)
    chosen = Settings(scratch=scratch)
    plan = plan_update(topology, before, after, chosen)
    assert_bound(topology, plan.steps, chosen)
    old, new = rates(before), rates(after)
    held = {flow: min(old[flow], new[flow]) for flow in old}
    for step in plan.steps:
        assert rates(step) == pytest.approx(held | plan.lowered)
    if (steps := len(plan.steps) - 1) > 1:
        assert update_margin(topology, plan.steps[0], plan.steps[-1], chosen, steps - 1) is None
    if plan.lowered:
        assert scratch == 0  # Theorem 3
        ends = [
            {f: {p: r * held[f] / total[f] for p, r in end[f].items()} for f in held if held[f]}
            for end, total in ((before, old), (after, new))
        ]
        assert update_margin(topology, *ends, chosen, 9) is None


@settings(max_examples=60)
@given(seeds, st.integers(1, 4))
def test_journeys_lower_as_little_as_the_program_of_all_tunnels(seed, steps):
    rng = Random(seed)
    topology, before, after = random_update(rng, 12, scratch=0, tunnels=4)
    old, new = rates(before), rates(after)
    held = {flow: min(old[flow], new[flow]) for flow in old}
    splits = [
        {f: {p: r / total[f] for p, r in end[f].items()} for f in held if held[f]}
        for end, total in ((before, old), (after, new))
    ]
    arrays = UpdateArrays(topology, Settings(scratch=0), held, *splits)
    whole = arrays.plan_steps(steps, ~arrays.dead, may_lower=True)
    found = plan_least_lowering(arrays, steps)
    costs = [arrays.cut_costs @ (arrays.rates - each.rates) for each in (found, whole)]
    assert costs[0] <= costs[1] * (1 + 1e-4) + 1e-3
    assert all(arrays.fits(*pair, found.rates) for pair in pairwise(found.shares))
    assert (plan_without_lowering(arrays, steps) is None) == (costs[0] > 0)


def test_the_reference_knows_the_margin_of_the_swap():
    assert update_margin(*swap(1.6), SWAN, 1) is None
    assert update_margin(*swap(1.6), SWAN, 2) == pytest.approx(0.1)
