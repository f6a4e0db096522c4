import json
import runpy
import shutil

import numpy as np
import pytest
from hypothesis import given, seed
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from experiments.papers import table
from experiments.papers.harness import claims
from experiments.papers.harness.examples import network
from experiments.papers.harness.model import (
    Finding,
    Trial,
    effect,
    illustration,
    interval,
    row_of,
    size,
)
from tests.paths import ROOT

SHARE = size("on", "admits", "60%", "{:.0f}%", least=50, most=70, control=("off", "SWAN"))
GAIN = effect("on", "gains", "more", "{:.1f}", least=1, control=("off", "off"), reason="Withheld.")
BOUNDLESS = Finding("on", "", "")


def judged(finding, on, off, exact=False):
    trials = [Trial({"on": a, "off": b}, []) for a, b in zip(on, off, strict=True)]
    return row_of(finding, trials, True, exact)


@seed(20)
@given(st.lists(st.integers(-1000, 1000), min_size=2, max_size=30, unique=True))
def test_the_interval_is_students(values):
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.9)
    assert interval(values) == approx(tuple(expected), abs=1e-6)


@pytest.mark.parametrize(
    ("finding", "on", "off", "verdict", "reason"),
    [
        (SHARE, [59, 60, 61], [98, 99, 99], "reproduced", ""),
        (SHARE, [92, 42, 42], [98, 99, 99], "inconclusive", "The interval crosses a bound."),
        (SHARE, [80, 81, 82], [98, 99, 99], "differs", ""),
        (SHARE, [59, 60, 61], [59, 60, 61], "inconclusive", "The control does not clearly"),
        (SHARE, [59, 60, 61], [99, 99, 60], "inconclusive", "The control does not clearly"),
        (SHARE, [60], [99], "inconclusive", "The value is inside the bounds, but one repeat"),
        (SHARE, [90], [99], "inconclusive", "The value is outside the bounds, but one repeat"),
        (GAIN, [1, 1, 1], [0, 0, 0], "reproduced", ""),
        (GAIN, [0, 0, 0], [0, 0, 0], "differs", "Withheld."),
        (illustration("on", "", "", "{}", "A theorem."), [1], [1], "illustration", "A theorem."),
        (BOUNDLESS, [1, 2], [1, 2], "not comparable", ""),
    ],
)
def test_a_verdict_needs_the_interval_and_a_control_that_fails(finding, on, off, verdict, reason):
    row = judged(finding, on, off)
    assert row["verdict"] == verdict
    assert row["reason"].startswith(reason) and bool(row["reason"]) == bool(reason)


def test_one_value_is_enough_where_nothing_is_random():
    assert judged(SHARE, [60], [99], exact=True)["verdict"] == "reproduced"
    assert SHARE.verdict([60], trusted=True) == "inconclusive"  # its control was not measured
    assert SHARE.verdict([60], trusted=False, control=[99]) == "not comparable"


@pytest.mark.parametrize("name", table.EXPERIMENTS)
def test_every_claim_of_the_papers_has_bounds_and_a_control(name):
    experiment = table.experiment_of(name)
    assert experiment.claim.endswith(".")
    assert experiment.repeats >= 3 or (experiment.repeats == 1 and experiment.mode != "emulated")
    assert len({finding.key for finding in experiment.findings}) == len(experiment.findings)
    for finding in experiment.findings:
        is_judged = finding.kind != "illustration"
        assert (finding.tolerance != "none", bool(finding.control)) == (is_judged, is_judged)
        assert not finding.control or finding.control[0] != finding.key


def weak(lab):
    return Trial({"on": 0.1 * lab.repeat, "off": 0}, [{"x": 0, "y": 1}])


def test_the_page_has_the_claim_pictures_control_and_reason(add, reproduce, tmp_path):
    more = {"claim": "It <b>gains</b>.", "network": network("pair", {"A-B": 1})}
    add("toy", weak, findings=(GAIN,), **more)
    assert reproduce("toy --out o") == 0
    page, text = ((tmp_path / f"o/scorecard.{kind}").read_text() for kind in ("html", "md"))
    assert page.count('src="data:image/png;base64,') == 2
    for shown in (page, text):
        assert "<b>" not in shown and "It &lt;b" in shown
        for words in ("0.2 (0.0 to 0.4)", "off: 0.0, fails the claim", "is not there", "Withheld."):
            assert words in shown
    assert "| Others | 0 | 0 | 1 | 0 |" in text


def test_a_published_page_takes_each_experiment_from_its_last_run(
    add, reproduce, tmp_path, monkeypatch
):
    publish, page = runpy.run_path(ROOT / "scripts/scorecard.py")["publish"], tmp_path / "page.html"
    add("kept"), add("again")
    for commit, line in {"abc": "kept again", "def": "again --seed 11", "f-dirty": "again"}.items():
        monkeypatch.setattr("experiments.papers.harness.scorecard._commit", lambda c=commit: c)
        assert reproduce(f"{line} --out {commit}") == 0
    publish([tmp_path / "abc", tmp_path / "def"], page)
    text = page.read_text()
    assert "at commit abc" in text and "at commit def" in text
    assert [text.count(f"<td>{mean} (") for mean in ("2.0", "12.0")] == [1, 1]
    assert text.count("data:image/png") == 2
    with pytest.raises(SystemExit, match="no edits"):
        publish([tmp_path / "abc", tmp_path / "f-dirty"], page)


