"""Projected Newton steps, which change many bounds at once, for sparse matrices and operators."""

import math

import numpy as np

from lpnet.backends.nnls.scaled import ScaledMatrix
from lpnet.backends.nnls.subsystem import Subsystem
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Step, Steps
from lpnet.core.recovery import fit_residuals, norm
from lpnet.linalg.normal import dot

_FORCING = 0.03  # of the present slope, at which conjugate gradients stop
_PATIENCE = 40  # steps without halving the error
_HALVINGS = 30
_FEW = 1500  # free columns; more are factorised only once conjugate gradients have fallen short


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
