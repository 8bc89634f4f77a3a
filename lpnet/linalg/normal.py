"""The normal equations of a Gauss–Newton step, by preconditioned conjugate gradients."""

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.deadline import checkpoint
from lpnet.core.jit import vector_kernel
from lpnet.linalg.operator import Gram


class NormalEquations:
    """(A diag(weights) Aᵀ + diag(damping)) d = f, factorised once for any number of f."""

    def __init__(self, A: Gram, weights: Floats, damping: Floats | float) -> None:
        self._A, self._weights, self._damping = A, weights, np.full(A.shape[0], damping)
        self._better = A.preconditioners(weights, self._damping)
        self._preconditioner = next(self._better)

    def solve(self, f: Floats, accuracy: float) -> tuple[Floats, Floats]:
        """d and Aᵀd, with a residual below `accuracy` times f if the operator can get there."""
        while True:
            d, pulled, reached = self._iterate(f, accuracy)
            better = None if reached else next(self._better, None)
            if better is None:
                return d, pulled
            self._preconditioner = better

    def _iterate(self, f: Floats, accuracy: float) -> tuple[Floats, Floats, bool]:
        A, (inverse, steps) = self._A, self._preconditioner
        d, pulled, residual = np.zeros(A.shape[0]), np.zeros(A.shape[1]), f.copy()
        left = dot(f, f)
        goal, search, last = accuracy**2 * left, d, 0.0
        for _ in range(steps):
            checkpoint()
            z = inverse(residual)
            size = dot(residual, z)
            if not size > 0:
                break
            search, last = z + size / last * search if last else z, size
            across, image = A.gram_product(self._weights, search)
            left = _advance(d, pulled, residual, search, across, image, self._damping, size)
            if not left > goal:
                break
        return d, pulled, left <= goal


@vector_kernel
def dot(u: Floats, v: Floats) -> float:
    """uᵀv without waking NumPy's BLAS threads, which would then compete with SciPy's."""
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


@vector_kernel
def _advance(
    d: Floats,
    pulled: Floats,
    residual: Floats,
    search: Floats,
    across: Floats,
    image: Floats,
    damping: Floats,
    size: float,
) -> float:
    """One step along `search`. Returns the squared residual, or NaN if there is no step."""
    curvature = 0.0
    for i in range(len(d)):
        image[i] += damping[i] * search[i]
        curvature += image[i] * search[i]
    if not curvature > 0.0:
        return np.nan
    step, left = size / curvature, 0.0
    for i in range(len(d)):
        d[i] += step * search[i]
        residual[i] -= step * image[i]
        left += residual[i] * residual[i]
    for j in range(len(pulled)):
        pulled[j] += step * across[j]
    return left
