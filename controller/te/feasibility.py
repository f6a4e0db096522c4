"""Whether an allocation fits the network and the demands. It reads only the answer."""

from itertools import islice

import numpy as np

from controller.te.model import Allocation, Problem, SolverError
from controller.te.solver.lp import TOLERANCE_MBPS
from controller.te.solver.routes import tunnel_terms
from controller.te.tunnel_table import BLOCK
from topos.model import Pair, Path, Topology, hops

SLACK = 1e-6
"""The share by which a solver's round-off may exceed a demand or a capacity."""


def check_feasible(problem: Problem, allocation: Allocation, rate_control: bool) -> None:
    """Raise SolverError unless every rate is within its demand, and the links carry them all.

    Without `rate_control`, hosts send what they like, so links may be overloaded.
    """
    for flow, demand in problem.demands.items():
        rates = allocation[flow].values()
        if min(rates, default=0) < 0 or not (total := sum(rates)) >= 0 or exceeds(total, demand):
            raise _infeasible(f"gives {flow} {sum(rates):.9g} Mbit/s for a demand of {demand:.9g}")
    if rate_control and (fault := overloaded_link(problem.topology, allocation)):
        raise _infeasible(f"puts {fault}")


def overloaded_link(topology: Topology, allocation: Allocation) -> str | None:
    """The load and the capacity of the first link that is too full, in words, if there is one."""
    for (src, dst), load in link_loads(topology, allocation).items():
        if exceeds(load, capacity := topology.link[src, dst].capacity_mbps):
            return f"{load:.9g} Mbit/s on the link {src} → {dst}, which carries {capacity:.9g}"
    return None


def path_fault(topology: Topology, pair: Pair, path: Path) -> str | None:
    """Why `path` cannot be a tunnel of `pair`, as the end of a sentence. None if it can."""
    if (*path[:1], *path[-1:]) != pair:
        return f"does not go from {pair[0]!r} to {pair[1]!r}"
    if len(set(path)) < len(path):
        return "has a loop"
    for src, dst in hops(path):
        if (src, dst) not in topology.link:
            return f"needs a link from {src!r} to {dst!r}, and there is none"
    return None


def link_loads(topology: Topology, allocation: Allocation) -> dict[Pair, float]:
    """The Mbit/s that the allocation puts on each link of the topology."""
    loads = np.zeros(len(topology.link) + 1)  # the last is for links that are gone
    used = (each for tunnels in allocation.values() for each in tunnels.items() if each[1])
    while block := list(islice(used, BLOCK)):
        paths, rates = zip(*block, strict=True)
        loads += tunnel_terms(topology, paths).loads(np.array(rates), len(loads))
    return dict(zip(topology.link, loads[:-1].tolist(), strict=True))


def exceeds(mbps: float, limit: float) -> bool:
    """Whether `mbps` is over `limit` by more than round-off."""
    return mbps > limit * (1 + SLACK) + TOLERANCE_MBPS


def _infeasible(fault: str) -> SolverError:
    return SolverError(
        f"the solver's answer {fault}, so it is not used; "
        "look for capacities or demands of extreme size, or try another fairness"
    )
