"""Exact max-min fair rates (SWAN §6.3), found by raising one common rate, the level.

Each solve raises the level as far as the links allow. A flow whose row then has a dual price is
behind a bottleneck, so it is frozen at that level while the others go on. Demands do not stop the
level: all flows whose demand it passes are satisfied at once.
"""

import math
from collections.abc import Callable

import numpy as np

from controller.te.model import SolverError
from controller.te.solver.lp import TOLERANCE_MBPS, Floats, Indices, Program

SLACKS = (1e-12, 1e-9, 1e-6)
"""How far, in turn, rates that were feasible may be lowered when round-off has hidden that."""

_REWARD = 1e3  # The prices sum to this, which keeps each well above the solver's tolerance.


def max_min(
    program: Program, rows: Indices, demands: Floats, widen: Callable[[], bool] = lambda: False
) -> Floats:
    """The fair rate of each flow. A flow's row in `program` sums its rate.

    `widen` adds the columns that the last prices favour, and says whether there were any.
    The program gets its costs back, and is left warm. The caller must bound `rows` again.
    """
    rates = np.zeros(len(demands))
    growing = np.ones(len(demands), dtype=bool)
    program.bound_rows(rows, rates, np.full(len(rows), math.inf))
    with program.maximising(rows, -1.0, _REWARD) as level_column:
        while growing.any():
            level = _solve(program, rows, rates)[level_column]
            frozen = growing & (demands <= level + TOLERANCE_MBPS)
            if not frozen.any():
                if widen():
                    continue
                prices = np.where(growing, program.prices()[rows], 0.0)
                frozen = prices > 1e-6 * prices.max()
                if not frozen.any():
                    raise _round_off_error()
            rates[frozen] = np.minimum(demands[frozen], level)
            growing &= ~frozen
            program.remove_terms(rows[frozen], level_column)
            program.bound_rows(rows[frozen], rates[frozen], np.full(frozen.sum(), math.inf))
    return rates


def _solve(program: Program, rows: Indices, rates: Floats) -> Floats:
    """Solve, lowering `rates` slightly in place if round-off makes them look infeasible."""
    slacks = iter(SLACKS)
    while (values := program.solve()) is None:
        if (slack := next(slacks, None)) is None:
            raise _round_off_error()
        rates[:] = np.maximum(rates * (1 - slack) - TOLERANCE_MBPS, 0.0)
        program.bound_rows(rows, rates, np.full(len(rows), math.inf))
    return values


def _round_off_error() -> SolverError:
    return SolverError("the solver lost a level of exact fairness to round-off; try 'approx'")
