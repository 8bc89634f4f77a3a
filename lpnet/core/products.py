"""Products with a stored matrix, each with the sum of its terms' magnitudes beside it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lpnet.core.arrays import Floats, Matrix
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.remote import Remote

Unsigned = NDArray[np.uint32]


class Compressed(NamedTuple):
    """A CSC or CSR matrix as kernels take it: line k holds value[start[k]:start[k + 1]]."""

    start: Unsigned
    indices: Unsigned
    value: Floats


def compressed(A: sp.csc_array | sp.csr_array) -> Compressed:
    return Compressed(unsigned(A.indptr), unsigned(A.indices), A.data)


def unsigned(indices: NDArray[np.integer]) -> Unsigned:
    return indices.view(np.uint32) if indices.itemsize == 4 else indices.astype(np.uint32)


def sized_product(A: Matrix, x: Floats) -> tuple[Floats, Floats]:
    """Ax and |A||x|."""
    if isinstance(A, Remote):
        return A.sized_matvec(x)
    product, size = np.zeros((2, A.shape[0]))
    if isinstance(A, np.ndarray):
        dot_dense(A, x, product, size)
    else:
        combine_sparse(*compressed(A), x, product, size)
    return product, size


def sized_transposed_product(A: Matrix, y: Floats) -> tuple[Floats, Floats]:
    """Aᵀy and |A|ᵀ|y|."""
    if isinstance(A, Remote):
        return A.sized_rmatvec(y)
    product, size = np.zeros((2, A.shape[1]))
    if isinstance(A, np.ndarray):
        combine_dense(A, y, product, size)
    else:
        dot_sparse(*compressed(A), y, product, size)
    return product, size


@vector_kernel
def dot_sparse(
    start: Unsigned, index: Unsigned, value: Floats, v: Floats, out: Floats, size: Floats
) -> None:
    """Each line's inner product with v."""
    for line in range(len(out)):
        total = magnitude = 0.0
        for k in range(start[line], start[line + 1]):
            scalar_loop()
            term = value[k] * v[index[k]]
            total += term
            magnitude += abs(term)
        out[line] = total
        size[line] = magnitude


@vector_kernel
def combine_sparse(
    start: Unsigned, index: Unsigned, value: Floats, v: Floats, out: Floats, size: Floats
) -> None:
    """Add the lines, weighted by v. Those with no weight are skipped."""
    for line in range(len(v)):
        weight = v[line]
        if weight != 0.0:
            for k in range(start[line], start[line + 1]):
                scalar_loop()
                term = value[k] * weight
                out[index[k]] += term
                size[index[k]] += abs(term)


@vector_kernel
def dot_dense(lines: Floats, v: Floats, out: Floats, size: Floats) -> None:
    """Each line's inner product with v."""
    for line in range(len(out)):
        total = magnitude = 0.0
        for k in range(len(v)):
            term = lines[line, k] * v[k]
            total += term
            magnitude += abs(term)
        out[line] = total
        size[line] = magnitude


@vector_kernel
def combine_dense(lines: Floats, v: Floats, out: Floats, size: Floats) -> None:
    """Add the lines, weighted by v. Those with no weight are skipped."""
    for line in range(len(v)):
        weight = v[line]
        if weight != 0.0:
            for k in range(len(out)):
                term = lines[line, k] * weight
                out[k] += term
                size[k] += abs(term)
