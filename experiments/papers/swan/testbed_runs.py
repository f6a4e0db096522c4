"""The runs of SWAN's testbed (§5.1), which Figures 10 and 11 share."""

import random
from collections.abc import Callable

from controller.settings import Updates
from experiments.loader.file import load_scenario
from experiments.papers.harness.lab import Lab
from experiments.scenario import Scenario
from experiments.scenario.traffic import Cycle
from topos.model import Flow, TrafficClass

SCALE = 0.03  # on the virtual clock, where its slow connections make each packet costly
QUICK_COMPRESSION = 10
PERIODS = 3.5  # of the controller: half of one to settle, then a demand period with three updates


def testbed_scenario(arm: Updates, seed: int = 1, quick: bool = False) -> Scenario:
    """Return the scenario `swan-testbed` with this kind of update, and phases drawn from `seed`.

    A quick one has each pair in one direction only, half the connections and a single update.
    """
    scenario = load_scenario("swan-testbed").with_control(updates=arm).with_emulation(scale=None)
    if quick:
        place = scenario.topology.sites.index
        traffic = tuple(e for e in scenario.traffic if place(e.src) < place(e.dst))
        scenario = scenario.model_copy(update={"traffic": traffic}).with_control(slots=10)
        scenario = compressed(scenario, QUICK_COMPRESSION)
    duration_s = (1.75 if quick else PERIODS) * scenario.control.periods.controller_s
    return shuffled(scenario, seed).lasting(duration_s).model_copy(update={"name": arm})


def testbed_run(lab: Lab, arm: Updates) -> Scenario:
    """Return the run of this repeat. It is emulated once, however many experiments ask for it."""
    return lab.at_virtual_scale(testbed_scenario(arm, lab.repeat, lab.quick), SCALE)


def compressed(scenario: Scenario, compression: float) -> Scenario:
    """The same scenario with its control periods, cycles and duration all at another speed."""
    factor = scenario.control.compression / compression
    scenario = _with_cycles(
        scenario, lambda _, c: {"period_s": c.period_s * factor, "phase_s": c.phase_s * factor}
    ).with_control(compression=compression)
    return scenario.model_copy(update={"duration_s": scenario.duration_s * factor})


def shuffled(scenario: Scenario, seed: int) -> Scenario:
    """The same scenario with its phases dealt out anew among the pairs of sites."""
    phases_s = {e.flow.pair: e.cycle.phase_s for e in scenario.traffic if e.cycle}
    dealt = random.Random(seed).sample(list(phases_s.values()), len(phases_s))
    phases_s = dict(zip(phases_s, dealt, strict=True))
    return _with_cycles(scenario, lambda flow, _: {"phase_s": phases_s[flow.pair]})


def with_elastic_times(scenario: Scenario, factor: float) -> Scenario:
    """The same scenario with every cycle of elastic demand multiplied by `factor`."""

    def scaled(flow: Flow, cycle: Cycle) -> dict[str, object]:
        times = factor if flow.cls is TrafficClass.ELASTIC else 1
        return {"levels_mbps": tuple(times * mbps for mbps in cycle.levels_mbps)}

    return _with_cycles(scenario, scaled)


def _with_cycles(scenario: Scenario, edit: Callable[[Flow, Cycle], dict[str, object]]) -> Scenario:
    """Change the fields of each cycle that `edit` gives, and with them the demand at time 0."""
    traffic = list(scenario.traffic)
    for number, entry in enumerate(traffic):
        if entry.cycle:
            cycle = entry.cycle.model_copy(update=edit(entry.flow, entry.cycle))
            _, first_mbps = cycle.changes(cycle.period_s)[0]
            traffic[number] = entry.model_copy(update={"cycle": cycle, "demand_mbps": first_mbps})
    return scenario.model_copy(update={"traffic": tuple(traffic)})
