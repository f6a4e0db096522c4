"""The emulated Kuijia experiments, with the simulator's fluids in place of the emulator."""

from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from experiments.loader.file import parse_scenario
from experiments.loader.writer import to_yaml
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data
from experiments.papers.kuijia import arms, example, gscale, senders, table4
from experiments.papers.table import experiment_of
from experiments.simulation.run import simulate
from tests.papers import trial_of

SPARE, FULL = (senders.GOODPUT * mbps for mbps in (200, 1000))


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The runs so far, which the tests share as the experiments of one command do."""
    return SimpleNamespace(folder=tmp_path_factory.mktemp("kuijia"), made=[])


@pytest.fixture
def measure(monkeypatch, runs):
    def run_scenario(scenario, out, *_):
        runs.made.append(out.name)
        return simulate(scenario, out)

    def measure(name, quick=False):
        experiment = experiment_of(f"kuijia-{name}")
        trial = trial_of(experiment, Lab(runs.folder / name, quick))
        for finding in experiment.findings:
            assert np.isfinite(trial.values[finding.key])
            assert not finding.control or np.isfinite(trial.values[finding.control[0]])
        experiment.plot(Figure(layout="constrained"), Data({"repeat": 1, **r} for r in trial.data))
        return trial.values

    monkeypatch.setattr("experiments.emulation.run.run_scenario", run_scenario)
    return measure


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("table2", {"kuijia victim": SPARE, "rescale victim": 2 * SPARE, "rescale kept": 0.75}),
        ("table3", {"kuijia victim": 0, "rescale victim": FULL / 2, "rescale kept": 0.5}),
    ],
)
def test_one_victim_joins_one_aboriginal_connection(measure, name, expected):
    values = measure(name)
    assert {key: values[key] for key in expected} == approx(expected, abs=1e-3)
    assert values["kuijia kept"] == approx(1)


@pytest.mark.parametrize("name", ["fig10", "fig11"])
def test_only_rescaling_harms_directly_affected_flows(measure, name):
    values = measure(name)
    assert values["kuijia"] == approx(0, abs=1e-3) == values["kuijia growth"]
    assert min(values["rescale"], values["rescale growth"]) > 0.1
    assert values["kuijia total"] == approx(values["rescale total"], abs=0.01)


@pytest.mark.parametrize("name", ["fig12", "fig13"])
def test_kuijias_victims_get_what_is_spare(measure, name):
    values = measure(name)
    assert (values["kuijia room"], values["none room"]) == approx((1, 0), abs=0.01)
    assert values["more"] > 0.1 and values["one queue more"] == approx(0, abs=1e-3)
    assert values["growth"] > 0.1 and values["direct growth"] == approx(0, abs=1e-3)


def test_low_priority_pays_for_a_failure(measure):
    values = measure("fig14")
    for kind in ("low-priority directly affected", "high-priority victims"):
        assert values[f"kuijia {kind}"] == approx(0, abs=1e-3)
    assert values["rescale low-priority directly affected"] > 0.1
    assert values["kuijia low-priority victims"] > values["rescale low-priority victims"]


def test_fig16s_link_carries_what_fits(measure):
    values = measure("fig16")
    assert (values["high"], values["kuijia low aboriginal"]) == approx((1, 1))
    # All 1,200 Mbit/s cross the link, and high priority keeps its eleventh.
    assert values["rescale low aboriginal"] == approx((1000 - 1200 / 11) / (12000 / 11), abs=0.01)


def test_table4_makes_no_runs_of_its_own(measure, runs):
    measure("fig10")
    before = len(runs.made)
    assert measure("table4")["kuijia fast"] == 1
    assert len(runs.made) == before


def test_the_slowest_flow_decides_and_never_settling_counts_as_the_whole_failure():
    case = {"workload": "tcp", "scale": 1, "demand_mbps": 800, "link": "s2-s3"}
    case["bottlenecks_s"] = 0
    times = {"kuijia": (("victim", None), ("direct", 0.2)), "rescale": (("victim", 3), ("", 11))}
    tunnels = [
        case | {"failover": arm, "group": group} | {arms.settled_key(b): s for b in arms.BANDS_MBPS}
        for arm, flows in times.items()
        for group, s in flows
    ]
    rows = table4.cases(Data(tunnels), down_s=20).where(band_mbps=table4.JUDGED)
    assert (rows.column("all_s"), rows.column("aboriginal_s")) == ([20, 11], [0.2, 11])


def test_flows_that_trade_their_shares_of_a_link_have_settled_together():
    own = 100 + 40 * np.sin(np.arange(100) / 5)
    own_too = np.r_[np.zeros(20), 200 - own[20:]]  # which takes 2 s to begin
    series = SimpleNamespace(between=lambda *_: SimpleNamespace(received_mbps=np.c_[own, own_too]))
    scenario = SimpleNamespace(next_event_s=lambda _: 10)
    results = SimpleNamespace(series=series, scenario=scenario, interval_s=0.1)
    victims = [{"entry": n, "group": "victim", "moved_to": "AB", "protocol": "tcp"} for n in (0, 1)]
    assert arms._settling(results, 0, victims[0])[arms.settled_key(10)] is None
    assert arms._bottlenecks_s(results, 0, victims) == 2


def test_a_failure_is_long_enough_to_see_the_whole_of_table4s_bounds():
    [row] = [each for each in table4.EXPERIMENT.findings if each.key == "rescale"]
    assert row.most <= 0.75 * gscale.TCP.down_s


def test_flows_have_the_rates_of_the_papers_example():
    tunnels = dict(zip(example.TUNNELS, (150, 90, 60), strict=True))
    assert senders.two_on_each(tunnels)[:2] == approx([90, 60])


def test_a_queue_lasts_as_long_at_every_scale():
    made = example.scenario("kuijia", 800)
    labs = (SimpleNamespace(virtual=True, quick=quick) for quick in (False, True))
    for lab, scale in zip(labs, (1, senders.QUICK_SCALE), strict=True):
        lab.at_virtual_scale = lambda scenario, scale: scenario.with_emulation(scale=scale)
        emulation = senders.on_clock(lab, made, 1).emulation
        assert (emulation.scale, emulation.queue_s) == approx((scale, 0.012112))


def test_slots_survive_a_scenario_file(tmp_path):
    made = example.scenario("kuijia", 800)
    read = parse_scenario(to_yaml(made, tmp_path), "again", tmp_path)
    assert [entry.slot for entry in read.traffic] == [0, 1, 2, 4]


def test_a_table_is_drawn_though_one_arm_was_slowed():
    data = [
        {"scale": scale, "failover": arm, "flow": flow, "queue_packets": senders.QUEUE_PACKETS}
        | {"before_mbps": 1, "after_mbps": 1}
        for arm, scale in (("kuijia", 0.004), ("rescale", 0.008))
        for flow in example.FLOWS
    ]
    example.plot(figure := Figure(), Data(data))
    assert figure.axes[0].get_title() == "Scale 0.004 and 0.008"
