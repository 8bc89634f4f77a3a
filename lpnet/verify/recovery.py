"""Basis pursuit checked against cvxpy or by duality, and NNLS against SciPy."""

import math
from typing import Any

import numpy as np
import scipy
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.sparse.linalg import norm as sparse_norm

from lpnet.cluster.blocks import client_of, dense_chunk
from lpnet.core.arrays import Floats, Matrix
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Outcome
from lpnet.core.remote import is_dask_array
from lpnet.linalg.matrix_free import written_out
from lpnet.verify.check import Check, compared, error_limit, peer_failed
from lpnet.verify.linear import PeerError, check_program

# Before SciPy 1.15, `nnls` works on the normal equations, and may cycle on dependent columns.
_FITTER = "nnls" if np.lib.NumpyVersion(scipy.__version__) >= "1.15.0" else "lsq_linear"
_MOST_ENTRIES = 1e7  # of a matrix that is written out for a peer
_MOST_GATHERED = 1e6  # entries of a Dask array, of which a peer makes dozens of copies
_MOST_FLOPS = 5e9  # for SciPy's dense active-set method
_DUALITY = "duality, by Dask's own products"  # the `reference` where no peer is asked
_RAY_SLACK = 1e-10  # of the terms of Aᵀy, by which a ray may miss Aᵀy ≤ 0


def check_pursuit(
    A: Matrix | LinearOperator,
    b: Floats,
    weights: Floats,
    nonneg: bool,
    outcome: Outcome[Point],
    tol: float,
) -> Check:
    """Compare with cvxpy's optimum of the linear program in x = u − v."""
    status, x = outcome.status, outcome.point and outcome.point.x
    if is_dask_array(A) and math.prod(A.shape) > _MOST_GATHERED:
        answer = outcome.point or outcome.ray
        assert answer is not None
        return check_by_duality(A, b, weights, nonneg, answer, tol)
    try:
        columns = sp.csc_array(for_peer(A))
    except PeerError as error:
        return peer_failed("cvxpy", str(error), math.nan)
    if not nonneg:
        columns, weights = sp.hstack((columns, -columns), format="csc"), np.tile(weights, 2)
        x = None if x is None else np.maximum(np.concatenate((x, -x)), 0.0)
    bounds = np.zeros(len(weights)), np.full(len(weights), np.inf)
    return check_program(LinearProgram(weights, columns, b, b, *bounds), status, x, tol)


def for_peer(A: Any) -> Matrix:
    """The entries of an operator or a Dask array, or a `PeerError` if they are too many."""
    if isinstance(A, np.ndarray) or sp.issparse(A):
        return A
    kind = "Dask array" if is_dask_array(A) else "operator"
    if math.prod(A.shape) > (_MOST_GATHERED if is_dask_array(A) else _MOST_ENTRIES):
        raise PeerError("a {} × {} {} is too large to write out".format(*A.shape, kind))
    return _as_floats(A).compute(scheduler=client_of(A)) if is_dask_array(A) else written_out(A)


def check_fit(A: Matrix | LinearOperator, b: Floats, x: Floats, tol: float) -> Check:
    """Compare with `scipy.optimize.nnls`, or with L-BFGS-B where that would take too long."""
    m, n = A.shape
    small = m * n <= _MOST_ENTRIES and m * n * min(m, n) <= _MOST_FLOPS
    name = f"scipy.optimize.{_FITTER}" if small else "scipy.optimize.minimize (L-BFGS-B)"
    size = float(np.linalg.norm(b)) or 1.0
    feasibility = float(np.maximum(-x, 0.0).max(initial=0.0) / (np.abs(x).max(initial=0.0) or 1.0))
    try:
        reference = size * (fit_by_scipy if small else _quasi_newton)(A, b / size)
    except RuntimeError as error:
        return peer_failed(name, str(error), feasibility)
    ours, theirs = (0.5 * float(np.sum(((A @ v - b) / size) ** 2)) for v in (x, reference))
    # An exact fit has no size of its own: its residual is compared down to 1e-12 ‖b‖.
    difference = (ours - theirs) / (max(ours, theirs) + 1e-18)
    if difference < -error_limit(tol) and not feasibility:
        return peer_failed(name, f"its objective is higher, by {-difference:.1e}", feasibility)
    return compared(name, theirs * size * size, abs(difference), feasibility, tol)


def fit_by_scipy(A: Matrix | LinearOperator, b: Floats) -> Floats:
    """The non-negative least-squares fit, by an active set."""
    from scipy.optimize import lsq_linear, nnls

    if not all(A.shape):
        return np.zeros(A.shape[1])
    dense = written_out(A) if isinstance(A, LinearOperator) else A
    dense = dense if isinstance(dense, np.ndarray) else dense.toarray()
    units = np.where(dense.any(axis=0), np.abs(dense).max(axis=0), 1.0)
    if _FITTER == "nnls":
        return nnls(dense / units, b, maxiter=30 * A.shape[1])[0] / units
    fit = lsq_linear(dense / units, b, (0, np.inf), "bvls", 1e-15, max_iter=30 * A.shape[1])
    return np.maximum(fit.x, 0.0) / units


def _quasi_newton(A: Matrix | LinearOperator, b: Floats) -> Floats:
    from scipy.optimize import Bounds, minimize

    operator, units = aslinearoperator(A), np.ones(A.shape[1])
    if not isinstance(A, LinearOperator):
        norms = np.linalg.norm(A, axis=0) if isinstance(A, np.ndarray) else sparse_norm(A, axis=0)
        units = np.where(norms > 0, norms, 1.0)

    def loss(z: Floats) -> tuple[float, Floats]:
        residual = operator.matvec(z / units) - b
        return 0.5 * float(residual @ residual), operator.rmatvec(residual) / units

    options = {"ftol": 0.0, "gtol": 1e-14, "maxiter": 5000}
    start, bounds = np.zeros(len(units)), Bounds(0.0, np.inf)
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    if found.status == 1:
        raise RuntimeError("it ran out of iterations")
    return found.x / units


def check_by_duality(
    A: Any, b: Floats, weights: Floats, nonneg: bool, answer: Point | Floats, tol: float
) -> Check:
    """Basis pursuit on a Dask array too large for a peer, in Dask's arithmetic and not ours.

    By weak duality, no solution costs less than bᵀy for any y with |Aᵀy| ≤ w. `answer` is a point,
    or a ray that claims infeasibility.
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
        holds = bool((reward <= _RAY_SLACK * column_terms).all() and b @ y > 0)
        remark = "the ray proves infeasibility" if holds else "the ray proves nothing"
        return Check(holds, _DUALITY, math.nan, math.nan, math.nan, _remark=remark)
    noise = 1e-14 * row_largest * np.abs(x).max()
    feasibility = _worst(np.abs(activity - b) - noise, row_terms + np.abs(b))
    if nonneg:
        feasibility = max(feasibility, _worst(-x, np.abs(x).max()))
    objective, bound = float(weights @ np.abs(x)), float(b @ y)
    excess = _worst(reward - weights, np.where(weights > 0, weights, column_terms))
    error = max(abs(objective - bound) / objective, excess) if objective else 0.0
    return compared(_DUALITY, bound, error, feasibility, tol)


def _as_floats(A: Any) -> Any:
    """A Dask array, with dense float64 chunks."""
    return A.map_blocks(lambda chunk: np.asarray(dense_chunk(chunk), float), meta=np.empty((0, 0)))


def _worst(errors: Floats, sizes: Floats | float) -> float:
    return float(np.divide(errors, sizes, out=np.zeros(len(errors)), where=errors > 0).max())
