"""Emulate a scenario from outside its sandbox, and follow its progress."""

import os
import threading
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import numpy as np

from experiments.analysis.metrics import too_small
from experiments.emulation.checks import check_real_clock
from experiments.emulation.clock import checked_clock, get_kernel
from experiments.emulation.scale import estimate, scale_of_run, why_lowered
from experiments.recording import folder as folders
from experiments.recording.intermissions import longest_s
from experiments.recording.user_commands import Orders
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.demand import wanted_mbps
from experiments.source import digest_of
from testbed.machine import datapath
from testbed.machine.requirements import has_tcmalloc, require_root, require_tools, tool_versions
from testbed.machine.sandbox import Sandbox
from testbed.measurement.meter import INTERVAL_S
from testbed.messages import Listener
from testbed.settings import Clock
from testbed.virtual import guest, kernel
from testbed.virtual.sandbox import VirtualSandbox
from topos.errors import InputError, SwanbedError
from topos.model import Pair

PACKAGES = ("mininet", "os-ken")
INSIDE = "experiments.emulation.inside"


def run_scenario(
    scenario: Scenario,
    out: Path | None = None,
    on_message: Listener = lambda _: None,
    orders: Orders | None = None,
    captured: Sequence[Pair] = (),
    at_end: folders.AtEnd = None,
    lowered: str | None = None,
) -> Results:
    """Emulate `scenario` into the new folder `out`. A failed run keeps what it has measured.

    `on_message` hears of progress, and `orders` brings a user's commands. The packets of the
    `captured` links go into its `pcap` folder. The scenario's code is run with no question.
    `lowered` has the scenario's scale judged as one that swanbed chose, for this reason.
    """
    for src, dst in captured:
        if (src, dst) not in scenario.topology.link:
            raise InputError(f"there is no link from {src!r} to {dst!r} to capture")
    scenario, live = scenario.as_routed(), orders is not None
    clock, obstacle = checked_clock(scenario, out, live)
    if clock == "virtual":  # a stored `real` would pass for the user's choice when played again
        scenario = scenario.with_emulation(clock=clock)
    if live:
        check_real_clock(scenario, "the live view")
    scale, virtual = scale_of_run(scenario, live), scenario.emulation.is_virtual
    guest_kernel = prepare_machine(clock)
    chosen = "kernel" if virtual else datapath.choose(scenario.emulation.datapath)
    whole = wanted_mbps(scenario, np.zeros(1), scenario.duration_s)[0] * scenario.duration_s
    if why := too_small(scenario, whole.tolist(), scale):
        on_message({"kind": "warning", "message": f"this run will be degraded: {why}"})
    summary = folders.opening_summary(scenario, "emulated", scale, INTERVAL_S)
    summary["clock"] = clock
    summary["lowered"] = lowered or why_lowered(scenario, scale, obstacle)
    summary["live"] = live
    summary["captured"] = list(captured)
    summary["versions"] |= {name: metadata.version(name) for name in PACKAGES} | tool_versions()
    if guest_kernel:
        summary["versions"]["guest kernel"] = kernel.version(guest_kernel)
        summary["versions"]["guest kernel's file"] = digest_of([guest_kernel.read_bytes()])
    cpus = len(os.sched_getaffinity(0))
    controls = ", ".join(sorted({entry.congestion_control for entry in scenario.traffic}))
    summary["host"] |= {"cpus": cpus, "datapath": chosen, "tcp": controls}
    summary["host"]["tcmalloc"] = has_tcmalloc()
    parts = len(scenario.traffic) + len(scenario.topology.links)
    limit_s = longest_s(scenario, live) + 180 + parts + scenario.control.settle_s
    forecast = estimate(scenario, scale) if virtual else None
    with folders.recording(summary, out, on_message, at_end) as folder:
        log = folder / "logs/testbed.log"
        if forecast:
            on_message(forecast)
        with (
            VirtualSandbox(guest_kernel, INSIDE, folder, log, parts, scenario.emulation.seed)
            if guest_kernel
            else Sandbox(INSIDE, [str(folder.resolve())], log)
        ) as box:
            if orders and isinstance(box, Sandbox):
                threading.Thread(target=_pass_on, args=(orders, box), daemon=True).start()
            for message in box.messages(limit_s):
                on_message(message)
    return Results(folder)


def prepare_machine(clock: Clock) -> Path | None:
    """Raise `SwanbedError` unless this machine can emulate on `clock`.

    Returns the kernel to boot, which is built if need be, or None if the run needs no guest.
    """
    require_tools()
    if clock == "virtual":
        get_kernel()
        return None if guest.is_inside() else kernel.find()
    if guest.is_inside():
        raise SwanbedError("this process runs on the virtual clock, so it has no real one to offer")
    require_root()
    return None


def _pass_on(orders: Orders, box: Sandbox) -> None:
    while True:
        box.send(orders.get().model_dump(mode="json"))
