"""The lasso and basis pursuit denoising, checked against cvxpy.

The peer gets b and the columns with norm 1, and its point is judged in our arithmetic.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from textwrap import shorten
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import norm as sparse_norm

from lpnet.core.arrays import Floats
from lpnet.core.errors import ignoring_warnings
from lpnet.verify.check import Check, compared, error_limit, peer_failed
from lpnet.verify.linear import PeerError
from lpnet.verify.recovery import for_peer

_PEER = "cvxpy (CLARABEL)"
# Clarabel's accuracy and options, in the order in which they are tried.
_ATTEMPTS: tuple[tuple[float, dict[str, Any]], ...] = (
    (1e-12, {}),
    (1e-12, {"equilibrate_enable": False}),
    (1e-9, {}),
    (1e-12, {"max_step_fraction": 0.8}),
)
_QUICK = 3e8  # rows times entries; a longer call gets a process of its own, for Ctrl-C's sake
_SAFE_SIZE = 1e-6  # of ‖b‖²; a smaller unit for the objective is more exact, but may fail
_CLOSE_FIT = 1e-12  # of ‖b‖², the least objective that the peer gets right to six digits
_ROUNDING = 1e-12  # of ‖b‖: smaller residuals are all alike
_VAST = 1e10  # of ‖b‖: a longer point may owe its fit to the rounding in A


def check_lasso(A: Any, b: Floats, costs: Floats, nonneg: bool, x: Floats, tol: float) -> Check:
    try:
        B, b, c, units, size = _scaled(A, b, costs)
        z, c = x / units, c / size

        def objective(v: Floats) -> float:
            return 0.5 * float(np.sum((B @ v - b) ** 2)) + float(c @ np.abs(v))

        ours = objective(z)

        def judged(unit: float, attempt: int) -> tuple[float, float]:
            v = _optimum(B, b, c, nonneg, None, unit, attempt)
            difference = (ours - (theirs := objective(v))) / (max(ours, theirs) + _CLOSE_FIT)
            if difference > error_limit(tol) and np.linalg.norm(v) > _VAST:
                raise PeerError("its point is too long for double precision")
            return theirs, difference

        sizes = [ours] if ours >= _SAFE_SIZE else [_SAFE_SIZE, ours]
        attempts = (partial(judged, u, k) for k, u in product(range(len(_ATTEMPTS)), sizes))
        theirs, difference = _lowest(attempts, tol)
    except PeerError as error:
        return peer_failed(_PEER, str(error), _negative(x, nonneg))
    return _verdict(theirs * size * size, difference, _negative(z, nonneg), tol)


def check_denoising(
    A: Any, b: Floats, weights: Floats, nonneg: bool, sigma: float, x: Floats | None, tol: float
) -> Check:
    """Without x, the claim is that none comes within `sigma` of b."""
    try:
        B, b, c, units, size = _scaled(A, b, weights)
        if x is None:
            unit = max((sigma / size) ** 2, _SAFE_SIZE)

            def fitted(attempt: int) -> tuple[float, float]:
                fit = _optimum(B, b, 0 * c, nonneg, None, unit, attempt)
                return size * float(np.linalg.norm(B @ fit - b)), 0.0

            least = _lowest((partial(fitted, k) for k in range(len(_ATTEMPTS))), tol)[0]
            agreed = least > sigma
            remark = "both say infeasible" if agreed else "infeasible, but not for the reference"
            remark += f", whose least residual is {least:.9g}"
            return Check(agreed, _PEER, math.nan, math.nan, math.nan, _remark=remark)
        z, sigma = x / units, sigma / size
        ours = float(c @ np.abs(z))

        def excess(v: Floats) -> float:
            return max(float(np.linalg.norm(B @ v - b)) - sigma - _ROUNDING, 0.0) / sigma

        def judged(attempt: int) -> tuple[float, float]:
            theirs = float(c @ np.abs(v := _optimum(B, b, c, nonneg, sigma, ours, attempt)))
            # Nothing is below 0, where an interior point leaves its accuracy.
            difference = (ours - theirs) / max(ours, theirs) if ours else 0.0
            # What a point gains by leaving the ball refutes nothing.
            if difference > error_limit(tol) and excess(v) > tol:
                raise PeerError(f"its residual exceeds sigma, by {excess(v):.1e}")
            return theirs, difference

        theirs, difference = _lowest((partial(judged, k) for k in range(len(_ATTEMPTS))), tol)
    except PeerError as error:
        return peer_failed(_PEER, str(error), math.nan)
    return _verdict(theirs * size, difference, max(excess(z), _negative(z, nonneg)), tol)


def _lowest(
    attempts: Iterable[Callable[[], tuple[float, float]]], tol: float
) -> tuple[float, float]:
    """The peer's best objective, and by how much ours is higher. It tries until it is as low."""
    found, failures = [], []
    for attempt in attempts:
        try:
            found.append(attempt())
        except PeerError as error:
            failures.append(error)
            continue
        if found[-1][1] >= -error_limit(tol):
            break
    if not found:
        raise failures[0]
    return min(found)


