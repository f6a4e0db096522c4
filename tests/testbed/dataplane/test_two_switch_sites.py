import re
from statistics import median

import pytest
from pytest import approx

from tests.emulation import at, emulate, inside, slack, virtually


def plane_loads(results, pair, start_s, end_s):
    loads = [0, 0]
    for sample in results.links:
        if sample.wire.pair == pair and start_s <= sample.time_s < end_s:
            loads[sample.wire.plane] += sample.load_mbps * sample.interval_s / (end_s - start_s)
    return loads


@pytest.mark.emulation
@pytest.mark.datapath
def test_hosts_spread_over_both_planes_and_only_sites_at_a_failure_differ(tmp_path):
    results = emulate(
        tmp_path,
        """
topology: 5dc-dual
duration: 7s
control: {slots: 10}
traffic:
  - {src: LA, dst: BA, protocol: udp, demand: 800, split: [{path: [LA, NY, BA], weight: 1}]}
  - {src: FL, dst: BA, protocol: tcp, demand: 400}
events:
  - {at: 1.5s, link_down: [LA, NY], plane: a}
  - {at: 4s, switch_down: FL, plane: b}
""",
    )
    assert plane_loads(results, ("LA", "NY"), 0.4, 1.4) == approx([400, 400], rel=slack(0.15, 0.05))
    assert plane_loads(results, ("FL", "BA"), 0.4, 1.4) == approx([200, 200], rel=slack(0.2, 0.05))
    assert plane_loads(results, ("LA", "NY"), 3, 4) == approx([0, 450], rel=slack(0.15, 0.05))
    assert plane_loads(results, ("NY", "BA"), 3, 4) == approx([225, 225], rel=slack(0.15, 0.05))
    assert plane_loads(results, ("FL", "BA"), 6, 7) == approx([400, 0], rel=slack(0.2, 0.05))
    assert results.loss_percent(3, 3.8).tolist() == [0, 0]


LOADED = """
topology: 5dc
duration: 3s
emulation: {delay: %s}
control: {failover: none}  # or the new tunnel is there already, as a backup
traffic:
  - {src: NY, dst: FL, protocol: udp, class: background, demand: 1000}
  - {src: HK, dst: BA, protocol: udp, class: background, demand: 1000}
events: [{at: 1s, demand: {src: HK, dst: BA, class: background, demand: 1500}}]
"""


@pytest.mark.parametrize(
    "delay",
    [
        pytest.param("true", marks=[pytest.mark.emulation, pytest.mark.datapath]),
        pytest.param("false", marks=pytest.mark.virtual),
    ],
)
def test_round_trips_under_load_and_control_messages_take_their_distance(tmp_path, delay):
    pings = []

    def ping(_):
        output = inside("ping", "-c21", "-i0.05", "-s16", "10.5.0.0", where="mininet:h1")
        pings[:] = sorted(map(float, re.findall(r"time=([\d.]+)", output)))

    play = emulate if delay == "true" else virtually
    results = play(tmp_path, LOADED % delay, on_message=at(0.2, ping))
    update_s = results.records("step")[0]["time_s"] - results.records("update")[0]["time_s"]
    topology = results.scenario.topology
    if delay == "true":
        assert median(pings) == approx(
            2 * topology.delay_ms(("HK", "NY", "BA")), rel=slack(0.1, 0.002)
        )
        assert len(results.summary["round_trips"]) == 2
        for trip in results.summary["round_trips"]:
            assert trip["measured_ms"] == approx(
                trip["configured_ms"], rel=slack(0.1, 0), abs=slack(2, 0.2)
            )
        assert update_s > 4 * topology.delay_ms(("HK", "NY")) / 1000  # new tunnels, then the step
    else:
        assert median(pings) < 0.5
        assert (results.summary["host"]["delay"], update_s < 0.02) == ("off", True)
