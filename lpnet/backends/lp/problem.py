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

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from lpnet.backends.lp.certificates import proves_infeasible, proves_unbounded
from lpnet.core.arrays import EPSILON, Floats, is_fuller_than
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
            program = replace(program, A=sp.csc_array(A))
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
        lp, (x, y) = self.program, point
        row_floor, x_floor, cost_floor, objective_floor = self._floors(point)
        activity, row_size = sized_product(lp.A, x)
        priced, column_size = sized_transposed_product(lp.A, y)
        reduced = lp.c - priced
        row_size += row_floor
        x_size = np.abs(x) + x_floor
        column_size += np.abs(lp.c) + cost_floor

        # Where the multipliers say that each row and each variable should be.
        row_target = np.where(y > 0, lp.row_lower, np.where(y < 0, lp.row_upper, activity))
        target = np.where(reduced > 0, lp.lower, lp.upper)
        # A reduced cost is a bound's multiplier only if that bound is near. Else it is an error.
        unexplained = np.abs(x - target) > x_size
        dual = np.where(unexplained, np.abs(reduced) / column_size, 0.0)
        gap_terms = np.abs(reduced * np.where(unexplained, x, x - target))
        primal = self._primal(activity, row_size, x, x_size)
        terms = np.abs(lp.c * x).sum()

        if lp.reg:
            rows, columns = row_entropy(lp), column_entropy(lp)
            row_target = rows.minimiser(y, row_target)
            missed = np.abs(activity - row_target) / row_size
            primal = max(primal, missed[rows.carriers].max(initial=0.0))
            # A distance that underflows has no logarithm, so x itself may be compared instead.
            slope = columns.slope(x)
            in_slope = np.abs(reduced + slope) / (lp.reg + _CANCELLATION * column_size)
            distance = np.abs(x - columns.minimiser(reduced, x))
            dual = np.where(columns.carriers, np.minimum(in_slope, distance / x_size), dual)
            # By convexity, moving to the minimiser gains at most slope × distance.
            gain = np.abs(reduced + slope) * np.minimum(distance, x_size)
            gap_terms = np.where(columns.carriers, gain, gap_terms)
            terms += np.abs(slope * x).sum()

        off = activity - row_target
        row_terms = y * np.copysign(np.maximum(np.abs(off) - EPSILON * row_size, 0.0), off)
        # Equations add yᵀ(Ax − b) to the duality gap. Dependent ones cannot all hold exactly.
        equation = lp.row_lower == lp.row_upper
        gap = gap_terms.sum() + np.abs(row_terms[~equation]).sum() + abs(row_terms[equation].sum())
        value = lp.sense * self.objective(point)
        size = min(abs(value), abs(value - lp.offset)) + objective_floor
        gap /= size + _CANCELLATION * terms
        return Residuals(float(primal), float(dual.max(initial=0.0)), float(gap))

    def violation(self, x: Floats) -> float:
        """The primal residual of x alone, which under `reg` asks less than `residuals` does."""
        lp = self.program
        row_floor, x_floor, _, _ = self._floors(Point(x, np.zeros(lp.shape[0])))
        activity, row_size = sized_product(lp.A, x)
        return self._primal(activity, row_size + row_floor, x, np.abs(x) + x_floor)

    def _primal(self, activity: Floats, row_size: Floats, x: Floats, x_size: Floats) -> float:
        lp = self.program
        in_rows = _violation(activity, lp.row_lower, lp.row_upper, row_size)
        return max(in_rows, _violation(x, lp.lower, lp.upper, x_size))

    def _floors(self, point: Point) -> tuple[Floats, Floats, Floats, float]:
        """What is added to the sizes of rows, variables, reduced costs and the objective.

        The floors are there for rounding noise, which is in proportion to the point's largest
        entries. So a unit is never taken as more than those, however large most of the data are.
        """
        clean = self.denoised or self
        lp, units, (least_bound, least_cost) = clean.program, clean.scaling, clean._least_data
        x = np.abs(point.x)
        x_scale = min((x / units.column).max(initial=least_bound), 1.0)
        y_scale = np.abs(point.y * units.row).max(initial=least_cost)
        primal, dual = _FLOOR * x_scale, _FLOOR * min(y_scale, units.objective)
        # Where most costs are stand-ins for infinity, so is their unit. Those paid are no such.
        dual = min(dual, max(least_cost, ((np.abs(lp.c) + lp.reg) * x).sum() / x_scale))
        return primal * units.row, primal * units.column, dual / units.column, dual * x_scale

    @cached_property
    def _least_data(self) -> tuple[float, float]:
        """The smallest non-zero bound and cost, once scaled."""
        lp, (row, column, objective) = self.program, self.scaling
        scaled = lp.row_lower / row, lp.row_upper / row, lp.lower / column, lp.upper / column
        bounds, costs = np.abs(np.concatenate(scaled)), np.abs(lp.c * column)
        return bounds[bounds > 0].min(initial=1.0), costs[costs > 0].min(initial=objective)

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


def _violation(values: Floats, lower: Floats, upper: Floats, size: Floats) -> float:
    """The largest distance outside the bounds, as a share of the value's terms and its bound."""
    nearest = np.minimum(np.maximum(values, lower), upper)
    return (np.abs(values - nearest) / (size + np.abs(nearest))).max(initial=0.0)
