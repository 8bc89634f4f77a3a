"""Scaling factors: units for a linear program in which its numbers are all near one.

The matrix is equilibrated to diag(1/r) A diag(s). Geometric scaling minimises Σ log²|aᵢⱼsⱼ/rᵢ|,
which undoes the user's units (Curtis and Reid, "On the automatic scaling of matrices for Gaussian
elimination"). Then each line is divided by the root of its largest entry, again and again (Ruiz, "A
scaling algorithm to equilibrate both rows and columns norms in matrices"). The medians of the
bounds and the costs fix what that leaves free.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices, Matrix
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.products import Unsigned, compressed, sized_product, sized_transposed_product
from lpnet.core.program import LinearProgram
from lpnet.core.remote import Remote

ALIKE = 1e4  # units within this factor of each other are as good as the user's own
_VAST = 1e8  # units this far apart are not believed of a matrix that came equilibrated
_ORDINARY, _OUTLIER = 1.5, 12.0  # orders from the median, between which a misfit counts
_CLEAR_MISFIT = 4.0  # by which other units must beat twice their misfit; less is chance
_LOOSEST = 1e3  # the most by which a variable's unit may exceed its range
_GEOMETRIC_SWEEPS = 10  # each is two passes over A; long chains would need more
_RUIZ_SWEEPS = 4  # after geometric scaling, which leaves little to do
_RUIZ_SWEEPS_ALONE = 8  # each halves the logarithm of what is left to undo
_DENSE_SWEEPS = 20  # at most; a matrix in like units takes two


class ScalingFactors(NamedTuple):
    """A typical size for each row's value, each variable, and one term of the objective.

    A multiplier's unit is then objective / row, and a reduced cost's is objective / column.
    """

    row: Floats
    column: Floats
    objective: float


def scaling_factors(program: LinearProgram) -> ScalingFactors:
    """Factors from the equilibrated matrix, as far as the bounds and costs bear them out.

    The matrix alone cannot tell small entries from small units: 0.7^(i − j) is all ones in units
    0.7^i and 0.7^j. Where units that keep to the user's own fit the other data better, they serve,
    and so they do for a matrix whose lines all have largest entries of about one size.
    """
    lp, parts = program, _parts(program.A)
    row, column = equilibrate(lp.A)
    units = _sized(lp, row, column, *parts)
    if isinstance(lp.A, Remote) or (apart := spread(row, column)) < ALIKE:
        return units
    vast = apart > _VAST
    if (found := _misfit(lp, units)) > _CLEAR_MISFIT or vast:
        # Ruiz's scaling alone leaves small entries small, and keeps near to the given units.
        ruiz = _equilibrate_sparse(sp.csc_array(lp.A), 0, _RUIZ_SWEEPS_ALONE)
        given = _sized(lp, *ruiz, *parts)
        if (vast and spread(*ruiz) < ALIKE) or 2 * _misfit(lp, given) + _CLEAR_MISFIT < found:
            units = given
    # A column of mere noise would get a vast unit, which its variable cannot use.
    reach = _LOOSEST * np.maximum(np.abs(lp.lower), np.abs(lp.upper))
    return units._replace(column=np.where(reach > 0, np.minimum(units.column, reach), units.column))


def _misfit(lp: LinearProgram, units: ScalingFactors) -> float:
    """By how many orders of magnitude, in all, the bounds and costs scatter in these units."""
    row, column, _ = units
    sides = np.array([lp.row_lower, np.where(lp.row_lower < lp.row_upper, lp.row_upper, 0.0)])
    total = 0.0
    for values in (sides / row, np.array([lp.lower, lp.upper]) / column, lp.c * column):
        sizes = np.abs(values)
        orders = np.log10(sizes[(sizes > 0) & (sizes < np.inf)] / typical_size(values))
        total += (np.clip(np.abs(orders), _ORDINARY, _OUTLIER) - _ORDINARY).sum()
    return total


def spread(row: Floats, column: Floats) -> float:
    """The largest ratio between two rows' factors, or two columns'."""
    return max(factors.max() / factors.min() if len(factors) else 1.0 for factors in (row, column))


def _sized(
    lp: LinearProgram, row: Floats, column: Floats, part: Indices, parts: int
) -> ScalingFactors:
    """The factors of an equilibration, sized by medians so that outliers have no say.

    Equilibration leaves one free factor in each independent part of the program, so each part
    is sized by its own bounds, or failing that by its costs.
    """
    m = lp.shape[0]
    if parts == 1:  # the usual case, in far fewer calls
        sides = np.array([lp.row_lower, lp.row_upper]) / row
        sizes = typical_size(sides), typical_size(np.array([lp.lower, lp.upper]) / column)
        if scale := min(sizes) or max(sizes):
            row, column = row * scale, column * scale
            entropy = lp.reg and lp.reg * typical_size(column)
            return ScalingFactors(row, column, max(typical_size(lp.c * column), entropy) or 1.0)
    row_part, column_part = part[:m], part[m:]
    from_rows = _typical_sizes(np.array([lp.row_lower, lp.row_upper]) / row, row_part, parts)
    from_columns = _typical_sizes(np.array([lp.lower, lp.upper]) / column, column_part, parts)
    # Either kind of bound may be a stand-in for infinity, so the smaller kind is believed.
    size = np.fmin(from_rows, from_columns)
    objective = typical_size(lp.c * column * size[column_part])
    if np.isnan(size).any():
        if objective and not lp.reg:
            costs = _typical_sizes((lp.c * column)[None], column_part, parts)
            size = np.where(np.isnan(size), objective / costs, size)
        size[np.isnan(size)] = 1.0
        objective = objective or typical_size(lp.c * column * size[column_part])
    row, column = row * size[row_part], column * size[column_part]
    return ScalingFactors(
        row, column, max(objective, lp.reg and lp.reg * typical_size(column)) or 1.0
    )


def typical_size(values: Floats) -> float:
    """The lower median of the finite, non-zero magnitudes, or 0 if there are none."""
    sizes = np.abs(values)
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    if not len(sizes):
        return 0.0
    middle = (len(sizes) - 1) // 2
    sizes.partition(middle)
    return float(sizes[middle])


def _typical_sizes(values: Floats, part: Indices, parts: int) -> Floats:
    """`typical_size` of each part's columns of `values`, with NaN where there is none."""
    if parts == 1:
        return np.array([typical_size(values) or np.nan])
    sizes = np.abs(values)
    counted = (sizes > 0) & (sizes < np.inf)
    sizes, part = sizes[counted], part[counted.nonzero()[1]]
    counts = np.bincount(part, minlength=parts)
    middle = np.cumsum(counts) - counts // 2 - 1
    ordered = np.append(sizes[np.lexsort((sizes, part))], np.nan)
    return ordered[np.where(counts > 0, middle, -1)]


