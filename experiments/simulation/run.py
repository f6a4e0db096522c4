"""Simulate a scenario into a run's folder."""

from pathlib import Path

from controller.planning.planner import check_rule_limit
from experiments.garbage import collecting_seldom
from experiments.recording import folder as folders
from experiments.recording.recorder import Recorder
from experiments.recording.user_commands import Orders
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.simulation.player import Report, Simulator
from topos.errors import InputError

MOST_SAMPLES = 20_000_000


def check_simulable(scenario: Scenario, out: Path | None) -> None:
    """Raise an InputError if `scenario` cannot be simulated, or stored in `out`."""
    if scenario.commands or scenario.apps:
        raise InputError(
            "`commands` and `apps` need real hosts and switches, and the simulator has none. "
            "To run without root, give --clock virtual"
        )
    samples = scenario.duration_s / scenario.simulation.interval_s * len(scenario.traffic)
    if samples > MOST_SAMPLES:
        raise InputError(
            f"this would write {samples:,.0f} samples, and the most is {MOST_SAMPLES:,}; "
            "give a longer `interval` under `simulation`"
        )
    flows = dict.fromkeys(entry.flow for entry in scenario.traffic)
    check_rule_limit(scenario.topology, scenario.control, flows, scenario.pinned())
    folders.check_free(out)


def simulate(
    scenario: Scenario,
    out: Path | None = None,
    on_message: Report = lambda _: None,
    orders: Orders | None = None,
    illustrate: bool = True,
) -> Results:
    """Simulate `scenario` into the new folder `out`. A failure leaves what there is."""
    check_simulable(scenario, out)
    summary = folders.opening_summary(scenario, "simulated", 1.0, scenario.simulation.interval_s)
    summary["live"] = orders is not None
    with folders.recording(summary, out, on_message, illustrate) as folder, collecting_seldom():
        Simulator(
            scenario, Recorder(folder, scenario, 1.0, summary["live"]), on_message, orders
        ).play()
    return Results(folder)
