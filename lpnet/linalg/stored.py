"""A sparse matrix as an operator, and the choice of operator by how full a stored matrix is."""

from collections.abc import Iterator
from functools import cached_property
from typing import cast

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices, Matrix, is_fuller_than
from lpnet.core.products import compressed, dot_sparse
from lpnet.core.remote import Remote
from lpnet.linalg.cholesky import Cholesky
from lpnet.linalg.dense import SMALL_FLOPS, DenseOperator, SmallOperator
from lpnet.linalg.operator import Operator, Preconditioner
from lpnet.linalg.structured import WithSlacks
from lpnet.linalg.symbolic import Structure, analyse
from lpnet.linalg.threads import threads_for

# From this share of non-zeros on, BLAS on the whole matrix beats indexing into a part of it.
_DENSE_SHARE = 0.25
_NO_SLACKS = np.empty(0, np.int64)


class SparseOperator:
    def __init__(self, A: sp.csc_array) -> None:
        self.shape = A.shape
        self._by_column, self._by_row = compressed(A), compressed(A.tocsr())

    @cached_property
    def _structure(self) -> Structure:
        return analyse(self._by_column, self._by_row)

    @cached_property
    def _factor(self) -> Cholesky:
        return Cholesky(self._by_row, self._structure)

    @property
    def flops(self) -> float:
        """The arithmetic in one factorisation."""
        return self._structure.flops

    def matvec(self, x: Floats) -> Floats:
        return self.sized_matvec(x)[0]

    def rmatvec(self, y: Floats) -> Floats:
        return self.sized_rmatvec(y)[0]

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        product, size = np.empty(self.shape[0]), np.empty(self.shape[0])
        dot_sparse(*self._by_row, x, product, size)
        return product, size

    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]:
        product, size = np.empty(self.shape[1]), np.empty(self.shape[1])
        dot_sparse(*self._by_column, y, product, size)
        return product, size

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        across = self.rmatvec(y)
        return across, self.matvec(weights * across)

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        with threads_for(self.flops):
            self._factor.factorise(weights, diagonal)
        yield Preconditioner(self._factor.solve)


def as_operator(A: Matrix, slacks: Indices = _NO_SLACKS) -> Operator:
    """A, followed by minus the unit vector of each row in `slacks`. Fortran order saves a copy."""
    if isinstance(A, Remote):
        remote = cast(Operator, A)
        return WithSlacks(remote, slacks) if len(slacks) else remote
    m, n = A.shape
    small = m * m * n < SMALL_FLOPS
    if m * n and (small or _is_dense(A)):
        columns = A.T if isinstance(A, np.ndarray) else A.T.toarray(order="C")
        dense = (SmallOperator if small else DenseOperator)(np.ascontiguousarray(columns))
        return WithSlacks(dense, slacks) if len(slacks) else dense
    if isinstance(A, np.ndarray):
        A = sp.csc_array(A)
    parts = (
        np.concatenate((A.data, np.full(len(slacks), -1.0))),
        np.concatenate((A.indices, slacks), dtype=np.int32),
        np.concatenate((A.indptr, A.nnz + 1 + np.arange(len(slacks))), dtype=np.int32),
    )
    return SparseOperator(sp.csc_array(parts, shape=(m, n + len(slacks))))


def _is_dense(A: Matrix) -> bool:
    if isinstance(A, np.ndarray):
        return is_fuller_than(A, _DENSE_SHARE)
    return A.nnz > _DENSE_SHARE * A.shape[0] * A.shape[1]
