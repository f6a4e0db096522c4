import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.configuration import Configuration
from controller.planning.planner import check_rule_limit, plan
from controller.settings import Control
from tests.controller.te.networks import (
    BACKGROUND,
    ELASTIC,
    in_mbps,
    network,
    random_demands,
    random_network,
    seeds,
    tunnels,
    utilisation,
)
from topos.errors import InputError
from topos.model import Flow, TrafficClass, both_ways

AB = Flow("A", "B")
TRIANGLE = network(AB=100, AC=100, BC=100)


@dataclass(frozen=True)
class Extended(Configuration):
    other: str = ""


def fullest(paths):
    return max(Counter(site for path in set(paths) for site in path).values(), default=0)


def least_limit(topology, flows, **options):
    with pytest.raises(InputError) as refusal:
        check_rule_limit(topology, Control(rule_limit=1, **options), flows, {})
    return int(re.search(r"works is (\d+)", str(refusal.value))[1])


def connected(topology, configuration):
    """The pairs and flows that have a working tunnel."""
    return {pair for pair, path in configuration.routes.items() if topology.carries(path)} | {
        flow for flow, slots in configuration.slots.items() if any(map(topology.carries, slots))
    }


class Network:
    """Applies updates, and holds each to everything that the planner promises."""

    def __init__(self, failover="none", **options):
        self.control = Control(failover=failover, **options)
        self.configuration, self.rates = Extended(other="kept"), {}

    def update(self, topology, demands, pinned=None, expected=None):
        control, first = self.control, self.configuration
        update = plan(topology, control, first, self.rates, demands, pinned or {}, expected)
        states = [first, *(step.configuration for step in update.steps)]
        wanted = both_ways(flow.pair for flow in demands) | demands.keys()
        for step, (old, new) in zip(update.steps, pairwise(states), strict=True):
            assert new.other == "kept"
            assert fullest([*old.labels, *new.labels]) <= (control.rule_limit or math.inf)
            assert connected(topology, old) & wanted <= connected(topology, new)
            for path in filter(topology.carries, old.in_use() | new.in_use()):
                assert old.labels[path] == new.labels[path]
            assert new.in_use() <= new.labels.keys()
            if step.kind == "move" and update.safe and self.bounded:
                self.assert_bound(topology, old, new, update.during)
        most = math.ceil(1 / (control.rule_scratch or 0.1)) - 1
        kinds = "".join(step.kind[0] for step in update.steps)
        assert update.stages <= most
        assert re.fullmatch(f"r?(a?m*r?){{{update.stages}}}", kinds)
        for flow, rate in update.during.items():
            assert 0 <= rate <= min(self.rates.get(flow, 0), update.after.get(flow, 0))
        assert states[-1].labels.keys() >= states[-1].in_use()
        if not update.warnings and control.failover == "none":  # else there are backups
            assert states[-1].labels.keys() == states[-1].in_use()
        self.configuration, self.rates = states[-1], update.after
        return update

    @property
    def bounded(self):
        return (self.control.scheme, self.control.updates) == ("swan", "staged")

    @staticmethod
    def assert_bound(topology, old, new, rates):
        before, after = in_mbps(old.slots, rates), in_mbps(new.slots, rates)
        worst = {flow: Counter(before.get(flow)) | Counter(after.get(flow)) for flow in rates}
        higher, total = utilisation(topology, worst)
        assert higher <= 1 + 1e-6
        assert total <= 1 / 0.9 + 1e-6


def redrawn(rng, demands):
    return {
        f: rng.choice([0.02, 0.1, 1]) * (20 if f.cls == "interactive" else 400) for f in demands
    }


