"""A few columns B of A, with their Gram matrix BᵀB, which grows as columns are admitted.

An operator's columns are never stored: each gives its row of the Gram matrix by two products.
"""

from typing import cast

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from lpnet.backends.recovery.matrix import ScaledMatrix
from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.limits import checkpoint
from lpnet.core.products import Unsigned, compressed
from lpnet.linalg.threads import threads_for

# A ridge keeps the Gram matrix definite despite its rounding, but slows nearly dependent columns.
_RIDGE, _RIDGE_ERRORS = 1e-13, 30  # in double precision, and in errors of an operator's product
_FIRST_ROOM = 440  # columns; memory costs nothing until it is touched, but growing does
_GROWTH, _MOST_SPARE = 0.6, 1500  # spare room: more copies less often, but takes more memory
_FLOPS_AT_ONCE = 1e10  # between two looks at the time limit


class WorkingSet:
    """The matrix is `gram[:len(columns), :len(columns)]`, and `place` is −1 for other columns."""

    def __init__(self, A: ScaledMatrix) -> None:
        self.A = A
        self.ridge = max(_RIDGE, _RIDGE_ERRORS * A.source.rounding)
        self.columns: Indices = np.empty(0, np.int64)
        self.place: Indices = np.full(A.shape[1], -1)
        self.gram: Floats = np.empty((0, 0))
        self._is_dense = A.entries is not None and not sp.issparse(A.entries)
        self._rows = np.empty((0, A.shape[0] if self._is_dense else 0))  # a dense Bᵀ
        self._sparse: sp.csc_array | None = None

    def admit(self, new: Indices) -> None:
        """Add columns that are not in the set yet."""
        if not len(new):
            return
        old, columns = len(self.columns), np.concatenate((self.columns, new))
        size = len(columns)
        if size > len(self.gram):
            spare = min(int(_GROWTH * size), _MOST_SPARE)
            room, n = max(size + spare, _FIRST_ROOM), len(self.place)
            self._make_room(n if n <= (1 + _GROWTH / 2) * room else room)  # no copy for a last few
        if self._is_dense:
            self._rows[old:size] = self.A.block(new).T
            run = max(int(_FLOPS_AT_ONCE / max(self._rows[:size].size, 1)), 16)
            for begin in range(old, size, run):
                checkpoint()
                end = min(begin + run, size)
                with threads_for(2.0 * self._rows[:size].size * (end - begin)):
                    part = blas.dgemm(1.0, self._rows[:size].T, self._rows[begin:end].T, trans_a=1)
                self.gram[begin:end, :size] = part.T
        elif self.A.entries is None:
            for i, j in enumerate(new, old):
                self.gram[i, :size] = self.A.rmatvec(self.A.vector(j))[columns]
        else:
            B = self._sparse = cast(sp.csc_array, self.A.block(columns))
            _sparse_gram(*compressed(B), *compressed(B.tocsr()), old, self.gram)
        self.gram[:old, old:size] = self.gram[old:size, :old].T
        self.columns, self.place[new] = columns, np.arange(old, size)

    def keep(self, kept: Indices) -> None:
        """Drop all but the columns at these places, which become the first."""
        size = len(kept)
        self.gram[:size, :size], self._rows[:size] = self.block(kept), self._rows[kept]
        if self._sparse is not None:
            self._sparse = self._sparse[:, kept]
        self.place[self.columns] = -1
        self.columns = self.columns[kept]
        self.place[self.columns] = np.arange(size)

    def block(self, places: Indices) -> Floats:
        """A copy of the Gram matrix of the columns at these places, in Fortran order."""
        return self.gram[places].take(places, axis=1).T

    def matvec(self, z: Floats) -> Floats:
        if self._is_dense:
            return blas.dgemv(1.0, self._rows[: len(z)].T, z)
        if self._sparse is not None:
            return self._sparse @ z
        whole = np.zeros(len(self.place))
        whole[self.columns] = z
        return self.A.matvec(whole)

    def _make_room(self, room: int) -> None:
        size = len(self.columns)
        gram, rows = np.empty((room, room)), np.empty((room, self._rows.shape[1]))
        gram[:size, :size], rows[:size] = self.gram[:size, :size], self._rows[:size]
        self.gram, self._rows = gram, rows


@vector_kernel
def _sparse_gram(
    start: Unsigned,
    row: Unsigned,
    value: Floats,
    row_start: Unsigned,
    column: Unsigned,
    row_value: Floats,
    first: int,
    gram: Floats,
) -> None:
    """The rows of BᵀB from `first` on, for B given by columns and by rows."""
    size = len(start) - 1
    for j in range(first, size):
        out = gram[j]
        for k in range(size):
            out[k] = 0.0
        for k in range(start[j], start[j + 1]):
            i, entry = row[k], value[k]
            for t in range(row_start[i], row_start[i + 1]):
                scalar_loop()
                out[column[t]] += entry * row_value[t]
