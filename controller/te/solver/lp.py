"""A linear program in HiGHS that is built once and solved again as its bounds change."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.te import watch
from controller.te.model import SolverError
from controller.te.watch import Deadline

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
ByColumn = tuple[Indices, NDArray[np.signedinteger], Floats]
"""Where each column's terms begin and the last one's end, and the terms' rows and factors."""

TOLERANCE_MBPS = 1e-7
"""How far HiGHS may miss a constraint."""

TIME_LIMIT_S = 60.0
"""The time allowed for all the programs of one allocation or one update together."""
LIMIT_S_A_FLOW = 0.5e-3


class Stalled(SolverError):
    """HiGHS could not tell whether the program has a solution."""


def usual_limit_s(flows: int) -> float:
    """The time limit for a problem of so many flows, where the user gives none."""
    return max(TIME_LIMIT_S, LIMIT_S_A_FLOW * flows)


def start_clock() -> Deadline:
    """The deadline of a computation that starts now."""
    return limit.deadline if (limit := watch.current.get()) else Deadline.after(TIME_LIMIT_S)


def out_of_time(deadline: Deadline) -> SolverError:
    """The error of a computation that has passed its deadline."""
    return SolverError(
        f"the solver found no answer in {deadline.limit_s:g} s; "
        "try fewer tunnels, a larger alpha or fewer update steps"
    )


