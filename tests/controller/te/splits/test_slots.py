from collections import Counter
from itertools import combinations_with_replacement, groupby, pairwise, product
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.configuration import Configuration
from controller.planning.planner import plan
from controller.settings import Control
from controller.te.model import Settings, rates
from controller.te.schemes import solve
from controller.te.splits.rounding import MOST_TUNNELS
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
            off = exact and abs(installed.slots[flow].count(path) - count * rate / exact)
            assert off < 1 or installed.rates == pytest.approx(rates(after), rel=1e-7)
    assert fit_slots(topology, after, SWAN, count, installed.slots) == installed


def loads(allocation):
    total = Counter()
    for paths in allocation.values():
        for path, mbps in paths.items():
            total.update(dict.fromkeys(pairwise(path), mbps))
    return total


def thin_detours(sites):
    return network(AZ=1000, **{link: 10 for via in sites for link in ("A" + via, via + "Z")})


@pytest.mark.parametrize("scheme", ["tm", "ted"])
@pytest.mark.parametrize("sites", ["BC", "BCDEFGHI"])
def test_a_slot_stays_off_a_link_that_is_too_thin_for_it(scheme, sites):
    topology, flow = thin_detours(sites), Flow("A", "Z")
    update = plan(topology, Control(scheme=scheme), Configuration(), {}, {flow: 500}, {})
    assert update.steps[-1].configuration.slots == {flow: (tuple("AZ"),) * 40}
    assert update.after == {flow: pytest.approx(500)}


def test_an_overload_that_cannot_be_avoided_does_not_excuse_another():
    topology = network(AB=999, AC=2, BC=2, AD=2, BD=2, AE=2, BE=2, XY=50, XZ=50, YZ=50)
    allocation = {AB: tunnels(AB=25, ACB=2, ADB=2, AEB=2), Flow("X", "Y"): tunnels(XY=50, XZY=50)}
    assert fit_slots(topology, allocation, SWAN, 11, {}, False).slots[AB] == (DIRECT,) * 11


def test_a_pinned_split_takes_no_other_tunnel_and_a_free_one_no_dead_one():
    def slots(topology, pinned):
        allocation = {AB: tunnels(AB=100, ACB=100, ADB=0)}
        return set(fit_slots(topology, allocation, SWAN, 3, {}, False, pinned).slots[AB])

    whole = network(AB=100, AC=100, BC=100, AD=100, BD=100)
    assert slots(whole, ()) == {DIRECT, AROUND, tuple("ADB")}
    assert slots(whole, [AB]) == slots(whole.without({("D", "B")}), ()) == {DIRECT, AROUND}


def test_a_scheme_keeps_the_overload_that_its_exact_splits_have():
    topology = network(AB=10, AC=999, BC=999)
    installed = fit_slots(topology, {AB: tunnels(AB=51.5, ACB=48.5)}, SWAN, 40, {}, False)
    assert Counter(installed.slots[AB]) == {DIRECT: 20, AROUND: 20}


def test_more_thin_links_than_one_program_holds_are_all_spared():
    links, allocation = {}, {}
    for first in range(0x4E00, 0x4E00 + 6 * MOST_TUNNELS // 2, 6):
        a, z, *detours = map(chr, range(first, first + 6))
        links |= {a + z: 1000} | {link: 10 for via in detours for link in (a + via, via + z)}
        allocation[Flow(a, z)] = {(a, z): 460.0} | {(a, via, z): 10.0 for via in detours}
    installed = fit_slots(network(**links), allocation, SWAN, 40, {}, False)
    assert installed.slots == {flow: (flow.pair,) * 40 for flow in allocation}


@settings(max_examples=300)
@given(seeds, st.sampled_from(["at will", "limited", "interactive"]))
def test_rounding_adds_no_overload_if_any_assignment_of_slots_adds_none(seed, hosts):
    rng = Random(seed)
    count, cls = rng.randint(2, 4), INTERACTIVE if hosts == "interactive" else AB.cls
    allocation = {}
    for src in "ABC":
        shares = [rng.uniform(1, 9), rng.uniform(1, 9), rng.uniform(1, 9)]
        if hosts != "limited" and rng.random() < 0.3:
            shares[0] = 0.0
        allocation[Flow(src, "Z", cls)] = dict(zip(product(src, "UVW", "Z"), shares, strict=True))
    exact, least = loads(allocation), 0.9 if hosts == "at will" else 1
    capacity = {link: max(mbps, 1) * rng.uniform(least, 1.3) for link, mbps in exact.items()}
    capacity |= {link: 99 for link in exact if link[1] != "Z" and rng.random() < 0.7}
    topology = network(**{a + b: mbps for (a, b), mbps in capacity.items()})

    def fits(slots):
        rounded = loads(in_mbps(slots, rates(allocation)))
        return all(mbps <= max(capacity[k], exact[k]) * (1 + 1e-7) for k, mbps in rounded.items())

    def fit(current):
        return fit_slots(
            topology, allocation, Settings(scratch=0), count, current, hosts != "at will"
        )

    choices = (combinations_with_replacement(paths, count) for paths in allocation.values())
    possible = any(fits(dict(zip(allocation, each, strict=True))) for each in product(*choices))
    installed = fit({})
    assert fits(installed.slots) == possible
    if possible:
        assert installed.rates == pytest.approx(rates(allocation))
        assert fit(installed.slots) == installed
