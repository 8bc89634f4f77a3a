"""The default for  min ½‖Az − b‖², z ≥ 0:  cheap sweeps while they converge fast, then exact steps.

| Method | For | Ends when |
|---|---|---|
| Coordinate descent | stored matrices | it slows down |
| Projected Newton | sparse matrices and operators | it stops making progress |
| The active set | all, and at once for small ones | no column can improve the fit |

Projected Newton alternates z ← max(0, z + s Aᵀr) with a fit on the variables above 0, so it changes
many bounds at once (Moré and Toraldo, "On the solution of large quadratic programming problems with
bound constraints"). b and the columns have norm 1, so a change of units changes no method.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from lpnet.backends.recovery.matrix import ScaledMatrix, Subsystem
from lpnet.backends.recovery.nnls.active_set import active_set
from lpnet.backends.recovery.nnls.coordinates import sweeps
from lpnet.backends.recovery.problems import NonnegativeLeastSquares, fit_residuals, norm
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Handover, Step, Steps, restored
from lpnet.linalg.operator import dot

Method: TypeAlias = Callable[[ScaledMatrix, Floats, float], Steps[Floats]]

_SMALL = 1e6  # the cost of a factorisation, below which nothing is gained by avoiding it
_FORCING = 0.03  # of the present slope, at which conjugate gradients stop
_PATIENCE = 40  # steps without halving the error
_HALVINGS = 30  # of a step, before it stops at the first bound
_FEW = 1500  # free columns; more are factorised only once conjugate gradients have fallen short


def in_user_units(
    method: Method, problem: NonnegativeLeastSquares, A: ScaledMatrix, tol: float
) -> Steps[Floats]:
    size = norm(problem.b)
    if size == 0 or not len(A.column):
        yield Step(0.0, 0.5 * size * size, 0, problem.start, converged=True)
        return None

    for step in restored(method(A, problem.b / size, tol), lambda z: z * A.column * size):
        step.objective *= size * size
        yield step
    return None


def minimise(A: ScaledMatrix, b: Floats, tol: float) -> Steps[Floats]:
    m, n = A.shape
    if m * min(m, n) ** 2 > _SMALL:
        z = np.zeros(n)
        if A.entries is not None:
            yield Handover.to("nnls", "coordinate-descent")
            yield from sweeps(A.entries, A.column, b, z, tol)
        if not isinstance(A.entries, np.ndarray):
            yield Handover.to("nnls", "projected-newton")
            yield from projected_newton(A, b, z, tol)
    yield Handover.to("nnls", "active-set")
    yield from active_set(A, b, tol)
    return None


def projected_newton(A: ScaledMatrix, b: Floats, z: Floats, tol: float) -> Steps[Floats]:
    """Alternate a projected gradient step, which frees variables, with a fit on those above 0."""
    best, idle, settled = math.inf, 0, False
    may_factorise, should_factorise = A.entries is not None, int(np.count_nonzero(z)) <= _FEW
    while idle < _PATIENCE:
        residual = b - A.matvec(z)
        descent = A.rmatvec(residual)
        error = max(fit_residuals(z, -descent, norm(residual), A.source.rounding))
        yield Step(
            error, 0.5 * dot(residual, residual), point=z.copy().view, converged=error <= tol
        )
        best, idle = (error, 0) if error < 0.5 * best else (best, idle + 1)

        # Freeing variables before the last ones have settled makes the steps zigzag.
        if settled or not z.any():
            descent[(z == 0) & (descent < 0)] = 0.0
            image = A.matvec(descent)
            if not (curvature := dot(image, image)) > 0:
                break
            z, residual, _ = _search(A, z, residual, dot(descent, descent) / curvature * descent)
        free = np.flatnonzero(z)
        subsystem = Subsystem(A, free)
        if may_factorise and should_factorise:
            may_factorise = subsystem.factorise()
        direct = may_factorise and should_factorise
        floor = (1e-6 if direct else _FORCING) * norm(subsystem.rmatvec(residual))
        direction = np.zeros(len(z))
        direction[free], left = subsystem.solve(residual, floor=max(floor, 1e-17))
        should_factorise = should_factorise or norm(subsystem.rmatvec(left)) > 2 * floor
        z, _, settled = _search(A, z, residual, direction)
    return None


def _search(
    A: ScaledMatrix, z: Floats, residual: Floats, direction: Floats
) -> tuple[Floats, Floats, bool]:
    """A lower point on the path max(0, z + t d), its residual, and whether t = 1 was taken."""
    falling = (direction < 0) & (z > 0)
    reach = np.full(len(z), np.inf)
    reach[falling] = z[falling] / -direction[falling]
    first, length = min(reach.min(initial=1.0), 1.0), 1.0
    for attempt in range(_HALVINGS + 1):
        moved = np.where(reach > length, np.maximum(z + length * direction, 0.0), 0.0)
        image = A.matvec(moved - z)
        # Up to the first bound the path is straight, and so goes down.
        if length <= first or dot(image, image) < 1.9 * dot(image, residual):
            break
        length = max(0.5 * length, first) if attempt < _HALVINGS - 1 else first
    return moved, residual - image, length == 1.0
