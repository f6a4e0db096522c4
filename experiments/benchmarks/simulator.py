"""How near the simulator comes to real packets."""

import math
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import permutations
from pathlib import Path
from random import Random

import numpy as np

from controller.settings import Control
from controller.te.schemes import SCHEMES
from experiments.benchmarks.model import Metric, emulate
from experiments.loader.file import parse_scenario
from experiments.scenario import Scenario
from experiments.scenario.events import DemandEvent, Event
from experiments.scenario.link_events import LinkEvent
from experiments.scenario.traffic import Entry
from experiments.simulation.run import simulate
from testbed.settings import Emulation
from topos.load import load_topology
from topos.model import Link, Node, Topology

CAPACITY_MBPS = 1000
STEADY_S = (4.0, 6.5)


def seeded_scenario(seed: int, scheme: str, protocol: str) -> Scenario:
    """Enough traffic to fill some links, and a failure of one that the traffic would use."""
    rng = Random(seed)
    core = [pair for pair in load_topology("gscale").link if {"s4", "s7", "s9"} & set(pair)]
    text = f"""
topology: gscale
duration: {STEADY_S[1]}s
control:
  scheme: {scheme}
  failover: {("kuijia", "rescale", "kuijia", "none")[seed % 4]}
  reallocate: {str(seed % 3 == 0).lower()}
traffic:
  gravity:
    {{total: 5Gbps, seed: {seed}, pairs: 6, classes: {{interactive: 1, elastic: 4, background: 5}}}}
  protocol: {protocol}
events: [{{at: 1s, link_down: [{", ".join(rng.choice(core))}]}}]
"""
    return parse_scenario(text, f"agreement-{scheme}-{protocol}")


def _agreement(protocol: str) -> Iterator[Metric]:
    """A scenario for each scheme: the worst flow's difference, as a share of a link."""
    for seed, scheme in enumerate(SCHEMES):
        scenario = seeded_scenario(seed, scheme, protocol)
        with tempfile.TemporaryDirectory() as scratch:
            simulated = simulate(scenario, Path(scratch)).throughput_mbps(*STEADY_S)
        emulated = emulate(scenario, again=True).throughput_mbps(*STEADY_S)
        worst = 100 * float(np.abs(simulated - emulated).max()) / CAPACITY_MBPS
        control = scenario.control
        how = f"{scheme}, {control.failover}" + (", reallocating" if control.reallocate else "")
        yield Metric(f"{protocol.upper()}, seed {seed}: {how}", worst, "% of a link")


udp_agreement, tcp_agreement = partial(_agreement, "udp"), partial(_agreement, "tcp")

_DELAYS_MS = {("A", "B"): 1, ("B", "D"): 1, ("A", "C"): 2, ("C", "D"): 2}
_LINKS = [Link(a, b, CAPACITY_MBPS, ms) for k, ms in _DELAYS_MS.items() for a, b in permutations(k)]
DIAMOND = Topology("diamond", tuple(map(Node, "ABCD")), tuple(_LINKS))
_BROKERS: dict[str, object] = {"brokers": True, "host_period_s": 0.5, "service_period_s": 0.5}
_BROKERS |= {"agent_period_s": 3, "controller_period_s": 3}
_DOWN = LinkEvent(kind="link_down", at_s=0.5, link=("B", "D"))
_UP = LinkEvent(kind="link_up", at_s=3, link=("B", "D"))
_MORE = DemandEvent(at_s=0.3, entry=0, demand_mbps=1600)
STORIES: dict[str, tuple[dict[str, object], list[tuple[str, str, float]], list[Event]]] = {
    "a change of demand": ({}, [("A", "udp", 500), ("B", "udp", 600)], [_MORE]),
    "a change of demand, with brokers": (_BROKERS, [("A", "udp", 500)], [_MORE]),
    "past demands, with brokers": (_BROKERS | {"scheme": "mpls-te"}, [("A", "udp", 500)], [_MORE]),
    "a repair": ({}, [("A", "udp", 1500), ("B", "udp", 700)], [_DOWN, _UP]),
    "a repair, with brokers": (
        {"brokers": True, "host_period_s": 2, "fairness": "exact"},
        [("A", "udp", math.inf), ("C", "udp", math.inf)],  # C must give way when A is back
        [_DOWN, *(event.model_copy(update={"link": ("A", "C")}) for event in (_DOWN, _UP))],
    ),
    "unbounded TCP with no rate control": ({"scheme": "ecmp"}, [("A", "tcp", math.inf)], []),
}
"""By name: the control settings; each entry's source, protocol and demand towards D; the events."""


def story(name: str) -> Scenario:
    """One of `STORIES`, in which the control policy decides what happens and when."""
    control, traffic, events = STORIES[name]
    entries = (
        {"src": src, "dst": "D", "protocol": protocol, "demand_mbps": mbps}
        for src, protocol, mbps in traffic
    )
    return Scenario(
        name="agreement",
        topology=DIAMOND,
        duration_s=9,
        control=Control.model_validate(control),
        emulation=Emulation(scale=0.002),
        traffic=tuple(map(Entry.model_validate, entries)),
        events=tuple(events),
    )


def control_agreement() -> Iterator[Metric]:
    """For each story: the worst flow's difference at the end, and when the last update ended."""
    for name in STORIES:
        with tempfile.TemporaryDirectory() as scratch:
            simulated = simulate(story(name), Path(scratch))
            runs = (emulate(story(name), again=True), simulated)
            packets, model = (run.throughput_mbps(7.5, 9) for run in runs)
            ends_s = [r["time_s"] for run in runs for r in run.records("allocation", 0, 6)[-1:]]
        worst = 100 * float(np.abs(packets - model).max()) / CAPACITY_MBPS
        yield Metric(f"{name}: rates", worst, "% of a link")
        if len(ends_s) == len(runs):
            yield Metric(f"{name}: new rates at", ends_s[1], "s", "emulated", ends_s[0])
