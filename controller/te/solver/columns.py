"""Routes as the columns of a program that has a row for each link and each flow."""

import numpy as np

from controller.te.solver.lp import Floats, Indices, Program
from controller.te.solver.routes import Routes, Terms


class RouteColumns:
    """Column generation: the program starts with the routes `held`, and gains useful ones later."""

    def __init__(
        self,
        program: Program,
        routes: Routes,
        cost: Floats,
        links: Indices,
        flows: Indices,
        held: Indices,
    ) -> None:
        self._program, self._routes, self._cost = program, routes, cost
        self._links, self._flows = links, flows
        self.held = held  # in the order of their columns
        self.first = program.columns(cost[held])
        starts, rows, factors = self._terms(held)
        program.add(rows, np.repeat(self.first, np.diff(starts)), factors)

    def widen(self, worthwhile: float) -> bool:
        """Add each flow's best missing route if it saves over `worthwhile`. True if any did."""
        prices = self._program.prices()
        cost = self._cost - self._routes.terms.totals(prices[self._links])
        cost[self.held] = np.inf
        best = self._routes.cheapest(cost)
        if not len(new := best[cost[best] < prices[self._flows] - worthwhile]):
            return False
        starts, rows, factors = self._terms(new)
        self._program.extend_columns(self._cost[new], starts[:-1], rows, factors, np.inf)
        self.held = np.r_[self.held, new]
        return True

    def _terms(self, chosen: Indices) -> Terms:
        starts, links, shares = self._routes.terms.of(chosen)
        on_links = Terms(starts, self._links[links], shares)
        return on_links.with_rows(self._flows[self._routes.owners[chosen]])
