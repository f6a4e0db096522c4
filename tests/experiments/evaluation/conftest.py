import pytest


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("experiments.evaluation.report.write_report", lambda *_: None)
