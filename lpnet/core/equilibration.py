"""Row and column factors that bring a matrix's large entries near one."""

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Matrix
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.products import Unsigned, compressed, sized_product, sized_transposed_product
from lpnet.core.remote import Remote

_GEOMETRIC_SWEEPS = 10
_RUIZ_SWEEPS = 4
_RUIZ_SWEEPS_ALONE = 8  # each halves the logarithm of what is left to undo
_DENSE_SWEEPS = 20


def equilibrate(A: Matrix) -> tuple[Floats, Floats]:
    """Positive vectors such that the large entries of diag(1/row) A diag(column) are near one.

    Every entry has a say, so the result hardly depends on the units in which A came.
    """
    if isinstance(A, np.ndarray | Remote):
        return _equilibrate_dense(A)
    return _equilibrate_sparse(A, _GEOMETRIC_SWEEPS, _RUIZ_SWEEPS)


def equilibrate_largest(A: Matrix) -> tuple[Floats, Floats]:
    """The same by Ruiz's scaling alone, which leaves small entries small and keeps to A's units."""
    return _equilibrate_sparse(sp.csc_array(A), 0, _RUIZ_SWEEPS_ALONE)


def _equilibrate_sparse(A: sp.csc_array, geometric: int, ruiz: int) -> tuple[Floats, Floats]:
    start, index, value = compressed(A)
    row, column, work = np.zeros(A.shape[0]), np.zeros(A.shape[1]), np.zeros((2, A.shape[0]))
    _equilibrate_logs(start, index, np.log(np.abs(value)), geometric, ruiz, row, column, work)
    return np.exp(row), np.exp(column)


def _equilibrate_dense(A: Floats | Remote) -> tuple[Floats, Floats]:
    """Sinkhorn's scaling of |A|, to a mean non-zero of one per line, and then to unit columns."""
    if isinstance(A, Remote):
        in_row, in_column = A.in_row, A.in_column
    elif (filled := A != 0).all():
        in_row, in_column = np.full(A.shape[0], A.shape[1]), np.full(A.shape[1], A.shape[0])
    else:
        in_row, in_column = filled.sum(axis=1), filled.sum(axis=0)
    row, column = np.ones(len(in_row)), np.ones(len(in_column))
    for sweep in range(_DENSE_SWEEPS):
        last, sums = row, sized_product(A, column)[1]
        row = np.divide(sums, in_row, out=np.ones(len(row)), where=sums > 0)
        if sweep and np.abs(row / last - 1).max(initial=0.0) < 0.2:
            break
        sums = sized_transposed_product(A, 1 / row)[1]
        np.divide(in_column, sums, out=column, where=sums > 0)
    return row, column / np.sqrt(np.maximum(in_column, 1))


@vector_kernel
def _equilibrate_logs(
    start: Unsigned,
    index: Unsigned,
    logs: Floats,
    geometric: int,
    ruiz: int,
    row: Floats,
    column: Floats,
    work: Floats,
) -> None:
    """Geometric scaling, which undoes the user's units, then Ruiz's, all on logarithms."""
    total, count = work[0], work[1]
    for k in range(len(logs)):
        total[index[k]] += logs[k]
        count[index[k]] += 1.0
    for _ in range(geometric):
        for i in range(len(row)):
            row[i] = total[i] / count[i] if count[i] > 0.0 else 0.0
            total[i] = 0.0
        for j in range(len(column)):
            mean = 0.0
            for k in range(start[j], start[j + 1]):
                scalar_loop()
                mean += row[index[k]] - logs[k]
            if start[j + 1] > start[j]:
                mean /= start[j + 1] - start[j]
            column[j] = mean
            for k in range(start[j], start[j + 1]):
                scalar_loop()
                total[index[k]] += logs[k] + mean
    largest = total
    for _ in range(ruiz):
        for i in range(len(row)):
            largest[i] = -np.inf
        for j in range(len(column)):
            top = -np.inf
            for k in range(start[j], start[j + 1]):
                scalar_loop()
                entry = logs[k] + column[j] - row[index[k]]
                top = entry if entry > top else top
                largest[index[k]] = entry if entry > largest[index[k]] else largest[index[k]]
            if start[j + 1] > start[j]:
                column[j] -= 0.5 * top
        for i in range(len(row)):
            if count[i] > 0.0:
                row[i] += 0.5 * largest[i]
