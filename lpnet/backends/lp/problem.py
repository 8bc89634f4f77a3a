"""A linear program as the driver's `Problem`: the optimality test, in the user's own units.

With d = c − Aᵀy, a point is optimal if each of these is within `tol`:

    primal = max  violationᵢ / (|bᵢ| + Σⱼ |aᵢⱼ xⱼ|),          over the rows and bounds
    dual   = max  |dⱼ| / (|cⱼ| + Σᵢ |aᵢⱼ yᵢ|),               where no nearby bound explains dⱼ
    gap    = (Σ |multiplier × slack| + |yᵀ(Ax − b)|) / (|objective| + 1e-5 Σ |cⱼ xⱼ|)

The second term of the gap runs over the equations. Every error is a share of the terms that make
it up, so no choice of units can hide one. Under `reg`, dⱼ plus the entropy's slope must vanish,
and each inequality's slack must be the one that its multiplier implies.

The objective counts with or without its constant, whichever is smaller, so that a large constant
excuses nothing. Each row's own rounding is taken off its term of the gap.
"""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lpnet.backends.lp.certificates import proves_infeasible, proves_unbounded
from lpnet.core.arrays import EPSILON, Floats, Mask, is_fuller_than, sparse_copy
from lpnet.core.jit import kernel, ordered_subroutine
from lpnet.core.noise import SINGLE_PRECISION, precision_of, without_noise
from lpnet.core.products import sized_product, sized_transposed_product
from lpnet.core.program import LinearProgram, Point, column_entropy, row_entropy
from lpnet.core.protocol import Certificate
from lpnet.core.scaling import ScalingFactors, scaling_factors
from lpnet.core.status import Residuals, Status

# The share of its scale that is added to each divisor, so that 0/0 cannot arise.
_FLOOR = 1e-3
# The share of its terms below which a sum that cancels is not resolved any further.
_CANCELLATION = 1e-5


