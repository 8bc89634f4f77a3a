"""A matrix so small that calls cost more than arithmetic. Each job is one kernel."""

import math
from collections.abc import Iterator

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.jit import vector_kernel
from lpnet.core.products import combine_dense
from lpnet.linalg.dense import DenseOperator
from lpnet.linalg.operator import RIDGE, Preconditioner

SMALL_FLOPS = 1e5  # in the Newton matrix


class SmallOperator(DenseOperator):
    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]:
        product, size = np.zeros(self.shape[0]), np.zeros(self.shape[0])
        combine_dense(self._columns, x, product, size)
        return product, size

    def matvec(self, x: Floats) -> Floats:
        return self.sized_matvec(x)[0]

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        factor = np.zeros((len(diagonal), len(diagonal)))
        _factorise(self._columns, weights, diagonal, factor)

        def inverse(f: Floats) -> Floats:
            _substitute(factor, d := f.copy())
            return d

        yield Preconditioner(inverse)


@vector_kernel
def _factorise(columns: Floats, weights: Floats, diagonal: Floats, L: Floats) -> None:
    """Row by row, with the sparse factor's rule for a pivot that is only rounding noise."""
    for j in range(len(weights)):
        for i in range(len(L)):
            scaled = weights[j] * columns[j, i]
            for k in range(i + 1 if scaled != 0.0 else 0):
                L[i, k] += scaled * columns[j, k]
    for i in range(len(L)):
        least = diagonal[i] + RIDGE * L[i, i]
        L[i, i] += least
        for k in range(i + 1):
            left = L[i, k]
            for t in range(k):
                left -= L[i, t] * L[k, t]
            if k < i:
                L[i, k] = left / L[k, k]
            else:
                L[i, i] = math.sqrt(left if left > 0.1 * least else least / RIDGE)


@vector_kernel
def _substitute(L: Floats, d: Floats) -> None:
    for i in range(len(d)):
        left = d[i]
        for k in range(i):
            left -= L[i, k] * d[k]
        d[i] = left / L[i, i]
    for i in range(len(d) - 1, -1, -1):
        solved = d[i] = d[i] / L[i, i]
        for k in range(i):
            d[k] -= L[i, k] * solved
