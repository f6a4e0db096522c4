from dataclasses import replace
from math import inf
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.central.monitor import HISTORY, Monitor, estimate
from controller.ipc.protocol import Claim, Counter
from controller.ipc.spec import Receiver
from controller.te.model import rates
from controller.te.schemes import solve
from tests.controller.te.networks import network, problem
from topos.model import Flow, TrafficClass


@pytest.mark.parametrize(
    ("history", "answer"),
    [
        ([], (0, 0)),
        ([7], (7, 7)),
        ([10, 20, 30], (30, 40)),
        ([30, 20, 10], (10, 10)),
        ([10, 20, 10], (10, 30)),
    ],
)
def test_examples(history, answer):
    assert estimate(history) == answer


@pytest.mark.parametrize(("steady_periods", "inflated"), [(12, True), (13, False)])
def test_old_errors_are_forgotten(steady_periods, inflated):
    claim = Claim("default", Flow("A", "B", TrafficClass.INTERACTIVE))
    monitor = Monitor([Receiver(claim, 1)], scale=1)
    for now, mbit in enumerate([0, *range(0, 50 * steady_periods + 1, 50)]):
        monitor.observe([Counter(switch="s1", address=1, bytes=mbit * 125_000)], {}, now)
    expected, with_margin = monitor.estimates()[claim]
    assert (expected, with_margin > 50) == (50, inflated)


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=30))
def test_inflation_is_never_negative(history):
    expected, inflated = estimate(history)
    assert history[-1] == expected <= inflated


def test_inflation_covers_most_of_the_noise_that_the_mean_misses():
    rng = Random(1)
    usage = [rng.gauss(100, 10) for _ in range(400)]
    covered = [
        [usage[t] <= guess for guess in estimate(usage[t - HISTORY : t])] for t in range(20, 400)
    ]
    by_mean, by_inflated = (sum(column) / len(covered) for column in zip(*covered, strict=True))
    assert by_mean < 0.6
    assert by_inflated > 0.93


@pytest.mark.parametrize("scheme", ["swan", "optimal"])
def test_only_background_may_use_the_inflation(scheme):
    first, second, last = (Flow("A", "B", cls) for cls in TrafficClass)
    demands = {first: 300, second: inf, last: inf}
    inflated = problem(network(AB=1000), demands, scheme=scheme, scratch=0)
    assert rates(solve(inflated)) == {first: 300, second: 700, last: 0}
    allocation = solve(replace(inflated, expected={first: 100}))
    assert rates(allocation) == {first: 100, second: 700, last: 200}
