import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.planning.exact_stages import plan_within_limit
from controller.te.model import Settings, rates
from controller.te.schemes import solve
from controller.te.staging.exact import plan_update
from tests.controller.planning.test_planner import AB, FAN, LEFT, RIGHT, TRIANGLE, Network, fullest
from tests.controller.te.networks import (
    INTERACTIVE,
    assert_bound,
    network,
    problem,
    random_demands,
    random_network,
    random_update,
    seeds,
    swap,
    tunnels,
)
from topos.errors import InputError
from topos.model import Flow, both_ways

NAMED = {"paths": "k-shortest", "tunnels": 6, "unit_mbps": 10}


def used(allocation):
    return {path for split in allocation.values() for path, mbps in split.items() if mbps}


def held_at(allocation):
    first = {flow.pair: next(iter(split)) for flow, split in reversed(allocation.items()) if split}
    return used(allocation) | set(first.values())


def replay(topology, before, after, limit, rule_scratch=0.1):
    """Plan, then carry the plan out on the switches' tables and check all that it promises."""
    chosen = Settings(rule_limit=limit, rule_scratch=rule_scratch, **NAMED)
    plan = plan_within_limit(topology, before, after, chosen)
    steps, done = plan.update.steps, 0
    tables = held_at(before) - set(plan.cleared)
    for stage in plan.stages:
        assert tables.isdisjoint(stage.added)
        tables |= set(stage.added)
        assert fullest(tables) <= limit
        for step in steps[done : done + stage.steps + 1]:
            assert set(filter(topology.carries, used(step))) <= tables
        done += stage.steps
        assert set(stage.removed) <= tables - used(steps[done])
        tables -= set(stage.removed)
    assert max(done, 1) == len(steps) - 1
    assert len(plan.stages) <= math.ceil(1 / (rule_scratch or 0.1)) - 1
    assert set(plan.missing) == held_at(after) - tables

    old, new = rates(before), rates(after)
    sent = {flow: min(old[flow], new[flow]) for flow in old} | plan.update.lowered
    assert all(rates(step) == pytest.approx(sent) for step in steps)
    for step, end in [(steps[0], before), (steps[-1], after)][: 1 if plan.missing else 2]:
        for flow, total in rates(end).items():
            for path, mbps in end[flow].items():
                assert step[flow][path] * total == pytest.approx(mbps * sent[flow])
    assert plan.missing or tables == held_at(after)
    assert_bound(topology, steps, chosen)
    return plan


@settings(max_examples=80)
@given(seeds, st.sampled_from([0, 0.1, 0.34]), st.booleans())
def test_no_switch_or_link_is_overfilled_on_the_way(seed, rule_scratch, failure):
    rng = Random(seed)
    whole = random_network(rng, sites="ABCDEF")
    demands = random_demands(rng, whole, 7)
    now = whole.without(both_ways(rng.sample(sorted(whole.link), int(failure))))
    links = tuple(replace(link, delay_ms=rng.randrange(10)) for link in now.links)
    for limit in range(rng.randrange(1, 9), 99):
        options = {"rule_limit": limit, "rule_scratch": rule_scratch, **NAMED}
        try:
            ends = [
                solve(problem(n, demands, **options)) for n in (whole, replace(now, links=links))
            ]
            break
        except InputError:
            continue
    replay(now, *ends, limit, rule_scratch)


@settings(max_examples=20)
@given(seeds)
def test_a_limit_with_room_for_everything_changes_nothing(seed):
    topology, before, after = random_update(Random(seed), 7, **NAMED)
    plan, free = (
        replay(topology, before, after, 999),
        plan_update(topology, before, after, Settings()),
    )
    assert (len(plan.update.steps), plan.update.lowered) == (len(free.steps), {})
    assert len(plan.stages) <= 1


def test_the_stages_are_those_of_a_run():
    net = Network(rule_limit=7, paths="k-shortest", unit_mbps=10)
    net.update(FAN, {AB: 360}, LEFT)
    first = net.configuration
    run = net.update(FAN, {AB: 360}, RIGHT)
    tables = [first.labels.keys(), *(step.configuration.labels.keys() for step in run.steps)]
    added = [sorted(new - old) for old, new in pairwise(tables) if new - old]

    ends = [{AB: tunnels(AB=0) | dict.fromkeys(end[AB], 90.0)} for end in (LEFT, RIGHT)]
    plan = replay(FAN, *ends, 6)  # a run also holds the route back from B
    assert [stage.added for stage in plan.stages] == added
    assert len(plan.stages) == run.stages == 4
    # The control: planned without the limit, the one step needs eight tunnels at once.
    assert fullest(set().union(*map(used, plan_update(FAN, *ends, Settings()).steps))) == 8


@pytest.mark.parametrize(("flow", "sent"), [(AB, 9), (Flow("A", "B", INTERACTIVE), 10)])
def test_a_flow_is_held_to_what_the_narrowest_stage_carries(flow, sent):
    narrow = network(AB=10, AC=100, CB=100, AD=100, DB=100)
    plan = replay(narrow, {flow: tunnels(AB=0, ACB=90)}, {flow: tunnels(AB=0, ADB=90)}, 2, 0)
    assert (len(plan.stages), plan.update.lowered) == (2, {flow: pytest.approx(sent)})


def test_dead_tunnels_make_way_and_their_flow_keeps_its_rate():
    left = TRIANGLE.without(both_ways([AB.pair]))
    ends = {AB: tunnels(AB=50)}, {AB: tunnels(ACB=50)}
    plan = replay(left, *ends, 1)
    assert (plan.cleared, len(plan.stages), plan.update.lowered) == ([("A", "B")], 1, {})
    assert replay(left, *ends, 2).cleared == []


def test_full_switches_keep_a_working_tunnel_rather_than_break_it():
    plan = replay(TRIANGLE, {AB: tunnels(ACB=50)}, {AB: tunnels(AB=50)}, 1)
    assert (plan.missing, plan.stages) == ([("A", "B")], [])
    assert plan.update.steps[-1] == {AB: tunnels(ACB=50, AB=0)}


def test_detours_are_taken_only_where_the_limit_has_room():
    _, before, after = swap()
    topology = network(AX=9, AY=9, BX=9, BY=9, XZ=1.25, YZ=1.25, AW=9, WZ=9)
    after[Flow("A", "Z")] |= tunnels(AWZ=0)
    added = {
        limit: Counter(p for s in replay(topology, before, after, limit).stages for p in s.added)
        for limit in (4, 5)
    }
    assert [added[limit][tuple("AWZ")] for limit in (4, 5)] == [0, 1]


def test_ends_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="must fit"):
        plan_within_limit(*swap(), Settings(rule_limit=1))
