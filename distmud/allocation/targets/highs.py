"""Linear and mixed-integer programs on HiGHS."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import scipy.sparse

from distmud.arrays import Array, FloatArray
from distmud.errors import SolverError


@dataclass(frozen=True)
class Rows:
    """Constraints low ≤ A·x ≤ high, with A as (row, column, value) triples."""

    count: int
    row: Array
    column: Array
    value: Array | float
    low: Array | float = -np.inf
    high: Array | float = np.inf

    def matrix(self, columns: int) -> scipy.sparse.csr_array:
        values = np.broadcast_to(np.asarray(self.value, float), self.row.shape)
        return scipy.sparse.csr_array((values, (self.row, self.column)), shape=(self.count, columns))


@dataclass(frozen=True)
class Outcome:
    """What the solver ended with."""

    point: FloatArray | None  # the best feasible point, if one was found
    bound: float
    proved: bool  # optimal if there is a point, infeasible if there is none


def maximise(
    worth: FloatArray,
    constraints: list[Rows],
    *,
    high: Array | float = 1.0,
    integers: int = 0,
    start: FloatArray | None = None,
    **options: Any,
) -> Outcome:
    """Maximise worth·x over 0 ≤ x ≤ high. The first `integers` variables are whole."""
    solver = highspy.Highs()
    for name, setting in {"output_flag": False, **options}.items():
        solver.setOptionValue(name, setting)
    size = len(worth)
    solver.addVars(size, np.zeros(size), np.broadcast_to(high, size).astype(float))
    solver.changeColsCost(size, np.arange(size), -worth)
    solver.changeColsIntegrality(integers, np.arange(integers), np.ones(integers, np.uint8))
    for rows in constraints:
        order = np.argsort(rows.row, kind="stable")
        low = np.broadcast_to(rows.low, rows.count).astype(float)
        top = np.broadcast_to(rows.high, rows.count).astype(float)
        starts = np.searchsorted(rows.row[order], np.arange(rows.count))
        values = np.broadcast_to(rows.value, len(order))[order].astype(float)
        if solver.addRows(rows.count, low, top, len(order), starts, rows.column[order], values).name == "kError":
            raise SolverError("HiGHS refused the model, whose numbers are too large. Lower load_budget.")
    if start is not None:
        solver.setSolution(size, np.arange(size), start)
    solver.run()
    status = solver.getModelStatus().name
    info = solver.getInfo()
    if status not in ("kOptimal", "kInfeasible", "kTimeLimit", "kSolutionLimit"):
        raise SolverError(f"HiGHS ended with status {status[1:]}. Try another allocation method.")
    point = np.array(solver.getSolution().col_value) if info.primal_solution_status == 2 else None
    bound = info.mip_dual_bound if integers else info.objective_function_value
    return Outcome(point, -bound, status in ("kOptimal", "kInfeasible"))
