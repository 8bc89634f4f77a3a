"""Products with a stored matrix, each with the sum of its terms' magnitudes beside it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lpnet.core.arrays import Floats, Matrix
from lpnet.core.jit import in_python, kernel, ordered_subroutine, scalar_loop, vector_kernel
from lpnet.core.remote import Remote
from lpnet.core.subscripts import unsigned_index as _U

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


@ordered_subroutine
def line_dot(value: Floats, at: int, index: Unsigned, k: int, end: int, v: Floats) -> float:
    """Σ value[at + t] · v[index[k + t]] up to `end`. Four at a time, no addition waits for long."""
    total = 0.0
    while k + _U(4) <= end:
        a = value[at] * v[index[k]] + value[at + _U(1)] * v[index[k + _U(1)]]
        b = value[at + _U(2)] * v[index[k + _U(2)]] + value[at + _U(3)] * v[index[k + _U(3)]]
        total += a + b
        k, at = k + _U(4), at + _U(4)
    while k < end:
        scalar_loop()
        total += value[at] * v[index[k]]
        k, at = k + _U(1), at + _U(1)
    return total


@kernel
def dot_sparse(
    start: Unsigned, index: Unsigned, value: Floats, v: Floats, out: Floats, size: Floats
) -> None:
    """Each line's inner product with v."""
    for line in range(len(out)):
        total = magnitude = 0.0
        k, end = _U(start[line]), _U(start[line + 1])
        while k + _U(4) <= end:
            a, b = value[k] * v[index[k]], value[k + _U(1)] * v[index[k + _U(1)]]
            c = value[k + _U(2)] * v[index[k + _U(2)]]
            d = value[k + _U(3)] * v[index[k + _U(3)]]
            total += (a + b) + (c + d)
            magnitude += (abs(a) + abs(b)) + (abs(c) + abs(d))
            k += _U(4)
        while k < end:
            scalar_loop()
            term = value[k] * v[index[k]]
            total += term
            magnitude += abs(term)
            k += _U(1)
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


def line_sums(start: Unsigned, terms: Floats) -> Floats:
    """The sum of each line's terms, by NumPy."""
    sums = np.add.reduceat(np.append(terms[: start[-1]], 0.0), start[:-1])
    return np.where(start[:-1] < start[1:], sums, 0.0)


@in_python(dot_sparse)
def _dot_sparse(
    start: Unsigned, index: Unsigned, value: Floats, v: Floats, out: Floats, size: Floats
) -> None:
    terms = value[: start[-1]] * v[index[: start[-1]]]
    out[:], size[:] = line_sums(start, terms), line_sums(start, np.abs(terms))


@in_python(dot_dense)
def _dot_dense(lines: Floats, v: Floats, out: Floats, size: Floats) -> None:
    for rows in _few_at_a_time(lines):
        out[rows], size[rows] = lines[rows] @ v, np.abs(lines[rows]) @ np.abs(v)


@in_python(combine_dense)
def _combine_dense(lines: Floats, v: Floats, out: Floats, size: Floats) -> None:
    for rows in _few_at_a_time(lines):
        out += v[rows] @ lines[rows]
        size += np.abs(v[rows]) @ np.abs(lines[rows])


def _few_at_a_time(lines: Floats) -> list[slice]:
    """So that the magnitudes of a large matrix take no second matrix's memory."""
    count = 1 + (1 << 16) // (1 + lines.shape[1])
    return [slice(begin, begin + count) for begin in range(0, len(lines), count)]
