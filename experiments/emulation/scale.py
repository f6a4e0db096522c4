"""The scale of a run, on either clock, and how long a run on the virtual one will take."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from controller.distance import control_delays_s
from controller.te.model import Allocation
from controller.te.schemes import scheme_of
from experiments.emulation.preview import preview, problem_of
from experiments.scenario import WARM_UP_S, Scenario
from experiments.scenario.demand import wanted_mbps
from testbed.messages import Message
from testbed.scale import choose_scale, links_in_use, too_slow
from testbed.traffic.hosts import FLOOD
from testbed.virtual import cost
from topos.errors import InputError
from topos.model import Flow, TrafficClass

SLOW_START_TRIPS = 10  # in which a window grows from 10 packets to 10,000


def scale_for(scenario: Scenario) -> float:
    """Return real rate over nominal rate: the scenario's own, or one this machine can carry."""
    if scenario.emulation.scale is not None:
        return scenario.emulation.scale
    if scenario.emulation.is_virtual:
        return cost.choose_scale(scenario.widest(), _work(scenario))
    scale = choose_scale(scenario.topology, _peak_allocation(scenario), _tcp_flows(scenario))
    return min(scale, 1.0) if _tcp_flows(scenario) else scale


def why_lowered(scenario: Scenario, scale: float, obstacle: str | None) -> str | None:
    """Say why swanbed runs below scale 1, and what would help; None if the user asked for that.

    `obstacle` is what kept the run from the virtual clock, if anything did.
    """
    if scale >= 1 or scenario.emulation.scale is not None:
        return None
    if not scenario.emulation.is_virtual:
        return obstacle
    if cost.highest_scale(scenario.widest()) < 1:
        return (
            "Open vSwitch cannot shape the fastest link. Give it less capacity, or use --simulate"
        )
    return "At scale 1 the run would take over ten minutes. Shorten it, or give --scale 1 and wait"


def estimate(scenario: Scenario, scale: float) -> Message:
    """Return the message that tells how long a run on the virtual clock will take."""
    work = _work(scenario)
    return {
        "kind": "estimate",
        "scale": scale,
        "wall_s": work.wall_s(scale),
        "unscaled_wall_s": work.wall_s(1),
    }


def warm_up_s(scenario: Scenario) -> float:
    """Return how long traffic flows before time 0. At full rate, TCP needs longer to get going."""
    if not (scenario.emulation.is_virtual and scenario.emulation.delay):
        return WARM_UP_S
    ways_s = (
        control_delays_s(scenario.topology, flow.src).get(flow.dst, 0)
        for flow in _tcp_flows(scenario)
    )
    return round(WARM_UP_S + SLOW_START_TRIPS * 2 * max(ways_s, default=0), 1)


def _tcp_flows(scenario: Scenario) -> set[Flow]:
    return {entry.flow for entry in scenario.traffic if entry.protocol == "tcp"}


def _work(scenario: Scenario) -> cost.Work:
    """Return what the scenario asks of the host, if no flow sends more than its mean demand."""
    peak, controlled = _peak_allocation(scenario), scheme_of(scenario.control).rate_control
    means = wanted_mbps(scenario, np.zeros(1), scenario.duration_s)[0].tolist()
    wanted: defaultdict[Flow, float] = defaultdict(float)
    unlimited_mbps = 0.0  # UDP that no allocation holds back costs as much when it is dropped
    for entry, mean in zip(scenario.traffic, means, strict=True):
        whole_mbps = (entry.transfer_bytes or math.inf) * 8e-6 / scenario.duration_s
        wanted[entry.flow] += min(mean, whole_mbps)
        held = controlled and entry.obeys and entry.cls != TrafficClass.INTERACTIVE
        if entry.protocol == "udp" and not held:
            out = (k.capacity_mbps for k in scenario.topology.links if k.src == entry.src)
            sent = mean if math.isfinite(mean) else FLOOD * sum(out)
            unlimited_mbps += max(sent - sum(peak.get(entry.flow, {}).values()), 0)
    allocation = {
        flow: {path: mbps * min(wanted[flow] / total, 1) for path, mbps in tunnels.items()}
        for flow, tunnels in peak.items()
        if (total := sum(tunnels.values()))
    }
    connections = scenario.topology.planes * sum(
        scenario.control.slots if entry.slot is None else 1
        for entry in scenario.traffic
        if entry.protocol == "tcp"
    )
    packets_s = cost.packets_s(allocation, _tcp_flows(scenario), connections, unlimited_mbps)
    return cost.Work(packets_s, scenario.duration_s + warm_up_s(scenario), len(scenario.traffic))


def scale_of_run(scenario: Scenario, live: bool) -> float:
    """Choose the run's scale. Raises InputError if a link in use would be too slow to measure."""
    topology, scale = scenario.topology, scale_for(scenario)
    halved = live and scenario.emulation.scale is None  # a browser may be on the same machine
    wished = scale / 2 if halved else scale
    if not too_slow(topology, topology.link, wished):
        return wished
    used = links_in_use(_peak_allocation(scenario))
    if not too_slow(topology, used, wished):
        return wished
    if (why := too_slow(topology, used, scale)) and not scenario.allow_degraded:
        higher = "Give a higher --scale"
        if scenario.emulation.scale is None:
            higher = "The rest of the traffic is too much for that scale. Lower the largest demands"
            if scenario.emulation.is_virtual:
                higher = "At that scale the run would be slow. Give --scale if you can wait"
        raise InputError(f"{why}. {higher}, use --simulate, or run anyway with --allow-degraded")
    return scale


def _peak_allocation(scenario: Scenario) -> Allocation:
    """Return the allocation if every entry had its highest demand at the same time."""
    problem = replace(problem_of(scenario, scenario.peak_demands()), topology=scenario.widest())
    if not scheme_of(scenario.control).rate_control:
        fastest = max((link.capacity_mbps for link in scenario.topology.links), default=0)
        peaks = {f: fastest if math.isinf(peak) else peak for f, peak in problem.demands.items()}
        problem = replace(problem, demands=peaks)
    return preview(problem)[1]
