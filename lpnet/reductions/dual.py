"""The dual of a program that has far more inequalities than variables.

With x measured from a finite bound, the dual of  min cᵀx,  L ≤ Ax ≤ U,  0 ≤ x ≤ u  is

    max  Lᵀp − Uᵀq − uᵀw    subject to    Aᵀ(p − q) − w ≤ c,    p, q, w ≥ 0,

and x is minus its multipliers. It is wide, so the diagonal network prunes the rows that are slack.
"""

import math

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import sums_by
from lpnet.core.program import LinearProgram, Point
from lpnet.core.remote import Remote
from lpnet.linalg.stored import DENSE_SHARE

_ON_BOUND = 1e-13  # a multiplier of the dual meets a far bound only to rounding
_TALL = 5  # rows per column, from which the dual takes fewer and cheaper steps
_TALL_IF_DENSE = 2  # lower, as a dense Newton matrix has the order of the rows


def is_tall(lp: LinearProgram) -> bool:
    inequalities = int(np.count_nonzero(lp.row_lower < lp.row_upper))
    if lp.reg or isinstance(lp.A, Remote):
        return False
    dense = lp.A.size > DENSE_SHARE * math.prod(lp.shape)
    return 0 < (_TALL_IF_DENSE if dense else _TALL) * len(lp.c) < inequalities


class Dualised:
    def __init__(self, program: LinearProgram) -> None:
        lp, (self._m, n) = program, program.shape
        has_lower, has_upper, equal = (
            lp.lower > -np.inf,
            lp.upper < np.inf,
            lp.row_lower == lp.row_upper,
        )
        self._anchor = np.where(has_lower, lp.lower, np.where(has_upper, lp.upper, 0.0))
        # A column for each finite side of a row: p, then −q, and one free column for an equation.
        below, above = (
            np.flatnonzero(lp.row_lower > -np.inf),
            np.flatnonzero((lp.row_upper < np.inf) & ~equal),
        )
        self._rows = np.append(below, above)
        self._boxed = boxed = np.flatnonzero(has_lower & has_upper)
        gain = (
            np.append(lp.row_lower[below], lp.row_upper[above]) - (lp.A @ self._anchor)[self._rows]
        )
        w = sp.csc_array((-np.ones(len(boxed)), boxed, np.arange(len(boxed) + 1)), (n, len(boxed)))
        if isinstance(lp.A, np.ndarray):
            A = np.ascontiguousarray(np.hstack((lp.A[self._rows].T, w.toarray())))
        else:
            A = sp.hstack((sp.csr_array(lp.A)[self._rows].T, w), format="csc")
        counts = len(below), len(above), len(boxed)
        lower, upper = np.repeat([0, -np.inf, 0], counts), np.repeat([np.inf, 0, np.inf], counts)
        lower[: len(below)][equal[below]] = -np.inf
        self.program = LinearProgram(
            c=np.append(-gain, (lp.upper - lp.lower)[boxed]),
            A=A,
            row_lower=np.where(has_lower, -np.inf, lp.c),
            row_upper=np.where(has_upper & ~has_lower, np.inf, lp.c),
            lower=lower,
            upper=upper,
            offset=-lp.offset - float(lp.c @ self._anchor),
            sense=-lp.sense,
        )
        self._upper = lp.upper

    def reduce(self, point: Point) -> Point:
        dual = self.program
        x = np.clip(np.pad(point.y[self._rows], (0, len(self._boxed))), dual.lower, dual.upper)
        x[len(self._rows) :] = np.maximum(dual.A @ x - dual.row_upper, 0.0)[self._boxed]
        return Point(x, self._anchor - point.x)

    def restore(self, point: Point) -> Point:
        x = self._anchor - point.y
        x = np.where(np.isclose(x, self._upper, _ON_BOUND, 0.0), self._upper, x)
        return Point(x, sums_by(self._rows, point.x[: len(self._rows)], self._m))
