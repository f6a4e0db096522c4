"""A user's Ryu application as the only controller."""

import csv
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx
from typer.testing import CliRunner

import swanbed
from experiments.loader.file import load_scenario
from experiments.loader.writer import to_yaml
from swanbed.cli.main import app
from tests.emulation import DIAMOND, LINE, emulate, virtually, write
from tests.paths import ROOT
from topos.errors import InputError, SwanbedError

HEAD = """
import time
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp, ofproto_v1_3_parser as parser

def install(switch, priority, actions, **match):
    apply = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    switch.send_msg(parser.OFPFlowMod(
        switch, priority=priority, match=parser.OFPMatch(**match), instructions=apply))
"""
FLOOD = "parser.OFPActionOutput(ofp.OFPP_FLOOD)"
# As course work has it: links by LLDP, hosts by their ARP, and paths when a packet asks for one.
DISCOVERING = (
    HEAD
    + """
import networkx as nx
from ryu.app import simple_helper
from ryu.app.wsgi import ControllerBase
from ryu.lib.packet import ethernet, packet
from ryu.topology import event
from ryu.topology.api import get_link, get_switch

class Routing(app_manager.RyuApp):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.thread = hub.spawn(self.look)
        self.net, self.at = nx.DiGraph(), {}

    def look(self):
        while True:
            self.net.clear()
            for link in get_link(self, None):
                self.net.add_edge(link.src.dpid, link.dst.dpid, port=link.src.port_no)
            hub.sleep(0.5)

    @set_ev_cls(event.EventLinkDelete)
    def lost(self, ev):
        self.net.remove_edges_from([(ev.link.src.dpid, ev.link.dst.dpid)])
        for switch in get_switch(self, None):
            switch.dp.send_msg(parser.OFPFlowMod(
                switch.dp, command=ofp.OFPFC_DELETE, out_port=ofp.OFPP_ANY,
                out_group=ofp.OFPG_ANY, match=parser.OFPMatch(eth_type=0x0800)))

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def connected(self, ev):
        install(ev.msg.datapath, 0, [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, 0xFFFF)])

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def asked(self, ev):
        here, eth = ev.msg.datapath, packet.Packet(ev.msg.data).get_protocol(ethernet.ethernet)
        if eth.ethertype == 0x88CC:
            return
        assert eth.src != "00:00:00:00:00:00"
        self.at.setdefault(eth.src, here.id)
        outs = [(s.dp, simple_helper.HOST) for s in get_switch(self, None) if s.dp is not here]
        if eth.dst in self.at:
            path = nx.shortest_path(self.net, here.id, self.at[eth.dst])
            port = self.net[here.id][path[1]]["port"] if path[1:] else simple_helper.HOST
            install(here, 1, [parser.OFPActionOutput(port)], eth_type=0x0800, eth_dst=eth.dst)
            outs = [(here, port)]
        for switch, port in outs:
            switch.send_msg(parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER,
                                                [parser.OFPActionOutput(port)], ev.msg.data))
"""
)
A_TO_C = "traffic: {src: A, dst: C, protocol: udp, demand: 500}\n"


def on_connecting(*lines):
    body = "".join(f"        {line}\n" for line in lines)
    return f"""{HEAD}
class Mine(app_manager.RyuApp):
    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def connected(self, ev):
        switch = ev.msg.datapath
{body}"""


def play(folder, source, text=A_TO_C, network=LINE, settle_s=0.5, how=virtually):
    (folder / "mine.py").write_text(source)
    (folder / "simple_helper.py").write_text("HOST = 1\n")
    head = f"duration: 3s\ncontrol: {{app: mine.py, settle: {settle_s}}}\n"
    return how(folder, head + text, network)


def is_valid(results):
    return results.summary["fidelity"]["verdict"] == "valid"


@pytest.mark.virtual
def test_a_storm_that_ends_by_itself_does_not_end_the_run(tmp_path):
    source = on_connecting(
        "install(switch, 0, [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, 0xFFFF)])"
    )
    source += f"""
    left = 600

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def asked(self, ev):
        self.left -= 1
        if self.left > 0:
            dp, port = ev.msg.datapath, ev.msg.match["in_port"]
            dp.send_msg(parser.OFPPacketOut(dp, ofp.OFP_NO_BUFFER, port, [{FLOOD}], ev.msg.data))
"""
    results = play(tmp_path, source, network=DIAMOND)
    assert is_valid(results) and results.unserved == {0}
    assert "mine.py" in swanbed.report(results.folder, out=tmp_path / "page.html").read_text()


