"""`run --pcap`, checked with dpkt, a reader that shares no code with the writer."""

import json
import subprocess
import sys

import dpkt
import pytest

from experiments.emulation.run import run_scenario
from experiments.loader.file import parse_scenario
from swanbed.cli.run import captured_links
from testbed.measurement import capture
from tests.emulation import HEADER, at, trusted, write
from tests.paths import ROOT
from topos.errors import InputError
from topos.model import Link, Node, Topology


def read(path):
    with path.open("rb") as file:
        return [(time_s, dpkt.ethernet.Ethernet(frame)) for time_s, frame in dpkt.pcap.Reader(file)]


def test_names_with_commas_need_quotes_only_when_ambiguous():
    pairs = [("a", "b,c"), ("a,b", "c"), ("Paris, TX", "c")]
    sites = dict.fromkeys(site for pair in pairs for site in pair)
    topology = Topology("t", tuple(map(Node, sites)), tuple(Link(*pair, 1) for pair in pairs))
    assert captured_links(['a,"b,c"', '"a,b", c', "Paris, TX,c"], topology) == pairs
    for text, problem in [("a,b,c", "one link"), ("", "one link"), ("a,c", "no link")]:
        with pytest.raises(InputError, match=f"--pcap.*{problem}"):
            captured_links([text], topology)


@pytest.mark.parametrize(
    ("options", "problem"),
    [(["s1,s2", "--simulate"], "real packets"), (["s1,s99"], "unknown site 's99'")],
)
def test_a_bad_capture_is_refused_before_anything_starts(tmp_path, options, problem):
    command = [sys.executable, "-m", "swanbed", "run", "gscale-failure", "--pcap", *options]
    done = subprocess.run(
        [*command, "--out", tmp_path / "run"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and problem in done.stderr
    assert not (tmp_path / "run").exists()


def test_a_full_file_ends_with_a_whole_packet(tmp_path):
    auxdata = capture.AUXDATA.pack(capture.VLAN_VALID, 1514, 5 << 13 | 77, 0x8100)
    record = capture.record(
        bytes(12) + b"\x88\xb5" + bytes(114), auxdata, capture.TIMEVAL.pack(9, 5)
    )
    file = capture.PcapFile(tmp_path / "f.pcap", most_bytes=500)
    file.append([record] * 2)
    assert not file.full
    file.append([record] * 2)
    assert file.full and file.packets == 3 and file.path.stat().st_size <= 500
    found = [(t, f.vlan_tags[0].id, f.vlan_tags[0].pri) for t, f in read(file.path)]
    assert found == [(pytest.approx(9.000005), 77, 5)] * 3


@pytest.mark.emulation
def test_a_capture_holds_what_crossed_the_link_once(tmp_path):
    text = """
duration: 3s
control: {scheme: shortest-path, reallocate: false, failover: none}
traffic:
  - {src: A, dst: "B, b", class: elastic, protocol: udp, demand: 1500Mbps}
  - {src: "B, b", dst: A, class: interactive, protocol: udp, demand: 300Mbps}
events:
  - {at: 1.2s, link_down: [A, "B, b"]}
  - {at: 1.8s, link_up: [A, "B, b"]}
"""
    network = HEADER + 'A,"B, b",1000,10\n'
    scenario = parse_scenario(write(tmp_path, text, network), "test", tmp_path)
    with pytest.raises(InputError, match="no link"):
        run_scenario(scenario, captured=[("A", "A")])
    early = []  # what a kill would have left
    results = trusted(
        scenario.with_emulation(scale=0.004),
        tmp_path,
        on_message=at(0.5, lambda folder: early.append(read(folder / "pcap/s1-s2.pcap"))),
        captured=[("B, b", "A")],
    )
    index = json.loads((results.folder / "pcap/index.json").read_text())
    assert len(early[-1]) > 300
    by_source = {entry["src"]: entry for entry in index["files"]}
    assert len(index["files"]) == 2 and by_source["B, b"]["file"] == "s2-s1.pcap"
    labels = {
        flow["src"]: flow["tunnels"][0]["label"]
        for flow in next(r for r in results.log if r["kind"] == "allocation")["flows"]
    }
    for src, mbps, priority, dscp in [("A", 1000, 5, 18), ("B, b", 300, 6, 46)]:
        packets = read(results.folder / "pcap" / by_source[src]["file"])
        assert (by_source[src]["packets"], by_source[src]["missed"]) == (len(packets), 0)
        data = [(t - index["zero_epoch_s"], f) for t, f in packets if f.data.len == 1500]
        marks = {(f.vlan_tags[0].id, f.vlan_tags[0].pri, f.data.tos >> 2) for _, f in data}
        assert marks == {(labels[src], priority, dscp)}
        assert len({f.data.id for _, f in data}) == len(data)

        def rate_mbps(start_s, end_s, data=data):
            count = sum(start_s <= time_s < end_s for time_s, _ in data)
            return count * 1514 * 8e-6 / (end_s - start_s) / 0.004

        assert rate_mbps(0, 1.1) == pytest.approx(mbps, rel=0.1)  # A offers half as much again
        assert rate_mbps(1.35, 1.75) == 0
        assert rate_mbps(2.2, 3) == pytest.approx(mbps, rel=0.1)
