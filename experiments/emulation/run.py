"""Emulate a scenario from outside its sandbox, and follow its progress."""

import math
import os
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path

import numpy as np

from controller.te.model import Allocation, Problem
from controller.te.schemes import find_tunnels, scheme_of, solve
from experiments.analysis.metrics import too_small
from experiments.emulation.checks import check_runnable as check_runnable
from experiments.recording import folder as folders
from experiments.recording.user_commands import Orders
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.wanted import wanted_mbps
from testbed.machine import datapath
from testbed.machine.requirements import has_tcmalloc, require_root, require_tools, tool_versions
from testbed.machine.sandbox import Sandbox
from testbed.measurement.meter import INTERVAL_S
from testbed.messages import Message
from testbed.scale import choose_scale, links_in_use, too_slow
from testbed.traffic.iperf import CONGESTION_CONTROL
from topos.errors import InputError
from topos.model import Flow, Pair

PACKAGES = ("mininet", "os-ken")


def run_scenario(
    scenario: Scenario,
    out: Path | None = None,
    on_message: Callable[[Message], None] = lambda _: None,
    orders: Orders | None = None,
    captured: Sequence[Pair] = (),
    illustrate: bool = True,
) -> Results:
    """Emulate `scenario` into the new folder `out`. A failed run keeps what it has measured.

    `on_message` hears of progress, and `orders` brings a user's commands. The packets of the
    `captured` links go into its `pcap` folder. Without `illustrate` there is no plot or report.
    """
    check_runnable(scenario, out)
    for src, dst in captured:
        if (src, dst) not in scenario.topology.link:
            raise InputError(f"there is no link from {src!r} to {dst!r} to capture")
    scale = _scale_of_run(scenario, live=orders is not None)
    require_tools()
    require_root()
    chosen = datapath.choose(scenario.emulation.datapath)
    whole = wanted_mbps(scenario, np.zeros(1), scenario.duration_s)[0] * scenario.duration_s
    if why := too_small(scenario, whole.tolist(), scale):
        on_message({"kind": "warning", "message": f"this run will be degraded: {why}"})
    summary = folders.opening_summary(scenario, "emulated", scale, INTERVAL_S)
    summary["live"] = orders is not None
    summary["captured"] = list(captured)
    summary["versions"] |= {name: metadata.version(name) for name in PACKAGES} | tool_versions()
    cpus = len(os.sched_getaffinity(0))
    summary["host"] |= {"cpus": cpus, "datapath": chosen, "tcp": CONGESTION_CONTROL}
    summary["host"]["tcmalloc"] = has_tcmalloc()
    limit_s = scenario.duration_s + 180 + len(scenario.traffic) + len(scenario.topology.links)
    with (
        folders.recording(summary, out, on_message, illustrate) as folder,
        Sandbox(
            "experiments.emulation.inside", [str(folder.resolve())], folder / "logs/testbed.log"
        ) as box,
    ):
        if orders:
            threading.Thread(target=_pass_on, args=(orders, box), daemon=True).start()
        for message in box.messages(limit_s):
            on_message(message)
    return Results(folder)


def _pass_on(orders: Orders, box: Sandbox) -> None:
    while True:
        box.send(orders.get().model_dump(mode="json"))


def scale_for(scenario: Scenario) -> float:
    """Return real rate over nominal rate: the scenario's own, or one this machine can carry."""
    if scenario.emulation.scale is not None:
        return scenario.emulation.scale
    tcp = {entry.flow for entry in scenario.traffic if entry.protocol == "tcp"}
    return choose_scale(scenario.topology, _busiest_allocation(scenario), tcp)


def _scale_of_run(scenario: Scenario, live: bool) -> float:
    """Choose the run's scale. Raises InputError if a link in use would be too slow to measure."""
    topology, scale = scenario.topology, scale_for(scenario)
    halved = live and scenario.emulation.scale is None  # a browser may be on the same machine
    if not too_slow(topology, topology.link, scale / (1 + halved)):
        return scale / (1 + halved)
    used = links_in_use(_busiest_allocation(scenario))
    if halved and not too_slow(topology, used, scale / 2):
        return scale / 2
    if (why := too_slow(topology, used, scale)) and not scenario.allow_degraded:
        higher = "Give a higher --scale"
        if scenario.emulation.scale is None:
            higher = "The rest of the traffic is too much for that scale. Lower the largest demands"
        raise InputError(f"{why}. {higher}, use --simulate, or run anyway with --allow-degraded")
    return scale


def _busiest_allocation(scenario: Scenario) -> Allocation:
    peaks: dict[Flow, float] = defaultdict(float)
    for entry, peak in zip(scenario.traffic, scenario.peak_demands(), strict=True):
        peaks[entry.flow] += peak
    fastest = max((link.capacity_mbps for link in scenario.topology.links), default=0)
    if not scheme_of(scenario.control).rate_control:
        peaks = {flow: fastest if math.isinf(peak) else peak for flow, peak in peaks.items()}
    tunnels = find_tunnels(scenario.topology, sorted({f.pair for f in peaks}), scenario.control)
    return solve(Problem(scenario.topology, peaks, tunnels, scenario.control, scenario.pinned()))
