"""Checking the answer of a user's scheme, before any of it reaches a switch."""

import math
from collections.abc import Mapping
from numbers import Real

from controller.te.feasibility import exceeds, overloaded_link, path_fault
from controller.te.model import Allocation, Problem
from controller.te.solver.lp import TOLERANCE_MBPS
from topos.errors import InputError
from topos.model import Flow, Path


def checked_allocation(answer: object, problem: Problem, rate_control: bool) -> Allocation:
    """Check a scheme's `answer` and return it as an allocation, or raise InputError.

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
