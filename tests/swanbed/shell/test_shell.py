"""The shell: its words, its reading of traces, and two sessions on real networks."""

import csv
import fcntl
import io
import os
import pty
import re
import select
import shlex
import signal
import subprocess
import sys
import termios
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.configuration import Configuration
from controller.fabric import Fabric
from controller.planning import demands as services
from controller.planning import planner
from controller.te.schemes import SCHEMES
from experiments.loader.file import load_scenario
from swanbed.shell import words
from swanbed.shell.reach import idle_demands
from swanbed.shell.trace import Packet, after
from swanbed.shell.views import ranges
from testbed.machine.system import wait_until
from tests.emulation import HEADER, descendants, own_process, write
from tests.paths import ROOT
from topos.errors import InputError
from topos.model import Link, Node, Topology

SHELL = [sys.executable, "-P", "-m", "swanbed", "shell", "scenario.yaml", "--scale", "0.002"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT), "TERM": "dumb"}
A, B, C, D = "New York", "[red]B #1 <b>", "$(touch owned); `touch owned`", 'it\'s "D"\u202e'


def places(*sites, planes=1):
    links = (Link(sites[0], sites[1], 1), Link(sites[1], sites[0], 1))
    return words.Places(Fabric(Topology("t", tuple(map(Node, sites)), links, planes)))


@given(st.text(min_size=1))
def test_any_name_is_shown_harmlessly_and_can_be_typed_back(name):
    text = words.shown(name)
    assert text.isprintable()
    (word,) = words.split(words.without_comment(f"{text} # it's a comment"), "", 1)
    assert places(name, name + "2").find(word).site == name


@pytest.mark.parametrize("typed", ["", "N", "New\\ ", "'New Y", '"New '])
def test_completion_ends_a_word_however_it_is_quoted(typed):
    name, line = 'New York\'s "$x"', f"fail a {typed}"
    text = line.rpartition(" ")[2]
    (found,) = words.completions(line, text, [name])
    assert shlex.split(line.removesuffix(text) + found) == ["fail", "a", name]


def test_a_sites_name_wins_over_a_switchs_and_switches_choose_a_plane():
    assert places("s2", "x").find("s2").site == "s2"
    dual = places("x", "y", "z", planes=2)
    assert dual.link("x", "h2") == (("x", "y"), None)
    assert dual.link("s1b", "y") == (("x", "y"), 1)
    for ends, problem in [("s1a s2b", "plane"), ("x z", "no link"), ("x s1", "both ends")]:
        with pytest.raises(InputError, match=problem):
            dual.link(*ends.split())


def test_datapath_actions_are_applied_up_to_the_first_port():
    packet = Packet(0, 18, 0x020000000001, (7, 5))
    actions = (
        "set(eth(src=00:00:00:00:00:00,dst=01:00:00:00:00:00/01:00:00:00:00:00)),pop_vlan,"
        "set(ipv4(tos=0x4/0xfc)),push_vlan(vid=12,pcp=3),set(skb_priority(0x10005)),9,pop_vlan,4"
    )
    assert after(packet, actions) == (Packet(0, 1, 0x030000000001, (12, 3)), 9)
    assert after(packet, "drop") == (packet, None)
    assert ranges([5, 0, 1, 2, 7, 8]) == "0-2,5,7-8"


@pytest.mark.parametrize("scheme", SCHEMES)
def test_idle_demands_route_every_pair_and_change_no_rate(scheme):
    scenario = load_scenario("demo").with_control(scheme=scheme)
    demands = {entry.flow: entry.demand_mbps for entry in scenario.traffic}
    idle, warning = idle_demands(scenario)
    plain, full = (
        planner.plan(scenario.topology, scenario.control, Configuration(), {}, wanted, {})
        for wanted in (demands, demands | services.aggregate(idle))
    )
    assert warning is None
    assert len(plain.steps[-1].configuration.routes) < 20
    assert len(full.steps[-1].configuration.routes) == 20
    assert {flow: full.after[flow] for flow in plain.after} == pytest.approx(plain.after, rel=0.01)


