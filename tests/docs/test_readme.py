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
    if "virtual" in arguments:  # that takes minutes, and tests/swanbed/test_clock.py has the flag
        arguments = [*arguments[: arguments.index("--clock")], "--simulate"]
    command = [sys.executable, "-P", "-m", "swanbed", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])  # MkDocs checks the manual
def test_links_lead_somewhere(name):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[)#]", (ROOT / name).read_text())
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_the_counts_of_verdicts_are_those_of_the_published_scorecard():
    page = (ROOT / "docs/scorecard.html").read_text()
    rows = re.findall(r'<tr><td>([^<]+)</td>((?:<td class="number">\d+</td>){6})</tr>', page)
    counts = {paper: list(map(int, re.findall(r"\d+", cells))) for paper, cells in rows}
    summary = (ROOT / "docs/scorecard.md").read_text()
    for paper, each in counts.items():
        assert f"| {paper} | {' | '.join(map(str, each))} |" in summary
    totals = list(map(sum, zip(counts["SWAN"], counts["Kuijia"], counts["TED"], strict=True)))
    [headline] = re.findall(r"^Of the papers' .*", (ROOT / "README.md").read_text(), re.MULTILINE)
    said = list(map(int, re.findall(r"\d+", headline)))
    assert said == [sum(totals[:3]), *totals[:3], sum(totals[3:]), *totals[3:]]
