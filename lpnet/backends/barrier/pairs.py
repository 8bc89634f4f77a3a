"""The complementary pairs of an interior point, and the passes over them that a step makes.

Each finite bound has a distance s = sign · (x − bound) and a multiplier z, both positive. Pair j
belongs to variable j, with sign 0 if that has no bound; the upper bounds of boxed variables follow.
A step towards products s ∘ z + target has

    Δs = sign · Δx + (sign · (x − bound) − s),    Δz = (target − z ∘ Δs) / s.
"""

import math

import numpy as np

from lpnet.backends.barrier.tuning import (
    FAR,
    FARTHEST,
    FREE,
    NEAREST,
    OUTLYING,
    PROXIMAL,
    SHIFT,
    SHORT,
)
from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, scalar_loop, vector_kernel

# The rows of the table of pairs. Two directions have (Δs, Δz) in DIRECTIONS[0] and [1].
SIGN, BOUND, S, Z, OFF, INVERSE, TARGET = range(7)
DIRECTIONS, ROWS = (7, 9), 11


@vector_kernel
def linearise(
    pairs: Floats,
    boxed: Indices,
    x: Floats,
    reduced: Floats,
    moves: Floats,
    proximal: float,
    mu: float,
    weights: Floats,
    residual: Floats,
) -> tuple[float, float, float]:
    """The weights 1 / (Σ z/s + ρ), the dual residual c − Aᵀy − Σ sign · z, and the predictor's
    target. Returns sᵀz, and the norms of the residuals of the bounds and of the columns."""
    n, total, off, dual = len(x), 0.0, 0.0, 0.0
    free = FREE * (mu if mu < 1.0 else 1.0) + PROXIMAL
    for j in range(n):
        sign, s, z = pairs[SIGN, j], pairs[S, j], pairs[Z, j]
        pairs[OFF, j] = sign * (x[j] - pairs[BOUND, j] - sign * s)
        pairs[INVERSE, j], pairs[TARGET, j] = 1.0 / s, -s * z
        weights[j] = z * pairs[INVERSE, j] if sign != 0.0 else free / (1.0 + x[j] * x[j])
        residual[j] = (reduced[j] - sign * z) * moves[j]
    for k in range(len(boxed)):
        scalar_loop()
        j, s, z = boxed[k], pairs[S, n + k], pairs[Z, n + k]
        pairs[OFF, n + k] = pairs[BOUND, n + k] - x[j] - s
        pairs[INVERSE, n + k], pairs[TARGET, n + k] = 1.0 / s, -s * z
        weights[j] += z * pairs[INVERSE, n + k]
        residual[j] += z
    for j in range(n):
        weights[j] = moves[j] / (weights[j] + proximal)
        dual += residual[j] * residual[j]
    for k in range(pairs.shape[1]):
        total -= pairs[TARGET, k]
        off += pairs[OFF, k] * pairs[OFF, k]
    return total, math.sqrt(off), math.sqrt(dual)


@vector_kernel
def push(pairs: Floats, boxed: Indices, residual: Floats, h: Floats) -> None:
    """The force h in Δx / w − AᵀΔy = h."""
    n = len(h)
    for j in range(n):
        pull = (pairs[TARGET, j] - pairs[Z, j] * pairs[OFF, j]) * pairs[INVERSE, j]
        h[j] = pairs[SIGN, j] * pull - residual[j]
    for k in range(len(boxed)):
        scalar_loop()
        pull = pairs[TARGET, n + k] - pairs[Z, n + k] * pairs[OFF, n + k]
        h[boxed[k]] -= pull * pairs[INVERSE, n + k]


@vector_kernel
def complete(pairs: Floats, boxed: Indices, dx: Floats, row: int) -> tuple[float, float]:
    """Find Δs and Δz. Returns the longest primal and dual steps, up to 2."""
    n, ds, dz = len(dx), pairs[row], pairs[row + 1]
    for j in range(n):
        ds[j] = pairs[SIGN, j] * dx[j] + pairs[OFF, j]
    for k in range(len(boxed)):
        scalar_loop()
        ds[n + k] = pairs[OFF, n + k] - dx[boxed[k]]
    for k in range(len(ds)):
        dz[k] = (pairs[TARGET, k] - pairs[Z, k] * ds[k]) * pairs[INVERSE, k]
    primal = dual = 2.0
    for k in range(len(ds)):
        if pairs[S, k] + primal * ds[k] < 0.0:
            primal = -pairs[S, k] / ds[k]
        if pairs[Z, k] + dual * dz[k] < 0.0:
            dual = -pairs[Z, k] / dz[k]
    return primal, dual