def test_idle_demands_take_no_room_under_a_rule_limit():
    idle, warning = idle_demands(load_scenario("demo").with_control(rule_limit=50))
    assert not idle and "rule limit" in warning


@pytest.mark.emulation
def test_a_piped_script_on_sites_of_two_switches(tmp_path):
    a, b = load_scenario("swan-testbed").topology.links[0].pair
    traffic = f"[{{src: {a}, dst: {b}, protocol: udp, demand: 300Mbps}}]"
    write(tmp_path, f"topology: 5dc-dual\nduration: 1s\ntraffic: {traffic}\n")
    fabric = Fabric(load_scenario("swan-testbed").topology)
    near, far = f"s{fabric.number[a]}", f"s{fabric.number[b]}"
    (tmp_path / "more").write_text("# nothing\nsh echo sourced\n")
    script = [
        *("nodes", "net", "dump", "pingall", "h1 ping -c1 h2", "dpctl dump-flows", "help trace"),
        *("sites", "tunnels", f"rules {near}b", f"queues {a} {b}", f"trace {near}b {b}"),
        *(f"fail {near}b {far}b", f"trace {near}b {b} 3", f"link {near}b {far}b up"),
        *("sh cat", "source more", "fial", "rules", "h1 echo 'open", f"trace {a} {b} elastic 40"),
    ]
    done = subprocess.run(
        SHELL,
        input="".join(f"sh echo; echo '==={n}'\n{line}\n" for n, line in enumerate(script)),
        cwd=tmp_path,
        env=ENVIRONMENT | {"HOME": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=90,
    )
    assert done.returncode == 2, done.stderr
    out = dict(zip(script, re.split(r"===\d+\n", done.stdout)[1:], strict=True))
    assert "h5" in out["nodes"] and "h1-eth0:r1-eth1" in out["net"]
    assert "h2-eth0:10.2.0.0" in out["dump"]
    assert "0% dropped (20/20" in out["pingall"]
    assert "bytes from 10.2.0.0" in out["h1 ping -c1 h2"]
    assert "push_vlan" in out["dpctl dump-flows"]
    assert "Usage: trace SRC DST" in out["help trace"]
    assert "10.5.0.0" in out["sites"]
    label = re.search(r"elastic +0-39 +(\d+) +300.0", out["tunnels"])[1]
    assert f"dl_vlan={label}" in out[f"rules {near}b"]
    loads = re.findall(r"2 elastic +([\d.]+)", out[f"queues {a} {b}"])
    assert sum(map(float, loads)) == pytest.approx(300, rel=0.2)
    assert re.search(rf"{near}b-eth\d+ +{label} +2 elastic", out[f"trace {near}b {b}"])
    assert "new allocation" in out[f"fail {near}b {far}b"]
    assert re.search(rf"(?s){near}a-eth.*delivered", out[f"trace {near}b {b} 3"])
    assert "is up" in out[f"link {near}b {far}b up"]
    assert "sourced" in out["source more"]
    for error in ("did you mean 'fail'", "usage: rules SITE", "unexpected EOF", "from 0 to 39"):
        assert error in done.stderr
    assert "4 of the script's commands failed" in done.stderr
    assert {path.name for path in tmp_path.iterdir() if path.name != ".cache"} == {
        "scenario.yaml",
        "more",
    }


class Terminal:
    def __init__(self, folder):
        self.keys, self.screen = pty.openpty()
        fcntl.ioctl(self.keys, termios.TIOCSWINSZ, b"\x32\0\xc8\0\0\0\0\0")  # 50 by 200

        def take_terminal():
            fcntl.ioctl(0, termios.TIOCSCTTY, 0)
            signal.signal(signal.SIGINT, signal.SIG_DFL)

        self.process = subprocess.Popen(
            SHELL,
            cwd=folder,
            env=ENVIRONMENT | {"TERM": "xterm", "NO_COLOR": "1"},
            **dict.fromkeys(("stdin", "stdout", "stderr"), self.screen),
            start_new_session=True,
            preexec_fn=take_terminal,
        )

    def type(self, keys, until="\nmininet> ", timeout_s=15):
        os.write(self.keys, keys.encode())
        seen, deadline = b"", time.monotonic() + timeout_s
        while until not in (
            text := re.sub(r"\x1b\[[?\d;]*\w|\r", "", seen.decode(errors="ignore"))
        ):
            assert select.select([self.keys], [], [], max(0, deadline - time.monotonic()))[0], text
            seen += os.read(self.keys, 1 << 16)
        print(text, end="")
        return text


@pytest.mark.emulation
def test_a_terminal_session_with_awkward_names_and_a_kill(tmp_path):
    rows = io.StringIO()
    csv.writer(rows).writerows([(A, B, 1000, 1), (B, D, 1000, 1), (A, C, 1000, 8), (C, D, 1000, 5)])
    traffic = f'[{{src: {A}, dst: "it\'s \\"D\\"\\u202e", protocol: udp, demand: 300Mbps}}]'
    text = f"duration: 1s\ncontrol: {{reallocate: false}}\ntraffic: {traffic}\n"
    write(tmp_path, text, HEADER + rows.getvalue())
    a, b, c, d = map(words.shown, (A, B, C, D))
    terminal = Terminal(tmp_path)
    try:
        terminal.type("", timeout_s=60)
        sites = terminal.type("sites\n")
        assert all(name in sites for name in (a, b, c, d)) and "\u202e" not in sites
        assert f"{a} → {c} → {d}  backup" in terminal.type(f"tunnels {a} {d}\n")
        assert f"at {c}:" in terminal.type(f"rules {c} # a comment\n")
        assert re.search(r"s2-eth103 +\d+ +2 elastic", terminal.type("trace Ne\t it\t\n"))
        assert "delivered" in terminal.type("\x1b[A\n")  # the last line again

        terminal.type("h1 ping h3\n", until="bytes from 10.3.0.0")
        assert "packets transmitted" in terminal.type("\x03")
        terminal.type("sh echo $((6*7)); sleep 100\n", until="42")
        terminal.type("\x03")
        terminal.type("half a li", until="half a li")
        assert "Interrupt" in terminal.type("\x03")

        # With the controller stopped, only the switches can know of the failure.
        controller = own_process("-m controller controller", terminal.process.pid)
        os.kill(controller, signal.SIGSTOP)
        terminal.type("sh ip link set s2-eth103 down; sleep 0.5\n")
        learned = terminal.type(f"trace {a} {d}\n")
        assert "4 elastic victims" in learned and "returned" not in learned
        unused = terminal.type("trace s4 s2\n")  # no packet has taught this tunnel's ingress
        assert re.findall(r"s\d-eth\d+", unused) == [
            "s4-eth103",
            "s3-eth104",
            "s4-eth101",
            "s1-eth102",
        ]
        assert "0 returned" in unused and "delivered" in unused
        os.kill(controller, signal.SIGCONT)
        terminal.type("sh ip link set s2-eth103 up; sleep 0.5\n")
        assert "heard of it" in terminal.type(f"fail {b} {d}\n")
        assert re.search(r"4 elastic victims +[23]\d\d\.", terminal.type("queues\n"))
        assert "already down" in terminal.type("fail s2 s3\n")
        terminal.type(f"fail {c} {d}\n")
        assert "delivered" not in terminal.type(f"trace {a} {d}\n")
        terminal.type(f"restore {b} {d}\n")
        assert "warning" not in terminal.type("sh sleep 0.2\n")  # no Ctrl-C reached a daemon

        terminal.type("sh echo $((6*7)); sleep 100\n", until="42")
        family = descendants(terminal.process.pid)
        assert len(family) > 10
    finally:
        terminal.process.kill()
        terminal.process.wait()
    wait_until(lambda: not any(map(alive, family)), "the sandbox to end", 10)
    assert not list(tmp_path.rglob("owned"))


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False
