"""An old run is loaded in today's form, with all that it stored."""

import json
import shutil
from copy import deepcopy

import numpy as np
import pytest

from experiments.results import Results
from experiments.summary import EventFigures, FlowFigures, Summary
from experiments.upgrade import upgrade
from swanbed import api
from swanbed.live.board import Board
from tests.paths import STORED
from topos.errors import InputError

RUNS = sorted(str(f.parent.relative_to(STORED)) for f in STORED.glob("*/*/events.jsonl"))
FIRST, LATER = STORED / "format-1/failover", STORED / "format-1-later/emulated"


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def holds(whole, part):
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("run", RUNS)
def test_a_stored_run_has_every_key_of_today_and_every_value_of_its_own(run):
    stored, opened = summary_of(STORED / run), api.read(STORED / run).summary
    assert Summary.__required_keys__ <= opened.keys()
    assert all(FlowFigures.__required_keys__ <= flow.keys() for flow in opened["flows"])
    assert all(EventFigures.__required_keys__ <= event.keys() for event in opened["events"])
    assert ("clock" in opened) == (opened["mode"] == "emulated")
    if "paths" not in stored:
        stored["scenario"]["control"]["paths"] = "k-shortest"
    assert holds(opened, stored)


@pytest.mark.parametrize("run", RUNS)
def test_the_argument_stays_as_it_was(run):
    files = {"run": summary_of(STORED / run), "log": Results(STORED / run).lines("events.jsonl")}
    for kind, stored in files.items():
        before = deepcopy(stored)
        upgrade(kind, stored)
        assert stored == before


def test_a_run_of_today_needs_no_upgrade(tmp_path):
    results = api.run(FIRST, tmp_path, simulate=True)
    assert json.dumps(results.summary) == json.dumps(summary_of(tmp_path))
    assert results.summary["delays"] == "uninflated"
    assert upgrade("log", log := results.lines("events.jsonl")) == log


def test_a_flows_outage_is_that_of_its_worst_probe():
    stored = summary_of(FIRST)
    stored["events"][0]["probes"] = [
        {"src": src, "dst": "BA", "class": "elastic", "outage_ms": ms}
        for src, ms in [("NY", 8), ("LA", None), ("NY", 90), ("LA", None), ("LA", 4), ("NY", 0)]
    ]
    outages = upgrade("run", stored)["events"][0]["outages"]
    assert [(each["src"], each["outage_ms"]) for each in outages] == [("LA", None), ("NY", 90)]


def test_a_failover_names_the_links_that_it_counted():
    def report(link, up):
        return {"kind": "link_state", "link": list(link), "plane": 0, "up": up}

    one, two = ({"kind": "failover", "links_down": count} for count in (1, 2))
    log = [report("BA", False), report("BC", False), one, two, report("AB", True), one]
    named = [record["links"] for record in upgrade("log", log) if "links" in record]
    assert named == [[["A", "B"]], [["A", "B"], ["B", "C"]], [["B", "C"]]]


def test_a_replay_names_the_failed_link():
    board = Board(Results(FIRST).scenario, "emulated", stored=True)
    board.history.folder = FIRST
    board.history.refresh()
    assert "avoids the failed link NY–BA" in str(board.state(0))


def test_a_run_gives_the_delays_that_it_stored_and_no_others(tmp_path):
    stored = summary_of(LATER)
    assert Results(LATER).delay_ms(99).tolist() == [f["delay_p99_ms"] for f in stored["flows"]]
    judged = shutil.copytree(LATER, tmp_path / "judged")
    (judged / "summary.json").write_text(json.dumps(stored | {"lowered": None}))
    assert np.isinf(Results(judged).delays).any()
    assert "One-way" not in api.report(FIRST, out=tmp_path / "page.html").read_text()


def test_damage_that_the_upgrade_meets_is_named(tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps(summary_of(FIRST) | {"events": [{}]}))
    with pytest.raises(InputError, match="'probes' is missing"):
        api.read(tmp_path)
