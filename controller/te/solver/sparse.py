"""Routes' links in SciPy's sparse matrices, for many products with the same routes."""

from functools import cached_property
from typing import Any

import numpy as np

from controller.te.solver.lp import Floats, Indices
from controller.te.solver.routes import Terms
from controller.te.tunnel_table import BLOCK


class RouteMatrix:
    """As `Terms`, but several times as fast. A term takes five bytes unless a flow is pinned."""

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
    def of_terms(cls, terms: Terms, links: int) -> "RouteMatrix":
        """The matrix of these terms, over so many links."""
        shares = np.ones(len(terms.links), np.int8) if terms.whole else terms.shares
        return cls(_csr(shares, terms.links, terms.starts.astype(terms.links.dtype), links))

    def of(self, routes: Indices) -> "RouteMatrix":
        """The matrix of only these routes."""
        return RouteMatrix(self._matrix[routes])

    def apart(self, ones: Indices, others: Indices) -> tuple["RouteMatrix", "RouteMatrix"]:
        """For each route of `ones` and its partner in `others`, what each has beyond the other."""
        more = self._matrix[ones] - self._matrix[others]
        less = -more
        for matrix in (more, less):
            np.maximum(matrix.data, 0, out=matrix.data)
            matrix.eliminate_zeros()
        return RouteMatrix(more), RouteMatrix(less)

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
