"""Simulate a scenario into a run's folder."""

import math
from pathlib import Path

from controller.planning.planner import check_rule_limit
from experiments.garbage import collecting_seldom
from experiments.recording import folder as folders
from experiments.recording.recorder import Recorder
from experiments.recording.user_commands import Orders
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.simulation.player import Simulator
from testbed.messages import Listener
from topos.errors import InputError

MOST_SAMPLES = 8_000_000  # each takes up to 400 bytes of memory, when the run is summed up
QUEUES_AN_ENTRY = 60  # that its tunnels may keep busy


def count_samples(scenario: Scenario) -> float:
    """Count samples by the memory that they take: a queue's as two, and a slot's as a quarter."""
    traffic, has_fault = scenario.traffic, math.isfinite(scenario.first_fault_s())
    queues = len(scenario.topology.links) * len({entry.cls for entry in traffic})
    slots = sum(scenario.control.slots if entry.slot is None else 1 for entry in traffic)
    each: float = len(traffic) + 2 * min(queues, QUEUES_AN_ENTRY * len(traffic))
    if has_fault:
        each += slots / 4
    return each * scenario.duration_s / scenario.simulation.interval_s


def check_simulable(scenario: Scenario, out: Path | None) -> None:
    """Raise an InputError if `scenario` cannot be simulated, or stored in `out`."""
    if scenario.commands or scenario.apps:
        raise InputError(
            "commands and applications need real hosts and switches, and the simulator has none. "
            "To run without root, give --clock virtual"
        )
    if (samples := count_samples(scenario)) > MOST_SAMPLES:
        raise InputError(
            f"this would write {samples:,.0f} samples of entries, links and slots, and the most is "
            f"{MOST_SAMPLES:,}; "
            "give a longer `interval` under `simulation`"
        )
    flows = dict.fromkeys(entry.flow for entry in scenario.traffic)
    check_rule_limit(scenario.topology, scenario.control, flows, scenario.pinned())
    folders.check_free(out)


def simulate(
    scenario: Scenario,
    out: Path | None = None,
    on_message: Listener = lambda _: None,
    orders: Orders | None = None,
    at_end: folders.AtEnd = None,
) -> Results:
    """Simulate `scenario` into the new folder `out`. A failure leaves what there is."""
    check_simulable(scenario := scenario.as_routed(), out)
    summary = folders.opening_summary(scenario, "simulated", 1.0, scenario.simulation.interval_s)
    summary["live"] = orders is not None
    with folders.recording(summary, out, on_message, at_end) as folder, collecting_seldom():
        recorder = Recorder(folder, scenario, 1.0, summary["live"], on_message)
        Simulator(scenario, recorder, orders).play()
    return Results(folder)
