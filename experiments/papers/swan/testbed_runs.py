"""SWAN's testbed (§5.1) and its demands, which Figures 10 and 11 share."""

import random
from collections.abc import Callable

from controller.te.allocators.optimum import optimal_utilisation
from experiments.loader.file import load_scenario
from experiments.scenario import Scenario
from experiments.scenario.traffic import Cycle
from topos.model import Flow, TrafficClass

QUEUE_MB = 9  # the least of the paper's switches (§6.4)
DEMANDS = (
    "The scenario `swan-testbed` has all 20 pairs send three classes, each over 40 TCP "
    "connections. Background is unbounded. Interactive demand is a square wave and elastic a "
    "triangle, which stand in for Figure 9, and each pair's phase is drawn at random. The paper "
    "gives no sizes, so both are multiplied until their busiest moment just fits in 90% of the "
    "links, which is what SWAN lets them use."
)


def testbed_scenario(seed: int, load: float = 1) -> Scenario:
    """Return `swan-testbed` with phases drawn from `seed`, at `load` times what just fits."""
    scenario = _shuffled(load_scenario("swan-testbed"), seed).with_emulation(scale=None)
    moments = {change.at_s for change in scenario.lasting(period_s(scenario)).demand_changes()}
    fullest = max(
        optimal_utilisation(scenario.topology, demands_at(scenario, at_s, background=False))
        for at_s in moments
    )
    factor = load * (1 - scenario.control.scratch) / fullest
    return _with_cycles(
        scenario, lambda _, c: {"levels_mbps": tuple(round(factor * x, 1) for x in c.levels_mbps)}
    )


def period_s(scenario: Scenario) -> float:
    """Return the time in which the demands go round."""
    return max(entry.cycle.period_s for entry in scenario.traffic if entry.cycle)


def demands_at(scenario: Scenario, at_s: float, background: bool = True) -> dict[Flow, float]:
    """Return each flow's demand at a moment. The testbed has one entry for each flow."""
    wanted = zip(scenario.traffic, scenario.demands_at(at_s), strict=True)
    return {e.flow: x for e, x in wanted if background or e.cls is not TrafficClass.BACKGROUND}


def compressed(scenario: Scenario, compression: float) -> Scenario:
    """The same scenario with its control periods, cycles and duration all at another speed."""
    factor = scenario.control.compression / compression
    scenario = _with_cycles(
        scenario, lambda _, c: {"period_s": c.period_s * factor, "phase_s": c.phase_s * factor}
    ).with_control(compression=compression)
    return scenario.model_copy(update={"duration_s": scenario.duration_s * factor})


def _shuffled(scenario: Scenario, seed: int) -> Scenario:
    """The same scenario with its phases dealt out anew among the pairs of sites."""
    phases_s = {e.flow.pair: e.cycle.phase_s for e in scenario.traffic if e.cycle}
    dealt = random.Random(seed).sample(list(phases_s.values()), len(phases_s))
    phases_s = dict(zip(phases_s, dealt, strict=True))
    return _with_cycles(scenario, lambda flow, _: {"phase_s": phases_s[flow.pair]})


def _with_cycles(scenario: Scenario, edit: Callable[[Flow, Cycle], dict[str, object]]) -> Scenario:
    """Change the fields of each cycle that `edit` gives, and with them the demand at time 0."""
    traffic = list(scenario.traffic)
    for number, entry in enumerate(traffic):
        if entry.cycle:
            cycle = entry.cycle.model_copy(update=edit(entry.flow, entry.cycle))
            _, first_mbps = cycle.changes(cycle.period_s)[0]
            traffic[number] = entry.model_copy(update={"cycle": cycle, "demand_mbps": first_mbps})
    return scenario.model_copy(update={"traffic": tuple(traffic)})
