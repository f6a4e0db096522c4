from types import SimpleNamespace

import numpy as np
import pytest

from experiments.papers.swan import fig2, fig13
from experiments.papers.swan.admissible import MPLS, OPTIMAL, READINGS, SWAN, admissible
from tests.controller.te.networks import BACKGROUND, network, problem
from topos.model import Flow, Matrices


class Study(SimpleNamespace):
    __hash__, __eq__ = object.__hash__, object.__eq__


def study(topology, flows, rows):
    tunnels = problem(topology, dict.fromkeys(flows, 1)).tunnels
    traffic = Matrices(tuple(flows), np.array(rows, float), 300)
    return Study(topology=topology, tunnels=tunnels, traffic=traffic)


def test_greedy_routing_takes_twice_the_hops():
    unsplit = fig2.GREEDY.model_copy(update={"tunnels": 1})
    for settings, hops in ((unsplit, [3, 5, 2]), (fig2.GLOBAL, [3, 1, 1])):
        allocation = fig2.as_flows_arrive(settings).values()
        assert [len(path) - 1 for each in allocation for path in each if each[path]] == hops


def test_every_scheme_gains_if_a_burst_can_wait():
    rows = [[100]] * 3 + [[500]]  # a mean of 200, on two paths of 100
    burst = study(network(AB=100, AC=100, BC=100), [Flow("A", "B")], rows)
    arms = (OPTIMAL, SWAN, MPLS)
    waiting, lost = ([admissible(burst, arm, 4, how) for arm in arms] for how in READINGS)
    assert [each.scale for each in waiting[:2]] == pytest.approx([1, 0.9], rel=0.012)
    assert 0.5 < waiting[2].scale <= 1  # a backlog shows MPLS TE that it needs the second path
    # Else the burst needs both paths, less SWAN's scratch. Unforeseen, it has only one.
    assert [each.scale for each in lost] == pytest.approx([0.4, 0.36, 0.2], rel=0.012)
    # The burst leaves 270 waiting, then 180, 90 and 0, where 180 arrive in five minutes.
    assert waiting[1].wait_min == pytest.approx(5 * 135 / 180, rel=0.03)


def test_a_queue_shares_by_what_is_offered_and_not_fairly():
    flows = [Flow("A", "C", BACKGROUND), Flow("B", "C", BACKGROUND)]
    shared = study(network(AB=1000, BC=100), flows, [[150, 50]] * 4)
    assert fig13.deviations_percent(shared, MPLS, 1, 1) == pytest.approx([50, 50])


def test_no_scheme_beats_the_optimum_by_missing_its_worst_interval():
    """A's link is the limit while A sends 400. The steepest rises are C's, which has room."""
    a, c = [100, 200, 300, 400, 300, 200, *[100] * 6], [*[10] * 7, 900, 10, 10, 10, 900]
    flows = [Flow("A", "B"), Flow("C", "B")]
    day = study(network(AB=500, BC=50_000), flows, np.transpose([a, c]))
    best, mpls = (admissible(day, arm, 2, "lost").scale for arm in (OPTIMAL, MPLS))
    assert mpls <= 1.01 * best
