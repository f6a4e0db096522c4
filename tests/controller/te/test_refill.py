from collections import Counter
from math import inf
from random import Random

import pytest
from hypothesis import given, settings

from controller.te.model import Settings
from controller.te.refill import adjust_rates
from controller.te.schemes import solve
from controller.te.splits.loads import splits_of
from controller.te.splits.slots import fit_slots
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
    utilisation,
)
from topos.model import Flow, TrafficClass, hops

LINE = network(AB=1000, BC=1000)
FIRST, AB, LAST = (Flow("A", "B", cls) for cls in TrafficClass)
AC, ELSEWHERE = Flow("A", "C"), Flow("B", "C", BACKGROUND)
SLOTS = dict.fromkeys([FIRST, AB, LAST], (("A", "B"),)) | {
    AC: (("A", "B", "C"),),
    ELSEWHERE: (("B", "C"),),
}


def adjust(rates, demands, expected=None, topology=LINE, slots=SLOTS, **options):
    adjusted = adjust_rates(
        topology, Settings(**options), splits_of(slots), rates, demands, expected or {}
    )
    return pytest.approx(adjusted)


def test_elastic_rises_round_the_inflation_and_background_gives_way_only_there():
    rates = {FIRST: 100, AB: 200, LAST: 700, ELSEWHERE: 1000}
    demands = {FIRST: 300, AB: inf, LAST: inf, ELSEWHERE: inf}
    assert adjust(rates, demands, {FIRST: 100}) == {FIRST: 100, AB: 600, LAST: 300, ELSEWHERE: 1000}


def test_the_lowest_rate_rises_first_and_none_is_taken_from_elastic():
    assert adjust({AB: 300, AC: 0}, {AB: inf, AC: inf}) == {AB: 450, AC: 450}
    assert adjust({AB: 700, AC: 0}, {AB: inf, AC: inf}) == {AB: 700, AC: 200}
    assert adjust({AB: 900}, {AB: inf, FIRST: inf}) == {AB: 900, FIRST: 0}


def test_background_takes_what_a_flow_gives_up():
    assert adjust({AB: 900, LAST: 100}, {AB: 50, LAST: inf}) == {AB: 50, LAST: 950}


def test_a_flow_without_a_whole_split_gains_nothing():
    broken = LINE.without([("B", "C")])
    assert adjust({AC: 5}, {AC: inf}, topology=broken) == {AC: 5}
    assert adjust({}, {AC: inf}, slots={}) == {AC: 0}
    assert adjust({}, {}) == {}


def test_schemes_keep_their_exemptions():
    assert adjust({}, {AB: inf}, scheme="optimal") == {AB: 1000}
    assert adjust({}, {AB: inf}, scheme="shortest-path") == {AB: inf}


@settings(max_examples=60)
@given(seeds)
def test_rates_fit_and_every_unmet_flow_has_a_bottleneck(seed):
    rng = Random(seed)
    topology = random_network(rng)
    old = random_demands(rng, topology, 15)
    before = fit_slots(topology, solve(problem(topology, old)), Settings(), 40, {})
    demands = {
        flow: rate if flow.cls is INTERACTIVE else rng.choice([rate, rate / 2, rate * 3, inf])
        for flow, rate in old.items()
    }
    after = adjust_rates(topology, Settings(), splits_of(before.slots), before.rates, demands, {})
    mbps = in_mbps(before.slots, after)
    higher, total = utilisation(topology, mbps)
    assert higher <= 0.9 + 1e-7
    assert total <= 1 + 1e-7

    links = {flow: {hop for path in paths for hop in hops(path)} for flow, paths in mbps.items()}
    kept = {flow: min(before.rates[flow], demands[flow]) for flow in demands}
    for cls, share in ((ELASTIC, 0.9), (BACKGROUND, 1.0)):
        load = Counter()
        for flow, paths in mbps.items():
            for path, rate in paths.items():
                if cls is BACKGROUND or flow.cls is not BACKGROUND:
                    load.update(dict.fromkeys(hops(path), rate))
        full = {hop for hop in load if load[hop] > share * topology.link[hop].capacity_mbps - 1e-4}
        members = [flow for flow in demands if flow.cls is cls]
        for flow in members:
            assert (kept[flow] if cls is ELASTIC else 0) <= after[flow] <= demands[flow]
            if after[flow] < demands[flow] - 1e-6:
                # Max-min: on some full link, no flow has been raised past this one.
                past = [f for f in members if after[f] > max(kept[f], after[flow]) + 1e-4]
                assert (links[flow] & full).difference(*(links[f] for f in past))
