"""The row 1ᵀx + s = M on a program in standard form, and values for M."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices, Matrix
from lpnet.core.program import LinearProgram, Point

_PROPAGATION_ROUNDS = 30  # each bounds one more layer of columns, at a pass over A
_OUTWARD = 1e-12  # of its terms, by which a derived bound is rounded up
_DERIVED_HEADROOM = 2.0  # keeps the slack s above 0
_GUESSED_HEADROOM = 100.0  # more is safer, but slows training


class BigM:
    """A standard form with the last row 1ᵀx + s = `total`, and the last column s.

    The slack s has no cost and no entropy. So while s > 0 the row's multiplier is zero, and the
    optimum, regularised or not, is that of the given program.
    """

    def __init__(self, program: LinearProgram, total: float) -> None:
        exempt = program.entropy_free
        if exempt is None:
            exempt = np.zeros(program.shape[1], dtype=bool)
        b = np.append(program.row_lower, total)
        self.program = replace(
            program,
            c=np.append(program.c, 0.0),
            A=_with_total_row(program.A),
            row_lower=b,
            row_upper=b,
            lower=np.append(program.lower, 0.0),
            upper=np.append(program.upper, np.inf),
            entropy_free=np.append(exempt, True),
        )

    def restore(self, point: Point) -> Point:
        """The given program's point. It is optimal there only if the multiplier is zero."""
        return Point(point.x[:-1], point.y[:-1])


def _with_total_row(A: Matrix) -> Matrix:
    m, n = A.shape
    if isinstance(A, np.ndarray):
        dense = np.zeros((m + 1, n + 1))
        dense[:m, :n] = A
        dense[m] = 1.0
        return dense
    ends = np.append(A.indptr[1:], A.nnz)
    starts = np.append(0, ends + np.arange(1, n + 2))
    entries = np.insert(A.data, ends, 1.0), np.insert(A.indices, ends, m), starts
    return sp.csc_array(entries, shape=(m + 1, n + 1))


class RowSides:
    """Ax = b written as Px = b + Nx, where P and N hold the sizes of the entries of each sign.

    Side i is row i of P, and side m + i is row i of N. With x ≥ 0, whatever limits the columns
    on one side of a row limits those on the other.

    Attributes
    ----------
    matrix
        P above N.
    sides, columns, sizes
        Its entries.
    """

    def __init__(self, A: Matrix) -> None:
        sparse = sp.csc_array(A)
        self._m, self._n = A.shape
        self.sides: Indices = sparse.indices + self._m * (sparse.data < 0)
        self.columns: Indices = np.repeat(np.arange(self._n), np.diff(sparse.indptr))
        self.sizes: Floats = np.abs(sparse.data)
        self.matrix = sp.csc_array(
            (self.sizes, self.sides, sparse.indptr), shape=(2 * self._m, self._n)
        )

    def opposite(self, per_side: Floats) -> Floats:
        """For each side, the value of the other side of its row."""
        return np.roll(per_side, self._m)

    def least(self, per_entry: Floats) -> tuple[Floats, Indices]:
        """Each column's least value and, where that is finite, one entry that has it."""
        values = np.full(self._n, np.inf)
        np.minimum.at(values, self.columns, per_entry)
        ties = np.flatnonzero((per_entry == values[self.columns]) & np.isfinite(per_entry))
        return values, ties[np.diff(self.columns[ties], prepend=-1) > 0]


def lacks_single_signed_row(A: Matrix) -> bool:
    """A test that spares a dense matrix its conversion to `RowSides`. False if A is sparse."""
    if not isinstance(A, np.ndarray):
        return False
    return bool(((A.min(axis=1, initial=0) < 0) & (A.max(axis=1, initial=0) > 0)).all())


def derive_total(program: LinearProgram) -> float | None:
    """An M strictly above 1ᵀx for every feasible x of a standard form, if its rows show one.

    The halves of a free variable can grow together without end, so they always give None.
    """
    n, b = program.shape[1], program.row_lower
    if n and lacks_single_signed_row(program.A):
        return None
    rows = RowSides(program.A)
    rhs = np.concatenate([b, -b])
    upper, bounded = np.full(n, np.inf), 0
    with np.errstate(over="ignore"):
        for _ in range(_PROPAGATION_ROUNDS):
            # A side is at most its right-hand side plus the most that the other side can reach.
            reach = rows.opposite(rows.matrix @ upper)
            capacity = np.maximum(rhs + reach + _OUTWARD * (np.abs(rhs) + reach), 0.0)
            upper, tightest = rows.least(capacity[rows.sides] / rows.sizes)
            if len(tightest) in (n, bounded):
                break
            bounded = len(tightest)
        if len(tightest) < n:
            return None
        # Columns that owe their bound to one side share its capacity, so that their sum is at
        # most the largest of their bounds.
        shared = np.zeros(len(rhs))
        np.maximum.at(shared, rows.sides[tightest], upper)
        total = _DERIVED_HEADROOM * float(shared.sum())
    if total == np.inf:
        return None
    return total or guess_total(program)


def guess_total(program: LinearProgram) -> float:
    """A generous M for a standard form, in the units of x. Nothing guarantees that it is enough."""
    A, b = program.A, np.abs(program.row_lower)
    # The multiple of each column that best matches b, signs aside. A vertex uses m columns.
    matches = abs(A).T @ b
    squares = np.einsum("ij,ij->j", A, A) if isinstance(A, np.ndarray) else A.power(2).sum(axis=0)
    sizes = np.divide(matches, squares, out=np.zeros(len(matches)), where=squares > 0)
    return _GUESSED_HEADROOM * float(np.sort(sizes)[::-1][: len(b)].sum()) or 1.0
