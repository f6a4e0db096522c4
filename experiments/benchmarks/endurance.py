"""Half an hour of random failures on G-Scale: are the rules right after it, and is memory flat?"""

import os
import random
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from controller.configuration import Configuration
from controller.fabric import CLASS_QUEUE, Fabric
from controller.ipc.rest import Peer
from controller.openflow.packet_model import PacketModel
from controller.openflow.pipeline import compile_tables
from controller.openflow.rules import Tables
from controller.settings import Control
from experiments.benchmarks.model import Row, warn_if_degraded
from experiments.emulation.run import run_scenario
from experiments.loader.file import load_scenario
from experiments.scenario import Event, ImpairEvent, LinkEvent, Scenario, SwitchEvent
from testbed.machine import processes
from topos.model import Flow, Topology

DURATION_S = 1800
PERIOD_S = 10
LONGEST_FAILURE_S = 15  # so some overlap
QUIET_S = 20  # at the end, for TCP to come back and the last update to finish
WARM_SHARE = 1 / 3  # of the run, in which caches fill


def random_failures(topology: Topology, until_s: float, seed: int = 0) -> list[Event]:
    """Return a link or switch failure every `PERIOD_S`, each with its repair by `until_s`."""
    draw, events, last = random.Random(seed), list[Event](), None
    links = [link.pair for link in topology.links if link.src < link.dst]
    for at_s in range(PERIOD_S, int(until_s), PERIOD_S):
        end_s = min(until_s, round(at_s + draw.uniform(0.2, LONGEST_FAILURE_S), 1))
        kind = draw.choice(["carrier", "carrier", "blackhole", "lossy", "switch"])
        link = last = draw.choice([pair for pair in links if not set(pair) & set(last or ())])
        if kind == "carrier":
            events.append(LinkEvent(kind="link_down", at_s=at_s, link=link))
            events.append(LinkEvent(kind="link_up", at_s=end_s, link=link))
        elif kind == "switch":
            site = draw.choice(link)
            events.append(SwitchEvent(kind="switch_down", at_s=at_s, site=site))
            events.append(SwitchEvent(kind="switch_up", at_s=end_s, site=site))
        else:
            silent = kind == "blackhole"
            events.append(
                ImpairEvent(
                    kind="blackhole" if silent else "lossy",
                    at_s=at_s,
                    link=link,
                    loss=1 if silent else 0.3,
                )
            )
            events.append(ImpairEvent(kind="heal", at_s=end_s, link=link))
    return sorted(events, key=lambda event: event.at_s)


def misfits(
    fabric: Fabric, control: Control, allocation: Mapping[str, Any], held: Mapping[str, Tables]
) -> tuple[int, int]:
    """Check the tables that the switches hold against the controller's allocation.

    Returns the number of rules and groups missing or left over, and of slots that go astray.
    """
    slots = {
        Flow.from_json(flow): tuple(
            path
            for _, path in sorted(
                (slot, tuple(tunnel["path"]))
                for tunnel in flow["tunnels"]
                for slot in tunnel["slots"]
            )
        )
        for flow in allocation["flows"]
        if flow["tunnels"]
    }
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
            astray += (trace.outcome, trace.path, set(trace.queues)) != right
    return wrong, astray


class _Watch:
    """Follows a run: its memory every ten seconds, and its switches just before the end."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._api = Path()
        self._due_s = 0.0
        self.memory_mb: list[dict[str, float]] = []
        self.ending: tuple[dict[str, Any], dict[str, Tables]] | None = None

    def __call__(self, message: Mapping[str, Any]) -> None:
        if message["kind"] == "start":
            self._api = Path(message["folder"], "api")
        if message["kind"] != "progress":
            return
        if message["time_s"] >= self._due_s and not self.ending:
            self._due_s += PERIOD_S
            self.memory_mb.append(_memory_by_part())
        if message["time_s"] >= self._scenario.duration_s - 4 and not self.ending:
            self.ending = (
                Peer(self._api / "controller.sock").call("GET", "/allocation", dict[str, Any]),
                Peer(self._api / "agent.sock").call("GET", "/tables", dict[str, Tables]),
            )


def _memory_by_part() -> dict[str, float]:
    parts: dict[str, float] = defaultdict(float, swanbed=processes.own_memory_mb(os.getpid()))
    for pid in processes.descendants(os.getpid()):
        pattern = (
            r"\S*python\S* -P -m (?:controller |\w+\.)(\w+)|(ovs-vswitchd|ovsdb-server|iperf3)"
        )
        found = re.match(pattern, processes.command_line(pid))
        parts[found[1] or found[2] if found else "the rest"] += processes.own_memory_mb(pid)
    return parts


def endurance(duration_s: float = DURATION_S) -> Iterator[Row]:
    """Emulate random failures, and yield the wrong rules, throughput and memory at the end."""
    base = load_scenario("gscale-failure").with_emulation(scale=0.002)
    events = random_failures(base.topology, duration_s)
    changes = {"name": "endurance", "duration_s": duration_s + QUIET_S, "events": tuple(events)}
    scenario = base.model_copy(update=changes)
    watch = _Watch(scenario)
    results = run_scenario(
        scenario.with_emulation(clock="real"), on_message=watch, illustrate=False
    )
    warn_if_degraded(results)
    assert watch.ending
    wrong, astray = misfits(Fabric(scenario.topology), scenario.control, *watch.ending)
    rules = sum(len(held.rules) + len(held.groups) for held in watch.ending[1].values())
    yield Row(f"wrong rules after {len(events) // 2} failures", wrong, "rules", "all rules", rules)
    yield Row("slots that go astray", astray, "slots")
    first, last = (
        float(results.throughput_mbps(start_s, start_s + 5).sum())
        for start_s in (PERIOD_S - 6, scenario.duration_s - 5)
    )
    yield Row("throughput at the end", last, "Mbit/s", "before the failures", first)
    warm = watch.memory_mb[round(WARM_SHARE * len(watch.memory_mb))]
    for part, mb in sorted(watch.memory_mb[-1].items()):
        yield Row(f"memory at the end: {part}", mb, "MB", "a third of the way in", warm.get(part))
