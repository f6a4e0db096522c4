"""A scheme of your own: each flow is divided among its tunnels by their narrowest link.

swanbed evaluate topohub:topozoo/Abilene --scheme ecmp --scheme examples/spread.py,penalty=4
"""

from swanbed import Allocation, Problem, Scheme, hops


def allocate(problem: Problem) -> Allocation:
    """The parameter `penalty` says how much a tunnel's length counts against it."""
    penalty, links = problem.parameters.get("penalty", 2), problem.topology.link
    allocation: Allocation = {}
    for flow, demand in problem.demands.items():
        weights = problem.pinned.get(flow) or {
            path: min(links[hop].capacity_mbps for hop in hops(path)) / len(hops(path)) ** penalty
            for path in problem.tunnels[flow.pair]
        }
        allocation[flow] = {path: demand * w / sum(weights.values()) for path, w in weights.items()}
    return allocation


SCHEME = Scheme(allocate, paths="disjoint", tunnels=3, rate_control=False)
