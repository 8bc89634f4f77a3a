"""The active-set method for  min ½‖Az − b‖², z ≥ 0,  on a QR factorisation updated by columns.

Each step frees the variable with the steepest slope Aᵀ(b − Az), fits b by the free columns, and
walks towards that fit, fixing each variable that reaches 0 (Lawson and Hanson, "Solving Least
Squares Problems"). It never forms AᵀA, so it is exact where the columns are nearly dependent.
"""

import math

import numpy as np

from lpnet.backends.recovery.matrix import ScaledMatrix
from lpnet.backends.recovery.problems import norm
from lpnet.core.arrays import EPSILON, Floats, Indices
from lpnet.core.jit import subroutine, vector_kernel
from lpnet.core.limits import checkpoint
from lpnet.core.protocol import Step, Steps

_DEPENDENT = 50 * EPSILON  # a column this near to the others' span adds nothing
_FLAT = 2 * EPSILON  # a slope, as a share of the residual, or a residual, that is only rounding
_LARGEST_FACTOR = 1 << 27  # entries of Q: one gigabyte
_FIRST_FACTOR = 1 << 16  # entries of Q, which then doubles
_WORK = 2e8  # multiplications, after which the kernel returns to where the clock is seen
_PIVOTS = 500  # and columns taken in, which only rounding can make so many
_LEVEL = 20  # columns in a row that may enter without a gain


class _Factor:
    """B = QR for the first `count` columns in `used`, and b = Q fit + residual.

    Q and R are transposed.
    """

    def __init__(self, b: Floats, n: int) -> None:
        m = len(b)
        self.z, self.residual, self.count = np.zeros(n), b.copy(), 0
        self.most = min(m, n, _LARGEST_FACTOR // m)
        room = min(self.most, _FIRST_FACTOR // m + 1)
        self._Q, self._R = np.empty((room, m)), np.empty((room, room))
        self._fit, self._used = np.empty(self.most), np.empty(self.most, np.int64)
        self._scratch = np.empty((2, max(self.most, n)))

    def enter(self, columns: Floats, scale: Floats, first: int, pivots: int) -> tuple[int, float]:
        """Take in the steepest rows of diag(scale) `columns`, which are A's from `first` on.

        Returns how many have entered, and the slope of the last.
        """
        if self.count == len(self._Q):
            more = min(self.count, self.most - self.count)
            self._Q, self._R = np.pad(self._Q, ((0, more), (0, 0))), np.pad(self._R, (0, more))
        self.count, entered, slope = _pivot(
            columns, scale, first, pivots, self._Q, self._R, self._fit, self._used, self.count,
            self.z, self.residual, self._scratch,
        )  # fmt: skip
        return entered, slope


def active_set(A: ScaledMatrix, b: Floats) -> Steps[Floats]:
    """Add the steepest column, then drop those that its fit drives to 0, until none is steep."""
    factor, entries = _Factor(b, A.shape[1]), A.entries
    distance, level, pivots = norm(b), 0, 1
    # In exact arithmetic each step goes down, so only rounding can keep it level for long.
    while level < _LEVEL and factor.count < factor.most and distance > _FLAT:
        if isinstance(entries, np.ndarray) and entries.flags.f_contiguous and A.row is None:
            entered, slope = factor.enter(entries.T, A.column, 0, pivots)
            pivots = min(int(_WORK / entries.size) + 1, _PIVOTS)
        else:
            entered, slope = _enter_by_products(A, factor, distance)
        if not entered:
            break
        last, distance = distance, norm(factor.residual)
        level = 0 if distance < last else level + entered
        yield Step(slope / last, 0.5 * distance**2, point=factor.z.copy().view)
    yield Step(0.0, 0.5 * distance**2, 0, factor.z.view, converged=True, stage="active set")
    return None


def _enter_by_products(A: ScaledMatrix, factor: _Factor, distance: float) -> tuple[int, float]:
    descent = np.where(factor.z > 0, 0.0, A.rmatvec(factor.residual))
    while descent[j := int(descent.argmax())] > _FLAT * distance:
        checkpoint()
        if (found := factor.enter(A.vector(j)[None], np.ones(1), j, 1))[0]:
            return found
        descent[j] = 0.0
    return 0, 0.0


@subroutine
def _dot(u: Floats, v: Floats) -> float:
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


@subroutine
def _orthogonalise(Q: Floats, count: int, vector: Floats, coordinates: Floats) -> None:
    """Take the span of Q's first rows out of `vector`, and add its coordinates there."""
    for k in range(count):
        row = Q[k]
        share = _dot(row, vector)
        coordinates[k] += share
        for i in range(len(vector)):
            vector[i] -= share * row[i]


@subroutine
def _append(Q: Floats, R: Floats, fit: Floats, residual: Floats, k: int) -> bool:
    """Take in the column in Q[k], unless it is dependent or would get a coefficient below 0."""
    vector = Q[k]
    size = math.sqrt(_dot(vector, vector))
    for i in range(k):
        R[k, i] = 0.0
    for _ in range(2):
        _orthogonalise(Q, k, vector, R[k])
    length = math.sqrt(_dot(vector, vector))
    if not (length > _DEPENDENT * size and _dot(vector, residual) > 0.0):
        return False
    for i in range(len(vector)):
        vector[i] /= length
    R[k, k], fit[k] = length, 0.0
    # Against all of Q: what rounding leaves within the span would drown the small slopes.
    _orthogonalise(Q[k:], 1, residual, fit[k:])
    _orthogonalise(Q, k + 1, residual, fit)
    return True


@vector_kernel
def _pivot(
    columns: Floats,
    scale: Floats,
    first: int,
    pivots: int,
    Q: Floats,
    R: Floats,
    fit: Floats,
    used: Indices,
    count: int,
    z: Floats,
    residual: Floats,
    scratch: Floats,
) -> tuple[int, int, float]:
    """Returns the columns in use, those that have entered, and the slope of the last."""
    descent, target = scratch[0], scratch[1]
    entered, slope = 0, 0.0
    while entered < pivots and count < len(Q):
        distance = math.sqrt(_dot(residual, residual))
        for j in range(len(columns)):
            descent[j] = 0.0 if z[first + j] > 0.0 else scale[j] * _dot(columns[j], residual)
        while True:
            best = 0
            for j in range(len(columns)):
                best = j if descent[j] > descent[best] else best
            if not (descent[best] > _FLAT * distance and distance > _FLAT):
                return count, entered, slope
            for i in range(len(residual)):
                Q[count, i] = scale[best] * columns[best, i]
            if _append(Q, R, fit, residual, count):
                break
            descent[best] = 0.0
        used[count], slope = first + best, descent[best]
        count, entered = count + 1, entered + 1

        # Go towards the fit, and drop each column that reaches 0 on the way.
        while True:
            for k in range(count):
                target[k] = fit[k]
            for k in range(count - 1, -1, -1):
                value = target[k] = target[k] / R[k, k]
                for i in range(k):
                    target[i] -= value * R[k, i]
            reach, leaving = 1.0, -1
            for k in range(count):
                here = z[used[k]]
                if target[k] <= 0.0 and here <= reach * (here - target[k]):
                    reach, leaving = here / (here - target[k] + 1e-300), k
            for k in range(count):
                here = z[used[k]]
                z[used[k]] = target[k] if leaving < 0 else max(here + reach * (target[k] - here), 0)
            if leaving < 0:
                break
            z[used[leaving]] = 0.0
            for k in range(leaving, count - 1):
                used[k] = used[k + 1]
            _remove(Q, R, fit, residual, leaving, count)
            count -= 1
    return count, entered, slope


@subroutine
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
