import csv

import pytest
from pytest import approx

from experiments.play import add_report
from tests.emulation import DIAMOND, HEADER, LINE, emulate, link_total, slack, virtually

CONGESTED = """
duration: 3s
control: {scheme: shortest-path}
emulation: {priority_queues: %s}
traffic:
  - {src: A, dst: C, class: interactive, protocol: udp, demand: 600}
  - {src: A, dst: C, class: background, protocol: udp, demand: 1130}
"""


@pytest.mark.emulation
@pytest.mark.datapath
def test_interactive_keeps_its_rate_on_a_congested_second_hop(tmp_path):
    results = emulate(tmp_path, CONGESTED % "true", LINE)
    assert results.loss_percent()[0] < 0.5
    assert results.throughput_mbps() == approx([600, 400], abs=slack(40, 4))
    assert link_total(results, ("A", "B"), "drops") == 0
    # The taps and the queue count the same losses independently.
    lost = results.series.between(0, 3).lost[:, 1].sum()
    assert link_total(results, ("B", "C"), "drops", queue=5) == approx(lost, rel=slack(0.1, 0.02))


@pytest.mark.emulation
@pytest.mark.datapath
def test_interactive_suffers_with_one_queue(tmp_path):
    assert emulate(tmp_path, CONGESTED % "false", LINE).loss_percent()[0] > 5


@pytest.mark.virtual
@pytest.mark.parametrize("protocol", ["tcp", "udp"])
def test_a_70_30_split_on_the_port_counters(tmp_path, protocol):
    split = "[{path: [A, B, D], weight: 70}, {path: [A, C, D], weight: 30}]"
    traffic = f"[{{src: A, dst: D, protocol: {protocol}, demand: 1200, split: {split}}}]"
    results = virtually(tmp_path, f"duration: 4s\ntraffic: {traffic}", DIAMOND)
    upper, lower = (link_total(results, (middle, "D"), "load") for middle in "BC")
    assert upper / (upper + lower) == approx(0.7, abs=0.015)
    assert results.throughput_mbps() == approx([1200], rel=0.005)


@pytest.mark.virtual
def test_each_flow_receives_its_allocation(tmp_path):
    results = virtually(
        tmp_path,
        """
duration: 4s
traffic:
  - {src: A, dst: C, class: interactive, protocol: udp, demand: 200}
  - {src: B, dst: C, class: elastic, protocol: tcp, demand: 2000}
  - {src: A, dst: C, class: background, protocol: udp, demand: 2000}
  - {src: C, dst: A, class: background, protocol: udp, demand: 1000}
""",
        LINE,
    )
    # Elastic stops at the scratch, background takes it, and a flow of 1000 just fills a link.
    assert results.throughput_mbps() == approx([200, 700, 100, 1000], rel=0.01)
    assert link_total(results, None, "drops") == 0


@pytest.mark.virtual
def test_a_paused_flow_starts_at_once_and_stops_again(tmp_path):
    results = virtually(
        tmp_path,
        """
duration: 6s
traffic:
  - {src: A, dst: C, protocol: tcp, demand: 0}
  - {src: C, dst: A, protocol: udp, demand: 0}
events:
  - {at: 1s, demand: {src: A, dst: C, demand: 800}}
  - {at: 1s, demand: {src: C, dst: A, demand: 800}}
  - {at: 4s, demand: {src: A, dst: C, demand: 0}}
  - {at: 4s, demand: {src: C, dst: A, demand: 0}}
""",
        LINE,
    )
    assert results.throughput_mbps(0, 0.9) == approx([0, 0])
    assert results.throughput_mbps(1.5, 4) == approx([800, 800], rel=0.01)
    assert results.throughput_mbps(4.5, 6) == approx([0, 0])


@pytest.mark.virtual
def test_any_site_name_works(tmp_path):
    names = ["=São Paulo; $(touch pwned) " + "x" * 200, "[bold]$\\frac$ 'NO'"]
    network = HEADER + f'"{names[0]}","{names[1]}",1000,1\n'
    (tmp_path / "d.csv").write_text(
        f'src,dst,class,demand_mbps\n"{names[0]}","{names[1]}",elastic,500\n'
    )
    results = virtually(tmp_path, "duration: 2s\ntraffic: d.csv", network, at_end=add_report)
    assert results.throughput_mbps() == approx([500], rel=0.02)
    with (results.folder / "samples.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 20
    assert (rows[0]["src"], rows[0]["dst"]) == ("'" + names[0], names[1])
    assert {sample.wire.src for sample in results.links} == {names[0]}
    assert (results.folder / "throughput.png").stat().st_size > 10_000


@pytest.mark.emulation
def test_a_run_beyond_the_machine_is_degraded(tmp_path):
    traffic = "[{src: A, dst: C, protocol: udp, demand: 9Gbps}]"
    network = HEADER + "A,B,10000,1\nB,C,10000,1\n"
    fidelity = emulate(tmp_path, f"duration: 1s\ntraffic: {traffic}", network, scale=1).summary[
        "fidelity"
    ]
    assert fidelity["verdict"] == "degraded"
    assert fidelity["try_scale"] < 1
    assert "senders at their rate" in [c["name"] for c in fidelity["checks"] if not c["passed"]]
