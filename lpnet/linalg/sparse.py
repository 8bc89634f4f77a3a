"""A sparse matrix as an operator."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats
from lpnet.core.products import compressed, dot_sparse
from lpnet.linalg.blas_threads import threads_for
from lpnet.linalg.cholesky import Cholesky
from lpnet.linalg.operator import Preconditioner
from lpnet.linalg.symbolic import Structure, analyse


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
