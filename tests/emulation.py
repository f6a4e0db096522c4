"""Helpers for tests that send real packets."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

from experiments.emulation.run import run_scenario
from experiments.loader.file import parse_scenario
from testbed.machine.processes import command_line, descendants
from testbed.machine.system import wait_until
from testbed.virtual.guest import is_inside
from tests.paths import ROOT

CLOCK = "virtual" if is_inside() else "real"
HEADER = "src,dst,capacity_mbps,delay_ms\n"
LINE = HEADER + "A,B,2000,1\nB,C,1000,1\n"
DIAMOND = HEADER + "A,B,1000,1\nB,D,1000,1\nA,C,1000,2\nC,D,1000,2\n"


def slack(real, virtual):
    """The room in a bound of a test that runs on both clocks. Only the real one has noise."""
    return virtual if CLOCK == "virtual" else real


def write(folder, text, network=None):
    folder.mkdir(exist_ok=True)
    if network:
        (folder / "net.csv").write_text(network)
        text = "topology: net.csv\n" + text
    (folder / "scenario.yaml").write_text(text)
    return text


def emulate(folder, text, network=None, scale=0.004, **options):
    scenario = parse_scenario(write(folder, text, network), "test", folder)
    return trusted(scenario.with_emulation(scale=scale), folder, **options)


def virtually(folder, text, network=None, scale=0.004, **options):
    """As `emulate`, on the virtual clock, where bounds need no room for noise."""
    return emulate(folder, text, network, scale, clock="virtual", **options)


def trusted(scenario, folder, clock=CLOCK, **options):
    """A test that fails after the machine stood still is run again: see conftest.py."""
    return run_scenario(scenario.with_emulation(clock=clock), folder / "run0", **options)


def link_total(results, pair, what, start_s=0, end_s=1e9, queue=None):
    """Mbit carried, or packets dropped, by one direction of a link."""
    return sum(
        sample.drops if what == "drops" else sample.load_mbps * sample.interval_s
        for sample in results.links
        if pair in (None, sample.wire.pair)
        and start_s <= sample.time_s < end_s
        and queue in (None, sample.queue)
    )


def own_process(text, root=None):
    """The process that this test started, however indirectly, with `text` in its command."""
    return next(pid for pid in descendants(root or os.getpid()) if text in command_line(pid))


@contextlib.contextmanager
def clean_host():
    """Nothing of the block may outlast it. Yields a function that notes a process's descendants."""

    def state():
        return set(Path("/sys/class/net").iterdir()), Path("/proc/self/mounts").read_text()

    def watch(pid, part="ovs-vswitchd"):
        family = descendants(pid)
        assert any(part in command_line(member) for member in family)
        started.extend(family)
        return family

    before, started = state(), []
    yield watch
    wait_until(lambda: not any(map(command_line, started)), "every process to end", 10)
    assert started and state() == before


def reported(folder):
    """Do as `swanbed report` does. Returns the summary that it shows."""
    from experiments.report.page import export  # matplotlib is slow to import

    page, _, (run,) = export([folder], None)
    assert "Fidelity checks" in page.read_text()
    return run.summary


def inside(*command, where="ovs-vswitchd"):
    """Run a command in the namespaces of the sandbox that this test started."""
    enter = ["nsenter", "--target", str(own_process(where)), "--net", "--mount"]
    environment = os.environ | {"OVS_RUNDIR": "/run/lock"}
    options = {"capture_output": True, "text": True, "timeout": 20, "check": True}
    return subprocess.run([*enter, *command], env=environment, **options).stdout


def at(time_s, action):
    """For `on_message`: do something once, when the samples have reached a time of the run."""
    state = {"last_s": -1e9}

    def on_message(message):
        if message["kind"] == "start":
            state.update(folder=Path(message["folder"]), last_s=-1e9)
        if message["kind"] == "progress":
            if state["last_s"] < time_s <= message["time_s"]:
                action(state["folder"])
            state["last_s"] = message["time_s"]

    return on_message


def ofctl(command, switch, *arguments):
    """Ask a switch of the running sandbox directly, not through the controller."""
    return inside("ovs-ofctl", "-O", "OpenFlow13", "--no-names", command, switch, *arguments)


@contextlib.contextmanager
def running(folder, text, network=None):
    """`swanbed run` in the background, once it has written samples."""
    write(folder, text, network)
    command = [sys.executable, "-P", "-m", "swanbed", "run", "scenario.yaml", "--out", "run"]
    process = subprocess.Popen(
        [*command, "--scale", "0.004", "--clock", CLOCK],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A job in the background inherits an ignored SIGINT, which a terminal's does not.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    samples = folder / "run/samples.csv"
    try:
        wait_until(
            lambda: (
                process.poll() is not None or (samples.exists() and "\n0.5," in samples.read_text())
            ),
            "samples",
            60,
        )
        assert process.poll() is None, process.stderr.read()
        yield process
    finally:
        process.kill()
        process.communicate(timeout=30)
