"""One training of the diagonal network, from one start.

With a centre (x̄, ȳ) and a rate tⱼ = 1/λⱼ for each column, a stage's answer minimises
cᵀx + Σ KL(xⱼ, x̄ⱼ) / tⱼ, plus the problem's own entropy. Training starts at α² = x̄ ∘ exp(−t c) and
follows the surface log x = log α² + t Aᵀy. It drives the residual Ax − b + δ (y − ȳ) to zero, where
the small δ absorbs redundant rows and problems with no interior.
"""

from typing import NamedTuple

import numpy as np

from lpnet.backends.dln.first_order.form import PaperForm
from lpnet.backends.dln.first_order.updates import Momentum, bounded_exp, updated
from lpnet.core.arrays import Floats
from lpnet.core.jit import subroutine, vector_kernel
from lpnet.core.program import Point

_DAMPING = 1e-4  # δ t, once t exceeds 1: more trains faster, but holds the multipliers back
_LIFT = 0.01  # weights restart at this share of the error or more, so that any can return
_FIRST_GROWTH = 2.0  # of a log-weight above its ceiling, at the start
_LEAST_TYPICAL = 0.01  # the least size by which a column is measured, so that x = 0 has one
_LEAST_LOG = -400.0  # of a weight; products with a smaller one could be subnormal, and slow
_BAND = 0.5  # the largest |α g| for which a polynomial update is near enough to the surface
_FLAT = 0.1  # a step is good enough once the slope along it is this share of the first
_SEARCH_STEPS = 12  # of the line search, each a pass over x but none over A


class Rule(NamedTuple):
    update: int
    reach: float  # the most that one step may raise a log-weight above its ceiling


class Stage:
    """Training from `centre`, where c − Aᵀy is `reduced` and the error so far is `level`.

    Attributes
    ----------
    error
        The worst row of the residual, as a share of the row's size.
    violation
        The same for Ax − b alone, as of the last `remove_bias`.
    """

    def __init__(
        self, form: PaperForm, rule: Rule, centre: Point, reduced: Floats, t: float, level: float
    ) -> None:
        self._form, self._rule, self._t = form, rule, t
        self._damping = _DAMPING * min(t, 1 / t)  # δ must not swamp t x when huge costs make t tiny
        own = centre.x[: len(form.own_costs)]
        typical = max(float(np.sqrt(own @ own / max(len(own), 1))), _LEAST_TYPICAL)
        x = np.maximum(centre.x, _LIFT * level * typical)
        size = np.maximum(x, typical)
        z, self._ceiling = np.log(x), np.log(size)
        # Each large column is measured by its own size, which evens out the curvature t x. The
        # big-M slack is not: its great weight then keeps its row from holding back the others.
        size[len(own) :] = 1.0
        rate = 1 / (size / t + form.reg)
        slope = -reduced - form.reg * (z + form.log_unit)
        rate /= np.maximum(1.0, rate * slope / (_FIRST_GROWTH + self._ceiling - z))
        self._rate, self._z = rate, z + rate * slope
        self._centre, self._moved = centre.y, np.zeros(len(centre.y))
        self._momentum = Momentum(len(centre.y))
        self._row_size: Floats = 1 + np.sqrt(form.A.gram_diagonal(x * x))
        self.remove_bias()

    def point(self) -> Point:
        return Point(np.exp(np.maximum(self._z, _LEAST_LOG)), self._centre + self._moved)

    def remove_bias(self) -> None:
        """Start again from α² ∘ exp(t Aᵀy), which a polynomial update misses by O(step).

        That is Theorem 3.5 of Wang, Ghosal and Mazumder, and the reason for which y is tracked.
        The rows are scaled anew as well, by the diagonal of A diag(t x) Aᵀ.
        """
        A, self._x = self._form.A, self.point().x
        excess = A.matvec(self._x) - self._form.b
        self.violation = float(np.abs(excess / self._row_size).max(initial=0.0))
        self._residual = excess + self._damping * self._moved
        missing = np.abs(self._residual)
        self.error = float((missing / self._row_size).max(initial=0.0))
        # A row whose weights are all tiny is scaled by the weight that it lacks.
        diagonal = A.gram_diagonal(self._rate * self._x) + self._t * np.minimum(missing, 1.0)
        self._scale = 1 / (diagonal + self._damping)

    def train(self, limit: int, goal: float) -> int:
        """Step until `error` ≤ goal, from 1 to `limit` times. Each step takes two products."""
        A, b, momentum = self._form.A, self._form.b, self._momentum
        weights = self._x, self._z, self._rate, self._ceiling
        for steps in range(1, limit + 1):
            before = self._residual
            d = momentum.direction(before, self._scale)
            step = _advance(
                *weights, A.rmatvec(d), self._moved, d, before, self._damping, *self._rule
            )
            self._residual = A.matvec(self._x)
            self.error = _to_residual(self._residual, b, self._moved, self._damping, self._row_size)
            if step > 0:
                momentum.record(step, d, before, self._residual)
            else:
                momentum.forget()
            if not self.error > goal:
                return steps
        return limit