@settings(max_examples=30)
@given(seeds, st.sampled_from([0, 0.1, 0.1, 0.34, 0.5]), st.sampled_from(["staged", "one-shot"]))
def test_changes_of_demand_reach_their_goal_within_the_limit(seed, scratch, updates):
    rng = Random(seed)
    topology = random_network(rng, sites="ABCDEF")
    demands = random_demands(rng, topology, 10)
    limit = least_limit(topology, demands, rule_scratch=scratch) + rng.randrange(8)
    failover = rng.choice(["none", "kuijia"])
    net = Network(failover, rule_limit=limit, rule_scratch=scratch, updates=updates)
    for _ in range(3):
        demands = redrawn(rng, demands)
        update = net.update(topology, demands)
        assert not update.warnings
        assert fullest(net.configuration.labels) <= (1 - scratch) * limit + 1e-9
        assert net.configuration.slots.keys() == demands.keys()
    again = {step.kind for step in net.update(topology, demands).steps}
    assert "move" not in again if failover == "kuijia" else not again  # backups may yet thin out


@settings(max_examples=40)
@given(seeds, st.sampled_from([0, 0.1, 0.5]), st.sampled_from(["swan", "swan", "shortest-path"]))
def test_failures_repairs_and_abandoned_updates_keep_the_limit(seed, scratch, scheme):
    rng = Random(seed)
    whole = random_network(rng, sites="ABCDEF")
    demands = random_demands(rng, whole, 10)
    limit = least_limit(whole, demands, rule_scratch=scratch) + rng.randrange(3)
    net = Network(
        rng.choice(["none", "kuijia"]), rule_limit=limit, rule_scratch=scratch, scheme=scheme
    )
    net.update(whole, demands)
    for failures in (1, 2, 0):
        topology = whole.without(both_ways(rng.sample(sorted(whole.link), failures)))
        update = net.update(topology, demands := redrawn(rng, demands))
        if not update.warnings:
            free = Network(scheme="shortest-path")
            free.update(topology, demands)
            assert net.configuration.routes == free.configuration.routes
        if update.steps and rng.random() < 0.3:
            net.configuration, net.rates = rng.choice(update.steps).configuration, update.during


FAN = network(AB=10, **{end + via: 100 for end in "AB" for via in "CDEFGHIJ"})
LEFT, RIGHT = ({AB: {("A", via, "B"): 0.25 for via in half}} for half in ("CDEF", "GHIJ"))


def test_stages_keep_a_limit_that_adding_all_at_once_breaks():
    peaks = {}
    for limit in (None, 7):
        net = Network(rule_limit=limit)
        net.update(FAN, {AB: 360}, LEFT)
        update = net.update(FAN, {AB: 360}, RIGHT)
        peaks[limit] = update.stages, max(fullest(s.configuration.labels) for s in update.steps)
        assert set(net.configuration.slots[AB]) == RIGHT[AB].keys()
    assert peaks == {None: (1, 10), 7: (4, 7)}


def test_a_flow_is_held_to_what_the_narrowest_stage_carries():
    narrow = network(AB=10, AC=100, CB=100, AD=100, DB=100)
    net = Network(rule_limit=3, rule_scratch=0)
    net.update(narrow, {AB: 90}, {AB: tunnels(ACB=1)})
    update = net.update(narrow, {AB: 90}, {AB: tunnels(ADB=1)})
    assert (update.stages, update.after) == (2, {AB: 90})
    assert update.during == update.lowered == {AB: 9}


def test_leftovers_go_first_only_if_they_are_in_the_way():
    for limit, first in ((7, "remove_tunnels"), (20, "add_tunnels")):
        net = Network(rule_limit=limit)
        net.update(FAN, {AB: 5})
        net.configuration = net.configuration.with_tunnels(LEFT[AB])
        update = net.update(FAN, {AB: 360}, RIGHT)
        assert (update.stages, update.steps[0].kind) == (1, first)


def test_dead_tunnels_make_way_and_their_flow_keeps_its_rate():
    net = Network(rule_limit=3)
    net.update(TRIANGLE, {AB: 50})
    update = net.update(TRIANGLE.without(both_ways([AB.pair])), {AB: 50})
    assert [step.kind for step in update.steps] == ["remove_tunnels", "add_tunnels", "move"]
    assert (update.during, update.warnings) == ({AB: 50}, [])


