from collections import Counter

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from controller.te.model import Settings
from controller.te.schemes import solve
from experiments.loader.file import load_scenario
from experiments.papers.harness.examples import network, problem_of, throughput
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Trial
from experiments.papers.swan import fig3, fig4, fig10, fig11, testbed_runs, testbed_updates
from experiments.papers.swan.update_measures import smoothed, update_window
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.traffic import Cycle, Entry
from experiments.simulation.run import simulate
from testbed.measurement.fidelity import Series
from tests.emulation import trusted
from tests.papers import trial_of
from topos.errors import SwanbedError
from topos.model import Flow

ARMS = ("staged", "one-shot")


def made_up(scenario, received, log=(), allowed=None):
    """A run in which each entry received `received(time_s, entry)`."""
    time_s = np.arange(-10, round(10 * scenario.duration_s)) / 10
    limit, mbps = (
        np.array([[rate(t, entry) for entry in scenario.traffic] for t in time_s], float)
        for rate in (allowed or received, received)
    )
    results = Results("nowhere")
    results.scenario, results.log = scenario, log
    results.series = Series(time_s, limit, *[mbps] * 4)
    return results


def update(start_s, end_s, of=1):
    step = {"kind": "step", "time_s": end_s, "step": 1, "of": of}
    return [{"kind": "update", "time_s": start_s}, step | {"peak": 1.2, "peak_non_background": 1.1}]


def plotted(experiment, trial):
    figure = Figure()
    experiment.plot(figure, Data({"repeat": 1, **row} for row in trial.data))
    return figure.axes


def verdicts(experiment, trial):
    """Each claim's verdict, which is "reproduced" only if its control fails."""
    assert {finding.key for finding in experiment.findings} <= trial.values.keys()
    return {
        f.key: f.verdict([trial.values[f.key]], True, [trial.values[f.control[0]]])
        for f in experiment.findings
        if f.control
    }


def playing(monkeypatch, play):
    """Have a lab give `play(scenario)` for what it is asked to emulate."""

    def emulate_all(_, scenarios):
        yield []
        return list(map(play, scenarios))

    monkeypatch.setattr(Lab, "emulate_all", emulate_all)


@pytest.fixture
def simulating(tmp_path, monkeypatch):
    playing(monkeypatch, lambda run: simulate(run, tmp_path / run.name))


def test_an_update_must_finish_to_be_judged():
    def window(of):
        log = update(-3, -2) + update(2.04, 2.91, of) + update(4, 5)
        return update_window(made_up(fig4.scenario("staged"), lambda *_: 1, log), 2)

    assert window(of=1) == (2, 3)
    with pytest.raises(SwanbedError, match="did not finish"):
        window(of=2)


def test_smoothing_does_not_sag_at_the_ends():
    assert smoothed([3, 3, 3, 0, 3, 3], 3) == approx([3, 3, 2, 2, 2, 3])


def test_fig3_only_swan_gives_the_service_with_two_paths_an_equal_share(tmp_path, simulating):
    trial = trial_of(fig3.EXPERIMENT, Lab(tmp_path / "fig3", quick=True))
    assert set(verdicts(fig3.EXPERIMENT, trial).values()) == {"reproduced"}
    assert len(plotted(fig3.EXPERIMENT, trial)) == 2


def test_fig4_a_one_shot_swap_needs_a_lagging_switch_to_do_harm(tmp_path, simulating):
    trial = trial_of(fig4.EXPERIMENT, Lab(tmp_path / "fig4", quick=True))
    assert set(verdicts(fig4.EXPERIMENT, trial).values()) == {"reproduced"}
    assert trial.values["quick-switch"] < trial.values["one-shot"] / 10
    assert len(plotted(fig4.EXPERIMENT, trial)) == 8


@pytest.mark.virtual
def test_under_tcp_only_the_one_shot_swap_drops_packets(tmp_path):
    runs = (fig4.scenario(arm).with_emulation(scale=0.004) for arm in ARMS)
    staged, one_shot = (trusted(run, tmp_path / run.name, "virtual") for run in runs)
    assert update_window(staged, fig4.SWAP_AT_S)
    assert fig4.drops(staged).total() == 0
    assert fig4.drops(one_shot).total() >= 10


def test_the_testbed_keeps_the_papers_ratio_of_periods_when_compressed():
    full = load_scenario("swan-testbed")
    quick = testbed_runs.compressed(full, 10)
    assert quick.control.periods == (1, 6, 6, 6)
    cycles = [entry.cycle for entry in quick.traffic if entry.cycle]
    assert {cycle.period_s for cycle in cycles} == {18} == {quick.duration_s / 2}
    assert (len(quick.traffic), len({cycle.phase_s for cycle in cycles})) == (60, 20)
    assert quick.demands_at(7.1) == full.demands_at(14.2) != full.demands_at(7.1)


def test_a_seed_changes_which_pair_has_which_phase():
    first, second = map(testbed_runs.testbed_scenario, (1, 2))
    ranks = [np.argsort(each.demands_at(0), kind="stable").tolist() for each in (first, second)]
    assert ranks[0] != ranks[1]
    assert first.demands_at(1) == first.demands_at(37)


def test_the_demands_just_fit_beside_the_scratch():
    def unmet_mbps(load):
        """By SWAN's own allocator, which the rule does not use."""
        scenario = testbed_runs.testbed_scenario(1, load)
        moments = np.arange(0.1, 36, 0.6)
        every = (testbed_runs.demands_at(scenario, at_s, background=False) for at_s in moments)
        settings = Settings(fairness="none")
        for demands in every:
            by_pair = Counter()
            for flow, mbps in demands.items():
                by_pair[Flow(*flow.pair)] += mbps
            carried = throughput(solve(problem_of(scenario.topology, dict(by_pair), settings)))
            yield by_pair.total() - carried

    assert max(unmet_mbps(0.99)) < 0.01
    assert max(unmet_mbps(1.02)) > 10