@pytest.mark.parametrize(
    ("verdicts", "counts"),
    [
        (("reproduced", "reproduced", "reproduced"), [1, 0, 0, 0]),
        (("reproduced", "inconclusive", "differs"), [0, 1, 0, 0]),
        (("differs", "differs", "differs"), [0, 0, 1, 0]),
        (("inconclusive", "differs", "inconclusive"), [0, 0, 1, 0]),
        (("reproduced", "reproduced", "inconclusive"), [0, 0, 0, 1]),
    ],
)
def test_a_claim_counts_once_however_many_rows_test_it(verdicts, counts):
    places = (
        ("ted-fig8", "unthrottled"),
        ("ted-fig8-trace", "unthrottled"),
        ("ted-packets", "overload"),
    )
    entries = [
        {"name": name, "rows": [{"topic": topic, "kind": "effect", "verdict": verdict}]}
        for (name, topic), verdict in zip(places, verdicts, strict=True)
    ]
    assert claims.tally(entries) == counts


def test_the_rows_that_count_as_one_claim_exist():
    every = {
        f"{name} {finding.topic or finding.key}"
        for name in table.EXPERIMENTS
        for finding in table.experiment_of(name).findings
    }
    assert {*claims.SAME_AS, *claims.SAME_AS.values()} <= every


def test_other_seeds_can_be_chosen_and_the_page_names_them(add, reproduce, tmp_path):
    add("toy")
    assert [reproduce("toy --out o --seed 41"), reproduce("toy --out o")] == [0, 2]
    assert reproduce.card()["experiments"][0]["rows"][0]["values"] == [41, 42, 43]
    assert "with seeds from 41" in (tmp_path / "o/scorecard.html").read_text()
    assert (tmp_path / "o/toy/data.csv").read_text().splitlines()[1].startswith("1,")


def halved(repeat):
    return repeat / 2


def test_another_versions_scorecard_is_set_aside_whole(add, reproduce, tmp_path, monkeypatch):
    def measure(lab):
        [half] = yield from lab.map(halved, [(lab.repeat,)])
        return Trial({"size": half}, [{"x": 0, "y": 0}])

    def files(folder):
        paths = (path for path in folder.rglob("*") if path.is_file() and "cells" not in path.parts)
        return {path.relative_to(folder): path.read_bytes() for path in paths}

    add("toy", measure)
    assert [reproduce("toy --out o"), reproduce("toy --out o")] == [0, 0]
    assert reproduce.card()["cells"] == {"ran": 0, "skipped": 3}
    before = files(tmp_path / "o")
    monkeypatch.setattr("experiments.source.digest", lambda: "edited")
    assert reproduce("toy --out o") == 0
    assert reproduce.card()["cells"] == {"ran": 3, "skipped": 0}
    assert files(tmp_path / "o/earlier-1") == before


@pytest.fixture
def traced(add, tmp_path, monkeypatch):
    """A table of two experiments, of which one takes a trace; and two traces."""
    for name in list(table.EXPERIMENTS):
        monkeypatch.delitem(table.EXPERIMENTS, name)
    add("plain")
    add("toy", lambda lab: Trial({"size": bool(lab.trace)}, [{"x": 0, "y": 0}]), takes_trace=True)
    for number, name in enumerate(("week.txt", "other.txt")):
        np.savetxt(tmp_path / name, np.random.default_rng(number).random((600, 9)))


def test_a_trace_replaces_the_synthetic_traffic_or_joins_the_whole_scorecard(traced, reproduce):
    def ran(line):
        shutil.rmtree("o", ignore_errors=True)
        assert reproduce(f"{line} --quick --out o --traffic week.txt --traffic-unit 100B/5min") == 0
        entries = reproduce.card()["experiments"]
        return [(each["name"], each["trace"], each["rows"][0]["mean"]) for each in entries]

    assert ran("toy") == [("toy", "week.txt", 1)]
    assert ran("--all") == [("plain", None, 1), ("toy", None, 0), ("toy-trace", "week.txt", 1)]


def test_a_folder_is_not_resumed_with_other_traffic(traced, reproduce):
    lines = ("--traffic week.txt", "--traffic other.txt", "", "--traffic week.txt")
    assert [reproduce(f"toy --quick --out o {line}") for line in lines] == [0, 2, 2, 0]


@pytest.mark.parametrize(
    "line",
    [
        "plain --traffic week.txt",
        "toy --traffic missing.txt",
        "toy --traffic-unit Mbps",
        "toy --traffic week.txt --traffic-unit furlongs",
    ],
)
def test_bad_traffic_starts_nothing(traced, reproduce, tmp_path, line):
    assert reproduce(f"{line} --out o") == 2
    assert not (tmp_path / "o").exists()


def test_the_clock_is_virtual_where_it_can_be_and_a_folder_keeps_its_own(
    add, reproduce, monkeypatch, capsys
):
    def clock(line):
        assert reproduce(f"toy --quick --json --workers 1 {line}") == 0
        shown = capsys.readouterr()
        return json.loads(shown.out)["clock"], "because no ptrace" in " ".join(shown.err.split())

    add("toy", mode="emulated")
    monkeypatch.setattr("experiments.emulation.run.prepare_machine", lambda _: None)
    monkeypatch.setattr("swanbed.privileges.stop_in_order", lambda: None)
    assert clock("--out a") == ("real", True)
    monkeypatch.setattr("experiments.emulation.clock.why_not_virtual", lambda: None)
    assert clock("--out a") == ("real", False)
    assert clock("--out b") == ("virtual", False)
    assert clock("--out c --clock real") == ("real", False)
