"""A scheme that fails in the middle of a run."""

import pytest

import swanbed
from experiments import deadline
from experiments.sweep.measures import measure
from swanbed.cli.run import Options, run
from tests.emulation import DIAMOND, write
from topos.errors import SwanbedError

SCHEME = """
import time
def allocate(problem):
    if len(problem.topology.links) < 8:
        %s
    return {flow: {problem.tunnels[flow.pair][0]: d} for flow, d in problem.demands.items()}
"""
SCENARIO = """
duration: 2.5s
control: {scheme: mine.py}
emulation: {scale: 0.004}
traffic: [{src: A, dst: D, protocol: udp, demand: 500}]
events: [{at: 1s, link_down: [C, D]}]
"""
FAULTS = {
    "raise KeyError('my bug')": "my bug",
    "time.sleep(1e5)": "no answer",
    "return {flow: {problem.tunnels[flow.pair][0]: -1} for flow in problem.demands}": "-1",
}


@pytest.mark.parametrize(
    ("fault", "simulate"),
    [(fault, True) for fault in FAULTS]
    + [pytest.param(fault, False, marks=pytest.mark.virtual) for fault in [*FAULTS][:2]],
)
def test_it_degrades_and_fails_the_run_and_is_named(tmp_path, monkeypatch, fault, simulate):
    monkeypatch.setattr(deadline, "SCHEME_S", 3)
    write(tmp_path, SCENARIO, DIAMOND)
    (tmp_path / "mine.py").write_text(SCHEME % fault)
    options = Options(tmp_path / "run", simulate=simulate, allow_code=True, allow_degraded=True)
    with pytest.raises(SwanbedError, match=FAULTS[fault]):
        run(str(tmp_path / "scenario.yaml"), options)
    results = swanbed.read(tmp_path / "run")
    assert (results.summary["fidelity"]["verdict"], results.measured_s) == ("degraded", 2.5)
    for name in ("summary.json", "report.html"):
        assert "the allocation stays as it is" in (results.folder / name).read_text()
    assert measure(results)["status"] == "failed"
