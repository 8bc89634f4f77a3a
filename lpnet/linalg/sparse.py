"""A sparse matrix as an operator, with an LDLᵀ factor for its Newton systems."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats
from lpnet.core.products import compressed, dot_sparse
from lpnet.linalg.ldl.factor import Factor
from lpnet.linalg.ldl.symbolic import Structure, analyse
from lpnet.linalg.operator import RIDGE, Preconditioner


class SparseOperator:
    def __init__(self, A: sp.csc_array, uses: float = 1.0) -> None:
        """`uses` is how often it will be factorised, against a usual solve."""
        self.shape, self._uses = A.shape, uses
        self.by_column, self.by_row = compressed(A), compressed(A.tocsr())

    @cached_property
    def structure(self) -> Structure:
        return analyse(self.by_column, self.by_row, self._uses)

    @cached_property
    def factor(self) -> Factor:
        return Factor(self.structure)

    @cached_property
    def _kept_squares(self) -> Floats:
        """A's entries by rows, squared, and 0 outside the columns that the factor keeps."""
        kept = np.zeros(self.shape[1])
        kept[self.structure.kept] = 1.0
        return kept[self.by_row.indices] * self.by_row.value**2

    def matvec(self, x: Floats) -> Floats:
        return self.sized_matvec(x)[0]

    def rmatvec(self, y: Floats) -> Floats:
        return self.sized_rmatvec(y)[0]

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        product, size = np.empty(self.shape[0]), np.empty(self.shape[0])
        dot_sparse(*self.by_row, x, product, size)
        return product, size

    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]:
        product, size = np.empty(self.shape[1]), np.empty(self.shape[1])
        dot_sparse(*self.by_column, y, product, size)
        return product, size

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        across = self.rmatvec(y)
        return across, self.matvec(weights * across)

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """Kept columns add to the ridge too. Else a row's tiny pivot would swamp their weights."""
        if len(self.structure.kept):
            sums = np.empty((2, len(diagonal)))
            dot_sparse(*self.by_row[:2], self._kept_squares, weights, *sums)
            diagonal = diagonal + RIDGE * sums[0]
        self.factor.factorise(weights, diagonal)
        yield Preconditioner(self.factor.solve)