class Program:
    """A linear program that minimises cost over non-negative variables.

    A column is a variable, a row is a constraint, and a term is a column's factor in a row. Add all
    three, then solve. Solving raises SolverError after `deadline`.
    """

    def __init__(self, deadline: Deadline, presolve: bool = False) -> None:
        self._deadline = deadline
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        # Most programs are small and sparse: presolve costs more than it saves.
        self._highs.setOptionValue("presolve", "on" if presolve else "off")
        self._columns: list[list[Floats]] = []
        self._rows: list[list[Floats]] = []
        self._terms: list[list[Floats]] = []
        self._width = self._height = 0
        self._loaded = False
        self._bounds: tuple[Floats, Floats] = (np.zeros(0), np.zeros(0))  # as last given

    def columns(self, cost: ArrayLike, upper: ArrayLike = math.inf) -> Indices:
        """Add columns, and return their numbers in the shape of the arguments."""
        first, numbers = self._width, _append(self._columns, cost, upper)
        self._width += numbers.size
        return first + numbers

    def rows(self, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf) -> Indices:
        """Add rows, and return their numbers in the shape of the arguments."""
        first, numbers = self._height, _append(self._rows, lower, upper)
        self._height += numbers.size
        return first + numbers

    def add(self, rows: ArrayLike, columns: ArrayLike, factors: ArrayLike = 1.0) -> None:
        """Add `factor × column` to each row. The arguments broadcast."""
        _append(self._terms, rows, columns, factors)

    def bound_rows(self, rows: Indices, lower: Floats, upper: Floats) -> None:
        """Replace the lower and upper bounds of these rows."""
        self._load()
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper)

    def bound_columns(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of every column. Only those that changed are sent to HiGHS."""
        self._load()
        changed, known = np.ones(len(lower), bool), min(len(lower), len(self._bounds[0]))
        old_lower, old_upper = (bounds[:known] for bounds in self._bounds)
        changed[:known] = (lower[:known] != old_lower) | (upper[:known] != old_upper)
        self._bounds, columns = (lower.copy(), upper.copy()), np.flatnonzero(changed)
        self._highs.changeColsBounds(
            len(columns), columns.astype(np.int32), lower[columns], upper[columns]
        )

    def start_from(self, columns: Indices, rows: Indices) -> None:
        """Begin with these columns in the basis, in place of these rows."""
        self._load()
        basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
        of_columns = np.full(self._width, status.kLower, object)
        of_rows = np.full(self._height, status.kBasic, object)
        of_columns[columns], of_rows[rows] = status.kBasic, status.kLower
        basis.col_status, basis.row_status = of_columns.tolist(), of_rows.tolist()
        basis.alien = False  # it is known to be a basis
        self._highs.setBasis(basis)

    def extend_rows(self, columns: Indices) -> None:
        """After a solve, add a row for each of these columns, with that column as its only term."""
        count, starts = len(columns), np.arange(len(columns), dtype=np.int32)
        zeros, ones = np.zeros(count), np.ones(count)
        self._highs.addRows(count, zeros, ones, count, starts, columns.astype(np.int32), ones)

    def extend_limits(self, terms: ByColumn) -> None:
        """After a solve, add rows that are at most 0. `terms` are row by row."""
        starts, columns, factors = terms
        count, matrix = len(starts) - 1, (starts[:-1].astype(np.int32), columns.astype(np.int32))
        bounds = np.full(count, -math.inf), np.zeros(count)
        self._highs.addRows(count, *bounds, len(columns), *matrix, factors)

    def extend_columns(self, cost: Floats, terms: ByColumn, upper: Floats | float = 0.0) -> None:
        """Add columns to HiGHS itself, as is needed after a solve."""
        self._load()
        starts, rows, factors = terms
        bounds = np.zeros(len(cost)), np.full(len(cost), upper)
        matrix = starts[:-1].astype(np.int32), rows.astype(np.int32), factors
        self._highs.addCols(len(cost), cost, *bounds, len(rows), *matrix)

    @contextmanager
    def maximising(self, rows: Indices, factor: float, reward: float) -> Iterator[int]:
        """Within the block, maximise only a new column that has `factor` in each of `rows`.

        It yields that column's number. Afterwards the column is fixed at 0 and the costs are back.
        """
        self._load()
        cost, column = _join(self._columns)[0], self._highs.getNumCol()
        every = np.arange(self._width, dtype=np.int32)
        self._highs.changeColsCost(self._width, every, np.zeros(self._width))
        factors = np.full(len(rows), factor)
        self._highs.addCol(-reward, 0.0, math.inf, len(rows), rows.astype(np.int32), factors)
        # With one cost nearly every basis ties, which stalls the dual method and not the primal.
        self._highs.clearSolver()
        self.go_primal()
        yield column
        self._highs.changeColBounds(column, 0.0, 0.0)
        self._highs.changeColsCost(self._width, every, cost)

    def go_primal(self) -> None:
        """Switch to primal simplex, which suits changes that keep the last solution feasible."""
        self._highs.setOptionValue("simplex_strategy", _PRIMAL)

    def remove_terms(self, rows: Indices, column: int) -> None:
        """After a solve, take `column` out of each of these rows."""
        for row in rows.tolist():
            self._highs.changeCoeff(row, column, 0.0)

    def solve(self) -> Floats | None:
        """The best value of each column, or None if there is no solution."""
        self._load()
        status = self._run()
        if status not in _ANSWERS:  # A stale basis or bad scaling can stall the simplex method.
            self._highs.clearSolver()
            self._highs.setOptionValue("presolve", "on")
            status = self._run()
        unsure = status == highspy.HighsModelStatus.kUnknown
        if status not in _ANSWERS and not (unsure and self._as_good_as_solved()):
            raise Stalled(
                f"the solver failed ({self._highs.modelStatusToString(status)}); "
                "look for capacities or demands of extreme size"
            )
        if status == highspy.HighsModelStatus.kInfeasible:
            return None
        return np.array(self._highs.getSolution().col_value, dtype=float).clip(min=0.0)

    def solve_in_integers(self, columns: Indices, nodes: int) -> Floats | None:
        """The best values found in so many branches, with whole numbers in `columns`, or None."""
        self._load()
        whole = np.ones(len(columns), np.uint8)
        self._highs.changeColsIntegrality(len(columns), columns.astype(np.int32), whole)
        options = {
            "mip_max_nodes": nodes,
            "mip_feasibility_tolerance": 1e-9,
            "mip_rel_gap": 0.02,
            # These would do much work that the limit on nodes does not count.
            "mip_allow_restart": False,
            "mip_heuristic_run_rens": False,
            "mip_heuristic_run_rins": False,
            "mip_heuristic_run_root_reduced_cost": False,
            "mip_pscost_minreliable": 0,
        }
        for option, value in options.items():
            self._highs.setOptionValue(option, value)
        self._run()
        if self._highs.getInfo().primal_solution_status != int(highspy.kSolutionStatusFeasible):
            return None
        return np.array(self._highs.getSolution().col_value, dtype=float)

    def prices(self) -> Floats:
        """For each row of the last solution, what raising its bound by 1 would add to the cost."""
        return np.array(self._highs.getSolution().row_dual, dtype=float)

    def _as_good_as_solved(self) -> bool:
        """With Tbit/s links, HiGHS can stop at a feasible point within a millionth of the best."""
        info, dearest = self._highs.getInfo(), np.abs(_join(self._columns)[0]).max()
        feasible = info.primal_solution_status == int(highspy.kSolutionStatusFeasible)
        return bool(feasible and 0 <= info.max_dual_infeasibility <= 1e-6 * dearest)

    def _run(self) -> object:
        while (left_s := self._deadline.left_s()) > 0:
            # HiGHS counts wall time, over all runs of a model. It goes on from where it stopped.
            self._highs.setOptionValue("time_limit", end_s := self._highs.getRunTime() + left_s)
            self._highs.run()
            if (status := self._highs.getModelStatus()) != highspy.HighsModelStatus.kTimeLimit:
                return status
            if self._highs.getRunTime() < end_s:
                break
        raise out_of_time(self._deadline)

    def _load(self) -> None:
        if self._loaded:
            return
        self._loaded = True
        cost, upper = _join(self._columns)
        row_lower, row_upper = _join(self._rows)
        rows, columns, factors = _join(self._terms)
        # HiGHS wants each cell once, column by column.
        cells, cell = np.unique((columns * self._height + rows).astype(int), return_inverse=True)
        starts = np.searchsorted(cells, np.arange(self._width + 1) * self._height)
        nothing = np.zeros(0, np.int32)
        self._highs.addRows(self._height, row_lower, row_upper, 0, nothing, nothing, np.zeros(0))
        summed = np.bincount(cell, factors).astype(float, copy=False)
        self.extend_columns(cost, (starts, cells % self._height, summed), upper)


_PRIMAL = 4
_ANSWERS = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)


def _append(blocks: list[list[Floats]], *fields: ArrayLike) -> Indices:
    arrays = np.broadcast_arrays(*(np.asarray(field, dtype=float) for field in fields))
    blocks.append([array.ravel() for array in arrays])
    return np.arange(arrays[0].size).reshape(arrays[0].shape)


def _join(blocks: list[list[Floats]]) -> list[Floats]:
    return [np.concatenate(field) for field in zip(*blocks, strict=True)]
