"""The allocation that a run will have, solved before it starts, for its scale and for advice."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

from controller.te import schemes
from controller.te.model import Allocation, Problem
from experiments.deadline import SCHEME_S, limited
from experiments.scenario import Scenario
from topos.model import Flow

_latest: tuple[object, tuple[Problem, Allocation]] | None = None


def problem_of(scenario: Scenario, entries_mbps: Sequence[float]) -> Problem:
    """Return the problem with no failure and no tunnels yet, if each entry wants so much."""
    demands: dict[Flow, float] = defaultdict(float)
    for entry, mbps in zip(scenario.traffic, entries_mbps, strict=True):
        demands[entry.flow] += mbps
    control = schemes.in_effect(scenario.control)
    return Problem(scenario.topology, dict(demands), {}, control, scenario.pinned())


def preview(problem: Problem) -> tuple[Problem, Allocation]:
    """Return the problem with its tunnels, and its allocation.

    A run asks the same several times in a row, so the latest answer is kept.
    """
    global _latest
    # The order of the flows breaks ties, and a scheme's file may have been edited.
    question = problem, list(problem.demands), schemes.scheme_of(problem.settings)
    if (latest := _latest) is None or latest[0] != question:
        _latest = latest = question, _solved(problem)
    return latest[1]


def _solved(problem: Problem) -> tuple[Problem, Allocation]:
    pairs = sorted({flow.pair for flow in problem.demands})
    tunnels = schemes.tunnel_table(problem.topology, pairs, problem.settings)
    problem = replace(problem, tunnels=tunnels)
    with limited(SCHEME_S, SCHEME_S) if schemes.is_users(problem.settings) else nullcontext():
        return problem, schemes.solve(schemes.finite(problem))
