"""Which hosts can ping each other: the controller routes only the pairs that it has heard of."""

from itertools import combinations

from controller.ipc.protocol import Demand
from experiments.scenario import Scenario
from topos.model import Flow, TrafficClass, both_ways

MOST_SITES = 20  # beyond that, tunnels for all pairs would slow every update


def idle_demands(scenario: Scenario) -> tuple[list[Demand], str | None]:
    """A demand of 0 for each pair that has no traffic; or none, and a warning."""
    if scenario.control.app:
        return [], None
    sites, busy = scenario.topology.sites, both_ways(e.flow.pair for e in scenario.traffic)
    pairs = [pair for pair in combinations(sites, 2) if pair not in busy]
    if pairs and scenario.control.rule_limit is not None:
        why = "routes for the others would count against the rule limit"
    elif pairs and len(sites) > MOST_SITES:
        why = f"the network has more than {MOST_SITES} sites"
    else:
        cls = TrafficClass.INTERACTIVE  # the class that needs no broker
        return [Demand(**Flow(*pair, cls)._asdict(), demand_mbps=0) for pair in pairs], None
    return [], (
        f"only sites with traffic between them can ping each other, since {why}. "
        "For another pair, add a traffic entry with a demand of 0"
    )
