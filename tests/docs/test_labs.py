"""Every command of the labs, simulated, against the figures that their answers give."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from experiments.recording import folder
from swanbed.cli.main import app
from tests.paths import ROOT

PAGES = sorted((ROOT / "docs/labs").glob("*.md"))


def test_there_are_four_and_an_index():
    assert len(PAGES) == 5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_lab_runs_as_written(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(folder, "_illustrate", lambda results: None)  # most of a run's time
    text, printed = page.read_text("utf-8"), {}
    for code, name in re.findall(r"```python\n(# (\S+)\n.*?)```", text, re.DOTALL):
        Path(name).write_text(code)
    commands = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines()
    assert commands
    for command in commands:
        program, *arguments = shlex.split(command, comments=True)
        assert program == "swanbed" and "--simulate" in arguments
        if "--web" in arguments:
            arguments += ["--duration", "0.3s", "--port", "0"]
        result = CliRunner().invoke(app, arguments)
        if command.endswith("exits 1"):
            assert str(result.exception).startswith("missed"), command
        else:
            assert result.exit_code == 0, (command, result.exception)
        if label := re.search(r"# (\w)\b", command):
            printed[label[1]] = result.stdout.split()
    for label, figures in re.findall(r"^\| (\w) \| simulated \|(.*)", text, re.MULTILINE):
        assert set(figures.replace("|", " ").split()) <= set(printed[label]), label
