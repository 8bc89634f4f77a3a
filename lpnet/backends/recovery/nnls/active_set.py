"""The active-set method for  min ½‖Az − b‖², z ≥ 0,  on a QR factorisation updated by columns.

Each step frees the variable with the steepest slope Aᵀ(b − Az), fits b by the free columns, and
walks towards that fit, fixing each variable that reaches 0 (Lawson and Hanson, "Solving Least
Squares Problems"). It never forms AᵀA, so it is exact where the columns are nearly dependent.
"""

import math

import numpy as np
from scipy.linalg import blas

from lpnet.backends.recovery.matrix import ScaledMatrix
from lpnet.backends.recovery.problems import norm
from lpnet.core.arrays import EPSILON, Floats
from lpnet.core.jit import vector_kernel
from lpnet.core.limits import checkpoint
from lpnet.core.protocol import Step, Steps
from lpnet.linalg.operator import dot

_DEPENDENT = 50 * EPSILON  # a column this near to the others' span adds nothing
_LARGEST_FACTOR = 1 << 27  # entries of Q: one gigabyte
_FIRST_ROOM = 32  # columns of Q, which then doubles


class _Factor:
    """B = QR for the columns that are in use, and b = Q fit + residual. Q and R are transposed."""

    def __init__(self, b: Floats) -> None:
        self.used: list[int] = []
        self.residual = b.copy()
        self._Q, self._R, self._fit = np.zeros((0, len(b))), np.zeros((0, 0)), np.zeros(0)

    def append(self, j: int, vector: Floats) -> bool:
        """Take in a column, unless it is dependent or would get a coefficient below 0."""
        k, size = len(self.used), norm(vector)
        coefficients = self._orthogonalise(vector) + self._orthogonalise(vector)
        length = norm(vector)
        if not (length > _DEPENDENT * size and (gain := dot(vector, self.residual) / length) > 0):
            return False
        if k == len(self._fit):
            more = min(max(k, _FIRST_ROOM), len(vector) - k)
            self._Q = np.pad(self._Q, ((0, more), (0, 0)))
            self._R, self._fit = np.pad(self._R, (0, more)), np.pad(self._fit, (0, more))
        self._Q[k], self._R[k, :k], self._R[k, k] = vector / length, coefficients, length
        self._fit[k] = gain
        self.residual -= gain * self._Q[k]
        self.used.append(j)
        # What rounding leaves of the residual within the span would drown the small slopes.
        self._fit[: k + 1] += self._orthogonalise(self.residual)
        return True

    def remove(self, place: int) -> None:
        _remove(self._Q, self._R, self._fit, self.residual, place, len(self.used))
        del self.used[place]

    def solution(self) -> Floats:
        z = self._fit[: len(self.used)].copy()
        _substitute(self._R, z)
        return z

    def _orthogonalise(self, vector: Floats) -> Floats:
        """Take Q's span out of `vector`, in place, and return its coordinates there."""
        if not self.used:
            return np.zeros(0)
        Q = self._Q[: len(self.used)].T
        coefficients = blas.dgemv(1.0, Q, vector, trans=1)
        blas.dgemv(-1.0, Q, coefficients, 1.0, vector, overwrite_y=1)
        return coefficients


def active_set(A: ScaledMatrix, b: Floats, tol: float) -> Steps[Floats]:
    """Add the steepest column, then drop those that its fit drives to 0, until none is steep."""
    (m, n), factor, z = A.shape, _Factor(b), np.zeros(A.shape[1])
    distance, level = norm(b), 0
    # In exact arithmetic each step goes down, so only rounding can keep it level for long.
    while level < 20 and len(factor.used) < min(m, _LARGEST_FACTOR // m):
        descent = A.rmatvec(factor.residual)
        descent[factor.used] = 0.0
        steepest = _enter(A, factor, descent, distance) if distance > 2 * EPSILON else 0.0
        if not steepest:
            break
        z = _feasible_fit(factor, z[factor.used], n)
        last, distance = distance, norm(factor.residual)
        level = 0 if distance < last else level + 1
        yield Step(steepest / last, 0.5 * distance**2, point=z.view)
    yield Step(0.0, 0.5 * distance**2, 0, z.view, converged=True, stage="active set")
    return None


def _enter(A: ScaledMatrix, factor: _Factor, descent: Floats, distance: float) -> float:
    """Append the steepest column that the factor takes. Returns its slope, or 0 for none."""
    while descent[j := int(descent.argmax())] > 2 * EPSILON * distance:
        checkpoint()
        if factor.append(j, A.vector(j)):
            return float(descent[j])
        descent[j] = 0.0
    return 0.0


def _feasible_fit(factor: _Factor, values: Floats, n: int) -> Floats:
    """Go from `values` towards the fit, dropping each column that reaches 0 on the way."""
    while len(below := np.flatnonzero((target := factor.solution()) <= 0)):
        checkpoint()
        reach = values[below] / (values[below] - target[below] + math.ulp(0.0))
        first = int(below[reach.argmin()])
        values = np.delete(np.maximum(values + reach.min() * (target - values), 0.0), first)
        factor.remove(first)
    z = np.zeros(n)
    z[factor.used] = target
    return z


@vector_kernel
def _substitute(R: Floats, z: Floats) -> None:
    for k in range(len(z) - 1, -1, -1):
        value = z[k] = z[k] / R[k, k]
        for i in range(k):
            z[i] -= value * R[k, i]


@vector_kernel
def _remove(Q: Floats, R: Floats, fit: Floats, residual: Floats, place: int, count: int) -> None:
    """Close the gap in R, and make it triangular again by Givens rotations."""
    for k in range(place, count - 1):
        for i in range(k + 2):
            R[k, i] = R[k + 1, i]
    for k in range(place, count - 1):
        length = math.hypot(R[k, k], R[k, k + 1])
        c, s = R[k, k] / length, R[k, k + 1] / length
        for j in range(k, count - 1):
            R[j, k], R[j, k + 1] = c * R[j, k] + s * R[j, k + 1], c * R[j, k + 1] - s * R[j, k]
        upper, lower = Q[k], Q[k + 1]
        for i in range(len(residual)):
            upper[i], lower[i] = c * upper[i] + s * lower[i], c * lower[i] - s * upper[i]
        fit[k], fit[k + 1] = c * fit[k] + s * fit[k + 1], c * fit[k + 1] - s * fit[k]
    for i in range(len(residual)):
        residual[i] += fit[count - 1] * Q[count - 1, i]
