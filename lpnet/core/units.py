"""The natural units of a linear program: those in which its numbers are all near one."""

from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Indices, Matrix
from lpnet.core.equilibration import equilibrate, equilibrate_largest
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.products import Unsigned, compressed
from lpnet.core.program import LinearProgram
from lpnet.core.remote import Remote

_ALIKE = 1e4  # units within this factor of each other are as good as the user's own
_ORDINARY, _OUTLIER = (
    1.5,
    12.0,
)  # orders of magnitude from the median, between which a misfit counts
_CLEAR_MISFIT = 4.0  # the difference in misfit that decides between two choices of units
_LOOSEST = 1e3  # the most by which a variable's unit may exceed its range


class Units(NamedTuple):
    """A typical size for each row's value, each variable, and one term of the objective.

    A multiplier's unit is then objective / row, and a reduced cost's is objective / column.
    """

    row: Floats
    column: Floats
    objective: float


def natural_units(program: LinearProgram) -> Units:
    """Units from the equilibrated matrix, as far as the bounds and costs bear them out.

    The matrix alone cannot tell small entries from small units: 0.7^(i − j) is all ones in units
    0.7^i and 0.7^j. Where units that keep to the user's own fit the other data better, they serve.
    """
    lp, parts = program, _parts(program.A)
    row, column = equilibrate(lp.A)
    units = _sized(lp, row, column, *parts)
    if isinstance(lp.A, Remote) or max(_spread(row), _spread(column)) < _ALIKE:
        return units
    if (found := _misfit(lp, units)) > _CLEAR_MISFIT:
        given = _sized(lp, *equilibrate_largest(lp.A), *parts)
        if _misfit(lp, given) + _CLEAR_MISFIT < found:
            units = given
    # A column of mere noise would get a vast unit, which its variable cannot use.
    reach = _LOOSEST * np.maximum(np.abs(lp.lower), np.abs(lp.upper))
    return units._replace(column=np.where(reach > 0, np.minimum(units.column, reach), units.column))


def _misfit(lp: LinearProgram, units: Units) -> float:
    """By how many orders of magnitude, in all, the bounds and costs scatter in these units."""
    row, column, _ = units
    sides = np.array([lp.row_lower, np.where(lp.row_lower < lp.row_upper, lp.row_upper, 0.0)])
    total = 0.0
    for values in (sides / row, np.array([lp.lower, lp.upper]) / column, lp.c * column):
        sizes = np.abs(values)
        orders = np.log10(sizes[(sizes > 0) & (sizes < np.inf)] / typical_size(values))
        total += (np.clip(np.abs(orders), _ORDINARY, _OUTLIER) - _ORDINARY).sum()
    return total


def _spread(factors: Floats) -> float:
    return factors.max() / factors.min() if len(factors) else 1.0


def _sized(lp: LinearProgram, row: Floats, column: Floats, part: Indices, parts: int) -> Units:
    """The factors of an equilibration, sized by medians so that outliers have no say.

    Equilibration leaves one free factor in each independent part of the program, so each part
    is sized by its own bounds, or failing that by its costs.
    """
    m = lp.shape[0]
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
    return Units(row, column, max(objective, lp.reg * typical_size(column)) or 1.0)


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