def test_optimal_carries_each_minutes_mean_demand_and_keeps_no_scratch():
    """A "minute" is 2 s here, and the measured ones are those from 1 s and from 3 s."""
    cycle = Cycle(period_s=4, levels_mbps=(0, 400, 1000, 1200))
    background = {"src": "A", "dst": "B", "class": "background", "demand_mbps": float("inf")}
    traffic = (Entry(src="A", dst="B", demand_mbps=0, cycle=cycle), Entry(**background))
    traffic += (Entry(src="B", dst="A", cls="interactive", demand_mbps=100),)
    scenario = Scenario(name="", topology=network("", {"A-B": 1000}), duration_s=5, traffic=traffic)
    scenario = scenario.with_control(service_period_s=2)
    by_class = fig10.optimal_mbps(scenario, np.arange(10, 50) / 10)
    assert by_class == approx(np.repeat([[100, 700, 300], [100, 600, 400]], 20, axis=0))
    rates = {"interactive": 100, "elastic": 585, "background": 350}
    data = fig10.compare(made_up(scenario, lambda _, e: rates[e.cls], update(1, 1.5)))
    shares = {"total": 1035 / 1100, "interactive": 1, "elastic": 0.9, "background": 1}
    assert {part: fig10.share(data, part=part) for part in fig10.PARTS} == approx(shares)
    trial = Trial({}, [{"run": arm, **row} for arm in fig10.ARMS for row in data])
    optimal, swan, *_ = plotted(fig10.EXPERIMENT, trial)[0].lines
    assert (optimal.get_ydata()[3], swan.get_ydata()[3]) == approx((1.1, 1.035))


def test_fig10_each_control_lacks_what_it_says_and_the_total_hides_it(tmp_path, monkeypatch):
    runs = {}
    playing(monkeypatch, lambda run: runs.setdefault(run.name, simulate(run, tmp_path / run.name)))
    trial = trial_of(fig10.EXPERIMENT, Lab(tmp_path / "fig10"))
    counts = {
        name: (len(run.records("update", 1)), bool(run.records("adjustment")))
        for name, run in runs.items()
    }
    assert counts == {
        "swan": (3, True),
        "no-adjustments": (3, False),
        "frozen-splits": (0, True),
        "frozen": (0, False),
    }
    assert verdicts(fig10.EXPERIMENT, trial)["SWAN dip"] == "reproduced"
    assert trial.values["frozen elastic"] < trial.values["SWAN elastic"]
    assert trial.values["frozen elastic"] < trial.values["frozen total"] - 0.1
    assert len(plotted(fig10.EXPERIMENT, trial)) == 4


@pytest.mark.parametrize(
    ("harmed", "expected"),
    [
        (["one-shot"], ["reproduced"] * 6),
        ([], ["inconclusive"] * 2 + ["differs"] * 4),
        (ARMS, ["differs", "reproduced"] + ["inconclusive"] * 4),
    ],
)
def test_fig11_finds_a_dip_in_the_arms_that_have_one(tmp_path, monkeypatch, harmed, expected):
    """Hong Kong's and Los Angeles' lower classes lose 40% for half a second."""

    def play(scenario):
        def received(time_s, entry):
            hit = entry.src in ("HK", "LA") and entry.cls != "interactive" and 1 <= time_s < 1.45
            return entry.demand_mbps * (0.6 if hit and scenario.name in harmed else 1)

        results = made_up(scenario, received, update(0.51, 0.7))
        results.links = []
        return results

    playing(monkeypatch, play)
    trial = trial_of(fig11.EXPERIMENT, Lab(tmp_path / "fig11", quick=True))
    assert list(verdicts(fig11.EXPERIMENT, trial).values()) == expected
    rates = next(move for move in testbed_updates.moves(1) if move.needs_staging).rates
    for cls in ("elastic", "background"):
        own = {flow: mbps for flow, mbps in rates.items() if flow.cls == cls}
        hit = sum(mbps for flow, mbps in own.items() if flow.src in ("HK", "LA"))
        dip = 0.4 * hit / sum(own.values()) if harmed else 0
        assert trial.values[f"one-shot {cls}"] == approx(dip)
    assert trial.values["one-shot flow"] == approx(0.4 if harmed else 0)
    assert [trial.values[key] for key in ("no update class", "one-shot interactive")] == approx(
        [0, 0]
    )
    worst = plotted(fig11.EXPERIMENT, trial)[1].lines[0]
    assert min(worst.get_ydata()) == approx(0.6 if harmed else 1)


def test_fig11_the_arms_of_an_update_that_needs_staging_send_different_plans(tmp_path):
    move = next(move for move in testbed_updates.moves(1) if move.needs_staging)
    renamed = move.scenario("one-shot").model_copy(update={"name": "staged"})
    assert renamed.with_control(updates="staged") == move.scenario("staged")
    staged, one_shot, none = (
        simulate(move.scenario(updates), tmp_path / name).records("step", 0.1)
        for name, updates in fig11.ARMS.items()
    )
    assert (len(staged) > 1, len(one_shot), none) == (True, 1, [])
    assert max(step["peak"] for step in staged) <= 1 / 0.9 + 1e-6 < one_shot[0]["peak"]