@vector_kernel
def _to_residual(activity: Floats, b: Floats, moved: Floats, damping: float, size: Floats) -> float:
    """Turn Ax into Ax − b + δ (y − ȳ), and return its worst row."""
    worst = 0.0
    for i in range(len(b)):
        activity[i] = (activity[i] - b[i]) + damping * moved[i]
        error = abs(activity[i]) / size[i]
        worst = worst if worst > error else error
    return worst


@subroutine
def _weight(z: float) -> float:
    return bounded_exp(z if z > _LEAST_LOG else _LEAST_LOG)


@vector_kernel
def _advance(
    x: Floats,
    z: Floats,
    rate: Floats,
    ceiling: Floats,
    across: Floats,
    moved: Floats,
    d: Floats,
    residual: Floats,
    damping: float,
    update: int,
    reach: float,
) -> float:
    """y ← y − α d and x ← x ∘ φ(α g) for g = t Aᵀd, where `across` is Aᵀd. Returns α.

    α starts at dᵀr / Σ x g²/t, which for d = r is twice Polyak's step. It is then corrected until
    the new residual is nearly orthogonal to d, which takes no product with A. z keeps to the
    surface, and a weight whose move is beyond the band starts again there at once.
    """
    descent = stiffness = 0.0
    for i in range(len(d)):
        descent += d[i] * residual[i]
        stiffness += damping * d[i] * d[i]
    if not descent > 0.0:
        return 0.0
    curvature, fastest = stiffness, 0.0
    for j in range(len(x)):
        g, room = rate[j] * across[j], ceiling[j] - z[j]
        curvature += x[j] * g * across[j]
        speed = -g / (reach + (room if room > 0.0 else 0.0))
        fastest = fastest if fastest > speed else speed
    low, high = 0.0, 1.0 / fastest if fastest > 0.0 else np.inf
    step = min(descent / curvature, high)

    for _ in range(_SEARCH_STEPS):
        slope, curvature = step * stiffness - descent, stiffness
        for j in range(len(x)):
            g = rate[j] * across[j]
            s = step * g
            near = abs(s) <= _BAND
            new = (x[j] if near else 1.0) * _weight(-s if near else z[j] - s)
            # Subtraction would lose a tiny move in rounding.
            slope += across[j] * (new * s * (1.0 + 0.5 * s) if abs(s) < 1e-4 else x[j] - new)
            curvature += new * g * across[j]
        if abs(slope) <= _FLAT * descent or (slope < 0.0 and step >= high):
            break
        newton = step - slope / curvature
        if slope < 0.0:
            low, step = step, min(newton, high)
        else:  # down a steep exponential, halving is faster than Newton's method
            high, middle = step, 0.5 * (low + step)
            step = newton if low < newton and (slope < descent or newton < middle) else middle

    for j in range(len(x)):
        s = step * rate[j] * across[j]
        z[j] -= s
        x[j] = updated(x[j], s, update) if abs(s) <= _BAND else _weight(z[j])
    for i in range(len(d)):
        moved[i] -= step * d[i]
    return step
