"""Choose the traffic to watch around an event: a few tunnels by probes, the rest by their data."""

from collections.abc import Sequence
from itertools import zip_longest

from controller.ipc.records import AllocationRecord, FlowRecord
from experiments.analysis.impact import (
    FAILURES,
    SlotGroup,
    classify,
    links_down,
    splits_of,
    touches,
)
from experiments.scenario import Scenario
from experiments.scenario.events import DemandEvent, Event, SplitEvent
from testbed.traffic.streams import Target
from topos.model import Flow, both_ways


def targets(scenario: Scenario, event: Event, flows: Sequence[FlowRecord]) -> list[Target]:
    """Choose what to probe: a slot of each busy tunnel that `event` touches, else of the busiest.

    `flows` is the installed allocation. Each ingress gets a probe before any gets a second.
    The flows that an expectation on outage names are probed too, beyond the limit on probes.
    """
    changed = (
        scenario.traffic[event.entry].flow if isinstance(event, DemandEvent | SplitEvent) else None
    )
    tunnels = [(Flow.from_json(flow), tunnel) for flow in flows for tunnel in flow["tunnels"]]
    tunnels.sort(key=lambda item: -(item[1]["rate_mbps"] or 0))
    touched = [(f, t) for f, t in tunnels if f == changed or touches(event, tuple(t["path"]))]
    by_ingress: dict[str, list[Target]] = {}
    for flow, tunnel in touched or tunnels[:2]:
        by_ingress.setdefault(flow.src, []).append(Target(flow, tunnel["slots"][0]))
    in_turn = [target for turn in zip_longest(*by_ingress.values()) for target in turn if target]
    chosen = in_turn[: scenario.emulation.probes]
    for flow in _named(scenario, event):
        own = [t for f, t in touched if f == flow] or [t for f, t in tunnels if f == flow][:1]
        chosen += [Target(flow, tunnel["slots"][0]) for tunnel in own]
    return list(dict.fromkeys(chosen))


def exposed(
    scenario: Scenario, event: Event, earlier: Sequence[Event], allocation: AllocationRecord
) -> list[SlotGroup]:
    """All the traffic that crosses what `event` breaks, where `earlier` failures have left it.

    A tunnel's slots fail over to several others and can fare differently, so each is a part.
    """
    if event.kind not in (*FAILURES, "lossy"):
        return []
    down = links_down(scenario, earlier)
    broken = frozenset(pair for pair in scenario.topology.link if touches(event, pair))
    installed = [tuple(path) for path in allocation.get("installed", ())]
    fails_over = scenario.control_at(event.at_s).failover != "none"
    parts = classify(splits_of(allocation), installed, down | broken, down, fails_over)
    return [part for part in parts if part.group == "victim"]


def _named(scenario: Scenario, event: Event) -> list[Flow]:
    bounds = (e for e in scenario.expect if e.measure == "outage" and e.covers(event.at_s))
    entries = {entry for e in bounds if e.traffic for entry in e.entries(scenario.traffic)}
    return [scenario.traffic[entry].flow for entry in sorted(entries)]


def timed_routes(scenario: Scenario, routes: Sequence[Sequence[str]]) -> list[Target]:
    """Return probes for both directions of the nearest and farthest pair, to check link delays."""
    paths = sorted(map(tuple, routes), key=scenario.topology.delay_ms)
    if not paths or not scenario.emulation.delay or scenario.first_fault_s() < 0.5:
        return []
    pairs = both_ways((path[0], path[-1]) for path in (paths[0], paths[-1]))
    return [Target(Flow(*pair), 0, marked=False) for pair in sorted(pairs)]