class LinearProblem:
    """A `LinearProgram` as the driver's `Problem`."""

    def __init__(
        self,
        program: LinearProgram,
        warm: Point | None = None,
        scaling: ScalingFactors | None = None,
    ) -> None:
        """A method may start from `warm`, a point near the optimum, and with this `scaling`."""
        self.warm, self._scaling = warm, scaling
        A = program.A
        if isinstance(A, np.ndarray) and not is_fuller_than(A, 0.5):
            program = replace(program, A=sparse_copy(A))
        self.program = program

    @cached_property
    def scaling(self) -> ScalingFactors:
        return self._scaling or scaling_factors(self.program)

    @cached_property
    def denoised(self) -> "LinearProblem | None":
        """The problem without its rounding noise, if it has any. That sets the test's floors."""
        if (clean := without_noise(self.program)) is None:
            return None
        problem = LinearProblem(clean, self.warm)
        problem.__dict__["denoised"] = None
        return problem

    def start(self) -> Point:
        m, n = self.program.shape
        return self.admissible(Point(np.zeros(n), np.zeros(m)))

    def admissible(self, point: Point) -> Point:
        """The nearest point with x inside its bounds and no multiplier on a missing bound."""
        lp = self.program
        x = np.minimum(np.maximum(point.x, lp.lower), lp.upper)
        if not (lp.reg or lp.c.any()):
            return Point(x + 0.0, np.zeros(len(point.y)))
        if lp.reg:  # a slack's entropy can give its row's multiplier either sign
            missing = (lp.row_lower == -np.inf) & (lp.row_upper == np.inf)
        else:
            missing = np.where(point.y > 0, lp.row_lower == -np.inf, lp.row_upper == np.inf)
        return Point(x + 0.0, np.where(missing, 0.0, point.y) + 0.0)  # + 0.0 turns −0 into 0

    def objective(self, point: Point) -> float:
        lp = self.program
        value = float((lp.c * point.x).sum()) + lp.offset
        if lp.reg:
            activity, _ = sized_product(lp.A, point.x)
            value += column_entropy(lp).total(point.x) + row_entropy(lp).total(activity)
        return lp.sense * value + 0.0

    def residuals(self, point: Point) -> Residuals:
        return self._residuals(point, bool(self.program.reg))

    def violation(self, x: Floats) -> float:
        """The primal residual of x alone, which under `reg` asks less than `residuals` does."""
        return self._residuals(Point(x, np.zeros(self.program.shape[0])), False).primal

    def _residuals(self, point: Point, entropic: bool) -> Residuals:
        lp, x, y = self.program, _plain(point.x), _plain(point.y)
        c, lower, upper, row_lower, row_upper = self._data
        units = (self.denoised or self).scaling
        x_floor, cost_floor, objective_floor = self._floors(x, y)
        activity, row_size = sized_product(lp.A, x)
        priced, column_size = sized_transposed_product(lp.A, y)
        row_size += x_floor * units.row
        x_size = np.abs(x) + x_floor * units.column
        column_size += np.abs(c) + cost_floor / units.column
        reduced = c - priced
        # Where the multipliers say that each row should be.
        target = np.where(y > 0, row_lower, np.where(y < 0, row_upper, activity))
        linear, errors = np.ones(len(x), bool), np.zeros(4)  # primal, dual, gap, the cost's terms

        if entropic:
            rows, columns = row_entropy(lp), column_entropy(lp)
            target, linear = rows.minimiser(y, target), ~columns.carriers
            errors[0] = (np.abs(activity - target) / row_size)[rows.carriers].max(initial=0.0)
            # A distance that underflows has no logarithm, so x itself may be compared instead.
            slope = columns.slope(x)
            in_slope = np.abs(reduced + slope) / (lp.reg + _CANCELLATION * column_size)
            distance = np.abs(x - columns.minimiser(reduced, x))
            errors[1] = np.minimum(in_slope, distance / x_size)[~linear].max(initial=0.0)
            # By convexity, moving to the minimiser gains at most slope × distance.
            errors[2] = (np.abs(reduced + slope) * np.minimum(distance, x_size))[~linear].sum()
            errors[3] = np.abs(slope * x).sum()

        _add_errors(
            activity, row_size, target, y, row_lower, row_upper,
            x, x_size, reduced, column_size, c, lower, upper, linear, errors,
        )  # fmt: skip
        primal, dual, gap, terms = errors.tolist()
        value = lp.sense * self.objective(point)
        size = min(abs(value), abs(value - lp.offset)) + objective_floor
        return Residuals(primal, dual, float(gap / np.float64(size + _CANCELLATION * terms)))

    @cached_property
    def _data(self) -> tuple[Floats, ...]:
        lp = self.program
        return tuple(map(_plain, (lp.c, lp.lower, lp.upper, lp.row_lower, lp.row_upper)))

    def _floors(self, x: Floats, y: Floats) -> tuple[float, float, float]:
        """What is added to the sizes of rows and variables, of reduced costs and of the objective,
        each in its unit.

        The floors are there for rounding noise, which is in proportion to the point's largest
        entries. So a unit is never taken as more than those, however large most of the data are.
        """
        clean = self.denoised or self
        return _floors(*clean._data, *clean.scaling, clean.program.reg, x, y)

    def precision(self) -> float:
        return precision_of(self.program.A, self.program.sides)

    def doubts(self, certificate: Certificate[Point], tol: float) -> bool:
        """Whether a Farkas ray's margin is within `tol` of the rows' terms at the nearest point."""
        if certificate.status is not Status.INFEASIBLE:
            return False
        lp = (self.denoised or self).program
        terms = (
            0.0 if certificate.feasible is None else sized_product(lp.A, certificate.feasible.x)[1]
        )
        clears = partial(proves_infeasible, lp, certificate.ray, row_sizes=terms)
        return not (clears(max(tol, SINGLE_PRECISION)) or clears(max(tol, self.precision())))

    def accepts(self, certificate: Certificate[Point], tol: float) -> bool:
        """A ray may also be one of the program without its noise, unless it hangs on as little."""
        lp, clean, ray = self.program, self.denoised, certificate.ray
        if certificate.status is Status.INFEASIBLE:
            return proves_infeasible(lp, ray, tol) or (
                clean is not None and proves_infeasible(clean.program, ray, tol, clean.scaling.row)
            )
        return (
            certificate.feasible is not None
            and self.violation(certificate.feasible.x) <= tol
            and proves_unbounded((clean or self).program, ray)
        )


