"""Nearly max-min fair rates with no solver, by a price on each link.

A link's price rises while it is over capacity, and falls while it has room. Each flow sends the
α-fair rate for the price of its routes (Mo and Walrand, 2000), which nears the max-min rate as α
grows, and shifts traffic to its cheaper routes.

Prices span hundreds of orders of magnitude, so a link keeps its *level* instead: the logarithm of
the rate of a flow that is limited by this link alone.
"""

from functools import cached_property
from typing import Any

import numpy as np

from controller.te import watch
from controller.te.solver.lp import Floats, Indices, Mask, out_of_time
from controller.te.solver.routes import Routes, Terms, least_of_each, narrowness_of
from controller.te.tunnel_table import BLOCK
from controller.te.watch import Deadline

TURNS = 300
"""How often the prices change."""

_TOP_UPS = 40

ALPHA = 40.0
"""α rises from 1 to this, over the first `RISING` of the turns."""

RISING = 0.85
SEEK_EVERY = 10
"""Every so many turns, each flow looks at all its routes, and tries the cheapest."""

_TRIAL_SHARE, _LEAST_SHARE = 0.02, 1e-3
_LEVEL_STEP, _SHIFT_STEP = 0.5, 5.0
_DAMPING = 0.2  # prices also lean against the present excess, or they would swing for ever
# At a high α only a flow's worst bottleneck counts, and it would waste the other links. The prices
# of a low α break that tie. They have this weight in shifting traffic, and in seeking routes.
_THRIFTY_ALPHA, _THRIFT, _THRIFT_IN_SEEKING = 0.3, 0.012, 0.07
_MOST_EXPONENT = 650.0  # of e, in a float with room for sums


def allocate(routes: Routes, demands: Floats, free: Floats, deadline: Deadline) -> Floats:
    """The Mbit/s of each route, given the Mbit/s that each link has `free`."""
    solution, quickest = np.zeros(len(routes)), routes.cheapest(routes.weights)
    demands = np.minimum(demands, free.sum() + 1)
    if (routes.terms.of(quickest).loads(demands, len(free)) <= free).all():
        solution[quickest] = demands
        return solution
    market = _Market(routes, demands, free)
    if not len(market.held):
        return solution
    for turn in range(TURNS):
        if deadline.left_s() < 0:
            raise out_of_time(deadline)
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


class _Market:
    """The prices, and the routes that flows use. Call `turn` with `done` rising from 0 to 1.

    A flow whose routes all cross a full link takes no part.
    """

    def __init__(self, routes: Routes, demands: Floats, free: Floats) -> None:
        self._routes, self._every = routes, _RouteMatrix.of_terms(routes.terms, len(free))
        narrowness = narrowness_of(free)
        self._full, cost = np.isinf(narrowness), self._every.totals(narrowness)
        self._free = np.where(self._full, 1.0, free)
        widest = routes.cheapest(cost)
        self._served = np.isfinite(cost[widest])
        self._demands = demands[self._served]
        longest = np.maximum.reduceat(routes.weights, routes.starts)
        self._latency = routes.weights / longest[routes.owners]  # it decides where links are free
        self._hold(widest[self._served], np.ones(len(self._demands)))
        # A link at the top level costs nothing.
        self._top = np.log(3 * min(self._demands.max(initial=1e-9), 10 * self._free.max()))
        users = self._matrix.loads(self._shares)
        self._levels = np.minimum(np.log(self._free / np.maximum(users, 1)), self._top)
        self._excess, self._turns = np.zeros(len(free)), 0
        self.mbps = np.zeros(len(self.held))
        """What each of the `held` routes carries. Together they may overload links a little."""
        self.satisfied = np.zeros(len(self.held), bool)
        """Whether each held route's flow gets its demand."""

    def turn(self, done: float) -> None:
        """Move the splits and the rates at these prices, and then the prices."""
        depth = np.maximum(self._top - self._levels + _DAMPING * self._excess, 0)
        alpha = min(ALPHA ** min(1, done / RISING), _MOST_EXPONENT / max(depth.max(), 1))
        prices, plain = np.expm1(alpha * depth), np.expm1(_THRIFTY_ALPHA * depth)
        pace = min(1, 0.05 + (1 - done) / 0.3)  # steps shrink at the end, so that splits settle
        self._turns += 1
        if self._turns % SEEK_EVERY == 0 and done < 0.9:
            self._seek(prices, plain, alpha, _TRIAL_SHARE * pace)

        gain = self._gain(prices) / alpha + _THRIFT * min(1, 2 * (1 - done)) * self._gain(plain)
        self._shares[self._others] *= np.exp(np.clip(_SHIFT_STEP * pace * gain, -1, 1))
        self._shares /= np.bincount(self._owners, self._shares)[self._owners]
        cost = (
            np.bincount(self._owners, self._shares * np.log1p(self._matrix.totals(prices))) / alpha
        )
        rates = np.minimum(np.exp(self._top - cost), self._demands)
        self.satisfied = (rates >= self._demands)[self._owners]
        self.mbps = rates[self._owners] * self._shares
        self._excess = np.log(np.maximum(self._matrix.loads(self.mbps) / self._free, 0.3))
        self._levels = np.minimum(self._levels - _LEVEL_STEP * self._excess, self._top)

    def _gain(self, prices: Floats) -> Floats:
        """How much cheaper each other route is than its flow's main one, as a logarithm.

        Only the links that they do not share count, since a common bottleneck would drown those.
        """
        main, other = (
            own.totals(prices) + ms for own, ms in zip(self._apart, self._latencies, strict=True)
        )
        return np.asarray(np.log(main / other))

    def _seek(self, prices: Floats, plain: Floats, alpha: float, trial_share: float) -> None:
        cost = (
            np.log(self._every.totals(np.where(self._full, np.inf, prices)) + self._latency) / alpha
        )
        cost += _THRIFT_IN_SEEKING * np.log(self._every.totals(plain) + self._latency)
        best, shares = self._routes.cheapest(cost)[self._served], np.zeros(len(cost))
        shares[self.held] = np.where(self._shares > _LEAST_SHARE, self._shares, 0)
        shares[best] = np.maximum(shares[best], trial_share)
        held = np.flatnonzero(shares)
        self._hold(held, shares[held])

    def _hold(self, held: Indices, shares: Floats) -> None:
        """Use only these routes from now on, which keeps the matrices small."""
        self.held, self._shares = held, shares
        self._matrix = self._every.of(held)
        self._owners = (np.cumsum(self._served) - 1)[self._routes.owners[held]]
        starts = np.searchsorted(self._owners, np.arange(len(self._demands)))
        mains = least_of_each(-shares, self._owners, starts)[self._owners]
        self._others = np.flatnonzero(mains != np.arange(len(held)))
        mains = mains[self._others]
        self._apart = self._matrix.apart(mains, self._others)
        self._latencies = self._latency[held[mains]], self._latency[held[self._others]]


