"""The simulator beside the virtual clock's figures, and where it gives none."""

import pytest
from pytest import approx

from experiments.benchmarks.simulator import story
from experiments.loader.file import parse_scenario
from experiments.report import tables
from experiments.simulation.run import check_simulable, simulate
from experiments.sweep.measures import measure
from testbed.packets import PACKET_MBIT
from tests.emulation import HEADER, trusted, virtually, write
from topos.errors import InputError

BOTH = pytest.mark.parametrize(
    "mode", ["model", pytest.param("packets", marks=pytest.mark.virtual)]
)


def run(folder, text, network=None, mode="model", scale=1):
    if mode == "packets":
        return virtually(folder, text, network, scale)
    scenario = parse_scenario(write(folder, text, network), "test", folder)
    return simulate(scenario, folder / "model")


def lossy(percent, more=""):
    return f"""
duration: 8s
control: {{bfd: false, slots: 8}}
traffic: [{{src: A, dst: Z, demand: 100}}]
events: [{{at: 1s, lossy: {{link: [A, Z], loss: {percent}%}}}}{more}]
"""


@pytest.mark.virtual
def test_tcp_falls_under_loss_and_rises_after_it_as_with_packets(tmp_path):
    text, network = lossy(1, ", {at: 5s, heal: [A, Z]}"), HEADER + "A,Z,1000,20\n"
    model, packets = (run(tmp_path, text, network, mode) for mode in ("model", "packets"))
    for span in ((0, 1), (1, 5), (5, 8)):
        assert model.throughput_mbps(*span) == approx(packets.throughput_mbps(*span), rel=0.25)


def test_heavy_loss_has_no_figure_and_no_expectation_on_it_is_met(tmp_path):
    text = lossy(50) + "expect: [{throughput: {max: 1Gbps}}, {throughput: {min: 99}, until: 1s}]"
    results = run(tmp_path, text, HEADER + "A,Z,1000,10\n")
    assert results.throughput_mbps(3) < 0.1
    assert results.summary["flows"][0]["throughput_mbps"] is None
    assert results.summary["fidelity"]["verdict"] == "degraded"
    refused, before = results.summary["expectations"]["checks"]
    assert "does not model the throughput" in refused["measured"] and not refused["passed"]
    assert before["passed"] and "throughput_mbps" not in measure(results)


@pytest.mark.parametrize(("demand", "known"), [(900, True), (1500, False)])
def test_tcp_at_a_full_link_has_a_rate_and_no_loss_or_delay(tmp_path, demand, known):
    text = f"""
duration: 2s
control: {{scheme: shortest-path}}
traffic: [{{src: A, dst: Z, demand: {demand}}}]
expect: [{{loss: {{max: 0%}}}}, {{delay_p50: {{max: 11ms}}}}]
"""
    results = run(tmp_path, text, HEADER + "A,Z,1000,10\n")
    [flow] = results.summary["flows"]
    assert flow["throughput_mbps"] == min(demand, 1000)
    assert (flow["loss_percent"], flow["delay_p50_ms"]) == ((0, 10) if known else (None, None))
    assert [check["passed"] for check in results.summary["expectations"]["checks"]] == [known] * 2
    assert (tables.UNMODELLED in tables.flows(results, 1).rows[0]) != known


def test_a_cut_loses_what_was_on_the_link(tmp_path):
    text = """
duration: 2s
traffic: [{src: A, dst: B, protocol: udp, demand: 800}]
events: [{at: 1s, link_down: [A, B]}]
expect: [{loss: {max: 0%}}, {outage: {max: 0ms}}]
"""
    results = run(tmp_path, text, HEADER + "A,B,1000,5\nA,C,1000,10\nC,B,1000,10\n")
    assert results.series.lost.sum() * PACKET_MBIT == approx(800 * 0.005, rel=1e-5)
    assert [c["value"] for c in results.summary["expectations"]["checks"]] == [0.25, 5]


def test_a_transfer_that_survives_a_failure_is_judged_while_it_ran(tmp_path):
    text = """
duration: 8s
traffic: [{src: E, dst: F, transfer: 60MB, start: 1s}]
events: [{at: 3s, link_down: [E, F]}]
"""
    results = run(tmp_path, text, HEADER + "E,F,100,10\nE,G,100,10\nG,F,100,10\n")
    rows = results.summary["events"][1]["impact"]["tunnels"]
    assert [sum(row[key] for row in rows) for key in ("before_mbps", "after_mbps")] == [180, 90]
    assert "cut off" not in str(tables.impact(results, 9))


@pytest.mark.virtual
def test_losing_a_switch_costs_two_round_trips_at_most_in_both_models(tmp_path):
    text = """
topology: 5dc-dual
duration: 7s
traffic:
  - {src: NY, dst: BA, protocol: udp, demand: 1600}
  - {src: NY, dst: BA, class: interactive, protocol: udp, demand: 100}
  - {src: HK, dst: LA, protocol: udp, demand: 400}
events:
  - {at: 1s, link_down: [NY, BA], plane: a}
  - {at: 3s, switch_down: FL, plane: b}
  - {at: 5s, switch_down: NY, plane: a}
"""
    model, packets = (run(tmp_path, text, mode=mode, scale=0.02) for mode in ("model", "packets"))
    for results in (model, packets):
        assert results.loss_percent(5, 5.2)[0] > 10
        for fault_s in (1, 3, 5):  # the farthest switch is 130 ms away and back
            assert not results.loss_percent(fault_s + 0.3, fault_s + 1.8).any()
    ends_s = [
        [record["time_s"] for record in results.records("step")] for results in (model, packets)
    ]
    assert ends_s[0] == approx(ends_s[1], abs=0.02)


@pytest.mark.virtual
def test_hosts_find_a_new_demand_as_the_emulated_ones_do(tmp_path):
    scenario = story("a change of demand, with brokers").with_emulation(scale=0.02)
    model = simulate(scenario, tmp_path / "model")
    packets = trusted(scenario, tmp_path)
    assert model.throughput_mbps(0.5, 1.5) < 1000  # it would be 1,600 if demands were known
    for span in ((0, 3), (3, 6), (6, 9)):
        assert model.throughput_mbps(*span) == approx(packets.throughput_mbps(*span), abs=100)


def test_the_limit_on_samples_counts_slots(tmp_path):
    text = "topology: gscale\nduration: 2000s\ntraffic: {gravity: {total: 1Gbps, pairs: 40}}\n"
    check_simulable(parse_scenario(text, "test"), None)
    with pytest.raises(InputError, match="slots"):
        check_simulable(parse_scenario(text + "events: [{at: 1, link_down: [s7, s9]}]", "t"), None)
