import json
import sys
from types import SimpleNamespace

import pytest

from experiments.papers import table
from experiments.papers.harness.model import Experiment, Finding, Trial
from swanbed.cli.main import main

SIZE = Finding("size", "size | shape", "2", "{:.1f}", 0, 4)


def count(lab):
    return Trial({"size": lab.repeat}, [{"x": 0, "y": lab.repeat / 3}])


def draw(figure, data):
    figure.subplots().plot(data.column("x"), data.column("y"))


@pytest.fixture
def add(monkeypatch):
    """Puts an experiment in the table, as a new file would."""

    def add(name, measure=count, mode="computed", findings=(SIZE,), **more):
        experiment = Experiment("a toy", mode, "Made up.", findings, measure, draw, **more)
        monkeypatch.setitem(sys.modules, f"toy_{name}", SimpleNamespace(EXPERIMENT=experiment))
        monkeypatch.setitem(table.EXPERIMENTS, name, f"toy_{name}:EXPERIMENT")

    return add


@pytest.fixture
def reproduce(monkeypatch, tmp_path):
    """Runs the command, on a machine that has no virtual clock."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("swanbed.privileges.become_root", lambda: run.rooted.append(True))
    monkeypatch.setattr("experiments.emulation.clock.why_not_virtual", lambda: "no ptrace")

    def run(line):
        monkeypatch.setattr(sys, "argv", ["swanbed", "reproduce", *line.split()])
        with pytest.raises(SystemExit) as done:
            main()
        return done.value.code

    run.rooted = []
    run.card = lambda: json.loads((tmp_path / "o/scorecard.json").read_text())
    return run
