"""The choice of operator by how full a stored matrix is."""

from typing import cast

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Indices, Matrix, is_fuller_than, sparse_copy
from lpnet.core.remote import Remote
from lpnet.linalg.dense import SMALL_FLOPS, DenseOperator, SmallOperator
from lpnet.linalg.operator import Operator
from lpnet.linalg.sparse import SparseOperator
from lpnet.linalg.structured import WithSlacks

# From this share of non-zeros on, BLAS on the whole matrix beats indexing into a part of it.
DENSE_SHARE = 0.25
_NO_SLACKS = np.empty(0, np.int64)


def as_operator(A: Matrix, slacks: Indices = _NO_SLACKS) -> Operator:
    """A, followed by minus the unit vector of each row in `slacks`. Fortran order saves a copy."""
    if isinstance(A, Remote):
        remote = cast(Operator, A)
        return WithSlacks(remote, slacks) if len(slacks) else remote
    m, n = A.shape
    small = m * m * n < SMALL_FLOPS
    if m * n and (small or _is_dense(A)):
        columns = A.T if isinstance(A, np.ndarray) else A.T.toarray(order="C")
        dense = (SmallOperator if small else DenseOperator)(np.ascontiguousarray(columns))
        return WithSlacks(dense, slacks) if len(slacks) else dense
    if isinstance(A, np.ndarray):
        A = sparse_copy(A)
    parts = (
        np.concatenate((A.data, np.full(len(slacks), -1.0))),
        np.concatenate((A.indices, slacks), dtype=np.int32),
        np.concatenate((A.indptr, A.nnz + 1 + np.arange(len(slacks))), dtype=np.int32),
    )
    return SparseOperator(sp.csc_array(parts, shape=(m, n + len(slacks))))


def _is_dense(A: Matrix) -> bool:
    if isinstance(A, np.ndarray):
        return is_fuller_than(A, DENSE_SHARE)
    return A.nnz > DENSE_SHARE * A.shape[0] * A.shape[1]
