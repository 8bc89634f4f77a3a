"""SI-NNLS+, lazy and restarted, for a matrix without negative entries.

Diakonikolas, Li, Padmanabhan and Song, "A Fast Scale-Invariant Algorithm for Non-negative Least
Squares with Non-negative Data", Algorithm 2, with the first weights that its proofs use. With
columns of norm 1 and c = Aᵀb, the problem is min ½‖Az‖² − cᵀz over 0 ≤ z ≤ c, and Λ = I.
Those weights are a₁ = 1/(√2 n^1.5) and a₂ = a₁/(n − 1). It restarts whenever the natural residual
‖min(z, ∇f)‖ has halved.
"""

import math

import numpy as np
import scipy.sparse as sp

from lpnet.backends.recovery.matrix import ScaledMatrix
from lpnet.backends.recovery.problems import fit_residuals, norm
from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import scalar_loop, vector_kernel
from lpnet.core.products import Unsigned, compressed
from lpnet.core.protocol import Step, Steps
from lpnet.linalg.operator import dot

_FEWEST = 4  # columns that the method needs; empty ones make up the number
_PATIENCE = 20_000  # epochs without a restart

# The rows of the two tables, by the paper's names, and the places of the running scalars.
_X0, _X, _P, _R, _C = range(5)
_Q, _S, _T = range(3)
_WEIGHT, _TOTAL, _ON_S, _ON_T, _LAST = range(5)


def si_nnls(A: ScaledMatrix, b: Floats, tol: float, *, rng: np.random.Generator) -> Steps[Floats]:
    """One reported step is an epoch: as many coordinate steps as there are columns in play."""
    c = A.rmatvec(b)
    kept = np.flatnonzero(c > 0)  # the others are 0 at the optimum
    B, n = sp.csc_array(A.block(kept)), max(len(kept), _FEWEST)
    B.resize((len(b), n))
    c, transposed = np.pad(c[kept], (0, n - len(kept))), B.T

    def spread(z: Floats) -> Floats:
        full = np.zeros(A.shape[1])
        full[kept] = z[: len(kept)]
        return full

    run, aim = _Run(B, c, np.zeros(n), np.zeros(len(b)), -c), tol
    at_restart, idle = norm(c), 0
    while idle < _PATIENCE:
        z = run.epoch(rng.integers(n, size=n))
        image = B @ z
        residual = image - b
        gradient = transposed @ residual
        error = max(fit_residuals(z, gradient, norm(residual)))
        # An average has no exact zeros, so a claim drops what its slope pushes to 0.
        point = spread(np.where(z > gradient, z, 0.0) if error <= aim else z)
        yield Step(error, 0.5 * dot(residual, residual), point=point.view, converged=error <= aim)
        natural, idle = norm(np.minimum(z, gradient)), idle + 1
        if error <= aim:
            aim = 0.5 * error
        if natural < 1e-17:
            break
        if natural <= 0.5 * at_restart:
            run, at_restart, idle = _Run(B, c, z, image, gradient), natural, 0
    return None


class _Run:
    """The steps between two restarts. The first, which moves every coordinate, is taken here."""

    def __init__(
        self, B: sp.csc_array, c: Floats, z: Floats, image: Floats, gradient: Floats
    ) -> None:
        n = len(c)
        first = 1 / (math.sqrt(2) * n**1.5)
        x = np.clip(z - first * gradient, 0.0, c)
        change = B @ (x - z)
        self._B = compressed(B)
        self._columns = np.array([z, x, first * gradient, np.zeros(n), c])
        self._rows = np.array([image + change, np.zeros(len(change)), change])
        self._scalars = np.array([first / (n - 1), first, 0.0, n - 1.0, -1.0])

    def epoch(self, draws: Indices) -> Floats:
        """Take a step for each draw, and return the weighted average of all iterates."""
        _steps(*self._B, self._columns, self._rows, self._scalars, draws)
        return np.maximum(self._columns[_X] + self._columns[_R] / self._scalars[_TOTAL], 0.0)


@vector_kernel
def _steps(
    start: Unsigned,
    index: Unsigned,
    value: Floats,
    columns: Floats,
    rows: Floats,
    scalars: Floats,
    draws: Indices,
) -> None:
    """Each step reads one column, and clears what the step before left in t."""
    n, q, s, t = columns.shape[1], rows[_Q], rows[_S], rows[_T]
    weight, total, last = scalars[_WEIGHT], scalars[_TOTAL], int(scalars[_LAST])
    on_s, on_t = scalars[_ON_S], scalars[_ON_T]
    for j in draws:
        slope = -columns[_C, j]
        for k in range(start[j], start[j + 1]):
            scalar_loop()
            i = index[k]
            slope += value[k] * (q[i] + on_s * s[i] + on_t * t[i])
        if last < 0:  # the first step filled all of t
            for row in range(len(t)):
                t[row] = 0.0
        elif last < n:
            for k in range(start[last], start[last + 1]):
                t[index[k]] = 0.0
        columns[_P, j] += n * weight * slope
        x = max(0.0, min(columns[_X0, j] - columns[_P, j], columns[_C, j]))
        step, share = x - columns[_X, j], (n - 1) * weight - total
        columns[_X, j] = x
        columns[_R, j] += share * step
        last = j if step != 0.0 else n
        if step != 0.0:
            for k in range(start[j], start[j + 1]):
                scalar_loop()
                i, change = index[k], step * value[k]
                t[i] = change
                q[i] += change
                s[i] += share * change
        following = min(n * weight / (n - 1), math.sqrt(total + weight) / (2 * n))
        ratio = weight * weight / (following * total)
        total, weight = total + weight, following
        on_s, on_t = (1.0 - ratio) / total, (n - 1) * ratio
    scalars[_WEIGHT], scalars[_TOTAL], scalars[_LAST] = weight, total, last
    scalars[_ON_S], scalars[_ON_T] = on_s, on_t