@pytest.mark.virtual
def test_links_are_found_by_lldp_and_every_kind_of_traffic_is_measured(tmp_path):
    text = """traffic:
      - {src: A, dst: D, protocol: udp, demand: 300}
      - {src: A, dst: D, protocol: tcp, demand: 200, class: background}
      - {src: B, dst: C, transfer: 20MB}
    """.replace("\n    ", "\n")
    text += "events: [{at: 1.5s, link_down: [A, B]}]\n"
    results = play(tmp_path, DISCOVERING, text, DIAMOND, settle_s=2)
    assert is_valid(results) and not results.unserved and not results.application_warnings
    assert results.throughput_mbps(2.2, 3)[:2].tolist() == approx([300, 200], rel=0.1)
    assert results.summary["flows"][2]["completion_s"] < 1
    assert results.summary["events"][0]["outage_ms"] < 100


@pytest.mark.virtual
@pytest.mark.parametrize(("queue", "received"), [(5, [700, 300]), (0, [500, 500])])
def test_set_queue_gives_strict_priority(tmp_path, queue, received):
    source = on_connecting(
        f"install(switch, 0, [{FLOOD}])",
        f"low = [parser.OFPActionSetQueue({queue}), {FLOOD}]",
        "install(switch, 1, low, eth_type=0x0800, ip_dscp=8)",
    )
    entries = (
        f"{{src: A, dst: C, protocol: udp, demand: 700, class: {c}}}"
        for c in ("elastic", "background")
    )
    results = play(tmp_path, source, f"traffic: [{', '.join(entries)}]\n")
    assert is_valid(results) and not results.application_warnings  # B's host gets copies too
    assert results.throughput_mbps().tolist() == approx(received, rel=0.07)


@pytest.mark.virtual
def test_one_that_forwards_nothing_misses_every_expectation_and_is_told_why(tmp_path):
    text = A_TO_C + "events: [{at: 1s, link_down: [A, B]}]\n"
    text += "expect: [{throughput: {min: 1}}, {loss: {max: 1%}}, {outage: {max: 1s}}]\n"
    results = play(tmp_path, source := on_connecting("{}[switch.id]"), text)
    assert is_valid(results) and results.throughput_mbps().tolist() == [0]
    assert [c["passed"] for c in results.summary["expectations"]["checks"]] == [False] * 3
    raised, unserved = results.application_warnings
    assert f"raised KeyError at mine.py:{source.count(chr(10))}" in raised
    assert "no way for A → C elastic" in unserved


@pytest.mark.virtual
def test_one_that_forwards_only_arp_gives_a_result(tmp_path):
    text = A_TO_C.replace("{", "[{").replace("}", "}, {src: B, dst: C, demand: 500}]")
    results = play(tmp_path, on_connecting(f"install(switch, 0, [{FLOOD}], eth_type=0x0806)"), text)
    assert is_valid(results) and results.unserved == {0, 1}


@pytest.mark.virtual
def test_a_packet_that_arrives_twice_counts_once(tmp_path):
    source = on_connecting(f"install(switch, 0, [{FLOOD}] * (2 if switch.id == 3 else 1))")
    results = play(tmp_path, source)
    assert is_valid(results) and results.throughput_mbps()[0] == approx(500, rel=0.01)
    assert "duplicated packets" in results.application_warnings[0]


@pytest.mark.virtual
@pytest.mark.parametrize(
    ("source", "message"),
    [
        (on_connecting(f"install(switch, 0, [{FLOOD}] * 2)"), "made a broadcast storm .* the link"),
        (on_connecting("while True:", "    switch.id += 0"), r"endless loop at mine.py:1[89]"),
        ("from ryu.app.wsgi import route\nroute('/')\n", "at mine.py:2.*has no REST layer"),
    ],
    ids=["storm", "loop", "import"],
)
def test_a_wrong_one_ends_the_run_and_is_named(tmp_path, source, message):
    with pytest.raises(SwanbedError, match=message):
        play(tmp_path, source, network=DIAMOND)


