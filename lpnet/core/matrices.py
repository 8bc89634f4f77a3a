"""The one conversion that a user's matrix goes through on its way to a ready-made problem."""

from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from lpnet.core.arrays import Floats, Matrix
from lpnet.core.inputs import real_array
from lpnet.core.limits import MOST_ENTRIES
from lpnet.core.remote import is_dask_array, with_known_shape


def real_matrix(
    A: Any, what: str, *, copy: bool = True, order: Literal["C", "F"] = "C"
) -> Matrix | LinearOperator:
    """`A` as a float64 array, as a canonical CSC array without stored zeros, or as it is.

    The last is for a `LinearOperator`, whose entries cannot be checked. Errors call the matrix
    `what`. Arrays are contiguous and writable, as kernels need. With `copy=False` they may be
    the caller's own memory, and must be neither changed nor kept.
    """
    if isinstance(A, LinearOperator):
        _require_real(A, what)
        return A
    if sp.issparse(A):
        return _sparse(A, what, copy)
    array = real_array(A, what, copy=False)
    _require_two_axes(array, what)
    return np.array(array, order=order, copy=True if copy or not array.flags.writeable else None)


def lazy_or_real_matrix(A: Any, what: str, *, copy: bool = True) -> Any:
    """As `real_matrix`, but a Dask array that has entries stays one, and gets a known shape.

    Its entries are checked when they are computed.
    """
    if is_dask_array(A):
        _require_real(A, what)
        _require_two_axes(A, what)
        A = with_known_shape(A)
        if A.size:
            return A.copy()  # a Dask array can be assigned to; this copies only its recipe
        A = np.empty(A.shape)
    return real_matrix(A, what, copy=copy)


def real_vector(value: Any, what: str, length: int, counted: str) -> Floats:
    """A copy of `value`, flat or a single column, which has an entry for each of `counted`."""
    vector = real_array(value.toarray() if sp.issparse(value) else value, what)
    if vector.shape not in ((length,), (length, 1)):
        raise ValueError(
            f"{what} must have shape ({length},), one entry for each {counted}, "
            f"but has shape {vector.shape}"
        )
    return vector.ravel()


def _sparse(A: Any, what: str, copy: bool) -> sp.csc_array:
    _require_real(A, what)
    _require_two_axes(A, what)
    if max(*A.shape, A.nnz) > MOST_ENTRIES:
        raise ValueError(
            f"{what} has the shape {A.shape} and {A.nnz:,} entries, and the limit of each is "
            f"{MOST_ENTRIES:,}; leave out the rows and columns that are not used"
        )
    if A.dtype != np.float64:  # first, so that repeated entries cannot overflow when summed
        A, copy = _with_float_entries(A), False
    columns = sp.csc_array(A)
    parts = columns.data, columns.indices, columns.indptr
    tidy = columns.has_canonical_format and columns.data.all()
    usable = all(part.flags.writeable and part.flags.c_contiguous for part in parts)
    if A.format == "csc" and (copy or not tidy or not usable):
        columns = columns.copy()
    if not tidy:
        columns.sum_duplicates()
        columns.eliminate_zeros()
    if not (finite := np.isfinite(columns.data)).all():
        k = int(np.argmin(finite))
        index = int(columns.indices[k]), int(np.searchsorted(columns.indptr, k, "right")) - 1
        fault = "contains NaN" if np.isnan(columns.data[k]) else "must be finite, but is infinite"
        raise ValueError(f"{what} {fault} at index {index}")
    return columns


def _with_float_entries(A: Any) -> Any:
    """A float64 copy. SciPy's `astype` would first sum the caller's repeated entries in place."""
    own = A.copy() if A.format in ("csc", "csr") else A.tocoo(copy=True)
    own.data = own.data.astype(np.float64)
    return own


def _require_real(A: Any, what: str) -> None:
    if A.dtype is not None and A.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers, not {A.dtype.name}")


def _require_two_axes(A: Any, what: str) -> None:
    if A.ndim != 2:
        raise ValueError(f"{what} must be a matrix, with two axes, but has shape {A.shape}")
