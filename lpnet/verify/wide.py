"""Basis pursuit on a Dask array too large for a peer, checked by duality in Dask's arithmetic."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from lpnet.cluster.blocks import client_of
from lpnet.core.arrays import Floats
from lpnet.core.program import Point
from lpnet.verify.check import Check, compared

_NAME = "duality, by Dask's own products"
_ROUNDING = 1e-10  # of a sum's terms, by which it may miss


def check_by_duality(
    A: Any, b: Floats, weights: Floats, nonneg: bool, answer: Point | Floats, tol: float
) -> Check:
    """`answer` is a point, or a ray that claims infeasibility.

    For any y with |Aᵀy| ≤ w, no solution costs less than bᵀy.
    """
    import dask

    x, y = answer if isinstance(answer, Point) else (np.zeros(len(weights)), answer)
    A = _as_floats(A)
    sizes = abs(A)
    sums = A @ x, sizes @ np.abs(x), A.T @ y, sizes.T @ np.abs(y), sizes.max(axis=1)
    activity, row_terms, priced, column_terms, row_largest = dask.compute(
        *sums, scheduler=client_of(A)
    )
    reward = priced if nonneg else np.abs(priced)
    if not isinstance(answer, Point):
        holds = bool((reward <= _ROUNDING * column_terms).all() and b @ y > 0)
        remark = "the ray proves infeasibility" if holds else "the ray proves nothing"
        return Check(holds, _NAME, math.nan, math.nan, math.nan, _remark=remark)
    noise = 1e-14 * row_largest * np.abs(x).max()
    feasibility = _worst(np.abs(activity - b) - noise, row_terms + np.abs(b))
    if nonneg:
        feasibility = max(feasibility, _worst(-x, np.abs(x).max()))
    objective, bound = float(weights @ np.abs(x)), float(b @ y)
    excess = _worst(reward - weights, np.where(weights > 0, weights, column_terms))
    error = max(abs(objective - bound) / objective, excess) if objective else 0.0
    return compared(_NAME, bound, error, feasibility, tol)


def computed(A: Any) -> Floats:
    """A small Dask array's entries."""
    return _as_floats(A).compute(scheduler=client_of(A))


def _as_floats(A: Any) -> Any:
    return A.map_blocks(_floats, meta=np.empty((0, 0)))


def _floats(chunk: Any) -> Floats:
    return np.asarray(chunk.toarray() if sp.issparse(chunk) else chunk, np.float64)


def _worst(errors: Floats, sizes: Floats | float) -> float:
    return float(np.divide(errors, sizes, out=np.zeros(len(errors)), where=errors > 0).max())