@pytest.mark.emulation
def test_on_the_real_clock_a_link_is_as_narrow_as_it_should_be(tmp_path):
    source, text = on_connecting(f"install(switch, 0, [{FLOOD}])"), A_TO_C.replace("500", "1500")
    results = play(tmp_path, source, text, how=emulate)
    assert is_valid(results) and results.throughput_mbps(1, 3)[0] == approx(1000, rel=0.05)


def test_threads_time_out_and_die_as_ryus_did():
    script = """
import time
from os_ken.lib import hub
from controller.application import hub as ours
mends = %s
mends and ours.mend()
ours.started.set()
began, turns = time.monotonic(), []
assert hub.Event().wait(0.1) is False
timeout = hub.Timeout(0.1)
try:
    hub.Event().wait()
except hub.Timeout as raised:
    assert raised is timeout
def forever():
    while True:
        turns.append(hub.sleep(0.01))
thread = hub.spawn(forever)
hub.sleep(0.1)
hub.kill(thread)
hub.joinall([thread])
assert turns and time.monotonic() - began > 0.3
"""
    subprocess.run([sys.executable, "-c", script % True], check=True, timeout=60, cwd=ROOT)
    with pytest.raises(subprocess.TimeoutExpired):
        subprocess.run([sys.executable, "-c", script % False], timeout=3, cwd=ROOT)


@pytest.fixture
def course(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(
        tmp_path,
        "duration: 1s\n" + A_TO_C + "expect: [{name: all, demand_met: {min: 99%}}]\n",
        LINE,
    )
    Path("in").mkdir()
    return tmp_path


def test_a_scenario_keeps_the_application_and_what_it_imports(course):
    for name in ("mine", "simple_helper", "event", "other"):
        Path(f"in/{name}.py").write_text(DISCOVERING if name == "mine" else "")
    scenario = load_scenario("scenario.yaml", ["control.app=in/mine.py"])
    assert [each.name for each in scenario.apps] == ["mine.py", "simple_helper.py"]
    Path("saved").mkdir()
    Path("saved/s.yaml").write_text(to_yaml(scenario, Path("saved")))
    again = load_scenario("saved/s.yaml")
    assert (again.control, again.apps) == (scenario.control, scenario.apps)
    with pytest.raises(InputError, match=r"loads the application mine\.py.*--allow-code"):
        swanbed.run(again)
    with pytest.raises(InputError, match="the simulator has none"):
        swanbed.run(scenario, simulate=True)


@pytest.mark.parametrize("name", ["kuijia", "swan-testbed"])
def test_what_needs_our_controller_is_refused(name):
    with pytest.raises(InputError, match="needs swanbed's own controller"):
        load_scenario(name, [f"control.app={ROOT}/examples/shortest_paths.py"])


def marks(key, *options):
    Path("marks.yaml").write_text(
        f"scenario: scenario.yaml\n{''.join(options)}grid: {{control.{key}: [in/*.py]}}\n"
    )
    line = [
        "sweep",
        "marks.yaml",
        "--allow-code",
        "--out",
        "o",
        "--junit",
        "m.xml",
        "--workers",
        "1",
    ]
    printed = CliRunner().invoke(app, line).stdout
    with Path("o/sweep.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert Path("m.xml").read_text().count("<testcase") == len(rows)
    assert printed.count("0 of 1") + printed.count("1 of 1") == len(rows)
    return {Path(row[f"control.{key}"]).stem: (row["status"], row["met"]) for row in rows}


def test_a_sweep_marks_schemes_and_a_bad_file_does_not_stop_it(course):
    for name, share in (("all", "1"), ("half", "0.5"), ("raises", "1 / 0"), ("typo", "(")):
        Path(f"in/{name}.py").write_text(
            "def allocate(p):\n"
            f"    return {{f: {{p.tunnels[f.pair][0]: d * {share}}} for f, d in p.demands.items()}}"
        )
    assert marks("scheme", "simulate: true\n") == {
        "all": ("valid", "all"),
        "half": ("valid", ""),
        "raises": ("failed", ""),
        "typo": ("failed", ""),
    }


@pytest.mark.virtual
def test_a_sweep_marks_applications(course):
    Path("in/good.py").write_text(on_connecting(f"install(switch, 0, [{FLOOD}])"))
    Path("in/empty.py").write_text("import ryu\n")
    Path("in/typo.py").write_text("def (")
    found = marks("app", "set: {emulation.scale: 0.004, control.settle: 0.5s}\n")
    assert found == {"empty": ("failed", ""), "good": ("valid", "all"), "typo": ("failed", "")}
