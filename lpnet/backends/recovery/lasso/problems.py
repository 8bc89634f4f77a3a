"""The lasso and basis pursuit denoising as the driver's `Problem`s, with r = b − Ax.

| | Primal | Dual, over |Aᵀy| ≤ c | Gap |
|---|---|---|---|
| Lasso | ½‖r‖² + Σ cⱼ|xⱼ| | bᵀy − ½‖y‖² | Σ (cⱼ|xⱼ| − xⱼaⱼᵀy) + ½‖r − y‖² |
| Denoising | Σ cⱼ|xⱼ|, with ‖r‖ ≤ σ | bᵀy − σ‖y‖ | Σ (cⱼ|xⱼ| − xⱼaⱼᵀy) + σ‖y‖ − rᵀy |

In this form no large terms cancel. A point brings its own y, as the rounding in b − Ax would drown
a tiny penalty. All is measured for b and columns of norm 1, so that no test depends on units.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lpnet.backends.lp.certificates import RAY_ERROR
from lpnet.backends.recovery.matrix import ScaledMatrix
from lpnet.backends.recovery.problems import norm
from lpnet.core.arrays import EPSILON, TINY, Floats
from lpnet.core.program import Point
from lpnet.core.protocol import Certificate
from lpnet.core.status import Residuals, Status
from lpnet.linalg.operator import dot

FLOOR = 1e-5
"""Of ‖aⱼ‖‖y‖, the least cost that an excess is measured against: a cost of 0 has no size."""
_NOISE = 8 * EPSILON  # of a sum of products in double precision
_MOST_EXCUSED = 1e6  # times the rounding of b: a huge x must not excuse a poor fit


def noise_of(A: ScaledMatrix) -> float:
    """The error of a product with a vector of norm 1."""
    return max(_NOISE, A.source.rounding)


@dataclass(frozen=True, eq=False)
class _Regression:
    """What both problems share. A has columns of norm 1; the rest is in the user's units."""

    A: ScaledMatrix
    b: Floats
    costs: Floats
    nonneg: bool
    _last: list[Floats] = field(default_factory=list, init=False)  # an x and its residual

    @cached_property
    def size(self) -> float:
        return norm(self.b) or 1.0

    def start(self) -> Point:
        return Point(np.zeros(len(self.costs)), np.zeros(len(self.b)))

    def _residual(self, x: Floats) -> Floats:
        if not self._last or self._last[0] is not x:
            self._last[:] = x, self.b - self.A.source.matvec(x)
        return self._last[1]

    def _scaled(self, x: Floats) -> tuple[Floats, Floats, float]:
        """x and its residual for b of norm 1, and how much of the residual may be rounding."""
        z, noise = x / self.A.column / self.size, noise_of(self.A)
        blur = 2 * min(noise * (1 + norm(z)), max(_MOST_EXCUSED * _NOISE, 10 * noise))
        return z, self._residual(x) / self.size, blur

    def _against(self, z: Floats, y: Floats, c: Floats) -> tuple[float, float, float]:
        """The errors in z ≥ 0 and |Aᵀy| ≤ c, and Σ (cⱼ|zⱼ| − zⱼaⱼᵀy)."""
        length = norm(y)
        priced = length * self.A.rmatvec(y / (length or 1.0))  # an operator may work in float32
        excess = (priced if self.nonneg else np.abs(priced)) - c - noise_of(self.A) * length
        dual = (excess / (c + max(FLOOR * length, TINY))).max(initial=0.0)
        negative = -z.min() / np.abs(z).max() if self.nonneg and (z < 0).any() else 0.0
        used = np.flatnonzero(z != 0)
        z, c, priced = z[used], c[used], priced[used]
        return float(negative), float(dual), abs(float((c * np.abs(z) - z * priced).sum()))


@dataclass(frozen=True, eq=False)
class Lasso(_Regression):
    """Minimise ½‖Ax − b‖² + Σ cⱼ|xⱼ|."""

    @cached_property
    def scaled_costs(self) -> Floats:
        return self.costs * self.A.column / self.size

    def objective(self, point: Point) -> float:
        distance = norm(self._residual(point.x))
        return 0.5 * distance * distance + dot(self.costs, np.abs(point.x))

    def residuals(self, point: Point) -> Residuals:
        (z, r, blur), y, c = self._scaled(point.x), point.y / self.size, self.scaled_costs
        primal, dual, slack = self._against(z, y, c)
        distance = norm(r)
        gap = slack + 0.5 * norm(r - y) ** 2 - blur * (distance + blur)
        objective = 0.5 * distance * distance + dot(c, np.abs(z))
        return Residuals(primal, dual, max(gap, 0.0) / max(objective, TINY))

    def accepts(self, certificate: Certificate[Point], tol: float) -> bool:
        """There is always an optimum, so no ray proves anything."""
        return False


@dataclass(frozen=True, eq=False)
class Denoising(_Regression):
    """Minimise Σ cⱼ|xⱼ| subject to ‖Ax − b‖ ≤ σ, for σ > 0."""

    sigma: float

    @cached_property
    def scaled_costs(self) -> Floats:
        return self.costs * self.A.column

    def objective(self, point: Point) -> float:
        return dot(self.costs, np.abs(point.x))

    def residuals(self, point: Point) -> Residuals:
        (z, r, blur), y, c = self._scaled(point.x), point.y, self.scaled_costs
        sigma, objective = self.sigma / self.size, dot(c, np.abs(z))
        negative, dual, slack = self._against(z, y, c)
        primal = max((norm(r) - sigma - blur) / max(sigma, TINY), negative)
        if objective == 0:  # nothing is lower, as y = 0 proves
            return Residuals(primal, dual, 0.0)
        gap = slack + (min(sigma, 1.0) - blur) * norm(y) - dot(r, y)
        return Residuals(primal, dual, max(gap, 0.0) / objective)

    def accepts(self, certificate: Certificate[Point], tol: float) -> bool:
        """Whether Aᵀy = 0, or Aᵀy ≤ 0 under `nonneg`, to rounding, although bᵀy > σ‖y‖."""
        y, noise = certificate.ray / (norm(certificate.ray) or math.inf), noise_of(self.A)
        priced = self.A.rmatvec(y)
        reward = (priced if self.nonneg else np.abs(priced)).max(initial=0.0)
        return (
            certificate.status is Status.INFEASIBLE
            and bool(reward <= max(RAY_ERROR, 4 * noise))
            and dot(self.b, y) > self.sigma + noise * self.size
        )
