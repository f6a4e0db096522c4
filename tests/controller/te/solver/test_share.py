from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.te.solver.filling import share_max_min


def test_examples():
    assert share_max_min(10, [inf, 2, 5], [1, 1, 1]) == [4, 2, 4]
    assert share_max_min(12, [inf, inf], [1, 3]) == [3, 9]
    assert share_max_min(inf, [1, inf, inf], [1, 1, 1]) == [1, inf, inf]
    assert share_max_min(10, [], []) == []


@pytest.mark.parametrize("weights", [[1], [1, 0]])
def test_refuses_bad_weights(weights):
    with pytest.raises(ValueError, match="positive weight"):
        share_max_min(1, [1, 1], weights)


@given(st.floats(0, 500), st.lists(st.tuples(st.floats(0, 100) | st.just(inf), st.floats(0.1, 9))))
def test_whoever_is_short_has_the_highest_level(total, services):
    shares = share_max_min(total, [d for d, _ in services], [w for _, w in services])
    assert sum(shares) == pytest.approx(min(total, sum(d for d, _ in services)))
    levels = [share / weight for share, (_, weight) in zip(shares, services, strict=True)]
    for share, level, (demand, _) in zip(shares, levels, services, strict=True):
        assert share == demand or (share < demand and level == pytest.approx(max(levels)))
