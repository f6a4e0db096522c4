import networkx as nx
import pytest

from experiments.papers.harness import examples
from experiments.papers.harness.lab import Lab
from experiments.papers.ted import packets, study
from experiments.papers.ted.cases import delivered_mbps
from tests.emulation import trusted
from tests.papers import entry_of
from topos.model import Flow


def test_zopt_uses_every_path():
    ring = examples.network("ring", {"A-B": 10, "A-C C-B": 30})
    assert study.optimal_utilisation(ring, {Flow("A", "B"): 60}) == pytest.approx(1.5)


def test_no_paths_beat_zopt_and_ecmps_can_fall_short(tmp_path):
    lab = Lab(tmp_path)
    matrices = [study.Matrix(study.network(study.GSCALE), seed) for seed in range(10)]
    arms = study.arms(study.GSCALE, lab)
    ratios = {arm.algorithm: study.survey(arm, matrices)["ratios"] for arm in arms}
    assert min(map(min, ratios.values())) == pytest.approx(1)
    assert max(ratios["ecmp"]) > 1.1
    assert max(max(arm.entries()) for arm in arms) <= 264


@pytest.mark.parametrize(("name", "gain"), [("ted-fig1", 2), ("ted-fig3", 2900 / 2600)])
def test_the_examples_give_what_arithmetic_does(name, gain, tmp_path):
    result = entry_of(Lab(tmp_path / name))
    assert result["error"] is None
    assert {row["key"]: row["mean"] for row in result["rows"]}["gain"] == pytest.approx(gain)


def test_a_pair_on_cernet_has_one_path_only_if_a_bridge_parts_it():
    cernet = study.network(study.CERNET)
    parts = list(nx.k_edge_components(nx.Graph(list(cernet.link)), 2))
    for pair, paths in study.PathSet(cernet, "ted", 1).tunnels.items():
        assert (len(paths) > 1) == any(set(pair) <= part for part in parts)


@pytest.mark.parametrize("figure", range(7, 13))
def test_each_experiment_runs_to_its_plot(figure, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "CERNET", "Abilene")  # Cernet's 41 sites would take a minute
    monkeypatch.setattr(study, "ABROAD", ())
    name = f"ted-fig{figure}"
    result = entry_of(Lab(tmp_path / name, quick=True))
    assert result["error"] is None
    assert (tmp_path / name / "plot.png").exists()
    for row in result["rows"]:
        if row["kind"] == "effect":  # even on one small repeat, the control is on the wrong side
            better = row["mean"] - row["control"]["mean"]
            assert (better > 0) if row["least"] is not None else (better < 0), row["key"]


@pytest.mark.virtual
def test_on_packets_ted_delivers_what_its_model_does(tmp_path):
    scenario = packets.scenario_of("ted", 1).lasting(1).with_emulation(scale=packets.SCALE)
    results = trusted(scenario, tmp_path, "virtual")
    assert results.summary["fidelity"]["verdict"] == "valid"
    [modelled] = delivered_mbps("ted", 1, [packets.matrix_of(1)])
    assert results.throughput_mbps().sum() == pytest.approx(modelled, rel=0.01)
