import json
import random

import pytest
from matplotlib.figure import Figure

from controller.te.model import Problem
from controller.te.schemes import find_tunnels
from experiments.papers.harness.lab import Lab
from experiments.papers.kuijia import fig4, fig8
from swanbed.cli.solve import solve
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
    assert list(fig4.losses_percent(problem).values()) == pytest.approx([100 / 3] * 3)


def test_fig4_on_a_small_graph(monkeypatch, tmp_path):
    assert len(fig4.random_network(random.Random(1), 100, 200).links) == 400
    for name, value in {"SITES": 12, "LINKS": 24, "PAIRS": 6}.items():
        monkeypatch.setattr(fig4, name, value)
    trial = fig4.measure(Lab(tmp_path, quick=True))
    assert trial.values["ratio"] > 1 and trial.values["gap"] > 0
    fig4.plot(Figure(), trial.data)


def test_the_pipeline_saves_what_the_paper_reports(tmp_path):
    trial = fig8.measure(Lab(tmp_path))
    assert trial.values["controller"] >= 0.38
    assert trial.values["controller-lean"] < trial.values["controller"]
    assert 0 < trial.values["slope"] < 1
    fig8.plot(Figure(), [{"repeat": 1, **row} for row in trial.data])


def test_solve_shows_the_price_of_ffc(tmp_path, capsys):
    net, demands = tmp_path / "net.csv", tmp_path / "demands.csv"
    net.write_text("src,dst,capacity_mbps,delay_ms\nA,B,100,1\nA,C,100,1\nC,B,100,1\n")
    demands.write_text("src,dst,demand_mbps\nA,B,160\n")
    solve(str(net), str(demands), {"scheme": "ffc"}, True)
    assert json.loads(capsys.readouterr().out)["ffc"] == {
        "failures": 1,
        "unprotected_mbps": 160,
        "forgone_mbps": 60,
        "idle_capacity_mbps": 150,
        "total_capacity_mbps": 600,
    }
    solve(str(net), str(demands), {"scheme": "ffc"}, False)
    text = " ".join(capsys.readouterr().out.split())
    assert "150 Mbit/s of link capacity idle (25.0%)" in text and "(37.5%)" in text
