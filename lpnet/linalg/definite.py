"""The inverse of a dense, positive definite matrix, by Cholesky's factorisation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from lpnet.core.arrays import Floats
from lpnet.core.limits import checkpoint
from lpnet.linalg.operator import RIDGE, Inverse

_ONE_CALL = 3000  # a larger matrix goes panel by panel, so that a solve can stop in between
_PANEL = 256  # columns: wider is faster, but longer between two looks at the clock
_LEAST_SINGLE_PIVOT = 3e-5  # of its diagonal entry; below, single precision has lost it


def factorised(gram: Floats, diagonal: Floats, ridge: float = RIDGE) -> Inverse:
    """Factorise gram + diag(diagonal), with more of a ridge for as long as rounding defeats it.

    `gram` is in Fortran order. Only its lower triangle is read, and its diagonal is overwritten.
    """
    on_diagonal = gram.T.reshape(-1)[:: len(gram) + 1]
    own = on_diagonal.copy()
    while True:
        on_diagonal[:] = diagonal + (1 + ridge) * own
        factor, failed = _cholesky(gram, overwrite=False)
        if not failed or ridge > 1:
            return lambda f: blas.dtrsv(factor, blas.dtrsv(factor, f, lower=1), lower=1, trans=1)
        ridge = max(100 * ridge, 1e-15)


def factorised_in_single(gram: NDArray[np.float32], diagonal: Floats) -> Inverse | None:
    """The same in half the time and in place, or None if the matrix is too ill-conditioned."""
    on_diagonal = gram.T.reshape(-1)[:: len(gram) + 1]
    on_diagonal += diagonal
    least = np.sqrt(_LEAST_SINGLE_PIVOT * on_diagonal)
    factor, failed = _cholesky(gram, overwrite=True)
    if failed or not np.all(factor.diagonal() > least):
        return None

    def inverse(f: Floats) -> Floats:
        size = np.abs(f).max() or 1.0
        half = blas.strsv(factor, f / size, lower=1)
        return size * blas.strsv(factor, half, lower=1, trans=1).astype(np.float64)

    return inverse


def _cholesky(matrix: NDArray[Any], overwrite: bool) -> tuple[NDArray[Any], int]:
    """The lower factor, and whether a pivot was not positive."""
    single = matrix.dtype == np.float32
    potrf, trsm = (lapack.spotrf, blas.strsm) if single else (lapack.dpotrf, blas.dtrsm)
    if len(matrix) <= _ONE_CALL:
        return potrf(matrix, lower=1, clean=0, overwrite_a=overwrite)
    L = matrix if overwrite else matrix.copy("F")
    for begin in range(0, len(L), _PANEL):
        checkpoint()
        end = begin + _PANEL
        panel = L[begin:, begin:end] - (L[begin:end, :begin] @ L[begin:, :begin].T).T
        corner, failed = potrf(panel[:_PANEL], lower=1)
        if failed:
            return L, failed
        L[begin:end, begin:end] = corner
        if end < len(L):
            L[end:, begin:end] = trsm(1.0, corner, panel[_PANEL:], side=1, lower=1, trans_a=1)
    return L, 0
