"""What a worker does with one block. `columns` is the block's transpose, in C order."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from lpnet.core.arrays import Floats, Indices
from lpnet.core.products import sized_product, sized_transposed_product
from lpnet.linalg.dense import DenseOperator

_CACHED_ENTRIES = 1 << 18  # columns are copied in runs that stay in the cache


class Packed(NamedTuple):
    """A vector on its way to a worker: whole, or as its non-zeros if that is shorter."""

    values: Floats
    places: Indices | None

    def unpacked(self, length: int) -> Floats:
        if self.places is None:
            return _usable(self.values)
        vector = np.zeros(length)
        vector[self.places] = self.values
        return vector


def packed(vector: Floats) -> Packed:
    places = np.flatnonzero(vector)
    return Packed(vector[places], places) if 2 * len(places) < len(vector) else Packed(vector, None)


def counts(columns: Floats) -> tuple[Indices, Indices]:
    """The non-zeros in each row and in each column."""
    filled = columns != 0
    return filled.sum(axis=0), filled.sum(axis=1)


def take(columns: Floats, chosen: Indices) -> Floats:
    return columns[chosen]


def norms(columns: Floats, row: Floats) -> Floats:
    """The norms of the columns of diag(row) A, safe from overflow."""
    found, run = np.empty(len(columns)), _run(columns)
    for k in range(0, len(columns), run):
        sizes = np.abs(columns[k : k + run] * row)
        largest = sizes.max(axis=1)
        sizes /= np.where(largest > 0, largest, 1.0)[:, None]
        found[k : k + run] = largest * np.sqrt(np.einsum("ji,ji->j", sizes, sizes))
    return found


def sized_matvec(columns: Floats, x: Packed) -> Floats:
    return np.array(sized_transposed_product(_usable(columns), x.unpacked(len(columns))))


def rmatvec(columns: Floats, y: Floats) -> Floats:
    return blas.dgemv(1.0, columns.T, y, trans=1)


def sized_rmatvec(columns: Floats, y: Floats) -> tuple[Floats, Floats]:
    return sized_product(_usable(columns), _usable(y))


def gram_product(columns: Floats, weights: Packed, y: Floats) -> tuple[Floats, Floats]:
    with np.errstate(over="ignore"):
        operator = DenseOperator(_usable(columns))
    return operator.gram_product(weights.unpacked(len(columns)), _usable(y))


def gram(columns: Floats, roots: Packed, row: Floats) -> Floats:
    """The lower triangle of B Bᵀ, row by row, where B = diag(row) A diag(roots)."""
    m, run, factors = len(row), _run(columns), roots.unpacked(len(columns))
    total, active = np.zeros((m, m), order="F"), np.flatnonzero(factors)
    for k in range(0, len(active), run):
        chosen = active[k : k + run]
        B = columns[chosen]
        with np.errstate(all="ignore"):  # a method that overflows sees that itself
            B *= row
            B *= factors[chosen, None]
        blas.dsyrk(1.0, B.T, 1.0, total, lower=1, overwrite_c=1)
    return total[np.tri(m, dtype=bool)]


def _run(columns: Floats) -> int:
    return max(256, _CACHED_ENTRIES // columns.shape[1])


def _usable(array: Floats) -> Floats:
    """An array that has travelled may be read-only or misaligned, which kernels do not take."""
    return np.require(array, requirements=("C", "A", "W"))
