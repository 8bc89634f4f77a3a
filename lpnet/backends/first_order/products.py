"""A stored matrix that is only ever multiplied, so that no factorisation is prepared for it."""

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Matrix
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.products import Compressed, Unsigned, compressed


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
