import json
import random

import pytest
from matplotlib.figure import Figure

from controller.te.model import Problem
from controller.te.schemes import find_tunnels
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data
from experiments.papers.kuijia import fig4, fig8, paper_tables
from experiments.papers.kuijia.centre import central_allocation
from swanbed.cli.main import app
from tests.papers import trial_of
from topos.model import Flow

VIA_2, DIRECT, VIA_3 = ("s1", "s2", "s4"), ("s1", "s4"), ("s1", "s3", "s4")


@pytest.mark.parametrize(
    "rates, original, recomputed",
    [((800, 800, 800), 400, 400), ((600, 900, 100), 160, 600), ((900, 0, 0), 900, 900)],
)
def test_what_weights_save_on_four_switches(rates, original, recomputed):
    allocation = {Flow("s1", "s4"): dict(zip((VIA_2, DIRECT, VIA_3), rates, strict=True))}
    after = fig4.Aftermath.of(fig8.FOUR_SWITCHES, allocation, ("s4", "s2"))
    assert after.saved_by_original_mbps() == pytest.approx(original)
    assert after.saved_by_recomputed_mbps() == pytest.approx(recomputed)


def test_a_full_network_loses_its_victims():
    tunnels = find_tunnels(fig8.FOUR_SWITCHES, [("s1", "s4")], fig4.SETTINGS)
    problem = Problem(fig8.FOUR_SWITCHES, {Flow("s1", "s4"): 3000}, tunnels, fig4.SETTINGS)
    losses = list(fig4.losses_percent(problem).values())
    assert losses == pytest.approx([100 / 3] * 3, rel=1e-4)  # the barrier leaves a little room


# At 900, the x of two links and the y of one have 1/x - 2/(1000 - x) = 1/y - 1/(1000 - y).
@pytest.mark.parametrize(("demand", "x", "y"), [(900, 263.33, 373.35), (5000, 1000, 1000)])
def test_the_central_allocation_is_the_centre_of_the_optima(demand, x, y):
    flow, tunnels = Flow("s1", "s4"), [VIA_2, DIRECT, VIA_3]
    problem = Problem(fig8.FOUR_SWITCHES, {flow: demand}, {flow.pair: tunnels}, fig4.SETTINGS)
    rates = central_allocation(problem)[flow]
    assert list(rates.values()) == pytest.approx([x, y, x], rel=1e-4)


@pytest.mark.parametrize(
    ("design", "fields"),
    # Each way has an ingress with two entries of 3 fields, a transit switch and an egress.
    [("replicated", 2 * (6 + 2 * 2 * 5)), ("decomposed", 2 * (6 + 2 * 4) + 3 * 2 * 2)],
)
def test_the_papers_tables_for_one_tunnel_and_two_priorities(design, fields):
    assert paper_tables.count_fields([VIA_2], 2, design) == fields


def test_fig4_on_a_small_graph(monkeypatch, tmp_path):
    assert len(fig4.random_network(random.Random(1), 100, 200).links) == 400
    for name, value in {"SITES": 12, "LINKS": 24, "PAIRS": 6}.items():
        monkeypatch.setattr(fig4, name, value)
    trial = trial_of(fig4.EXPERIMENT, Lab(tmp_path / "fig4", quick=True))
    assert trial.values["no failover ratio"] > trial.values["ratio"] > 1
    assert trial.values["no failover gap"] > trial.values["gap"] > 0
    fig4.plot(Figure(), Data(trial.data))


def test_the_pipeline_saves_what_the_paper_reports(tmp_path):
    trial = trial_of(fig8.EXPERIMENT, Lab(tmp_path / "fig8"))
    assert trial.values["controller"] >= 0.38
    assert trial.values["controller-lean"] < trial.values["controller"]
    assert 0 < trial.values["slope"] < 1
    assert trial.values["paper slope"] < trial.values["greedy slope"] < 1
    assert trial.values["paper saving"] > trial.values["one priority"]
    fig8.plot(Figure(), Data({"repeat": 1, **row} for row in trial.data))


def test_solve_shows_the_price_of_ffc(tmp_path, capsys):
    net, demands = tmp_path / "net.csv", tmp_path / "demands.csv"
    net.write_text("src,dst,capacity_mbps,delay_ms\nA,B,100,1\nA,C,100,1\nC,B,100,1\n")
    demands.write_text("src,dst,demand_mbps\nA,B,160\n")
    app(["solve", str(net), str(demands), "--scheme", "ffc", "--json"], standalone_mode=False)
    assert json.loads(capsys.readouterr().out)["ffc"] == {
        "failures": 1,
        "unprotected_mbps": 160,
        "forgone_mbps": 60,
        "idle_capacity_mbps": 150,
        "total_capacity_mbps": 600,
    }
    app(["solve", str(net), str(demands), "--scheme", "ffc"], standalone_mode=False)
    text = " ".join(capsys.readouterr().out.split())
    assert "150 Mbit/s of link capacity idle (25.0%)" in text and "(37.5%)" in text
