"""Schemes whose hosts send at will: their helpers, the baseline, and SWAN run so (SWAN §6.2)."""

from collections.abc import Mapping
from dataclasses import replace

from controller.te.allocators import swan
from controller.te.model import Allocation, Problem, Split
from topos.model import Flow, Path

PERIODS = 3
"""Auto-bandwidth looks back 15 minutes, which is three periods of 5."""


def estimates(problem: Problem) -> dict[Flow, float]:
    """Each flow's highest mean in the last three periods. With no history, its present demand."""
    recent = problem.history[-PERIODS:]
    plenty = sum(link.capacity_mbps for link in problem.topology.links)
    return {
        flow: min(
            plenty, max((past.get(flow, 0.0) for past in recent), default=offered(problem, flow))
        )
        for flow in problem.demands
    }


def offered(problem: Problem, flow: Flow) -> float:
    """What the hosts send: the demand, less any margin that was added to it."""
    return min(problem.demands[flow], problem.expected.get(flow, problem.demands[flow]))


def offer(problem: Problem, flow: Flow, weights: Split) -> dict[Path, float]:
    """Divide all that the flow's hosts send among its paths by `weights`, in Mbit/s."""
    mbps, total = offered(problem, flow), sum(weights.values())
    return {path: mbps * (weight / total) if weight else 0.0 for path, weight in weights.items()}


def offer_all(problem: Problem, splits: Mapping[Flow, Split]) -> Allocation:
    """Each flow's whole demand on its pinned split, its given one, or else its first tunnel."""
    allocation: Allocation = {}
    for flow in problem.demands:
        mbps = offered(problem, flow)
        paths = list(problem.pinned.get(flow, problem.tunnels.get(flow.pair, ())))
        split = problem.pinned.get(flow) or splits.get(flow) or dict.fromkeys(paths[:1], 1.0)
        allocation[flow] = {path: mbps * split[path] if split.get(path) else 0.0 for path in paths}
    return allocation


def swan_without_rate_control(problem: Problem) -> Allocation:
    """SWAN's splits for the estimated demands. A flow that gets nothing takes its first tunnel."""
    planned = swan.allocate(replace(problem, demands=estimates(problem), expected={}))
    allocation: Allocation = {}
    for flow, tunnels in planned.items():
        weights = problem.pinned.get(flow, tunnels)
        if not any(weights.values()):
            weights = {path: float(rank == 0) for rank, path in enumerate(tunnels)}
        allocation[flow] = offer(problem, flow, weights)
    return allocation


def shortest_path(problem: Problem) -> Allocation:
    """The baseline: each flow sends its whole demand on its first tunnel, even if it overloads."""
    firsts = {flow.pair: problem.tunnels.get(flow.pair, ())[:1] for flow in problem.demands}
    return offer_all(replace(problem, tunnels=firsts), {})