def _plain(values: Floats) -> Floats:
    """As kernels take it."""
    return values if values.flags.carray else values.copy()


@kernel
def _floors(
    c: Floats,
    lower: Floats,
    upper: Floats,
    row_lower: Floats,
    row_upper: Floats,
    row: Floats,
    column: Floats,
    objective: float,
    reg: float,
    x: Floats,
    y: Floats,
) -> tuple[float, float, float]:
    least_bound, least_cost, x_scale, y_scale, paid = 1.0, objective, 0.0, 0.0, 0.0
    for i in range(len(y)):
        least_bound = _least(_least(least_bound, row_lower[i] / row[i]), row_upper[i] / row[i])
        y_scale = _worse(y_scale, abs(y[i] * row[i]))
    for j in range(len(x)):
        least_bound = _least(_least(least_bound, lower[j] / column[j]), upper[j] / column[j])
        least_cost = _least(least_cost, c[j] * column[j])
        x_scale = _worse(x_scale, abs(x[j]) / column[j])
        paid += (abs(c[j]) + reg) * abs(x[j])
    x_scale = _least(1.0, _worse(x_scale, least_bound))
    dual = _FLOOR * _least(objective, _worse(y_scale, least_cost))
    # Where most costs are stand-ins for infinity, so is their unit. Those paid are no such.
    dual = _least(dual, _worse(least_cost, paid / x_scale))
    return _FLOOR * x_scale, dual, dual * x_scale


@kernel
def _add_errors(
    activity: Floats,
    row_size: Floats,
    target: Floats,
    y: Floats,
    row_lower: Floats,
    row_upper: Floats,
    x: Floats,
    x_size: Floats,
    reduced: Floats,
    column_size: Floats,
    c: Floats,
    lower: Floats,
    upper: Floats,
    linear: Mask,
    errors: Floats,
) -> None:
    primal, dual, gap, terms, equations = errors[0], errors[1], errors[2], errors[3], 0.0
    for i in range(len(y)):
        primal = _worse(primal, _violation(activity[i], row_lower[i], row_upper[i], row_size[i]))
        off = activity[i] - target[i]
        term = y[i] * math.copysign(_worse(0.0, abs(off) - EPSILON * row_size[i]), off)
        # Equations add yᵀ(Ax − b) to the duality gap. Dependent ones cannot all hold exactly.
        if row_lower[i] == row_upper[i]:
            equations += term
        else:
            gap += abs(term)
    for j in range(len(x)):
        primal = _worse(primal, _violation(x[j], lower[j], upper[j], x_size[j]))
        terms += abs(c[j] * x[j])
        if linear[j]:
            # A reduced cost is a bound's multiplier only if that bound is near, and else an error.
            distance = abs(x[j] - (lower[j] if reduced[j] > 0 else upper[j]))
            if distance > x_size[j]:
                dual, distance = _worse(dual, abs(reduced[j]) / column_size[j]), x[j]
            gap += abs(reduced[j] * distance)
    errors[0], errors[1], errors[2], errors[3] = primal, dual, gap + abs(equations), terms


@ordered_subroutine
def _violation(value: float, lower: float, upper: float, size: float) -> float:
    """The distance outside the bounds, as a share of the value's terms and its bound."""
    nearest = lower if value < lower else upper if value > upper else value
    return abs(value - nearest) / (size + abs(nearest))


@ordered_subroutine
def _worse(a: float, b: float) -> float:
    """The larger one, or a NaN."""
    return a if a > b or a != a else b


@ordered_subroutine
def _least(least: float, value: float) -> float:
    """The smaller size, where 0 does not count."""
    return abs(value) if 0.0 < abs(value) < least else least
