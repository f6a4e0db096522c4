"""The README's commands, as far as they are quick and need no root."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.paths import ROOT

LINES = re.findall(r"^scripts/swanbed ([^#\n]+)", (ROOT / "README.md").read_text(), re.MULTILINE)


@pytest.mark.parametrize("line", LINES)
def test_the_command_works(tmp_path, line):
    arguments = shlex.split(line)
    if arguments[0] == "demo":
        arguments += ["--simulate", "--duration", "1s"]
    if arguments == ["run", "kuijia"]:  # with packets it takes minutes
        arguments.append("--simulate")
    command = [sys.executable, "-P", "-m", "swanbed", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()


@pytest.mark.parametrize(
    "name", ["README.md", "CONTRIBUTING.md", "CHANGELOG.md"]
)  # MkDocs checks the manual
def test_links_lead_somewhere(name):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[)#]", (ROOT / name).read_text())
    assert [target for target in targets if not (ROOT / target).exists()] == []
