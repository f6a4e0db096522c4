"""Replaying a trace: its times, its hosts' names, and the size of what is written."""

import pytest

from experiments.loader.file import parse_scenario
from experiments.simulation import player
from experiments.simulation.run import simulate
from topos.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::topos.text.InputWarning")


def scenario(folder, text, **files):
    for name, content in files.items():
        (folder / name).write_text(content)
    return parse_scenario(text, "trace", folder)


def test_each_matrix_lasts_until_the_next_ones_time(tmp_path):
    rows = "time,src,dst,demand\n23:45,LA,NY,10\n00:00,LA,NY,20\n00:45,LA,NY,30\n"
    text = "topology: 5dc\nduration: 75min\nsimulation: {interval: 15min}\ntraffic: {series: tm%s}"
    timed = simulate(scenario(tmp_path, text % "", tm=rows), tmp_path / "run")
    found = [timed.throughput_mbps(900 * n, 900 * (n + 1))[0] for n in range(5)]
    assert found == pytest.approx([10, 20, 20, 20, 30], rel=1e-3)
    assert scenario(tmp_path, text % ", each: 1s").traffic[0].cycle.levels_mbps == (10, 20, 30)


def test_a_scenario_can_name_hosts(tmp_path):
    net = "graph { h1 [type=host]; h2 [type=host]; h1 -- s1; h2 -- s2; s1 -- s2 }"
    text = "topology: net\nduration: 2s\ntraffic: {src: %s, dst: %s, demand: 1}\n"
    found = scenario(
        tmp_path, text % ("h1", "h2") + "events: [{at: 1, link_down: [h1, s2]}]", net=net
    )
    assert (found.traffic[0].flow.pair, found.events[0].link) == (("s1", "s2"), ("s1", "s2"))
    shifted = 'graph [ node [ id 0 label "1" ] node [ id 1 label "2" ] edge [ source 0 target 1 ] ]'
    with pytest.raises(InputError, match="unknown site '0'"):
        scenario(tmp_path, text % (0, 2), net=shifted)


@pytest.mark.parametrize(
    ("duration", "more", "interval_s"),
    [
        ("5min", "", 0.1),
        ("1d", "", 30),
        ("7d", "", 300),
        ("7d", "simulation: {interval: 1h}", 3600),
    ],
)
def test_the_sample_interval_follows_a_long_trace(tmp_path, duration, more, interval_s):
    text = f"topology: gscale\nduration: {duration}\ntraffic: {{daily: {{total: 1G}}}}\n{more}"
    assert scenario(tmp_path, text).simulation.interval_s == interval_s


def test_a_long_trace_logs_few_allocations_and_loses_no_figure(tmp_path, monkeypatch):
    text = """
topology: 5dc
duration: 60s
traffic: {daily: {total: 6G, pairs: 6, bursts: 0.5}, each: 2s}
events: [{at: 31s, link_down: [HK, LA]}, {at: 45s, link_up: [HK, LA]}]
"""
    whole = simulate(scenario(tmp_path, text), tmp_path / "whole")
    monkeypatch.setattr(player, "MOST_LOGGED_CHANGES", 10)
    brief = simulate(scenario(tmp_path, text), tmp_path / "brief")
    assert len(brief.records("allocation")) == 4 < 25 < len(whole.records("allocation"))
    assert whole.summary["events"][0]["impact"]
    assert len(brief.records("step")) == len(whole.records("step")) > 0
    assert not any("flows" in step for step in brief.records("step", 0, 30))
    for part in ("flows", "events"):
        assert brief.summary[part] == whole.summary[part]
