"""Array types, and three things that NumPy does not do cheaply."""

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Floats | sp.csc_array

EPSILON = float(np.finfo(np.float64).eps)
"""The relative error of one rounding."""
TINY = float(np.finfo(np.float64).tiny)
"""The smallest normal float, which keeps a divisor or a logarithm's argument above zero."""


def sums_by(group: Indices, values: Floats, groups: int = 0) -> Floats:
    """The sum of the values in each group, for at least `groups` of them."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def is_fuller_than(A: Floats, share: float) -> bool:
    """Whether over `share` of the entries are not 0. A full array is told by just that many."""
    lines = A.T if A.flags.f_contiguous else A
    return bool(
        lines[: int(share * len(lines)) + 1].all() or np.count_nonzero(A != 0) > share * A.size
    )


def sparse_copy(A: Floats) -> sp.csc_array:
    """Several times faster than SciPy's way, which goes through coordinates."""
    columns, rows = np.divmod(np.flatnonzero((A != 0).T), max(len(A), 1))
    start = np.searchsorted(columns, np.arange(A.shape[1] + 1)).astype(np.int32)
    return sp.csc_array((A[rows, columns], rows.astype(np.int32), start), shape=A.shape)
