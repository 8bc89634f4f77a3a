"""The default for  min ½‖Az − b‖², z ≥ 0:  cheap sweeps while they converge fast, then exact steps.

| Method | For | Ends when |
|---|---|---|
| Coordinate descent | stored matrices | it slows down |
| Projected Newton | sparse matrices and operators | it stops making progress |
| The active set, on AᵀA | large arrays | AᵀA has lost too many digits |
| The active set, on QR | all, and at once for small ones | no column can improve the fit |

Projected Newton alternates z ← max(0, z + s Aᵀr) with a fit on the variables above 0, so it changes
many bounds at once (Moré and Toraldo, "On the solution of large quadratic programming problems with
bound constraints"). b and the columns have norm 1, so a change of units changes no method.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from lpnet.backends.recovery.lasso.active_set import ActiveSet
from lpnet.backends.recovery.lasso.iterate import Iterate
from lpnet.backends.recovery.lasso.problems import FLOOR
from lpnet.backends.recovery.lasso.working_set import WorkingSet
from lpnet.backends.recovery.matrix import ScaledMatrix, Subsystem
from lpnet.backends.recovery.nnls.active_set import active_set
from lpnet.backends.recovery.nnls.coordinates import leans, sweeps
from lpnet.backends.recovery.problems import NonnegativeLeastSquares, fit_residuals, norm
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Handover, Step, Steps, restored
from lpnet.linalg.operator import dot

Method: TypeAlias = Callable[[ScaledMatrix, Floats, float], Steps[Floats]]

_SMALL = 1e6  # the cost of a factorisation, below which nothing is gained by avoiding it
_LARGE = 1e8  # and that from which sweeps pay even on an array whose columns lean one way
# Entries and cost, below which a product for each column that enters is cheaper than AᵀA.
_CACHED, _WORTH_GRAM = 150_000, 1e7
_WHOLE = 200  # columns, whose whole Gram matrix costs less than choosing among them
_NEAR_ROUNDING = 1e-8  # the lasso's error, which is a cosine of 1e-13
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
    (m, n), entries, z = A.shape, A.entries, np.zeros(A.shape[1])
    work, is_array = m * min(m, n) ** 2, isinstance(entries, np.ndarray)
    is_large = entries is not None and work > _SMALL
    if is_large and not (is_array and work <= _LARGE and leans(entries)):
        yield Handover.to("nnls", "coordinate-descent")
        yield from sweeps(entries, A.column, b, z, tol)
    if not is_array and work > _SMALL:
        yield Handover.to("nnls", "projected-newton")
        yield from projected_newton(A, b, z, tol)
    yield Handover.to("nnls", "active-set")
    if is_array and (m * n > _CACHED or work > _WORTH_GRAM):
        yield from on_gram_matrix(A, b, z)
    yield from active_set(A, b)
    return None


def on_gram_matrix(A: ScaledMatrix, b: Floats, z: Floats) -> Steps[Floats]:
    """The lasso's active set without a penalty, from z or else from the best single column.

    It makes a claim only where the slopes are near rounding, since nearly dependent columns can
    hide a better fit behind small ones.
    """
    if not 0 < np.count_nonzero(z) < len(b):
        slopes, z = A.rmatvec(b), np.zeros(len(z))
        best = slopes.argmax()
        z[best] = max(slopes[best], 0.0)
        yield Step(1.0, 0.5 * (1 - z[best] ** 2), point=z.view)
    point, costs = Iterate(A, z, b - A.matvec(z), nonneg=True), np.zeros(len(z))
    working = WorkingSet(A)
    if len(z) <= _WHOLE:
        working.admit(np.arange(len(z)))
    for _ in ActiveSet(working).descend(point, costs, _NEAR_ROUNDING):
        yield Step(FLOOR * point.error(costs), 0.5 * point.distance**2, point=point.z.view)
    if point.error(costs) <= _NEAR_ROUNDING:
        yield Step(0.0, 0.5 * point.distance**2, 0, point.z.view, True, stage="active set")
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
