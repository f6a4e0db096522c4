"""The advice, the scale and the estimate of a run share one allocation."""

from controller.planning.planner import reread_schemes
from experiments.emulation.scale import estimate, scale_of_run
from experiments.loader.file import parse_scenario
from swanbed.cli import advice
from tests.emulation import LINE, write

SCHEME = """
from swanbed import Scheme

def allocate(problem):
    with open("calls", "a") as calls:
        calls.write("call ")
    return {flow: {problem.tunnels[flow.pair][0]: %d} for flow in problem.demands}

SCHEME = Scheme(allocate, seeks="throughput")
"""
SCENARIO = """
duration: 10s
control: {scheme: mine.py}
emulation: {clock: virtual}
traffic: [{src: A, dst: C, demand: 900}]
"""


def test_it_is_solved_once_and_again_when_the_scheme_is_edited(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    walls_s = []
    for calls, mbps in enumerate((900, 100), 1):
        (tmp_path / "mine.py").write_text(SCHEME % mbps)
        reread_schemes()
        scenario = parse_scenario(write(tmp_path, SCENARIO, LINE), "test", tmp_path)
        advice.before_run(scenario)
        walls_s.append(estimate(scenario, scale_of_run(scenario, live=False))["wall_s"])
        assert len((tmp_path / "calls").read_text().split()) == calls
    assert walls_s[0] > walls_s[1]
