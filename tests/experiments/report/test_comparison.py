"""Any two stored runs compare."""

from itertools import permutations

import pytest

from experiments.report.comparison import differences
from swanbed import api
from tests.paths import STORED

REAL, VIRTUAL = STORED / "format-1/failover", STORED / "format-1-later/emulated"
SIMULATED = STORED / "format-1-later/simulated"


def differing(*runs):
    return {key: cells for key, *cells in differences(runs).rows}


@pytest.mark.parametrize(("a", "b"), list(permutations((REAL, VIRTUAL, SIMULATED), 2)))
def test_runs_of_any_clock_mode_and_release_compare(tmp_path, a, b):
    assert "2 runs compared" in api.report(a, b, out=tmp_path / "page.html").read_text()


def test_the_clocks_are_named():
    assert differing(api.read(VIRTUAL), api.read(REAL))["emulation.clock"] == ["virtual", "real"]


@pytest.mark.parametrize(
    ("section", "key", "value", "cells"),
    [
        ("control", "parameters", {"beta": "0.9"}, ['{"beta": "0.9"}', "{}"]),
        ("emulation", "queue_s", 0.01, ["0.01", "default"]),
        ("emulation", "queue_bytes", 9000, ["9000", "default"]),
        ("emulation", "udp_queue_s", 0.5, ["0.5", "default"]),
    ],
)
def test_a_setting_that_only_one_run_stores_is_shown_in_either_order(section, key, value, cells):
    one, other = api.read(SIMULATED), api.read(SIMULATED)
    one.summary["scenario"][section][key] = value
    del one.scenario
    assert differing(one, other) == {f"{section}.{key}": cells}
    assert differing(other, one) == {f"{section}.{key}": cells[::-1]}
