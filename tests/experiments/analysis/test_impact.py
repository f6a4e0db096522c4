import json

import numpy as np
import pytest
from pytest import approx

from experiments.analysis import metrics
from experiments.analysis.impact import classify, impact, links_down
from experiments.loader.file import load_scenario
from experiments.papers.harness.examples import network
from experiments.recording.folder import opening_summary
from experiments.recording.recorder import Recorder
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.link_events import ImpairEvent, LinkEvent, SwitchEvent
from experiments.scenario.traffic import Entry
from swanbed.display import terminal
from testbed.measurement.meter import Interval
from tests.emulation import trusted
from topos.load import load_topology
from topos.model import Flow, both_ways

NETWORK = network("net", {"A-B B-D A-C C-D D-E A-D": 1000})
SPLITS = {"AD": "ABD ABD ACD ACD", "CE": "CDE " * 4, "DE": "DE " * 4, "DC": "DC " * 4}
SLOTS = {Flow(*pair): tuple(map(tuple, paths.split())) for pair, paths in SPLITS.items()}
BD = both_ways([("B", "D")])
DOWN = LinkEvent(kind="link_down", at_s=2, link=("D", "B"))
UP = LinkEvent(kind="link_up", at_s=6, link=("D", "B"))


def groups(parts):
    return {("".join(p.path), "".join(p.moved_to or "")): p.group for p in parts}


def test_the_papers_three_kinds_and_the_rest():
    assert groups(classify(SLOTS, (), BD)) == {
        ("ABD", "ACD"): "victim",
        ("ACD", ""): "direct",
        ("CDE", ""): "direct",
        ("DE", ""): "indirect",
        ("DC", ""): "unaffected",  # the other direction of a link is another link
    }


def test_victims_that_go_nowhere_affect_no_one():
    found = groups(classify(SLOTS, (), BD, fails_over=False))
    assert found.pop(("ABD", "")) == "victim"
    assert set(found.values()) == {"unaffected"}


def test_a_second_failure_starts_from_where_the_first_left_traffic():
    parts = classify(SLOTS, [("A", "D")], BD | both_ways([("A", "C")]), already_down=BD)
    [victim] = [part for part in parts if part.group == "victim"]
    assert (victim.path, victim.moved_to, victim.slots) == (tuple("ACD"), ("A", "D"), (0, 1, 2, 3))


def scenario(*events, topology=NETWORK):
    traffic = [Entry(src=f.src, dst=f.dst, demand_mbps=400) for f in SLOTS]
    traffic[1] = traffic[1].model_copy(update={"protocol": "udp"})
    return Scenario(name="x", topology=topology, duration_s=8, traffic=traffic, events=events)


def test_what_counts_as_a_link_down():
    silent = ImpairEvent(kind="blackhole", at_s=1, link=("B", "D"), one_way=True, loss=1)
    assert links_down(scenario(), [silent]) == BD
    assert links_down(scenario().with_control(bfd=False), [silent]) == {("B", "D")}
    assert not links_down(scenario(), [silent, silent.model_copy(update={"kind": "heal"})])
    off = SwitchEvent(kind="switch_down", at_s=1, site="B")
    assert links_down(scenario(), [DOWN, off, UP]) == BD | both_ways([("A", "B")])
    dual = scenario(topology=load_topology("5dc-dual"))
    halves = [LinkEvent(kind="link_down", at_s=1, link=("NY", "BA"), plane=n) for n in (0, 1)]
    assert [len(links_down(dual, halves[:n])) for n in (1, 2)] == [0, 2]


