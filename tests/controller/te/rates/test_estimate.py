from dataclasses import replace
from math import inf
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.te.model import rates
from controller.te.rates.estimate import estimate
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


def test_old_errors_are_forgotten():
    assert estimate([0, 50, 50, 50], window=2) == (50, 50)
    assert estimate([0, 50, 50, 50], window=3)[1] > 50


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=30))
def test_inflation_is_never_negative(history):
    expected, inflated = estimate(history)
    assert history[-1] == expected <= inflated


def test_inflation_covers_most_of_the_noise_that_the_mean_misses():
    rng = Random(1)
    usage = [rng.gauss(100, 10) for _ in range(400)]
    covered = [[usage[t] <= guess for guess in estimate(usage[:t])] for t in range(20, 400)]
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
