from itertools import product
from math import inf

import pytest

from controller.te import held_back as module
from controller.te.held_back import held_back
from controller.te.schemes import solve
from tests.controller.te.networks import network, problem, tunnels
from topos.model import Flow

AZ = Flow("A", "Z")
# Sixteen quick paths share the link AB, and one slow path does not.
FANS = {a + b: 100 for a, b in [*product("BG", "CDEF"), *product("GZ", "HIJK")]}
FANNED = network(AB=100, AY=(100, 50), YZ=100, **FANS)
# The largest set of paths that share no link takes the thin links, and misses the wide A–B–C–Z.
CROSSED = network(AB=100, BC=(100, 5), CZ=100, AC=10, BZ=10)


def advice(topology, demands, pinned=None, **options):
    asked = problem(topology, demands, pinned, **options)
    return held_back(asked, solve(asked))


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("demand", [150, inf])
def test_quick_tunnels_on_one_link_are_named_and_the_remedy_works(monkeypatch, large, demand):
    if large:
        monkeypatch.setattr(module, "MOST_TO_COMPARE", 0)
    cost, remedy = advice(FANNED, {AZ: demand}, paths="k-shortest")
    assert remedy == {"paths": "mixed"}
    best = min(demand, 180)
    assert (f"{best - 90} Mbit/s more" if large else "carry 90 Mbit/s") in cost
    assert large or cost.endswith(str(best))
    assert advice(FANNED, {AZ: demand}, **remedy) is None


@pytest.mark.parametrize("scheme", ["ted", "tm", "tm-z"])
def test_teds_paths_are_judged_by_utilisation(scheme):
    cost, remedy = advice(CROSSED, {AZ: 55}, scheme=scheme)
    assert "to 275% at best, and other paths would need 50%" in cost
    assert remedy == {"paths": "mixed", "tunnels": 15}
    assert advice(CROSSED, {AZ: 55}, scheme=scheme, **remedy) is None


def test_too_few_tunnels_and_too_few_rules_are_told_apart():
    assert advice(FANNED, {AZ: 150}, tunnels=1).remedy == {"tunnels": 15}
    assert advice(FANNED, {AZ: 150}, rule_limit=1, rule_scratch=0).remedy == {"rule_limit": 2}


def test_nothing_is_said_of_a_full_network_a_pin_protection_or_a_baseline():
    assert advice(network(AB=10, BZ=10), {AZ: 50, Flow("A", "B"): 50}) is None
    assert advice(FANNED, {AZ: 150}, {AZ: tunnels(AYZ=1)}) is None
    assert advice(FANNED, {AZ: 150}, scheme="ffc") is None
    assert advice(FANNED, {AZ: 150}, scheme="shortest-path") is None
