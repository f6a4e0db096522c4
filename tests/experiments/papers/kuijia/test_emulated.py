"""The emulated Kuijia experiments, with made-up runs in place of the emulator."""

from types import SimpleNamespace

import pytest
from matplotlib.figure import Figure
from pytest import approx

from controller.te.splits.slots import apportion
from experiments.analysis.impact import classify
from experiments.papers.harness import lab
from experiments.papers.kuijia import gscale, table4
from experiments.papers.table import experiment_of
from topos.model import both_ways

# What each arm lets victims and directly affected traffic keep.
KEEPS = {"kuijia": {"victim": 0.25}, "rescale": {"victim": 0.6, "direct": 0.8}}


def tunnels(scenario, link):
    count, keeps = scenario.control.slots, KEEPS[scenario.control.failover]
    entries = {entry.flow: entry for entry in scenario.traffic}
    splits = {}
    for flow, entry in entries.items():
        held = apportion([share.share * count for share in entry.split], count)
        splits[flow] = tuple(
            s.path for s, n in zip(entry.split, held, strict=True) for _ in range(n)
        )
    for part in classify(splits, (), both_ways([link])):
        entry, kept = entries[part.flow], keeps.get(part.group, 1)
        mbps = entry.demand_mbps * len(part.slots) / count
        yield part._asdict() | {
            "class": part.flow.cls.value,
            "protocol": entry.protocol,
            "before_mbps": mbps,
            "after_mbps": kept * mbps,
            "throughput_loss_percent": 100 * (1 - kept),
            "sent": mbps,
            "lost": (1 - kept) * mbps / 2,
            "loss_percent": 50 * (1 - kept),
            "convergence_s": None if kept == 0.8 else 0.5,
        }


@pytest.fixture
def measure(monkeypatch, tmp_path):
    def run_scenario(scenario, out):
        assert out not in measure.folders
        measure.folders.append(out)
        events = [
            {"kind": e.kind, "link": e.link, "impact": {"tunnels": list(tunnels(scenario, e.link))}}
            for e in scenario.events
        ]
        fidelity = {"verdict": "valid", "checks": []}
        scale = scenario.emulation.scale or 1
        return SimpleNamespace(summary={"scale": scale, "fidelity": fidelity, "events": events})

    def measure(name, quick=True):
        experiment = experiment_of(f"kuijia-{name}")
        measure.lab = lab.Lab(tmp_path / name, quick, shared=shared)
        trial = experiment.measure(measure.lab)
        assert trial.values.keys() >= {finding.key for finding in experiment.findings}
        experiment.plot(Figure(layout="constrained"), [{"repeat": 1, **r} for r in trial.data])
        return trial.values

    shared, measure.folders = {}, []
    monkeypatch.setattr("experiments.emulation.run.run_scenario", run_scenario)
    return measure


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("table2", {"kuijia aboriginal 4": 765.1, "rescale victim 1": 229.5, "rescale kept": 0.8}),
        ("table3", {"kuijia victim 1": 119.55, "kuijia kept": 1}),
        ("fig10", {"kuijia": 0, "rescale": 0.2, "kuijia kept": 1, "rescale worst": 0.8}),
        ("fig11", {"kuijia": 0, "rescale": 0.1, "rescale worst": 0.1}),
        ("fig12", {"kuijia": 0.75, "more": 0.35}),
        ("fig13", {"kuijia": 0.375, "more": 0.175}),
        ("table4", {"kuijia fast": 1, "rescale 1": 4, "kuijia 2": 0.5}),
        ("fig14", {"rescale low-priority directly affected": 0.2}),
        ("fig16", {"rescale low aboriginal": 0.8, "kuijia high victim": 0.25}),
    ],
)
def test_each_experiment_reports_what_its_runs_hold(measure, name, expected):
    values = measure(name, quick=False)
    assert {key: values[key] for key in expected} == approx(expected, rel=1e-3)


def test_experiments_share_their_runs(measure):
    measure("fig10")
    first = list(measure.folders)
    measure("fig12")
    assert measure.folders == first
    assert [(measure.lab.folder / run["folder"]).resolve() for run in measure.lab.runs] == first
    measure("table4")
    assert len(measure.folders) == len(first) + 2
    assert measure.lab.runs[-1]["scale"] == gscale.TCP.scale / table4.SLOWER
