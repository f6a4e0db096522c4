"""Every command of the labs, against the figures that their answers give."""

import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from experiments.loader.file import load_scenario
from swanbed.cli.main import app
from swanbed.live import presence
from tests.docs.pages import DOCS, blocks, commands
from tests.emulation import trusted
from tests.paths import ROOT
from topos.errors import SwanbedError

INDEX, ANSWERS = ((DOCS / "labs" / name).read_text("utf-8") for name in ("README.md", "answers.md"))
LABS = re.findall(r"^\| \[\d\. .*?\]\((\S+)\)", INDEX, re.MULTILINE)


def answers_to(lab):
    [section] = [part for part in ANSWERS.split("\n## ") if f"]({lab})\n" in part]
    return section


def rows(text, mode):
    found = re.findall(rf"^\| (\w) \| {mode} \|(.*)", text, re.MULTILINE)
    return [(label, figures.replace("|", " ").split()) for label, figures in found]


def test_the_index_lists_every_lab():
    pages = {page.name for page in DOCS.glob("labs/*.md")}
    assert sorted(LABS) == sorted(pages - {"README.md", "answers.md"})


@pytest.mark.parametrize("lab", ["README.md", *(lab for lab in LABS if lab != "application.md")])
def test_a_lab_runs_as_written(lab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("experiments.play.add_report", lambda results: None)  # most of a run's time
    monkeypatch.setattr(presence, "UNATTENDED_START_S", 0)
    text, printed = (DOCS / "labs" / lab).read_text("utf-8"), {}
    assert "../pictures/" in text
    if lab in LABS:
        text += answers_to(lab)
        assert rows(text, "simulated")
    for code in blocks(text, "python"):
        Path(code.split()[1]).write_text(code)
    for arguments, comment in commands(text):
        if {"lab-failover-tcp", "lab-buffers", "lab-dip"} & set(
            arguments
        ):  # the tests below have those
            continue
        brief = ["--duration", "0.3s", "--port", "0"] if "--web" in arguments else []
        result = CliRunner().invoke(app, arguments + brief)
        if comment.endswith("exits 1"):
            assert str(result.exception).startswith("missed"), arguments
        else:
            assert result.exit_code == 0, (arguments, result.exception)
        printed[comment[:1]] = result.stdout.split()
    assert printed
    for label, figures in rows(text, "simulated"):
        assert set(figures) <= set(printed[label]), label


@pytest.mark.virtual
@pytest.mark.parametrize(("label", "failover"), [("c", "rescale"), ("d", "kuijia")])
def test_tcp_in_the_failover_lab(label, failover, tmp_path):
    results = trusted(load_scenario("lab-failover-tcp").with_control(failover=failover), tmp_path)
    groups = results.summary["events"][0]["impact"]["groups"]
    stated = dict(rows(answers_to("failover.md"), "emulated"))[label]
    assert [groups[name]["after_mbps"] for name in ("victim", "direct")] == pytest.approx(
        [float(figure.replace(",", "")) for figure in stated], abs=200
    )
    assert (groups["direct"]["lost"] > 0) is (failover == "rescale")


@pytest.mark.virtual
@pytest.mark.parametrize(("label", "control"), [("h", "bbr"), ("i", "reno")])
def test_a_long_queue_in_the_congestion_lab(label, control, tmp_path):
    changes = ["links.0.queue=80ms", f"traffic.0.congestion_control={control}"]
    (flow,) = trusted(load_scenario("lab-buffers", changes), tmp_path).summary["flows"]
    stated = map(float, dict(rows(answers_to("congestion.md"), "emulated"))[label])
    assert [flow["throughput_mbps"], flow["delay_p50_ms"]] == pytest.approx(list(stated), rel=0.1)


@pytest.mark.virtual
@pytest.mark.parametrize("label", "abcd")
def test_the_application_lab(label, tmp_path):
    text = (DOCS / "labs" / "application.md").read_text("utf-8")
    [(_, name, *options)] = [line for line, comment in commands(text) if comment[0] == label]
    scenario = load_scenario(name, [each.replace("=", f"={ROOT}/") for each in options[1::2]])
    if label == "a":
        with pytest.raises(SwanbedError, match="broadcast storm"):
            trusted(scenario, tmp_path)
        return
    results = trusted(scenario, tmp_path)
    [stated] = dict(rows(answers_to("application.md"), "emulated"))[label]
    outage_ms = results.summary["events"][0]["outage_ms"]
    assert outage_ms == pytest.approx(float(stated), abs=2) and not results.application_warnings
    # What is on the link is lost in any case. Without groups, the controller's round trip is too.
    flight_ms = scenario.topology.link["s7", "s9"].delay_ms
    assert (outage_ms == pytest.approx(flight_ms, abs=2)) is (label != "b")


@pytest.mark.virtual
@pytest.mark.parametrize(("label", "updates"), [("e", "one-shot"), ("f", "staged")])
def test_the_dip_in_the_updates_lab(label, updates, tmp_path):
    scenario = load_scenario("lab-dip").with_control(updates=updates).lasting(3.6)
    by_site = trusted(scenario, tmp_path).throughput_mbps(3.1, 3.5).reshape(2, 3)
    stated = dict(rows(answers_to("updates.md"), "emulated"))[label]
    by_class = [float(figure.replace(",", "")) for figure in stated]
    assert by_site.sum(axis=0) == pytest.approx(by_class, abs=20)
