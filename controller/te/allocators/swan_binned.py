"""All of SWAN's rounds in one program, by the geometric binning of Soroush (NSDI 2024).

A flow's rate is the sum of bins, one between each two ceilings. A lower bin earns more for each
Mbit/s, so it is filled first. As in `mcf`, routes come in when the links' prices favour them.
"""

from collections.abc import Sequence

import numpy as np

from controller.te.model import Room, SolverError
from controller.te.solver.lp import Floats, Indices, Program
from controller.te.solver.mcf import RouteColumns
from controller.te.solver.routes import Routes
from controller.te.watch import Deadline

POWER = 1.5
"""A bin earns in inverse proportion to this power of its ceiling."""

_LEAST_REWARD = 50.0  # of the highest bin; the longest route costs 1
_REWARD_RANGE = 2.0**20  # a wider one would drown the latencies in round-off
_WORTHWHILE = 1e-4
_GUESSES = 12


def allocate(
    routes: Routes, demands: Floats, ceilings: Sequence[float], room: Room, deadline: Deadline
) -> Floats:
    """The Mbit/s of each route, with each flow's demand cut into bins at `ceilings`."""
    free = np.array(list(room.values()), float)
    demands = np.minimum(demands, free.sum() + 1)
    solution, main_routes = np.zeros(len(routes)), routes.cheapest(routes.weights)
    if (routes.terms.of(main_routes).loads(demands, len(free)) <= free).all():
        solution[main_routes] = demands
        return solution
    main_routes, extra_routes = _starting_routes(routes, demands, free)

    program = Program(deadline)
    links, flows = program.rows(upper=free), program.rows(0.0, np.zeros(len(demands)))
    edges = np.array([0.0, *ceilings, np.inf])
    widths = np.clip(demands[:, None] - edges[:-1], 0, np.diff(edges))
    owners, bins = np.nonzero(widths)
    earned = program.columns(-rewards(len(edges) - 1, ceilings)[bins], widths[owners, bins])
    program.add(flows[owners], earned, -1.0)
    columns = RouteColumns(
        program, routes, routes.weights, links, flows, np.r_[main_routes, extra_routes]
    )
    program.start_from(columns.first[: len(main_routes)], flows)

    while True:
        # The bins imply the routes' bounds, which let the dual method start warm.
        upper = np.r_[widths[owners, bins], demands[routes.owners[columns.held]]]
        program.bound_columns(np.zeros(len(upper)), upper)
        if (values := program.solve()) is None:
            raise SolverError("the solver lost the bins to round-off; try fairness 'approx'")
        if not columns.widen(_WORTHWHILE):
            solution[columns.held] = values[len(earned) :]
            return solution


def bin_ceilings(rounds: int, unit_mbps: float, alpha: float) -> list[float]:
    """The bins' ceilings in Mbit/s: two for each of SWAN's rounds, from one round lower.

    With only SWAN's own ceilings, the result is less fair.
    """
    return [unit_mbps * alpha ** (half / 2 - 1) for half in range(2 * rounds + 2)]


def rewards(bins: int, ceilings: Sequence[float]) -> Floats:
    """What a Mbit/s earns in each bin, lowest first."""
    ratio = (ceilings[1] / ceilings[0] if len(ceilings) > 1 else 2.0) ** POWER
    ratio = min(ratio, _REWARD_RANGE ** (1 / max(1, bins - 1)))
    return np.asarray(_LEAST_REWARD * ratio ** np.arange(bins)[::-1])


def _starting_routes(routes: Routes, demands: Floats, free: Floats) -> tuple[Indices, Indices]:
    """Guess each flow's main route, and extra ones, to spread the load (Frank and Wolfe)."""
    shares, loads = np.zeros(len(routes)), np.zeros(len(free))
    wanted = np.minimum(demands, free.sum() / len(demands))  # the largest flows will be cut short
    for turn in range(_GUESSES):
        penalties = (loads / (free + 1e-3 * free.mean() + 1e-12)) ** 4
        best = routes.cheapest(routes.weights + routes.terms.totals(penalties))
        step = 2 / (turn + 2)
        shares *= 1 - step
        shares[best] += step
        loads += step * (routes.terms.of(best).loads(wanted, len(free)) - loads)
    main_routes = routes.cheapest(-shares)
    return main_routes, np.setdiff1d(np.flatnonzero(shares > 0.15), main_routes)
