import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.te.solver.filling import fill, share_max_min, uses_of


@given(st.integers(0, 10**6))
def test_whoever_falls_short_has_a_full_limit_on_which_no_one_rose_higher(seed):
    rng = np.random.default_rng(seed)
    loads = rng.choice([0, 0, 0.5, 1], (9, 4))
    low, weight = rng.choice([0, 0, 1, 2.5], 9), rng.choice([1, 1, 3], 9)
    high = low + rng.choice([0, 1, 4, 50], 9)
    room = low @ loads + rng.choice([0, 2, 10], 4)
    rate = fill(uses_of(loads), room, high, low, weight)
    assert (low <= rate).all() and (rate <= high).all() and (rate @ loads <= room + 1e-9).all()
    level, full = np.where(rate > low + 1e-9, rate / weight, 0), rate @ loads > room - 1e-9
    highest = (level[:, None] * (loads > 0)).max(axis=0)
    for flow in np.flatnonzero(rate < high - 1e-9):
        assert (full & (loads[flow] > 0) & (highest <= rate[flow] / weight[flow] + 1e-9)).any()


@given(st.lists(st.tuples(st.floats(0, 9), st.floats(0.1, 5)), min_size=1), st.floats(0, 30))
def test_on_one_limit_it_is_the_closed_form(flows, total):
    high, weight = np.array(flows).T
    found = fill(uses_of(np.ones((len(flows), 1))), np.array([total]), high, weight=weight)
    assert found == approx(share_max_min(total, high.tolist(), weight.tolist()), abs=1e-9)
