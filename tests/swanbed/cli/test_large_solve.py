"""What `solve` and `run` say about large problems and poor tunnels."""

import json
from itertools import permutations

import pytest
from typer.testing import CliRunner

from controller.te.allocators import fairness
from controller.te.model import SolverError
from swanbed.cli.main import app
from swanbed.display import allocation
from topos.load import load_topology

THIN = "src,dst,capacity_mbps,delay_ms\nA,B,10,1\nA,C,100,5\nC,B,100,5\n"


def swanbed(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def every_pair(tmp_path):
    pairs = permutations(load_topology("idn-stand-in").sites, 2)
    rows = "".join(f"{src},{dst},{10 * n + 1}\n" for n, (src, dst) in enumerate(pairs))
    (tmp_path / "all.csv").write_text("src,dst,demand_mbps\n" + rows)
    return "solve", "idn-stand-in", tmp_path / "all.csv", "--tunnels", 3


def test_many_flows_are_summed_up_and_json_has_them_all(every_pair, monkeypatch):
    text = swanbed(*every_pair).stdout
    assert text.count(" elastic") == 20
    streamed = json.loads(swanbed(*every_pair, "--json").stdout)
    met = sum(flow["rate_mbps"] == flow["demand_mbps"] for flow in streamed["flows"])
    assert f"of 1,892 flows, and --json prints all. {met:,} get their" in " ".join(text.split())
    monkeypatch.setattr(allocation, "MOST_LISTED", 10**6)
    plain = json.loads(swanbed(*every_pair, "--json").stdout)
    assert streamed | {"solve_seconds": 0} == plain | {"solve_seconds": 0}


def test_the_choice_of_prices_is_told_and_so_is_progress(every_pair, monkeypatch):
    assert "link prices" not in swanbed(*every_pair).stderr
    monkeypatch.setattr(fairness, "MOST_FLOWS_IN_ROUNDS", 1000)
    monkeypatch.setattr(allocation, "QUIET_S", 0)
    said = swanbed(*every_pair).stderr
    assert "shared by link prices" in said
    assert "finding tunnels: 0%" in said
    assert "allocating elastic traffic: 50%" in said


def test_the_time_limit_covers_finding_tunnels(every_pair):
    with pytest.raises(SolverError, match="ended while finding tunnels"):
        swanbed(*every_pair, "--time-limit", 1e-6)


def test_solve_and_run_name_the_option_that_frees_an_allocation(tmp_path):
    (tmp_path / "net.csv").write_text(THIN)
    (tmp_path / "d.csv").write_text("src,dst,demand_mbps\nA,B,50\n")
    (tmp_path / "s.yaml").write_text(
        "topology: net.csv\nduration: 2s\ntraffic: [{src: A, dst: B, demand: 1}]\n"
        "events: [{at: 1s, demand: {src: A, dst: B, demand: 50}}]\n"
    )
    solving = "solve", tmp_path / "net.csv", tmp_path / "d.csv"
    assert "Try --tunnels 15" in swanbed(*solving, "--tunnels", 1).stderr
    assert "hold" not in swanbed(*solving).stderr
    running = "run", tmp_path / "s.yaml", "--simulate", "--out"
    few = swanbed(*running, tmp_path / "few", "--set", "control.tunnels=1")
    assert "Try --set control.tunnels=15" in few.stderr
    assert "hold" not in swanbed(*running, tmp_path / "many").stderr
