"""All of SWAN's rounds in one program, by the geometric binning of Soroush (NSDI 2024).

A flow's rate is the sum of bins, one between each two ceilings. A lower bin earns more for each
Mbit/s, so it is filled first. As in `mcf`, routes come in when the links' prices favour them.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from controller.te.model import SolverError
from controller.te.solver.columns import RouteColumns
from controller.te.solver.lp import Floats, Indices, Program
from controller.te.solver.routes import Routes
from topos.model import Pair

POWER = 1.5
"""A bin earns in inverse proportion to this power of its ceiling."""

_LEAST_REWARD = 50.0  # of the highest bin; the longest route costs 1
_REWARD_RANGE = 2.0**20  # a wider one would drown the latencies in round-off
_WORTHWHILE = 1e-4
_GUESSES = 12


def allocate(
    routes: Routes,
    demands: Floats,
    ceilings: Sequence[float],
    room: Mapping[Pair, float],
    deadline: float,
) -> Floats:
    """The rate of each route."""
    free = np.array(list(room.values()), float)
    demands = np.minimum(demands, free.sum() + 1)
    solution, keys = np.zeros(len(routes)), routes.cheapest(routes.weights)
    if (routes.terms.of(keys).loads(demands, len(free)) <= free).all():
        solution[keys] = demands
        return solution
    keys, new = _guess(routes, demands, free)

    program = Program(deadline)
    links, flows = program.rows(upper=free), program.rows(0.0, np.zeros(len(demands)))
    edges = np.array([0.0, *ceilings, np.inf])
    widths = np.clip(demands[:, None] - edges[:-1], 0, np.diff(edges))
    owners, bins = np.nonzero(widths)
    earned = program.columns(-rewards(len(edges) - 1, ceilings)[bins], widths[owners, bins])
    program.add(flows[owners], earned, -1.0)
    columns = RouteColumns(program, routes, routes.weights, links, flows, np.r_[keys, new])
    program.start_from(columns.first[: len(keys)], flows)

    while True:
        # The bins imply the routes' bounds, which let the dual method start warm.
        upper = np.r_[widths[owners, bins], demands[routes.owners[columns.held]]]
        program.bound_columns(np.zeros(len(upper)), upper)
        if (values := program.solve()) is None:
            raise SolverError("the solver lost the bins to round-off; try fairness 'approx'")
        if not columns.widen(_WORTHWHILE):
            solution[columns.held] = values[len(earned) :]
            return solution


def finer(rounds: int, unit_mbps: float, alpha: float) -> list[float]:
    """Two ceilings for each of SWAN's, from one round lower. With its own, bins are less fair."""
    return [unit_mbps * alpha ** (half / 2 - 1) for half in range(2 * rounds + 2)]


def rewards(bins: int, ceilings: Sequence[float]) -> Floats:
    """What a Mbit/s earns in each bin, lowest first."""
    ratio = (ceilings[1] / ceilings[0] if len(ceilings) > 1 else 2.0) ** POWER
    ratio = min(ratio, _REWARD_RANGE ** (1 / max(1, bins - 1)))
    return np.asarray(_LEAST_REWARD * ratio ** np.arange(bins)[::-1])


def _guess(routes: Routes, demands: Floats, free: Floats) -> tuple[Indices, Indices]:
    """Each flow's main route, and others, that spread the load (Frank and Wolfe's method)."""
    shares, loads = np.zeros(len(routes)), np.zeros(len(free))
    wanted = np.minimum(demands, free.sum() / len(demands))  # the largest flows will be cut short
    for turn in range(_GUESSES):
        tolls = (loads / (free + 1e-3 * free.mean() + 1e-12)) ** 4
        best = routes.cheapest(routes.weights + routes.terms.totals(tolls))
        step = 2 / (turn + 2)
        shares *= 1 - step
        shares[best] += step
        loads += step * (routes.terms.of(best).loads(wanted, len(free)) - loads)
    keys = routes.cheapest(-shares)
    return keys, np.setdiff1d(np.flatnonzero(shares > 0.15), keys)