def _verdict(theirs: float, difference: float, feasibility: float, tol: float) -> Check:
    if difference < -error_limit(tol) and feasibility <= tol:
        return peer_failed(_PEER, f"its objective is higher, by {-difference:.1e}", feasibility)
    return compared(_PEER, theirs, abs(difference), feasibility, tol)


def _negative(x: Floats, nonneg: bool) -> float:
    return float(-x.min() / np.abs(x).max()) if nonneg and (x < 0).any() else 0.0


def _scaled(A: Any, b: Floats, costs: Floats) -> tuple[sp.csc_array, Floats, Floats, Floats, float]:
    """A, b and the costs of z = x / units, the units, and the norm of b."""
    B, size = sp.csc_array(for_peer(A), dtype=float), float(np.linalg.norm(b)) or 1.0
    norms = sparse_norm(B, axis=0) if B.nnz else np.zeros(B.shape[1])
    norms[norms == 0] = 1.0
    return B @ sp.diags_array(1 / norms), b / size, costs / norms, size / norms, size


def _optimum(
    B: sp.csc_array,
    b: Floats,
    c: Floats,
    nonneg: bool,
    sigma: float | None,
    typical: float,
    attempt: int,
) -> Floats:
    """The lasso's optimum, or with `sigma` that of denoising. `typical` sizes the objective."""
    if not (B.nnz and b.any()):
        return np.zeros(len(c))
    # A tiny column has a huge cost at norm 1. It gets a unit that costs the typical objective.
    typical = typical or 1.0
    units = typical / np.maximum(c, typical)
    posed = B @ sp.diags_array(units), b, c * units, nonneg, sigma, typical, attempt
    if min(B.shape) * B.nnz <= _QUICK:
        return units * _solve(*posed)
    from lpnet.cluster.processes import in_own_process

    try:
        return units * in_own_process(_solve, *posed)
    except OSError as error:
        raise PeerError(str(error)) from None


def _solve(
    B: sp.csc_array,
    b: Floats,
    c: Floats,
    nonneg: bool,
    sigma: float | None,
    typical: float,
    attempt: int,
) -> Floats:
    import cvxpy as cp

    # The residual is a variable of about norm 1, however close the fit.
    z, r, costly = cp.Variable(len(c), nonneg=nonneg), cp.Variable(len(b)), np.flatnonzero(c)
    objective = (c[costly] / typical) @ cp.abs(z[costly]) if len(costly) else cp.Constant(0)
    constraints = [B @ z + (math.sqrt(typical) if sigma is None else sigma) * r == b]
    if sigma is None:
        objective += 0.5 * cp.sum_squares(r)
    else:
        constraints.append(cp.norm(r) <= 1)
    problem, (accuracy, options) = (
        cp.Problem(cp.Minimize(objective), constraints),
        _ATTEMPTS[attempt],
    )
    options = options | dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
    try:
        with ignoring_warnings():
            problem.solve(solver="CLARABEL", **options)
    except cp.SolverError as error:
        raise PeerError(shorten(str(error), 80)) from None
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) or z.value is None:
        raise PeerError(f"it ended with status {problem.status}")
    return np.maximum(z.value, 0.0) if nonneg else z.value
