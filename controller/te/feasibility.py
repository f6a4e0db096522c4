"""Whether a scheme's answer fits the network and the demands, before it reaches a switch."""

import math
from collections.abc import Mapping
from itertools import islice
from numbers import Real

import numpy as np

from controller.te.model import Allocation, Problem, SolverError
from controller.te.solver.lp import TOLERANCE_MBPS
from controller.te.solver.routes import tunnel_terms
from controller.te.tunnel_table import BLOCK
from topos.errors import InputError
from topos.model import Flow, Pair, Path, Topology
from topos.names import path_fault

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


def checked_allocation(answer: object, problem: Problem, rate_control: bool) -> Allocation:
    """Check the `answer` of a user's scheme and return it as an allocation, or raise InputError.

    Flows that it leaves out get nothing. Capacities are checked only with `rate_control`.
    """
    if not isinstance(answer, Mapping):
        raise InputError(f"the scheme must return {{flow: {{path: Mbit/s}}}}, not {answer!r:.60}")
    for flow in answer:
        if flow not in problem.demands:
            raise InputError(
                f"the scheme returned {flow!r:.80}, which is no key of problem.demands"
            )
    allocation: Allocation = {}
    for flow in problem.demands:
        try:
            allocation[flow] = _tunnels(answer.get(flow, {}), flow, problem)
        except InputError as error:
            raise InputError(f"in the scheme's answer for {flow}, {error}") from None
    if rate_control and (fault := overloaded_link(problem.topology, allocation)):
        raise InputError(
            f"the scheme puts {fault}; lower the rates, or declare Scheme(..., rate_control=False)"
        )
    return allocation


def _tunnels(answer: object, flow: Flow, problem: Problem) -> dict[Path, float]:
    if not isinstance(answer, Mapping):
        raise InputError(f"expected {{path: Mbit/s}}, not {answer!r:.60}")
    tunnels = {_path(path, flow, problem): _rate(rate) for path, rate in answer.items()}
    total, demand = sum(tunnels.values()), problem.demands[flow]
    if exceeds(total, demand):
        raise InputError(f"the rates sum to {total:.9g} Mbit/s, over the demand of {demand:.9g}")
    if (split := problem.pinned.get(flow)) is not None:
        if any(exceeds(rate, total * split.get(path, 0.0)) for path, rate in tunnels.items()):
            raise InputError("the split is not the pinned one; take it from problem.pinned")
        return {path: tunnels.get(path, 0.0) for path in split}
    # Even a flow with no rate needs a tunnel: hosts do not limit interactive traffic.
    return tunnels or dict.fromkeys(problem.tunnels.get(flow.pair, ())[:1], 0.0)


def _path(path: object, flow: Flow, problem: Problem) -> Path:
    if not isinstance(path, tuple) or not all(isinstance(site, str) for site in path):
        raise InputError(f"a path must be a tuple of site names, not {path!r:.60}")
    if fault := path_fault(problem.topology, flow.pair, path):
        raise InputError(f"the path {path} {fault}")
    allowed = problem.pinned.get(flow, problem.tunnels.get(flow.pair, ()))
    if problem.restricted and path not in allowed:
        raise InputError(
            f"the path {path} does not fit the rule limit; "
            "when problem.restricted is true, use only problem.tunnels"
        )
    return path


def _rate(rate: object) -> float:
    if not isinstance(rate, Real) or not -TOLERANCE_MBPS <= float(rate) < math.inf:
        raise InputError(f"a rate must be a finite number of Mbit/s, 0 or more, not {rate!r:.60}")
    return max(0.0, float(rate))
