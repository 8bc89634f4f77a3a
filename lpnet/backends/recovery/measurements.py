"""The user's A and b as real data of our own. Complex ones become their real parts, above the
imaginary ones: for real x, that changes neither Ax = b nor ‖Ax − b‖.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator

from lpnet.core.arrays import Floats
from lpnet.core.inputs import is_labelled, real_array, unlabelled
from lpnet.core.limits import MOST_ENTRIES
from lpnet.core.matrices import lazy_or_real_matrix, real_matrix, real_vector
from lpnet.core.remote import is_dask_array


def is_complex(value: Any) -> bool:
    if is_labelled(value) and value.ndim == 2:
        return any(dtype.kind == "c" for dtype in set(value.dtypes))
    try:
        dtype = value.dtype if hasattr(value, "dtype") else np.asarray(value).dtype
    except ValueError:  # a ragged list, which its conversion will report
        return False
    return getattr(dtype, "kind", None) == "c"


def own_vector(b: Any, rows: int, split: bool) -> Floats:
    """A real copy of b, for a matrix with so many real rows."""
    if not split:
        return real_vector(b, "b", rows, "row of A")
    return np.concatenate(
        [real_vector(part, "b", rows // 2, "row of A") for part in _parts(b, "b")]
    )


def own_matrix(A: Any, split: bool, compact: bool) -> Any:
    """A real, checked copy of a stored A, or an operator as it is.

    If `compact`, an array keeps its order and stays in float32. Otherwise it suits every kernel.
    """
    if isinstance(A, LinearOperator):
        return A if split else real_matrix(A, "A")
    A = unlabelled(A)
    if not split:
        return _own_real(A, compact, copy=True)
    parts = [_own_real(part, compact, copy=False) for part in _parts(A, "A")]
    if sp.issparse(parts[0]):
        return real_matrix(sp.vstack(parts, format="csc"), "A", copy=False)
    return np.concatenate(parts)


def as_real(A: Any, split: bool) -> Any:
    """What `own_matrix` returned, with an operator's complex products split."""
    if not (split and isinstance(A, LinearOperator)):
        return A
    m, n = A.shape

    def matvec(x: Floats) -> Floats:
        product = A.matvec(x.ravel())
        return np.concatenate((product.real, product.imag))

    def rmatvec(y: Floats) -> Floats:
        return A.rmatvec(joined(y.ravel()) if is_complex(A) else y.ravel()[:m]).real

    return LinearOperator((2 * m, n), matvec, rmatvec, dtype=np.float64)


def joined(y: Floats) -> Any:
    """The complex vector whose real parts are the first half of y."""
    return y[: len(y) // 2] + 1j * y[len(y) // 2 :]


def _parts(value: Any, what: str) -> tuple[Any, Any]:
    if not (sp.issparse(value) or is_dask_array(value) or np.ma.isMaskedArray(value)):
        value = np.asarray(value) if is_complex(value) else real_array(value, what)
    return value.real, value.imag


def _own_real(A: Any, compact: bool, copy: bool) -> Any:
    if compact and type(A) is np.ndarray and A.ndim == 2 and A.dtype.kind in "biuf":
        is_single = A.dtype == np.float32
        own = A.astype(np.float32 if is_single else np.float64, order="K")
        flat, square = own.ravel("K"), blas.sdot if is_single else blas.ddot
        # One fast pass vouches for all the entries. If it cannot, the slow way finds the bad one.
        if 0 < own.size <= MOST_ENTRIES and math.isfinite(square(flat, flat)):
            return own
    return lazy_or_real_matrix(A, "A", copy=copy)
