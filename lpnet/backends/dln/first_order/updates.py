"""The updates x ← x ∘ φ(α g) of both papers, their step rules' sums, and their directions.

| Update | φ(s) |
|---|---|
| `mirror` | exp(−s) |
| `gd`, `hadamard` | (1 − s/2)², which is gradient descent on u = √x |
| `hadamard+` | 1 − s + s² |

The network's limit depends on its start alone, as long as log x moves by Aᵀd for some d. So d may
be any mix of past residuals. `Momentum` takes that of limited-memory BFGS on the dual (Nocedal,
"Updating quasi-Newton matrices with limited storage").
"""

import math

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.jit import subroutine, vector_kernel
from lpnet.linalg.elementary import exp

MIRROR, HADAMARD, HADAMARD_PLUS = range(3)

# Algorithm 1 with step η is Hadamard descent with step α = 4η.
UPDATES = {"gd": HADAMARD, "mirror": MIRROR, "hadamard": HADAMARD, "hadamard+": HADAMARD_PLUS}

SAFE_REACH = 1.0
"""Rule 2.4's bound on α‖g‖∞, which keeps u between ½ and 1½ times its last value."""

POLYAK_REACH = 1.79
"""The bound on α‖g‖∞ in Polyak's step: up to here, eᵗ ≤ 1 + t + t²."""

# Weights shrink no further than this. Zero could never grow again, and subnormal numbers make a
# product with A many times slower.
_SMALLEST = 1e-200
_LARGEST_EXPONENT = 700.0  # just short of overflow
_DEPTH = 20  # steps remembered: more give better directions, at 4m flops each


@subroutine
def bounded_exp(z: float) -> float:
    z = z if z < _LARGEST_EXPONENT else _LARGEST_EXPONENT
    return exp(z if z > -_LARGEST_EXPONENT else -_LARGEST_EXPONENT)


@subroutine
def updated(x: float, s: float, update: int) -> float:
    """x φ(s), for s = α g."""
    if update == MIRROR:
        new = x * bounded_exp(-s)
    elif update == HADAMARD:
        new = x * ((1.0 - 0.5 * s) * (1.0 - 0.5 * s))
    else:
        new = x * (1.0 - s + s * s)
    least = x if x < _SMALLEST else _SMALLEST
    return least if new < least else new


@vector_kernel
def multiply(x: Floats, gradient: Floats, step: float, update: int, out: Floats) -> None:
    for j in range(len(x)):
        out[j] = updated(x[j], step * gradient[j], update)


@vector_kernel
def gradient_sizes(x: Floats, gradient: Floats) -> tuple[float, float]:
    """‖g‖∞, and Σ x (g / ‖g‖∞)², which cannot overflow where Σ x g² would."""
    largest = weighted = 0.0
    for j in range(len(x)):
        largest = largest if largest > abs(gradient[j]) else abs(gradient[j])
    if largest > 0.0:
        for j in range(len(x)):
            share = gradient[j] / largest
            weighted += x[j] * (share * share)
    return largest, weighted


@vector_kernel
def divergence(x: Floats, new: Floats) -> float:
    """The entropy's Bregman distance Σ x log(x / new) − x + new, accurate for tiny moves too."""
    total = 0.0
    for j in range(len(x)):
        if x[j] > 0.0:
            change = (new[j] - x[j]) / x[j]
            if abs(change) < 1e-3:
                total += x[j] * change * change * (0.5 - change * (1 / 3 - 0.25 * change))
            else:
                total += x[j] * (change - math.log1p(change))
    return total


class Momentum:
    def __init__(self, rows: int) -> None:
        self._moves, self._changes = np.zeros((2, _DEPTH, rows))
        self._work = np.zeros((2, _DEPTH))  # 1 / curvature, and the share, of each step
        self._count = 0

    def forget(self) -> None:
        self._count = 0

    def direction(self, residual: Floats, scale: Floats) -> Floats:
        out = np.empty(len(residual))
        _mix(self._moves, self._changes, self._work, self._count, residual, scale, out)
        return out

    def record(self, step: float, direction: Floats, before: Floats, after: Floats) -> None:
        """Remember a step, with the residuals before and after it."""
        self._count += _record(
            self._moves, self._changes, self._work, self._count, step, direction, before, after
        )


@vector_kernel
def _record(
    moves: Floats,
    changes: Floats,
    work: Floats,
    count: int,
    step: float,
    direction: Floats,
    before: Floats,
    after: Floats,
) -> bool:
    curvature = 0.0
    for i in range(len(direction)):
        curvature += step * direction[i] * (before[i] - after[i])
    if not curvature > 1e-200:
        return False
    slot = count % len(moves)
    for i in range(len(direction)):
        moves[slot, i] = step * direction[i]
        changes[slot, i] = before[i] - after[i]
    work[0, slot] = 1.0 / curvature
    return True


@vector_kernel
def _mix(
    moves: Floats,
    changes: Floats,
    work: Floats,
    count: int,
    residual: Floats,
    scale: Floats,
    out: Floats,
) -> None:
    """The two-loop recursion, around the diagonal `scale` fitted to the last step."""
    depth, m = moves.shape
    oldest = count - depth if count > depth else 0
    for i in range(m):
        out[i] = residual[i]
    for k in range(count - 1, oldest - 1, -1):
        slot, share = k % depth, 0.0
        for i in range(m):
            share += moves[slot, i] * out[i]
        share *= work[0, slot]
        work[1, slot] = share
        for i in range(m):
            out[i] -= share * changes[slot, i]
    fit = 1.0
    if count:
        slot, size = (count - 1) % depth, 0.0
        for i in range(m):
            size += changes[slot, i] * changes[slot, i] * scale[i]
        fit = 1.0 / (work[0, slot] * size)
    for i in range(m):
        out[i] *= fit * scale[i]
    for k in range(oldest, count):
        slot, share = k % depth, 0.0
        for i in range(m):
            share += changes[slot, i] * out[i]
        share = work[1, slot] - share * work[0, slot]
        for i in range(m):
            out[i] += share * moves[slot, i]
