"""One class's rates by link prices, made to fit the links exactly."""

import time

import numpy as np

from controller.te import watch
from controller.te.solver.lp import Floats, Mask, out_of_time
from controller.te.solver.prices import Market
from controller.te.solver.routes import Routes, Terms, least_of_each

TURNS = 300
"""How often the prices change."""

_TOP_UPS = 40


def allocate(routes: Routes, demands: Floats, free: Floats, deadline: float) -> Floats:
    """The Mbit/s of each route, given the Mbit/s that each link has `free`."""
    solution, quickest = np.zeros(len(routes)), routes.cheapest(routes.weights)
    demands = np.minimum(demands, free.sum() + 1)
    if (routes.terms.of(quickest).loads(demands, len(free)) <= free).all():
        solution[quickest] = demands
        return solution
    market = Market(routes, demands, free)
    if not len(market.held):
        return solution
    for turn in range(TURNS):
        if time.monotonic() > deadline:
            raise out_of_time()
        watch.tell(f"allocating {routes.flows[0].cls.value} traffic", turn / TURNS)
        market.turn(turn / TURNS)
    held, mbps, satisfied = market.held, market.mbps, market.satisfied
    del market  # a large network's is large
    solution[held] = _cut_to_fit(routes.terms.of(held), mbps, satisfied, free)
    _top_up(routes, solution, demands, free)
    return solution


def _cut_to_fit(terms: Terms, mbps: Floats, satisfied: Mask, free: Floats) -> Floats:
    """Flows that are short of their demand anyway give way first, by up to a tenth."""
    kept = 0.9 * terms.fitted(mbps, free) * ~satisfied
    whole = terms.fitted(mbps * satisfied, free - terms.loads(kept, len(free)))
    return whole + terms.fitted(mbps * ~satisfied, free - terms.loads(whole, len(free)))


def _top_up(routes: Routes, solution: Floats, demands: Floats, free: Floats) -> None:
    """Give what is left to unmet flows: on a route that they use, or else on their quickest."""
    spare = free - routes.terms.loads(solution, len(free))
    unmet = demands - np.bincount(routes.owners, solution)
    open_routes, every = np.arange(len(routes)), routes.terms
    for _ in range(_TOP_UPS):
        full = (spare <= 1e-9 * (free + 1)).astype(float)
        still = np.flatnonzero((every.totals(full) == 0) & (unmet > 0)[routes.owners[open_routes]])
        if not len(still):
            return
        open_routes, every = open_routes[still], every.of(still)
        flows, starts, owners = np.unique(
            routes.owners[open_routes], return_index=True, return_inverse=True
        )
        cost = routes.weights[open_routes] - (solution[open_routes] > 0)
        chosen = open_routes[least_of_each(cost, owners, starts)]
        terms = routes.terms.of(chosen)
        gain = terms.fitted(np.minimum(unmet[flows], terms.least(spare)), spare)
        solution[chosen] += gain
        unmet[flows] -= gain
        spare -= terms.loads(gain, len(free))
