"""The runs of SWAN's testbed (§5.1), which Figures 10 and 11 share."""

import random

from experiments.loader.file import load_scenario
from experiments.papers.harness.lab import Lab
from experiments.papers.swan.update_measures import Updates
from experiments.scenario import Scenario
from experiments.scenario.traffic import Entry
from topos.model import TrafficClass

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
    traffic = tuple(
        _cycling(e, period_s=e.cycle.period_s * factor, phase_s=e.cycle.phase_s * factor)
        if e.cycle
        else e
        for e in scenario.traffic
    )
    return scenario.with_control(compression=compression).model_copy(
        update={"traffic": traffic, "duration_s": scenario.duration_s * factor}
    )


def shuffled(scenario: Scenario, seed: int) -> Scenario:
    """The same scenario with its phases dealt out anew among the pairs of sites."""
    phases_s = {e.flow.pair: e.cycle.phase_s for e in scenario.traffic if e.cycle}
    dealt = random.Random(seed).sample(list(phases_s.values()), len(phases_s))
    phases_s = dict(zip(phases_s, dealt, strict=True))
    traffic = tuple(
        _cycling(e, phase_s=phases_s[e.flow.pair]) if e.cycle else e for e in scenario.traffic
    )
    return scenario.model_copy(update={"traffic": traffic})


def with_elastic_times(scenario: Scenario, factor: float) -> Scenario:
    """The same scenario with every cycle of elastic demand multiplied by `factor`."""
    traffic = tuple(
        _cycling(e, levels_mbps=tuple(factor * mbps for mbps in e.cycle.levels_mbps))
        if e.cycle and e.cls is TrafficClass.ELASTIC
        else e
        for e in scenario.traffic
    )
    return scenario.model_copy(update={"traffic": traffic})


def _cycling(entry: Entry, **changes: object) -> Entry:
    """Change an entry's cycle, and with it the demand at time 0."""
    assert entry.cycle
    cycle = entry.cycle.model_copy(update=changes)
    _, first_mbps = cycle.changes(cycle.period_s)[0]
    return entry.model_copy(update={"cycle": cycle, "demand_mbps": first_mbps})