@vector_kernel
def aim(pairs: Floats, row: int, primal: float, dual: float, gap: float, mu: float) -> float:
    """Mehrotra's target: a centre by how far the predictor got, less its second-order term."""
    primal, dual, reached = primal if primal < 1.0 else 1.0, dual if dual < 1.0 else 1.0, 0.0
    for k in range(pairs.shape[1]):
        reached += (pairs[S, k] + primal * pairs[row, k]) * (pairs[Z, k] + dual * pairs[row + 1, k])
    share, trust = (reached / gap) ** 3, (primal if primal < dual else dual) / SHORT
    centre = mu * (1e-6 if share < 1e-6 else share if share < 0.9 else 0.9)
    trust = trust if trust < 1.0 else 1.0
    for k in range(pairs.shape[1]):
        second = trust * pairs[row, k] * pairs[row + 1, k]
        pairs[TARGET, k] = abs(pairs[SIGN, k]) * centre - pairs[S, k] * pairs[Z, k] - second
    return centre


@vector_kernel
def recentre(pairs: Floats, row: int, primal: float, dual: float, centre: float) -> None:
    """Gondzio's target: bring the products that longer steps would give near the centre."""
    primal, dual = 1.5 * primal + 0.1, 1.5 * dual + 0.1
    primal, dual = primal if primal < 1.0 else 1.0, dual if dual < 1.0 else 1.0
    low, high = OUTLYING * centre, centre / OUTLYING
    for k in range(pairs.shape[1]):
        product = (pairs[S, k] + primal * pairs[row, k]) * (pairs[Z, k] + dual * pairs[row + 1, k])
        fix = low - product if product < low else high - product if product > high else 0.0
        pairs[TARGET, k] += abs(pairs[SIGN, k]) * (fix if fix > -high else -high)


@vector_kernel
def advance(pairs: Floats, row: int, primal: float, dual: float) -> tuple[float, float]:
    """Go most of the way to the boundary, and less after a short step. Returns the lengths."""
    shorter = primal if primal < dual else dual
    share = FARTHEST + (NEAREST - FARTHEST) * (shorter if shorter < 1.0 else 1.0)
    primal, dual = share * primal, share * dual
    primal, dual = primal if primal < 1.0 else 1.0, dual if dual < 1.0 else 1.0
    for k in range(pairs.shape[1]):
        pairs[S, k] += primal * pairs[row, k]
        pairs[Z, k] += dual * pairs[row + 1, k]
    return primal, dual


@vector_kernel
def begin(pairs: Floats, boxed: Indices, x: Floats, reduced: Floats, warm: float) -> None:
    """Distances and multipliers for a start. A `warm` one is lifted only to products of that μ."""
    n = len(x)
    for k in range(pairs.shape[1]):
        scalar_loop()
        j, sign = k if k < n else boxed[k - n], pairs[SIGN, k]
        s, z = sign * (x[j] - pairs[BOUND, k]), sign * reduced[j]
        if warm:
            s, z = s if s > 0.0 else 0.0, z if z > 0.0 else 0.0
            lift = 2 * (warm - s * z) / (math.sqrt((s - z) ** 2 + 4 * warm) + s + z)
            s, z = (s + lift, z + lift) if lift > 0.0 else (s, z)
        else:
            s, z = abs(s) + SHIFT, (abs(z) if z > 0.0 or k < n else 0.0) + SHIFT
            z *= FAR / s if s > FAR else 1.0
        pairs[S, k], pairs[Z, k] = (s, z) if sign else (1.0, 0.0)


def new_pairs(lower: Floats, upper: Floats) -> tuple[Floats, Indices]:
    """The table, with signs and bounds, and the boxed variables."""
    width = upper - lower
    boxed = ((width > 0) & (width < np.inf)).nonzero()[0]
    pairs = np.zeros((ROWS, len(lower) + len(boxed)))
    _list_bounds(pairs, boxed, lower, upper)
    return pairs, boxed


@kernel
def _list_bounds(pairs: Floats, boxed: Indices, lower: Floats, upper: Floats) -> None:
    for k in range(pairs.shape[1]):
        j = k if k < len(lower) else boxed[k - len(lower)]
        if k == j and -np.inf < lower[j] < upper[j]:
            pairs[SIGN, k], pairs[BOUND, k] = 1.0, lower[j]
        elif lower[j] < upper[j] < np.inf:
            pairs[SIGN, k], pairs[BOUND, k] = -1.0, upper[j]
