"""TED's allocation (Phases III and IV, §3.3), and those that it is compared with (§4.1).

Z is the utilisation of the busiest link when all demands are routed as evenly as the tunnels allow,
so Z > 1 means that they do not fit. d is a flow's demand.
"""

from collections.abc import Callable, Mapping

from controller.te.allocators import swan
from controller.te.allocators.no_rate_control import offered
from controller.te.allocators.ted_programs import TedPrograms
from controller.te.model import Allocation, Problem, Split
from controller.te.solver.lp import Floats, start_clock
from controller.te.tunnels.ecmp_valiant import per_hop_split
from topos.model import Flow, Pair, TrafficClass

FITS = 1 + 1e-12
"""The highest Z that is no overload."""


def allocate(problem: Problem) -> Allocation:
    """TED: if Z > 1, the most throughput with every flow between d/Z and d."""
    return _rate_controlled(problem, TedPrograms.most_throughput)


def scaled(problem: Problem) -> Allocation:
    """TM/Z: if Z > 1, every flow gets d/Z."""
    return _rate_controlled(problem, lambda _, floor: floor)


def balanced(problem: Problem) -> Allocation:
    """TM, which is SMORE's rate adaptation: Phase III's splits, whether or not they fit."""
    demands = {flow: offered(problem, flow) for flow in problem.demands}
    balance = TedPrograms(problem, demands, _capacities(problem), start_clock())
    mbps, _ = balance.least_utilisation()
    splits = {}
    for flow, tunnels in balance.allocation(mbps).items():
        total = sum(tunnels.values())
        splits[flow] = {path: rate / total for path, rate in tunnels.items()}
    return _offer(problem, splits)


def ecmp(problem: Problem) -> Allocation:
    """Every site divides a flow equally among the next hops of its tunnels."""
    return _offer(
        problem, {f: per_hop_split(problem.tunnels.get(f.pair, ())) for f in problem.demands}
    )


def _rate_controlled(
    problem: Problem, overloaded: Callable[[TedPrograms, Floats], Floats]
) -> Allocation:
    """Route all classes together if they fit, and otherwise one by one on what is left.

    When a class does not fit, `overloaded` gives its rates, from those scaled down by Z.
    """
    together = None
    if len({flow.cls for flow, demand in problem.demands.items() if demand > 0}) > 1:
        room = _capacities(problem, 1 - problem.settings.scratch)
        whole = TedPrograms(problem, problem.demands, room, start_clock())
        mbps, z = whole.least_utilisation()
        together = whole.allocation(mbps) if z <= FITS else None

    def allocate_class(
        problem: Problem, cls: TrafficClass, room: Mapping[Pair, float], deadline: float
    ) -> Allocation:
        if together is not None:
            return {flow: tunnels for flow, tunnels in together.items() if flow.cls == cls}
        if not (demands := {f: mbps for f, mbps in problem.demands.items() if f.cls == cls}):
            return {}
        balance = TedPrograms(problem, demands, room, deadline)
        mbps, z = balance.least_utilisation()
        return balance.allocation(mbps if z <= FITS else overloaded(balance, mbps / z))

    return swan.by_class(problem, allocate_class)


def _capacities(problem: Problem, share: float = 1.0) -> dict[Pair, float]:
    return {link.pair: share * link.capacity_mbps for link in problem.topology.links}


def _offer(problem: Problem, splits: Mapping[Flow, Split]) -> Allocation:
    """Each flow's whole demand on its pinned split, its given one, or else its first tunnel."""
    allocation: Allocation = {}
    for flow in problem.demands:
        mbps = offered(problem, flow)
        paths = list(problem.pinned.get(flow, problem.tunnels.get(flow.pair, ())))
        split = problem.pinned.get(flow) or splits.get(flow) or dict.fromkeys(paths[:1], 1.0)
        allocation[flow] = {path: mbps * split[path] if split.get(path) else 0.0 for path in paths}
    return allocation
