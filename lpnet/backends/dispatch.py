"""Send a linear program to the backend that suits its structure."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from lpnet.backends import linear
from lpnet.backends.driver import drive
from lpnet.core.optimality import LinearProblem
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings

if TYPE_CHECKING:
    from lpnet.backends.transport.structure import Embedded

_TRANSPORT_METHODS = ("newton", "sinkhorn")


def solve_program(
    program: LinearProgram, settings: Settings, warm: Point | None = None
) -> Outcome[Point]:
    """`warm` is a point of this program, near its optimum."""
    if settings.backend in ("auto", "entropic") and settings.method in (None, *_TRANSPORT_METHODS):
        transport = _transport(program) if settings.big_m is None else None
        if transport is not None:
            method = settings.method or _TRANSPORT_METHODS[0]
            steps = transport.steps("entropic", method, settings.tol, warm)
            return drive(LinearProblem(program), steps, settings, "entropic", method)
        if settings.method is not None:
            raise ValueError(
                f"method {settings.method!r} needs transport structure (non-negative variables "
                "whose row and column sums are fixed) and no big_m; use method='mirror'"
            )
    return linear.solve_program(program, settings, warm)


def _transport(program: LinearProgram) -> "Embedded | None":
    """Most programs are ruled out here, before anything is imported or copied."""
    A, n = program.A, program.shape[1]
    if not n or not np.array_equal(program.row_lower, program.row_upper):
        return None
    if isinstance(A, np.ndarray):
        if np.count_nonzero(A[:, 0]) != 2 or np.count_nonzero(A) != 2 * n:
            return None
        A = sp.csc_array(A)
    if A.nnz != 2 * n or (np.diff(A.indptr) != 2).any():
        return None
    from lpnet.backends.transport.structure import find_transport

    return find_transport(program, A)
