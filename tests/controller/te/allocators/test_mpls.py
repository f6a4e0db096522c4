from dataclasses import replace

import pytest

from controller.configuration import Configuration
from controller.planning import planner
from controller.settings import Control
from controller.te.schemes import solve
from tests.controller.te.networks import ELASTIC, INTERACTIVE, network, problem, tunnels
from topos.model import Flow

TRIANGLE = network(AB=100, AC=100, BC=100)
AB = Flow("A", "B")


def routed(demands, topology=TRIANGLE, lsps=None, scheme="mpls-te", **state):
    allocation = solve(replace(problem(topology, demands, scheme=scheme, tunnels=lsps), **state))
    return {f: {p: mbps for p, mbps in held.items() if mbps} for f, held in allocation.items()}


def test_several_lsps_carry_what_one_cannot():
    assert routed({AB: 160})[AB] == tunnels(AB=100, ACB=60)
    assert routed({AB: 160}, lsps=1)[AB] == tunnels(AB=160)


def test_a_higher_class_preempts_and_an_equal_one_does_not():
    topology = network(AB=100, AC=100, BC=100, DA=100)
    held = {AB: tunnels(AB=100)}
    for cls, moved in ((INTERACTIVE, "ACB"), (ELASTIC, "AB")):
        demands = {Flow("D", "B", cls): 100, AB: 100}
        assert routed(demands, topology, 1, previous=held)[AB] == {tuple(moved): 100}


def test_reoptimisation_takes_a_path_that_has_become_free():
    assert routed({AB: 80}, previous={AB: tunnels(ACB=80)})[AB] == tunnels(AB=80)


def test_an_lsp_leaves_a_failed_link():
    broken = TRIANGLE.without([("A", "B"), ("B", "A")])
    assert routed({AB: 80}, broken, previous={AB: tunnels(AB=80)})[AB] == tunnels(ACB=80)


def test_what_cannot_be_reserved_takes_the_widest_path():
    assert routed({AB: 90}, network(AB=10, AC=80, BC=80), 1)[AB] == tunnels(ACB=90)


@pytest.mark.parametrize("scheme", ["mpls-te", "swan-no-rate-control"])
def test_the_estimate_is_the_highest_of_three_periods(scheme):
    def after(*past):
        return routed({AB: 160}, scheme=scheme, history=[{AB: mbps} for mbps in past])[AB]

    assert after(160, 10, 10) == after() != tunnels(AB=160)
    assert after(160, 10, 10, 10) == after(0) == tunnels(AB=160)


def test_the_planner_passes_on_the_state():
    topology, late = network(AB=100, AC=100, BC=100, DA=100), Flow("D", "B")
    control, both = Control(scheme="mpls-te", tunnels=1), {late: 100, AB: 100}

    def plan(current, rates, demands, **more):
        update = planner.plan(topology, control, current, rates, demands, {}, **more)
        return update.steps[-1].configuration

    first = plan(Configuration(), {}, {AB: 100})
    assert set(plan(first, {AB: 100}, both).slots[AB]) == {("A", "B")}
    assert set(plan(Configuration(), {}, both).slots[AB]) == {("A", "C", "B")}
    quiet = [dict.fromkeys(both, 1)]
    assert set(plan(Configuration(), {}, both, history=quiet).slots[AB]) == {("A", "B")}
