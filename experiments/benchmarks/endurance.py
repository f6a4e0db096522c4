"""Long trials: half an hour of random failures on G-Scale, and many `smoke` runs in a row."""

import os
import random
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, cast

from controller.configuration import Configuration
from controller.fabric import CLASS_QUEUE, Fabric
from controller.ipc.records import AllocationRecord
from controller.ipc.rest import Peer
from controller.openflow.packet_model import PacketModel
from controller.openflow.pipeline import compile_tables
from controller.openflow.rules import Tables
from controller.settings import Control
from experiments.analysis.impact import splits_of
from experiments.benchmarks.failover import Failure, outage
from experiments.benchmarks.model import Metric, emulate
from experiments.loader.file import load_scenario
from experiments.output import warn
from experiments.recording import folder
from experiments.scenario import Scenario
from experiments.scenario.events import Event
from experiments.scenario.link_events import SwitchEvent
from testbed.machine import processes, system
from topos.model import Topology

DURATION_S = 1800
PERIOD_S = 10
LONGEST_FAILURE_S = 15  # so some overlap
FAILURES: list[Failure | Literal["switch"]] = ["carrier", "carrier", "blackhole", "lossy", "switch"]
QUIET_S = 20  # at the end, for TCP to come back and the last update to finish
WARM_SHARE = 1 / 3  # of the run, in which caches fill
_PART = re.compile(
    r"\S*python\S* -P -m (?:controller |\w+\.)(\w+)|(ovs-vswitchd|ovsdb-server|iperf3)"
)

SMOKE_RUNS = 50
PR_SET_CHILD_SUBREAPER = 36
PLACES = ("/sys/class/net", "/run/netns", "/run/lock", "/run/openvswitch", "/etc/openvswitch")


def random_failures(topology: Topology, until_s: float, seed: int = 0) -> list[Event]:
    """Return a link or switch failure every `PERIOD_S`, each with its repair by `until_s`."""
    draw, events, last = random.Random(seed), list[Event](), None
    links = [link.pair for link in topology.links if link.src < link.dst]
    for at_s in range(PERIOD_S, int(until_s), PERIOD_S):
        end_s = min(until_s, round(at_s + draw.uniform(0.2, LONGEST_FAILURE_S), 1))
        kind = draw.choice(FAILURES)
        link = last = draw.choice([pair for pair in links if not set(pair) & set(last or ())])
        if kind == "switch":
            site = draw.choice(link)
            events.append(SwitchEvent(kind="switch_down", at_s=at_s, site=site))
            events.append(SwitchEvent(kind="switch_up", at_s=end_s, site=site))
        else:
            events += outage(kind, link, at_s, end_s)
    return sorted(events, key=lambda event: event.at_s)


def rule_errors(
    fabric: Fabric, control: Control, allocation: Mapping[str, Any], held: Mapping[str, Tables]
) -> tuple[int, int]:
    """Check the tables that the switches hold against the controller's allocation.

    Returns the number of rules and groups missing or left over, and of slots that go astray.
    """
    splits = splits_of(cast(AllocationRecord, allocation))
    slots = {flow: paths for flow, paths in splits.items() if paths}
    meant = Configuration(
        {tuple(tunnel["path"]): tunnel["label"] for tunnel in allocation["labels"]},
        slots,
        {(path[0], path[-1]): tuple(path) for path in allocation["routes"]},
    )
    found = {switch: held.get(fabric.name(switch), Tables()) for switch in fabric.switches}
    wrong = sum(
        len(tables.rules ^ found[switch].rules) + len(tables.groups ^ found[switch].groups)
        for switch, tables in compile_tables(fabric, meant.with_failover(control)).items()
    )
    model, astray = PacketModel(fabric, found), 0
    for flow, paths in slots.items():
        for slot, path in enumerate(paths):
            trace = model.send(flow.src, flow.dst, flow.cls, slot)
            right = ("delivered", path, {CLASS_QUEUE[flow.cls]})
            if (trace.outcome, trace.path, set(trace.queues)) != right:
                astray += 1
    return wrong, astray


