"""A HiGHS object that holds one of our programs, and the statuses of a basis."""

from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import BASIC

TIGHTEST, _LOOSEST = 1e-10, 1e-7  # the feasibility tolerances that HiGHS is given

_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(5)], dtype=object)

AS_GIVEN = {"small_matrix_value": 1e-12, "large_matrix_value": np.inf, "infinite_cost": np.inf}
"""The options under which HiGHS alters or refuses the least of a program."""


def new_solver(options: dict[str, Any]) -> Any:
    """A silent one, which starts no thread."""
    solver = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        solver.setOptionValue(name, value)
    return solver


def tolerances(tol: float) -> dict[str, float]:
    """HiGHS's options for an answer that is to pass our test at `tol`."""
    tolerance = min(max(0.1 * tol, TIGHTEST), _LOOSEST)
    return {"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance}


def load(solver: Any, lp: LinearProgram) -> bool:
    """Returns whether HiGHS took the program."""
    A, (m, n) = sp.csc_array(lp.A), lp.shape
    form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
    vectors = lp.c, lp.lower, lp.upper, lp.row_lower, lp.row_upper
    matrix, continuous = (A.indptr, A.indices, A.data), np.zeros(n, np.int32)
    passed = solver.passModel(n, m, A.nnz, *form, *vectors, *matrix, continuous)
    return passed != highspy.HighsStatus.kError


def point_of(solver: Any) -> Point | None:
    solution = solver.getSolution()
    if not solution.value_valid:
        return None
    y = np.array(solution.row_dual) if solution.dual_valid else np.zeros(solver.getNumRow())
    return Point(np.array(solution.col_value), y)


def basis_of(solver: Any) -> np.ndarray | None:
    basis = solver.getBasis()
    if not basis.valid:
        return None
    statuses = np.fromiter(map(int, basis.col_status + basis.row_status), np.int8)
    return statuses if np.count_nonzero(statuses == BASIC) == solver.getNumRow() else None


def set_basis(solver: Any, statuses: np.ndarray) -> None:
    basis, n = highspy.HighsBasis(), solver.getNumCol()
    basis.col_status = _STATUSES[statuses[:n]].tolist()
    basis.row_status = _STATUSES[statuses[n:]].tolist()
    basis.valid, basis.alien = True, False
    solver.setBasis(basis)