def _parts(A: Matrix) -> tuple[Indices, int]:
    """For each row and then each column, the number of its connected part; and how many there are.

    A dense matrix is taken as one part, apart from its empty rows and columns.
    """
    m, n = A.shape
    root = np.arange(m + n)
    if isinstance(A, np.ndarray) and A.size and A[0].all() and A[:, 0].all():
        return np.zeros(m + n, np.int64), 1
    if isinstance(A, np.ndarray | Remote):
        lines = (A.in_row, A.in_column) if isinstance(A, Remote) else (A.any(axis=1), A.any(axis=0))
        filled = np.concatenate(lines).astype(bool)
        root[filled] = root[filled][:1]
    else:
        _join(*compressed(A)[:2], root)
    number = np.cumsum(root == np.arange(m + n)) - 1
    return number[root], int(number.max(initial=0)) + 1


@vector_kernel
def _join(start: Unsigned, index: Unsigned, root: Indices) -> None:
    """Union–find over rows and columns. Each ends up pointing at the first node of its part."""
    m = len(root) - (len(start) - 1)
    for j in range(len(start) - 1):
        own = m + j
        for k in range(start[j], start[j + 1]):
            scalar_loop()
            other = root[index[k]]
            while root[other] != other:
                root[other] = root[root[other]]
                other = root[other]
            if other < own:
                own, other = other, own
            root[other] = own
    for node in range(len(root)):
        root[node] = root[root[node]]


def equilibrate(A: Matrix) -> tuple[Floats, Floats]:
    """Positive vectors such that the large entries of diag(1/row) A diag(column) are near one.

    Every entry has a say, so the result hardly depends on the units in which A came.
    """
    if isinstance(A, np.ndarray | Remote):
        return _equilibrate_dense(A)
    return _equilibrate_sparse(A, _GEOMETRIC_SWEEPS, _RUIZ_SWEEPS)


def _equilibrate_sparse(A: sp.csc_array, geometric: int, ruiz: int) -> tuple[Floats, Floats]:
    start, index, value = compressed(A)
    row, column, work = np.zeros(A.shape[0]), np.zeros(A.shape[1]), np.zeros((2, A.shape[0]))
    _equilibrate_logs(start, index, np.log(np.abs(value)), geometric, ruiz, row, column, *work)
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
    total: Floats,
    count: Floats,
) -> None:
    """Geometric scaling, which undoes the user's units, then Ruiz's, all on logarithms."""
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
