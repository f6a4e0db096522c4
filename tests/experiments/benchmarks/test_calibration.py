"""The quick part of the calibration."""

import pytest

from experiments.batch.runner import Batch
from experiments.batch.store import Store
from experiments.benchmarks.calibration import DEGRADED, NO_FIGURE, RIGHT, Way, cells
from experiments.benchmarks.known_answers import experiments
from experiments.benchmarks.model import WRONG
from tests.paths import ROOT

KNOWN = {known.name: known for known in experiments(100)}


def cell(known, way, folder, runs=1):
    with Batch(Store(folder, "rows", "benchmark")) as batch:
        [metric] = cells([known], way, batch)
    assert len(batch.ran) == runs
    return metric


@pytest.mark.parametrize("name", KNOWN)
def test_the_simulator_is_right_or_gives_no_figure(tmp_path, name):
    expected = NO_FIGURE if "full queue" in name else RIGHT
    assert cell(KNOWN[name], Way("simulated", 100), tmp_path).verdict == expected


@pytest.mark.virtual
@pytest.mark.parametrize(
    ("name", "scale", "verdict"),
    [
        ("two full links into a third", 1, RIGHT),
        ("a full queue of 200 packets", 1, RIGHT),
        ("a full queue of 200 packets", 0.05, NO_FIGURE),
        ("traffic lost on a cut link", 1, RIGHT),
        ("TCP's square-root law", 1, RIGHT),
        ("TCP's square-root law", 0.05, DEGRADED),
        ("slow start", 1, RIGHT),
        ("slow start", 0.05, DEGRADED),
    ],
)
def test_packets_are_right_or_not_valid(tmp_path, name, scale, verdict):
    assert cell(KNOWN[name], Way("virtual", 100, scale), tmp_path).verdict == verdict


def test_a_wrong_figure_is_caught_and_a_finished_cell_is_not_run_again(tmp_path):
    known, way = KNOWN["strict priority"], Way("simulated", 100)
    assert cell(known, way, tmp_path).verdict == RIGHT
    assert cell(known._replace(answer=42), way, tmp_path, runs=0).verdict == WRONG


def test_the_manual_has_every_experiment_with_its_source():
    page = (ROOT / "docs/calibration.md").read_text()
    assert [
        name for name, known in KNOWN.items() if name not in page or known.source not in page
    ] == []
