import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from experiments.loader.file import load_scenario
from experiments.papers.harness.examples import network
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Trial
from experiments.papers.swan import fig3, fig4, fig10, fig11, testbed_runs
from experiments.papers.swan.update_measures import ARMS, smoothed, update_window
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.traffic import Cycle, Entry
from experiments.simulation.run import simulate
from testbed.measurement.fidelity import Series
from tests.emulation import trusted
from tests.papers import trial_of
from topos.errors import SwanbedError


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


def test_a_seed_changes_which_pair_has_which_phase_and_an_arm_only_the_updates():
    first, second = (testbed_runs.testbed_scenario("staged", seed) for seed in (1, 2))
    assert first.demands_at(0) != second.demands_at(0)
    assert sorted(first.demands_at(0)) == sorted(second.demands_at(0))
    assert first.demands_at(1) == first.demands_at(37)
    one_shot = testbed_runs.testbed_scenario("one-shot")
    assert one_shot.with_control(updates="staged").model_copy(update={"name": "staged"}) == first


def test_optimal_follows_demand_at_once_and_keeps_no_scratch():
    cycle = Cycle(period_s=2, levels_mbps=(400, 1000), phase_s=0.05)
    background = {"src": "A", "dst": "B", "class": "background", "demand_mbps": float("inf")}
    traffic = (Entry(src="A", dst="B", demand_mbps=400, cycle=cycle), Entry(**background))
    traffic += (Entry(src="B", dst="A", cls="interactive", demand_mbps=100),)
    scenario = Scenario(name="", topology=network("", {"A-B": 1000}), duration_s=2, traffic=traffic)
    by_class = fig10.optimal_mbps(scenario, np.array([0.8, 0.9, 1]))
    assert by_class == approx(np.array([[100, 400, 600], [100, 700, 300], [100, 1000, 0]]))
    rates = {"interactive": 100, "elastic": 630, "background": 300}
    data = fig10.compare(made_up(scenario, lambda _, e: rates[e.cls], update(1, 1.5)))
    shares = {"total": 1030 / 1100, "interactive": 1, "elastic": 0.9, "background": 1}
    assert {part: fig10.share(data, part=part) for part in fig10.PARTS} == approx(shares)
    trial = Trial({}, [{"run": "SWAN", **row} for row in data])
    optimal, swan = plotted(fig10.EXPERIMENT, trial)[0].lines
    assert (optimal.get_ydata()[3], swan.get_ydata()[3]) == approx((1.1, 1.03))


def test_fig10_swan_is_close_to_optimal_and_a_frozen_allocation_is_not(tmp_path, simulating):
    trial = trial_of(fig10.EXPERIMENT, Lab(tmp_path / "fig10"))
    assert verdicts(fig10.EXPERIMENT, trial) == {"total": "reproduced", "dip": "reproduced"}
    rows = [row for row in trial.data if row["run"] == "SWAN"]
    carried = [sum(row[f"swan_{part}_mbps"] for row in rows) for part in fig10.PARTS[1:]]
    assert carried == sorted(carried)  # background is the largest class
    assert len(plotted(fig10.EXPERIMENT, trial)[0].lines) == 4


@pytest.mark.parametrize(
    ("harmed", "expected"),
    [
        (["one-shot"], ["reproduced"] * 4),
        ([], ["inconclusive", "differs", "differs", "differs"]),
        (ARMS, ["differs", "inconclusive", "inconclusive", "inconclusive"]),
    ],
)
def test_fig11_finds_congestion_and_not_changes_of_rate(tmp_path, monkeypatch, harmed, expected):
    """Rates fall at 13 s, traffic moves at 14 s, and Barcelona's rates rise at 14.2 s."""

    def allowed(time_s, entry):
        return 300 if time_s < 13 or (time_s > 14.15 and entry.src == "BA") else 100

    def play(scenario):
        def received(time_s, entry):
            hit = entry.src in ("HK", "LA") and entry.cls == "elastic" and 14 <= time_s < 14.5
            return allowed(time_s, entry) * (0.6 if hit and scenario.name in harmed else 1)

        return made_up(scenario, received, update(12.01, 14.19) + update(24, 26.2), allowed)

    playing(monkeypatch, play)
    monkeypatch.setattr(fig11, "ELASTIC_FACTORS", ())
    trial = trial_of(fig11.EXPERIMENT, Lab(tmp_path / "fig11"))
    assert list(verdicts(fig11.EXPERIMENT, trial).values()) == expected
    dips = trial.values["one-shot class"], trial.values["one-shot flow"]
    assert dips == approx((0.16, 0.4) if harmed else (0, 0))
    worst = plotted(fig11.EXPERIMENT, trial)[2].lines[1]
    assert min(worst.get_ydata()) == approx(0.6 if harmed else 1)


def test_fig11_one_shot_updates_can_congest_elastic_traffic_only_if_there_is_more_of_it():
    def fullest(arm, factor):
        return fig11.simulated_fullest_link(testbed_runs.testbed_scenario(arm), factor)[
            "peak_non_background"
        ]

    assert fullest("one-shot", 1) < 1 < fullest("one-shot", 2)
    assert fullest("staged", 2) <= 1 + 1e-6
