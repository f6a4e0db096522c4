"""The tutorial's commands, against the tables that it shows."""

from pathlib import Path

import pytest
from typer.testing import CliRunner

from experiments.loader.file import load_scenario
from swanbed.cli.main import app
from tests.docs.pages import DOCS, blocks, commands
from tests.emulation import trusted

PAGE = (DOCS / "tutorial.md").read_text("utf-8")


@pytest.fixture(autouse=True)
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, language in (("net.csv", "csv"), ("mine.yaml", "yaml")):
        assert f"Save this as `{name}`" in PAGE
        Path(name).write_text(*blocks(PAGE, language))


def test_simulated_it_prints_what_the_page_shows():
    printed = []
    for arguments, _ in commands(PAGE):
        simulated = ["--simulate"] if arguments[0] in ("demo", "run") else []
        result = CliRunner().invoke(app, arguments + simulated)
        assert result.exit_code == 0, (arguments, result.exception)
        printed += [line.split() for line in result.stdout.splitlines()]
    shown = [line.split() for line in "".join(blocks(PAGE, "text")).splitlines()]
    assert len(shown) == 5
    assert [line for line in shown if line not in printed] == []
    for file in ("runs/first/report.html", "runs/first/throughput.png", "runs/both.html"):
        assert f"`{file}`" in PAGE
        assert Path(file).stat().st_size


@pytest.mark.virtual
def test_real_packets_give_nearly_the_same(tmp_path):
    results = trusted(load_scenario("mine.yaml").with_emulation(scale=0.005), tmp_path / "run")
    received = [flow["throughput_mbps"] for flow in results.summary["flows"]]
    assert received == pytest.approx([300, 800], rel=0.03)
