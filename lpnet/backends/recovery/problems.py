"""Basis pursuit and non-negative least squares as the driver's `Problem`s.

    basis pursuit:  min Σ wⱼ|xⱼ|    subject to  Ax = b;  optimal if |Aᵀy| ≤ w and bᵀy = Σ wⱼ|xⱼ|
    NNLS:           min ½‖Ax − b‖²  subject to  x ≥ 0;   optimal if min(x, Aᵀ(Ax − b)) = 0

Each error is a share of the terms that make it up, so neither test depends on the user's units.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import blas

from lpnet.backends.lp.certificates import RAY_ERROR, RAY_MARGIN
from lpnet.core.arrays import EPSILON, TINY, Floats
from lpnet.core.noise import precision_of
from lpnet.core.program import Point
from lpnet.core.protocol import Certificate
from lpnet.core.status import Residuals, Status

_FLOOR = 1e-3  # the share of its scale that is added to a divisor
_DOUBT = 1e-4  # the share of a rough unit that counts; at tol = 1e-8 it excuses only rounding
_CLOSE_FIT = 1e-5  # of ‖b‖; a smaller residual is measured against this, and not against itself
_NARROW = 10.0  # about the most by which a row's terms, which the test counts, exceed its b
OPERATOR_ERRORS = 50
"""The least tolerance for an operator, in errors of one product. A row's terms may be few."""
_NOISE = 4 * EPSILON  # of a sum of products in double precision


class Products(Protocol):
    """As much of an operator as it takes to judge a point."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def rounding(self) -> float:
        """The relative error of a product, or 0 in double precision."""

    def matvec(self, x: Floats) -> Floats: ...

    def rmatvec(self, y: Floats) -> Floats: ...

    def sized_matvec(self, x: Floats) -> tuple[Floats, Floats]: ...

    def sized_rmatvec(self, y: Floats) -> tuple[Floats, Floats]: ...


def norm(v: Floats) -> float:
    """The 2-norm, safe from overflow."""
    return float(blas.dnrm2(v)) if len(v) else 0.0


@dataclass(frozen=True, eq=False)
class BasisPursuit:
    """Minimise Σ wⱼ|xⱼ| subject to Ax = b. The dual maximises bᵀy subject to |Aᵀy| ≤ w.

    Attributes
    ----------
    row, column
        Units in which diag(1/row) A diag(column) has columns of norm 1.
    rough
        Whether `row` holds mere norms, which one column in large units may have inflated.
    """

    A: Products
    b: Floats
    weights: Floats
    nonneg: bool
    row: Floats
    column: Floats
    rough: bool = False

    def start(self) -> Point:
        return Point(np.zeros(len(self.weights)), np.zeros(len(self.b)))

    def objective(self, point: Point) -> float:
        return float((self.weights * np.abs(point.x)).sum())

    def residuals(self, point: Point) -> Residuals:
        (x, y), objective = point, self.objective(point)
        activity, row_size = self.A.sized_matvec(x)
        x_scale = np.abs(x / self.column).max(initial=0.0)
        row_size += np.abs(self.b)
        row = self.row
        if self.rough:
            # The least row norm, or a share of its own if that is more. An operator's sums of
            # magnitudes are lower bounds too, which can only make the test stricter.
            row = np.maximum(row.min(initial=np.inf), _DOUBT * row)
        primal = _largest_share(np.abs(activity - self.b), row_size + _FLOOR * x_scale * row)
        if self.nonneg:
            primal = max(primal, _largest_share(-x / self.column, x_scale))
        if objective == 0:  # nothing is lower, as y = 0 proves
            return Residuals(primal, 0.0, 0.0)
        priced, column_size = self.A.sized_rmatvec(y)
        column_size += np.abs(y * self.row).max(initial=0.0) / self.column
        # A huge y must excuse nothing. At most, a step as long as b may gain tol of the objective.
        worth = objective / (norm(self.b / self.row) or math.inf) / self.column
        size = self.weights + np.minimum(_FLOOR * column_size, worth)
        dual = _largest_share(self._reward(priced) - self.weights, size)
        terms = self.b * y
        gap = abs(objective - terms.sum()) + _NOISE * np.abs(terms).sum()
        return Residuals(primal, dual, float(gap) / objective)

    def accepts(self, certificate: Certificate[Point], tol: float) -> bool:
        """Whether Aᵀy = 0, or Aᵀy ≤ 0 under `nonneg`, to rounding, although bᵀy > 0."""
        if certificate.status is not Status.INFEASIBLE:
            return False
        priced, size = self.A.sized_rmatvec(certificate.ray)
        allowed = max(RAY_ERROR, OPERATOR_ERRORS * self.A.rounding) * size
        return bool(np.all(self._reward(priced) <= allowed)) and self._clears(certificate.ray, tol)

    def precision(self) -> float:
        return precision_of(self.b)

    def doubts(self, certificate: Certificate[Point], tol: float) -> bool:
        return not self._clears(certificate.ray, _NARROW * max(tol, self.precision()))

    def _clears(self, y: Floats, margin: float) -> bool:
        terms = self.b * y
        return bool(terms.sum() > max(RAY_MARGIN, margin) * np.abs(terms).sum())

    def _reward(self, priced: Floats) -> Floats:
        return priced if self.nonneg else np.abs(priced)


class NonnegativeLeastSquares:
    """Minimise ½‖Ax − b‖² over x ≥ 0. A point is x alone.

    Attributes
    ----------
    column
        One over each column's norm.
    """

    def __init__(self, A: Products, b: Floats, column: Floats) -> None:
        self.A, self.b, self.column = A, b, column
        self._last: tuple[Floats, Floats] | None = None

    def start(self) -> Floats:
        return np.zeros(len(self.column))

    def objective(self, point: Floats) -> float:
        distance = norm(self._residual(point))
        return 0.5 * distance * distance

    def residuals(self, point: Floats) -> Residuals:
        size = norm(self.b) or 1.0
        residual, z = self._residual(point) / size, point / self.column / size
        gradient = self.column * self.A.rmatvec(residual)
        return fit_residuals(z, gradient, norm(residual), self.A.rounding)

    def accepts(self, certificate: Certificate[Floats], tol: float) -> bool:
        """There is always an optimum, so no ray proves anything."""
        return False

    def _residual(self, x: Floats) -> Floats:
        if self._last is None or self._last[0] is not x:
            self._last = x, self.A.matvec(x) - self.b
        return self._last[1]


def fit_residuals(z: Floats, gradient: Floats, distance: float, rounding: float = 0.0) -> Residuals:
    """The errors of z ≥ 0 at `distance` from b, where b and the columns have norm 1.

    They are cosines: of the residual with each column that could move, and with Az.
    """
    noise, size = max(_NOISE, rounding) * (1 + norm(z)), distance + _CLOSE_FIT
    dual = np.abs(np.minimum(z, gradient)).max(initial=0.0) - noise
    gap = abs((z * gradient).sum()) - noise * np.abs(z).sum()
    primal = 0.0 - z.min(initial=0.0)
    return Residuals(float(primal), max(float(dual), 0.0) / size, max(float(gap), 0.0) / size)


def _largest_share(errors: Floats, sizes: Floats | float) -> float:
    with np.errstate(over="ignore"):
        shares = np.maximum(errors, 0.0) / np.maximum(sizes, TINY)
    return float(shares.max(initial=0.0)) if np.isfinite(sizes).all() else math.inf
