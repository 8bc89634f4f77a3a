"""A linear program in the paper's form, Ax = b, x ≥ 0 and c > 0, scaled, and only multiplied."""

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Matrix
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.products import Compressed, Unsigned, compressed
from lpnet.core.program import LinearProgram, Point, column_entropy
from lpnet.core.scaling import scaling_factors
from lpnet.reductions.big_m import BigM, guess_total
from lpnet.reductions.equality_form import Scaled
from lpnet.reductions.shift import shift_along_total
from lpnet.reductions.standard_form import Standardized

_GROWTH = 100.0  # of M, each time that its row is about to bind


class DenseProducts:
    def __init__(self, A: Floats) -> None:
        self._A, self.shape, self.entries = np.ascontiguousarray(A), A.shape, A.size

    def matvec(self, x: Floats) -> Floats:
        return self._A @ x

    def rmatvec(self, y: Floats) -> Floats:
        return y @ self._A

    def gram_diagonal(self, weights: Floats) -> Floats:
        """The diagonal of A diag(weights) Aᵀ."""
        diagonal = np.empty(self.shape[0])
        _weighted_squares(self._A, weights, diagonal)
        return diagonal


class SparseProducts:
    def __init__(self, A: sp.csc_array) -> None:
        self.shape, self.entries = A.shape, A.nnz
        self._by_column, self._by_row = compressed(A), compressed(A.tocsr())

    def matvec(self, x: Floats) -> Floats:
        return _product(self._by_row, x)

    def rmatvec(self, y: Floats) -> Floats:
        return _product(self._by_column, y)

    def gram_diagonal(self, weights: Floats) -> Floats:
        """The diagonal of A diag(weights) Aᵀ."""
        return _product(self._by_row._replace(value=self._by_row.value**2), weights)


Products = DenseProducts | SparseProducts


def products(A: Matrix) -> Products:
    return DenseProducts(A) if isinstance(A, np.ndarray) else SparseProducts(A)


def _product(lines: Compressed, v: Floats) -> Floats:
    out = np.empty(len(lines.start) - 1)
    _dot_lines(*lines, v, out)
    return out


@vector_kernel
def _dot_lines(start: Unsigned, index: Unsigned, value: Floats, v: Floats, out: Floats) -> None:
    for line in range(len(out)):
        total = 0.0
        for k in range(start[line], start[line + 1]):
            scalar_loop()
            total += value[k] * v[index[k]]
        out[line] = total


@vector_kernel
def _weighted_squares(A: Floats, weights: Floats, out: Floats) -> None:
    for i in range(len(out)):
        total = 0.0
        for j in range(len(weights)):
            total += A[i, j] * A[i, j] * weights[j]
        out[i] = total


class PaperForm:
    """Standardises, scales and, unless every cost is positive, adds big-M and shifts along it.

    The row comes after the scaling, so that it counts each variable in its own unit.

    Attributes
    ----------
    reg
        The weight of each variable's entropy, or zero.
    log_unit
        Entropy does not survive a change of units, so it is taken of unit × x.
    total
        M, or None if there is no such row.
    own_costs
        The costs before the shift, without the big-M slack's.
    """

    def __init__(self, program: LinearProgram) -> None:
        self._standardized = Standardized(program)
        standard = self._standardized.program
        self._scaled = Scaled(standard, scaling_factors(standard))
        lp, (_, column, objective) = self._scaled.program, self._scaled.scaling
        self.reg = standard.reg * column / objective * column_entropy(standard).carriers
        self.log_unit: Floats = np.log(column)
        self.total: float | None = None
        self._shape = lp.shape
        self.own_costs = lp.c
        if not (lp.c > 0).all():
            self.total = guess_total(lp) + _GROWTH * lp.shape[1]  # x starts at up to one each
            lp = shift_along_total(BigM(lp, self.total).program).program
            self.reg, self.log_unit = np.append(self.reg, 0.0), np.append(self.log_unit, 0.0)
        self.A = products(lp.A)
        self.b, self.c = lp.row_lower.copy(), lp.c

    def make_room(self, x: Floats) -> bool:
        """Enlarge M, and with it the slack in x, if the row is about to bind."""
        if self.total is None or x[-1] > 0.5 * self.total:
            return False
        x[-1] += (_GROWTH - 1) * self.total
        self.b[-1] = self.total = _GROWTH * self.total
        return True

    def restore(self, point: Point) -> Point:
        """While the big-M row is slack its multiplier only undoes the shift, so both go."""
        m, n = self._shape
        return self._standardized.restore(self._scaled.restore(Point(point.x[:n], point.y[:m])))
