"""The defaults of fairness that follow from the problem: which allocator, and SWAN's U."""

from typing import Literal

import numpy as np

from controller.te.model import Problem, Settings
from controller.te.solver.lp import Floats
from controller.te.solver.routes import Routes, narrowness_of

MOST_FLOWS_IN_ROUNDS = 10_000
"""Beyond this many flows, SWAN's rounds take more than a few seconds under overload."""

_NEWTON_STEPS = 30


def fairness_of(problem: Problem) -> Literal["approx", "binned", "prices", "exact", "none"]:
    """The settings' fairness. `auto` goes by size and not by time, so every machine agrees."""
    if (fairness := problem.settings.fairness) != "auto":
        return fairness
    return "prices" if len(problem.demands) > MOST_FLOWS_IN_ROUNDS else "approx"


def fitted_unit(routes: Routes, demands: Floats, free: Floats) -> float:
    """U for one class: the highest rate that all flows can have at once, each on one route.

    A flow that wants less counts with its demand. So the first round gives every flow its demand
    or U, and none starves. Flows whose routes all cross a full link are left out.
    """
    if not routes.flows:
        return 1.0
    narrowness = routes.terms.totals(narrowness_of(free))
    widest = routes.cheapest(narrowness)
    usable = np.isfinite(narrowness[widest])
    most = min(float(demands.max()), float(free.sum())) or 1.0
    terms, demands, level = routes.terms.of(widest[usable]), demands[usable], 0.0
    # Load is concave in the level, so each of Newton's steps from below stays within the room.
    for _ in range(_NEWTON_STEPS):
        rising = terms.loads((demands > level).astype(float), len(free))
        if not rising.any():
            return most
        spare = free - terms.loads(np.minimum(demands, level), len(free))
        step = float((spare[rising > 0] / rising[rising > 0]).min())
        if step <= 1e-9 * level:
            break
        level += step
    return min(level, most)


def even_share(problem: Problem) -> float:
    """A U that needs no routes: what each flow gets if all share the narrowest link."""
    capacities = (link.capacity_mbps for link in problem.topology.links if link.capacity_mbps)
    usable = (1 - problem.settings.scratch) * min(capacities, default=1.0)
    return usable / max(1, len(problem.demands))


def spelled_out(problem: Problem) -> Settings:
    """The settings with a kind of fairness and a number for U, for a scheme that reads them."""
    unit_mbps = problem.settings.unit_mbps or even_share(problem)
    return problem.settings.model_copy(
        update={"fairness": fairness_of(problem), "unit_mbps": unit_mbps}
    )