@pytest.mark.parametrize(
    ("limit", "other_way", "warning", "routes"),
    [
        (4, {}, "less than the scratch", 4),
        (3, {"AE": (100, 9), "EB": 100}, "no lowest-latency tunnel for A → B$", 4),
        (3, {}, "no tunnel at all for B → A$", 3),
    ],
)
def test_a_failure_that_overfills_a_switch_degrades(limit, other_way, warning, routes):
    whole = network(AB=100, AC=100, CB=100, CD=100, **other_way)
    demands = {AB: 50, Flow("C", "D"): 50}
    net = Network(rule_limit=limit)
    assert not net.update(whole, demands).warnings
    update = net.update(whole.without(both_ways([AB.pair])), demands)
    assert re.search(warning, *update.warnings)
    assert (len(net.configuration.routes), update.after) == (routes, demands)
    assert not net.update(whole, demands).warnings


def test_full_switches_keep_a_working_tunnel_rather_than_break_it():
    net = Network(rule_limit=2, rule_scratch=0)
    net.update(TRIANGLE.without(both_ways([AB.pair])), {AB: 50})
    update = net.update(TRIANGLE, {AB: 50})
    assert "too full" in update.warnings[0]
    assert (update.steps, update.after) == ([], {AB: 50})


def test_the_check_counts_return_routes_and_pins():
    check_rule_limit(TRIANGLE, Control(rule_limit=3), [AB], {})
    check_rule_limit(TRIANGLE, Control(rule_limit=1, scheme="optimal"), [AB], {})
    assert least_limit(TRIANGLE, [AB]) == 3
    with pytest.raises(InputError, match="works is 4"):
        check_rule_limit(TRIANGLE, Control(rule_limit=3), [AB], {AB: tunnels(ACB=1)})


def test_rounding_leaves_the_inflation_to_background():
    first, second, last = (Flow("A", "B", cls) for cls in TrafficClass)
    demands = {first: 30, second: math.inf, last: math.inf}
    update = Network().update(network(AB=100), demands, expected={first: 10})
    assert update.after == pytest.approx({first: 10, second: 60, last: 30})


@pytest.mark.parametrize("limit", [None, 7])
def test_endless_offers_keep_their_split(limit):
    net = Network(scheme="shortest-path", rule_limit=limit)
    demands = {AB: math.inf, Flow("A", "B", BACKGROUND): math.inf}
    net.update(FAN, demands, LEFT)
    update = net.update(FAN, demands, {AB: tunnels(AGB=0.75, AHB=0.25)})
    assert update.during == update.after == demands
    assert Counter(net.configuration.slots[AB]) == tunnels(AGB=30, AHB=10)
    assert all(math.isfinite(sum(step.peak)) for step in update.steps if step.peak)


def test_optimal_swaps_full_links_in_one_move_where_swan_takes_many():
    topology = network(AX=900, AY=900, BX=900, BY=900, XZ=100, YZ=100)
    a, b = Flow("A", "Z", ELASTIC), Flow("B", "Z", ELASTIC)
    seen = {}
    for scheme in ("optimal", "swan"):
        net = Network(scheme=scheme)
        net.update(topology, {a: 500, b: 500}, {a: tunnels(AXZ=1), b: tunnels(BYZ=1)})
        update = net.update(topology, {a: 500, b: 500}, {a: tunnels(AYZ=1), b: tunnels(BXZ=1)})
        seen[scheme] = sum(step.kind == "move" for step in update.steps), update.during[a]
    assert seen["optimal"] == (1, 100)
    assert seen["swan"][0] > 1
    assert seen["swan"][1] <= 90


def test_detours_are_taken_only_where_the_limit_has_room():
    topology = network(AX=900, AY=900, BX=900, BY=900, XZ=100, YZ=100, AW=(900, 9), WZ=100)
    a, b = Flow("A", "Z"), Flow("B", "Z")
    borrowed = {}
    for limit in (None, 6):
        net = Network(rule_limit=limit, rule_scratch=0, slots=1)
        net.update(topology, {a: 90, b: 90}, {a: tunnels(AXZ=1), b: tunnels(BYZ=1)})
        update = net.update(topology, {a: 90, b: 90}, {a: tunnels(AYZ=1), b: tunnels(BXZ=1)})
        borrowed[limit] = any(tuple("AWZ") in step.configuration.labels for step in update.steps)
    assert borrowed == {None: True, 6: False}
