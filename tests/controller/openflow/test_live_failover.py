import pytest
from pytest import approx

from tests.emulation import DIAMOND, HEADER, emulate, link_total, slack, virtually

# The first tunnel fails three hops from its ingress. The other is full enough already.
FAR = HEADER + "A,B,1000,1\nB,C,1000,1\nC,D,1000,1\nA,E,2000,2\nE,D,1000,2\n"
NO_CONTROLLER = "{at: 0s, kill: controller}, {at: 0s, kill: agent}"


def far(play, folder, control, events, seconds=3.5, protocol="udp"):
    return play(
        folder,
        f"""
duration: {seconds}s
control: {{backups: 0, slots: 10, {control}}}
emulation: {{delay: false}}
traffic:
  - {{src: A, dst: D, protocol: {protocol}, demand: 600}}
  - {{src: E, dst: D, protocol: udp, demand: 830}}
events: [{events}]
""",
        FAR,
    )


@pytest.mark.emulation
@pytest.mark.datapath
def test_with_no_controller_victims_take_what_is_left(tmp_path):
    results = far(emulate, tmp_path, "", NO_CONTROLLER + ", {at: 1s, link_down: [C, D]}")
    assert results.summary["events"][-1]["outage_ms"] < slack(150, 2)
    assert results.loss_percent()[1] == 0
    assert results.throughput_mbps(1.5, 3.5) == approx([170, 830], abs=slack(25, 5))
    assert link_total(results, ("E", "D"), "load", 1.5, queue=4) > 0
    assert link_total(results, ("A", "B"), "load", 1.5) == 0  # the ingress has learned


@pytest.mark.virtual
def test_rescaling_harms_the_traffic_that_was_there(tmp_path):
    results = far(
        virtually, tmp_path, "failover: rescale", NO_CONTROLLER + ", {at: 1s, link_down: [C, D]}"
    )
    assert results.loss_percent(1.5, 3.5)[1] > 5


@pytest.mark.virtual
def test_the_papers_way_needs_its_controller(tmp_path):
    events = """{at: 0.5s, link_down: [C, D]}, {at: 1.5s, link_up: [C, D]},
      {at: 2.4s, kill: controller}, {at: 2.5s, link_down: [C, D]}"""
    results = far(virtually, tmp_path, "failover_by: controller, reallocate: false", events)
    assert results.throughput_mbps(1, 1.5) == approx([170, 830], abs=10)
    assert results.throughput_mbps(2, 2.5) == approx([600, 830], abs=10)
    assert results.throughput_mbps(2.7, 3.5) == approx([0, 830], abs=5)


@pytest.mark.virtual
def test_reallocation_promotes_victims_and_a_repair_brings_them_home(tmp_path):
    results = far(
        virtually,
        tmp_path,
        "alpha: 1.05",
        "{at: 0.5s, link_down: [C, D]}, {at: 2.5s, link_up: [C, D]}",
        4.5,
    )
    assert link_total(results, None, "load", 1.5, queue=4) == 0
    assert results.throughput_mbps(1.5, 2.5) == approx([450, 450], abs=25)
    assert results.throughput_mbps(3.5, 4.5) == approx([600, 830], abs=5)


@pytest.mark.virtual
def test_acknowledgements_fail_over_too(tmp_path):
    text = f"""
duration: 4s
control: {{backups: 0, slots: 10}}
traffic: [{{src: A, dst: D, demand: 600, split: [{{path: [A, C, D], weight: 1}}]}}]
events: [{NO_CONTROLLER}, {{at: 1s, link_down: [A, B]}}]
"""
    assert virtually(tmp_path, text, DIAMOND).throughput_mbps(2, 4) == approx([600], rel=0.01)


@pytest.mark.emulation
@pytest.mark.datapath
def test_bfd_finds_a_blackhole(tmp_path):
    link = "{from: C, to: D}"  # the sending end can only hear of it from the other
    results = far(
        emulate, tmp_path, "detection: 500ms", NO_CONTROLLER + f", {{at: 1s, blackhole: {link}}}"
    )
    # Four silent intervals of 100 ms, less what had passed, and a fifth to tell the far end.
    assert slack(250, 300) <= results.summary["events"][-1]["outage_ms"] <= slack(650, 502)
    assert results.throughput_mbps(2.2, 3.5) == approx([170, 830], abs=slack(35, 5))


@pytest.mark.emulation
@pytest.mark.datapath
def test_without_bfd_a_blackhole_lasts_and_a_lossy_link_loses_its_share(tmp_path):
    text = """
duration: 5s
control: {bfd: false}
traffic: [{src: A, dst: D, protocol: udp, demand: 800}]
events:
  - {at: 0.5s, blackhole: [C, D]}
  - {at: 1.5s, heal: [C, D]}
  - {at: 2s, lossy: {link: [B, C], loss: 30%}}
"""
    results = emulate(tmp_path, text, FAR, scale=slack(0.004, 0.1))  # loss is random: more packets
    assert results.summary["events"][0]["outage_ms"] == approx(1000, abs=slack(150, 2))
    assert results.loss_percent(2.2, 5) == approx([30], abs=slack(7, 1.5))


@pytest.mark.virtual
def test_a_flapping_link_ends_with_everything_home(tmp_path):
    flap = "{at: 0.5s, flap: {link: [C, D], down: 60ms, up: 140ms, times: 6}}"
    results = far(virtually, tmp_path, "reallocate: false", flap, 4.5)
    assert results.loss_percent()[1] == 0
    assert link_total(results, None, "load", 0.5, 1.7, queue=4) > 0
    # The victims' queue takes a second to drain.
    assert link_total(results, None, "load", 3.3, queue=4) == 0
    assert results.throughput_mbps(3.3, 4.5) == approx([600, 830], abs=5)


THREE_WAYS = DIAMOND + "A,E,1000,5\nE,D,1000,5\n"
TWO_AT_ONCE = """
duration: 3s
control: {backups: 0}
traffic: [{src: A, dst: D, protocol: udp, demand: 500}]
events: [%s{at: 1s, link_down: [B, D]}, {at: 1s, link_down: [C, D]}]
"""


@pytest.mark.virtual
def test_two_failures_at_once_are_the_controllers(tmp_path):
    results = virtually(tmp_path, TWO_AT_ONCE % "", THREE_WAYS)
    assert results.throughput_mbps(2, 3) == approx([500], rel=0.01)


@pytest.mark.virtual
def test_two_failures_with_no_controller_make_no_loop(tmp_path):
    results = virtually(tmp_path, TWO_AT_ONCE % (NO_CONTROLLER + ", "), THREE_WAYS)
    assert results.throughput_mbps(1.5, 3) == approx([0])
    # No packet crosses the network more than out and back.
    assert link_total(results, None, "load", 1.5, 3) <= 2.1 * 500 * 1.5