def made_up(folder, *events, until_s=8):
    """Each slot sends 100 packets an interval, as 100 Mbit/s. While B–D is down, victims get
    nothing for a second and then a quarter, and the UDP entry loses a tenth."""
    run, scale = scenario(*events), 1514 * 8e-5
    (folder / "raw").mkdir()
    summary = opening_summary(run, "emulated", scale, 0.1)
    (folder / "summary.json").write_text(json.dumps(summary))
    recorder = Recorder(folder, run, scale)
    flows = [
        flow.to_json() | {"tunnels": [{"path": p, "slots": [n]} for n, p in enumerate(slots)]}
        for flow, slots in SLOTS.items()
    ]
    recorder.line("events.jsonl", {"time_s": -1, "kind": "allocation", "flows": flows})
    recorder.line("events.jsonl", {"time_s": 2.1, "kind": "allocation", "flows": []})
    for number, event in enumerate(events):
        record = {
            "time_s": event.at_s,
            **event.model_dump(mode="json"),
            "event": number,
            "probes": [],
        }
        recorder.line("events.jsonl", record)
    for tick in range(10 * until_s):
        sent = np.zeros((4, 64), int)
        sent[:, :4] = 100
        got = sent.copy()
        if 20 <= tick < 60:
            got[0, :2], got[1, :4] = 25 * (tick >= 30), 90
        counts = np.array([1514 * sent, sent, sent - got, 1514 * got])
        recorder.interval(Interval(tick / 10, counts), [400] * 4)
    return Results(folder)


def test_losses_and_convergence_by_tunnel_and_group(tmp_path):
    failure, repair = metrics.events(made_up(tmp_path, DOWN, UP))
    assert repair["impact"] is None
    found = json.loads(json.dumps(failure["impact"], allow_nan=False))
    keys = ("before_mbps", "after_mbps", "throughput_loss_percent", "loss_percent", "convergence_s")
    assert {name: [group[k] for k in keys] for name, group in found["groups"].items()} == {
        "victim": [200, 50, 75, 81.25, 1.0],
        "direct": [600, 560, 6.67, 6.667, 0],
        "indirect": [400, 400, 0, 0, 0],
        "unaffected": [400, 400, 0, 0, 0],
    }
    victim, _, udp, *_ = found["tunnels"]
    assert (victim["slots"], victim["moved_to"]) == ([0, 1], ["A", "C", "D"])
    assert [udp[key] for key in keys] == [400, 360, 10, 10, None]


def test_a_run_cut_short_before_its_failure_has_no_impact(tmp_path):
    assert impact(made_up(tmp_path, DOWN, until_s=2), DOWN) is None


def test_a_failure_at_time_0_has_no_level_to_compare_with(tmp_path):
    first = DOWN.model_copy(update={"at_s": 0})
    victims = impact(made_up(tmp_path, first), first)["groups"]["victim"]
    assert victims["throughput_loss_percent"] is None and victims["loss_percent"] > 0


def test_the_terminal_tells_simultaneous_failures_once(tmp_path, capsys):
    results = made_up(tmp_path, DOWN, DOWN.model_copy(update={"link": ("A", "B")}), UP)
    results.summary |= {"mode": "emulated", "flows": [], "fidelity": {"verdict": "valid"}}
    results.summary["events"] = metrics.events(results)
    terminal.show_results(results)
    failover = {"kind": "failover", "time_s": 2, "links_down": 2, "links": ["AB", "BD"]}
    terminal.Narrator(results.scenario)(failover)
    out, err = capsys.readouterr()
    [line] = [line for line in out.splitlines() if "victims" in line]
    assert line.split()[4:] == ["200", "50", "75.0%", "81.2%", "1.0", "s"]
    assert "avoids the failed links A–B, B–D" in err


@pytest.mark.virtual
def test_in_the_built_in_scenario_only_victims_lose(tmp_path):
    # The failure may catch no packet, and a victim's window then grows to only 37 in this run.
    built_in = load_scenario("kuijia").with_emulation(scale=0.004, queue_packets=20)
    events = (built_in.events[0].model_copy(update={"at_s": 1.5}),)
    results = trusted(
        built_in.model_copy(update={"duration_s": 4.5, "events": events}), tmp_path, "virtual"
    )
    found = results.summary["events"][0]["impact"]["groups"]
    assert found["victim"]["before_mbps"] == approx(800, rel=0.05)
    assert 100 < found["victim"]["after_mbps"] < 440  # 400 is left for them
    assert 0.97 < found["direct"]["after_mbps"] / 1600 < 1.08  # pacing has 4% of slack
    assert found["direct"]["lost"] == 0 < found["victim"]["lost"]
