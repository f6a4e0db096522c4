import pytest
from pytest import approx

from experiments.loader.file import load_scenario
from tests.emulation import DIAMOND, HEADER, link_total, trusted, virtually

# A and B each reach D through U or through L, whose links to D hold one and a half flows.
SWAP_NETWORK = HEADER + "A,U,9,1\nA,L,9,1\nB,U,9,1\nB,L,9,1\nU,D,1.5,1\nL,D,1.5,1\n"
SWAP = """
duration: 4s
control: {updates: %s}
emulation: {slow_switches: {B: 800ms}}
traffic:
  - {src: A, dst: D, protocol: udp, demand: 1, split: [{path: [A, U, D], weight: 1}]}
  - {src: B, dst: D, protocol: udp, demand: 1, split: [{path: [B, L, D], weight: 1}]}
events:
  - {at: 0.5s, split: {src: A, dst: D, tunnels: [{path: [A, L, D], weight: 1}]}}
  - {at: 0.5s, split: {src: B, dst: D, tunnels: [{path: [B, U, D], weight: 1}]}}
"""


@pytest.mark.virtual
def test_a_staged_swap_takes_two_steps_and_drops_nothing(tmp_path):
    results = virtually(tmp_path, SWAP % "staged", SWAP_NETWORK, scale=3)
    assert len(results.records("step")) == 2
    assert link_total(results, None, "drops") == 0
    assert results.loss_percent().tolist() == [0, 0]
    assert results.throughput_mbps() == approx([1, 1], rel=0.01)
    assert (
        link_total(results, ("A", "U"), "load", 3.5)
        == 0
        < link_total(results, ("A", "L"), "load", 3.5)
    )


@pytest.mark.virtual
def test_a_one_shot_swap_with_a_slow_switch_drops_packets(tmp_path):
    results = virtually(tmp_path, SWAP % "one-shot", SWAP_NETWORK, scale=3)
    assert len(results.records("step")) == 1
    assert link_total(results, ("L", "D"), "drops") > 20


FAILURE = """
duration: 4s
control: {failover: none, reallocate: %s}
traffic: [{src: A, dst: D, protocol: udp, demand: 600}]
events: [{at: 1s, link_down: [B, D]}, {at: 2.5s, link_up: [B, D]}]
"""


@pytest.mark.virtual
def test_the_controller_alone_repairs_a_failure(tmp_path):
    results = virtually(tmp_path, FAILURE % "true", DIAMOND)
    down, up = results.summary["events"]
    # News of the failure goes to the controller, which adds a tunnel and then moves the traffic.
    assert 5 < down["outage_ms"] < 25
    assert up["outage_ms"] == 0
    assert results.throughput_mbps(1.5, 2.5) == approx([600], rel=0.01)
    assert link_total(results, ("C", "D"), "load", 3.2) == 0  # back on the short path


@pytest.mark.virtual
def test_without_reallocation_the_outage_lasts_as_long_as_the_failure(tmp_path):
    results = virtually(tmp_path, FAILURE % "false", DIAMOND)
    assert results.summary["events"][0]["outage_ms"] == approx(1501, abs=2)
    assert results.loss_percent(1.1, 2.4) == approx([100])
    assert results.loss_percent(0, 0.9) == approx([0])


@pytest.mark.virtual
def test_connected_pairs_go_on_through_a_partition_and_a_switch_restart(tmp_path):
    results = virtually(
        tmp_path,
        """
duration: 7s
traffic:
  - {src: A, dst: D, protocol: tcp, demand: 500}
  - {src: A, dst: B, protocol: udp, demand: 300}
  - {src: C, dst: D, class: interactive, protocol: udp, demand: 100}
events:
  - {at: 1s, switch_down: B}
  - {at: 3s, switch_up: B}
  - {at: 5.5s, switch_down: C}
""",
        DIAMOND,
    )
    assert results.throughput_mbps(2, 3) == approx([500, 0, 100], rel=0.04)
    assert results.throughput_mbps(4.2, 5.4) == approx([500, 300, 100], rel=0.04)
    assert results.loss_percent(5.6, 7)[2] == 100  # loss at the very end is counted too
    assert results.summary["events"][2]["outage_ms"] is None


@pytest.mark.emulation
def test_gscale_with_three_classes_an_update_and_a_failure_fits_in_a_gigabyte(tmp_path):
    scenario = load_scenario("gscale-failure").with_emulation(scale=0.002)
    summary = trusted(scenario, tmp_path).summary
    assert {flow["class"] for flow in summary["flows"]} == {"interactive", "elastic", "background"}
    assert summary["events"][0]["update_steps"] >= 1
    # Every tunnel fails over at once. Only background can then be starved, which is by design.
    assert max(probe["outage_ms"] for probe in summary["events"][1]["probes"]) < 500
    slow = [row for row in summary["events"][1]["outages"] if row["outage_ms"] >= 500]
    assert {(row["class"], row["seen_by"]) for row in slow} <= {("background", "samples")}
    assert 100 < summary["memory_mb"] < 800  # the process outside the sandbox takes under 200
    received, allowed = (
        sum(f[k] for f in summary["flows"]) for k in ("throughput_mbps", "allowed_mbps")
    )
    assert received == approx(allowed, rel=0.05)
