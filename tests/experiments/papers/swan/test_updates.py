"""The measures behind SWAN's Figures 14 to 18, on cases small enough to work out by hand."""

import pickle
from dataclasses import replace
from functools import cache

import cloudpickle
import pytest

from controller.configuration import Configuration
from controller.distance import control_delays_s
from controller.te.model import Problem, Settings, rates
from controller.te.schemes import solve
from experiments.papers.harness.examples import network, throughput
from experiments.papers.harness.lab import Lab
from experiments.papers.swan import fig15, fig16, fig18
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.study import Study
from experiments.papers.swan.update_timeline import overload, step_s
from tests.papers import entry_of
from topos.model import Flow, TrafficClass

SWAP = network("swap", {"A-U A-L B-U B-L U-D L-D": 1500})
AU, AL, BU, BL = (tuple(path) for path in ("AUD", "ALD", "BUD", "BLD"))
A, B = Flow("A", "D"), Flow("B", "D", TrafficClass.BACKGROUND)
OLD = Configuration(slots={A: (AU, AU), B: (BL, BL)})
HALF = Configuration(slots={A: (AU, AL), B: (BL, BU)})
NEW = Configuration(slots={A: (AL, AL), B: (BU, BU)})
RATES = {A: 1000, B: 1000}


def test_a_step_lasts_until_the_slowest_switch_has_answered():
    assert step_s(OLD, NEW, {"A": 0.01, "B": 0.05, "D": 9}) == pytest.approx(0.102)
    assert step_s(OLD, OLD, {"A": 0.01}) == 0


def test_a_one_shot_swap_overloads_a_link_until_the_far_switch_follows():
    found = overload(SWAP, [OLD, NEW], RATES, {"B": 0.08})
    link = list(SWAP.link).index(("L", "D"))
    assert found.peak[1, link] == found.peak.sum() == pytest.approx(1 / 3)
    assert found.excess_mb[1, link] == found.excess_mb.sum() == pytest.approx(500 * 0.08 / 8)


@pytest.mark.parametrize(("steps", "delays_s"), [([OLD, HALF, NEW], {"B": 0.08}), ([OLD, NEW], {})])
def test_a_swap_in_halves_or_at_one_instant_overloads_nothing(steps, delays_s):
    found = overload(SWAP, steps, RATES, delays_s)
    assert found.peak.max() == found.excess_mb.max() == 0


def test_old_splits_cannot_follow_a_demand_that_grows():
    problem = Problem(SWAP, {A: 2000}, {A.pair: [AU, AL]}, Settings(scratch=0))
    assert throughput(solve(problem)) == pytest.approx(2000)
    for old in ({AU: 0, AL: 700}, {AU: 0, AL: 0}):
        assert rates(fig18.on_old_splits(problem, {A: old})) == pytest.approx({A: 1500})


def test_the_loss_of_a_period_is_the_mean_over_its_ages():
    lost = fig18.loss_by_period({1: 2.0, 19: 38.0})
    assert (lost[5], lost[10], lost[100]) == pytest.approx((0, 1, 19))


def test_rules_are_counted_at_the_fullest_switch():
    problem = Problem(SWAP, {A: 3000}, {A.pair: [AU, AL]}, Settings(scratch=0, rule_scratch=0))
    assert fig16.k_shortest_curve(problem, 3000)[:2] == [(1, 50), (2, 100)]
    assert fig16.dynamic_curve(problem, 3000) == [(1, 50), (2, 100)]


def test_staged_updates_keep_the_bound_where_one_shot_ones_do_not():
    study = Study("idn-stand-in", 1, pairs=30)
    delays_s = control_delays_s(study.topology, None)
    found = [fig15.arms(study.topology, change, delays_s) for change in study.changes(6)]
    assert max(arms["staged"].peak[0].max() for arms in found) == 0
    assert max(arms["staged"].peak[1].max() for arms in found) <= 1 / 9 + 1e-6
    assert max(arms["one-shot"].peak[1].max() for arms in found) > 1 / 9


def test_demand_that_an_update_leaves_unmet_is_in_the_next():
    study = Study("gscale", 1, pairs=4)
    study.traffic = study.traffic.scaled(3)
    first, second = study.changes(2)
    for flow, mbps in study.traffic[2].items():
        waits = flow.cls != TrafficClass.INTERACTIVE
        unmet = first.demands[flow] - first.update.after[flow]
        assert second.demands[flow] == pytest.approx(mbps + waits * max(0, unmet))
    assert sum(second.demands.values()) > 1.2 * sum(study.traffic[2].values())


@cache
def small_study(name, seed, trace):
    """G-Scale under either name, with few pairs and a short day."""
    study = Study("gscale", seed, pairs=4)
    study.name, study.traffic = name, replace(study.traffic, mbps=study.traffic.mbps[:21])
    return study


def test_a_studys_job_is_known_by_its_function_and_can_be_sent(tmp_path, monkeypatch):
    monkeypatch.setattr(swan_study, "study_of", lambda name, seed, trace: f"{name} {seed}")
    upper, lower = (
        next(swan_study.on_studies(Lab(tmp_path, repeat=2), function, [("Net",)]))[0]
        for function in (shouted, whispered)
    )
    assert upper.key != lower.key
    assert pickle.loads(cloudpickle.dumps(upper)).work(tmp_path)["value"] == "NET 2"


def shouted(study):
    return study.upper()


def whispered(study):
    return study.lower()


@pytest.mark.parametrize("figure", [2, *range(12, 19)])
def test_each_experiment_runs_to_its_plot(figure, tmp_path, monkeypatch):
    monkeypatch.setattr(swan_study, "study_of", small_study)
    monkeypatch.setattr(swan_study, "updates_of", lambda quick: 3)
    name = f"swan-fig{figure}"
    card = entry_of(Lab(tmp_path / name, quick=True))
    assert card["error"] is None
    assert (tmp_path / name / "plot.png").exists()