class _Watch:
    """Follows a run: its memory every ten seconds, and its switches just before the end."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._api = Path()
        self.memory_mb: list[dict[str, float]] = []
        self.ending: tuple[dict[str, Any], dict[str, Tables]] | None = None

    def __call__(self, message: Mapping[str, Any]) -> None:
        if message["kind"] == "start":
            self._api = Path(message["folder"], "api")
        if message["kind"] != "progress" or self.ending:
            return
        if message["time_s"] >= PERIOD_S * len(self.memory_mb):
            self.memory_mb.append(_memory_by_part())
        if message["time_s"] >= self._scenario.duration_s - 4:
            self.ending = (
                Peer(self._api / "controller.sock").call("GET", "/allocation", dict[str, Any]),
                Peer(self._api / "agent.sock").call("GET", "/tables", dict[str, Tables]),
            )


def _memory_by_part() -> dict[str, float]:
    parts: dict[str, float] = defaultdict(float, swanbed=processes.own_memory_mb(os.getpid()))
    for pid in processes.descendants(os.getpid()):
        found = _PART.match(processes.command_line(pid))
        parts[found[1] or found[2] if found else "the rest"] += processes.own_memory_mb(pid)
    return parts


def endurance(duration_s: float = DURATION_S) -> Iterator[Metric]:
    """Emulate random failures, and yield the wrong rules, throughput and memory at the end."""
    base = load_scenario("gscale-failure").with_emulation(scale=0.002)
    events = random_failures(base.topology, duration_s)
    changes = {"name": "endurance", "duration_s": duration_s + QUIET_S, "events": tuple(events)}
    scenario = base.model_copy(update=changes)
    watch = _Watch(scenario)
    results = emulate(scenario, on_message=watch, illustrate=False)
    assert watch.ending
    wrong, astray = rule_errors(Fabric(scenario.topology), scenario.control, *watch.ending)
    rules = sum(len(held.rules) + len(held.groups) for held in watch.ending[1].values())
    failures = len(events) // 2
    yield Metric(f"wrong rules after {failures} failures", wrong, "rules", "all rules", rules)
    yield Metric("slots that go astray", astray, "slots")
    first, last = (
        float(results.throughput_mbps(start_s, start_s + 5).sum())
        for start_s in (PERIOD_S - 6, scenario.duration_s - 5)
    )
    yield Metric("throughput at the end", last, "Mbit/s", "before the failures", first)
    warm = watch.memory_mb[round(WARM_SHARE * len(watch.memory_mb))]
    for part, mb in sorted(watch.memory_mb[-1].items()):
        work = f"memory at the end: {part}"
        yield Metric(work, mb, "MB", "a third of the way in", warm.get(part))


def footprint(temporary: Path) -> set[str]:
    """All that a run could leave behind: processes, interfaces, mounts, sockets and files."""
    files = (str(path) for place in (*PLACES, temporary) for path in Path(place).glob("*"))
    commands = map(processes.command_line, processes.descendants(os.getpid()))
    return {*files, *filter(None, commands), *Path("/proc/self/mounts").read_text().splitlines()}


def smokes() -> Iterator[Metric]:
    """Run the smoke scenario `SMOKE_RUNS` times, and yield the passes and the leftovers."""
    system.libc.prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # an orphan then stays in our sight
    out, passed = folder.claim(None, "smokes", "runs.log"), SMOKE_RUNS
    with tempfile.TemporaryDirectory() as temporary, (out / "runs.log").open("w") as log:
        before, leftovers = footprint(Path(temporary)), set[str]()
        for number in range(1, SMOKE_RUNS + 1):
            command = [sys.executable, "-B", "-P", "-m", "swanbed", "run", "smoke"]
            done = subprocess.run(
                [*command, "--out", out / str(number)],
                env=os.environ | {"TMPDIR": temporary},
                stdout=log,
                stderr=log,
                timeout=300,
            )
            if done.returncode:
                passed -= 1
                warn(f"the run in {out / str(number)} failed; see {log.name}")
            leftovers |= footprint(Path(temporary)) - before
    folder.chown_to_sudo_user([out / "runs.log"])
    for trace in sorted(leftovers):
        warn(f"left behind: {trace}")
    yield Metric("smoke runs in a row that passed", passed, "runs", "all", SMOKE_RUNS)
    yield Metric("things left behind", len(leftovers), "things")