class _RouteMatrix:
    """As `Terms`, but in SciPy's matrices, which are several times as fast for many products.

    A term takes five bytes unless a flow is pinned.
    """

    def __init__(self, matrix: Any) -> None:
        self._matrix, self._blocks = matrix, []
        whole, ones = matrix.dtype == np.int8, np.zeros(0)
        for first in range(0, max(matrix.shape[0], 1), BLOCK):
            starts = matrix.indptr[first : first + BLOCK + 1]
            terms, size = slice(starts[0], starts[-1]), starts[-1] - starts[0]
            if whole and len(ones) < size:
                ones = np.ones(size + size // 2)  # for all blocks, where it is long enough
            shares = ones[:size] if whole else matrix.data[terms]
            arrays = shares, matrix.indices[terms], starts - starts[0]
            self._blocks.append(_csr(*arrays, matrix.shape[1]))

    @classmethod
    def of_terms(cls, terms: Terms, links: int) -> "_RouteMatrix":
        """The matrix of these terms, over so many links."""
        shares = np.ones(len(terms.links), np.int8) if terms.whole else terms.shares
        return cls(_csr(shares, terms.links, terms.starts.astype(terms.links.dtype), links))

    def of(self, routes: Indices) -> "_RouteMatrix":
        """The matrix of only these routes."""
        return _RouteMatrix(self._matrix[routes])

    def apart(self, ones: Indices, others: Indices) -> tuple["_RouteMatrix", "_RouteMatrix"]:
        """For each route of `ones` and its partner in `others`, what each has beyond the other."""
        more = self._matrix[ones] - self._matrix[others]
        less = -more
        for matrix in (more, less):
            np.maximum(matrix.data, 0, out=matrix.data)
            matrix.eliminate_zeros()
        return _RouteMatrix(more), _RouteMatrix(less)

    def totals(self, by_link: Floats) -> Floats:
        """For each route, the sum of `by_link` over its links."""
        return np.concatenate([block @ by_link for block in self._blocks])

    def loads(self, by_route: Floats) -> Floats:
        """The load on each link when the routes carry the amounts `by_route`."""
        loads = np.zeros(self._matrix.shape[1])
        for number, block in enumerate(self._turned):
            loads += block @ by_route[number * BLOCK : (number + 1) * BLOCK]
        return loads

    @cached_property
    def _turned(self) -> list[Any]:
        return [_csr(b.data, b.indices, b.indptr, b.shape[1], turned=True) for b in self._blocks]


def _csr(shares: Any, links: Any, starts: Any, width: int, turned: bool = False) -> Any:
    """A matrix on these very arrays. SciPy's constructor would copy parts of larger ones."""
    from scipy.sparse import csc_array, csr_array  # slow to import, and most runs do not need it

    rows = len(starts) - 1
    matrix = csc_array((width, rows)) if turned else csr_array((rows, width))
    matrix.data, matrix.indices, matrix.indptr = shares, links, starts
    return matrix
