"""How near a point is to the optimum, and the least-squares polish that takes it there.

With the support S that the network has kept, and the other variables on their bounds, the optimum
solves  A_S x_S = b − A_N x_N  and  A_Sᵀ y = c_S.  One factor of A_S W A_Sᵀ gives the least change
of x and of y that does so, and with it exact zeros and full precision.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Mask
from lpnet.core.jit import vector_kernel
from lpnet.core.program import Point
from lpnet.core.protocol import Step, Steps
from lpnet.linalg.augmented import AugmentedSystem
from lpnet.linalg.elementary import exp, log
from lpnet.linalg.operator import NormalEquations
from lpnet.reductions.equality_form import System

_DAMPING = 1e-12  # enough for dependent rows; more would cost digits
_ROUNDED_DAMPING = 1e-7  # for the row with the largest terms, if the rows are rounded
_UNCHANGED = 1e-6  # the error of a warm point whose support is likely to be right
_ACCURACY = 1e-11  # of each solve; a step of refinement gives the rest
_POLISHED = 1e-11  # an error this small after a polish means that it had the right support
# The distance that counts as 0, and the factorisations, of a quick and of a thorough polish. Each
# further round drops the variables that the last one pushed past a bound.
ON_BOUND, _ROUNDS = 1e-13, 2
_NEARLY_ON_BOUND, _THOROUGH_ROUNDS = 1e-11, 5


class Estimate(NamedTuple):
    error: float  # against the system's own units, which steers the next stage
    final: float  # with the gap against the objective, which is nearer to the optimality test
    objective: float
    reduced_costs: Floats  # c − Aᵀy
    largest: float  # the largest value or multiplier; inf after an overflow
    residual: Floats  # b − Ax


def estimate(system: System, point: Point) -> Estimate:
    s, (x, y) = system, point
    activity, row_size = s.A.sized_matvec(x)
    priced, column_size = s.A.sized_rmatvec(y)
    reduced = s.c - priced
    residual, gap, missed, value, largest = errors(
        activity, row_size, s.b, y, x, reduced, column_size, s.c, s.lower, s.upper, s.reg, s.unit
    )
    error = max(residual, abs(gap) / (1 + abs(value) + abs(value - gap)))
    final = max(residual, (abs(gap) + missed) / (1e-3 + abs(value + s.offset)))
    objective = (value + s.offset) * s.objective_unit
    return Estimate(error, final, objective, reduced, largest, s.b - activity)


@vector_kernel
def errors(
    activity: Floats,
    row_size: Floats,
    b: Floats,
    y: Floats,
    x: Floats,
    reduced_costs: Floats,
    column_size: Floats,
    c: Floats,
    lower: Floats,
    upper: Floats,
    reg: Floats,
    unit: Floats,
) -> tuple[float, float, float, float, float]:
    """The worst residual, the gap, the cost of the dual residuals, the objective, and `largest`."""
    worst = gap = missed = value = largest = 0.0
    for i in range(len(b)):
        largest = largest if largest > abs(y[i]) else abs(y[i])
        error = abs(activity[i] - b[i]) / (1.0 + row_size[i])
        worst = worst if worst > error else error
        gap += y[i] * (activity[i] - b[i])
    for j in range(len(x)):
        largest = largest if largest > abs(x[j]) else abs(x[j])
        value += c[j] * x[j]
        reduced, below, above = reduced_costs[j], x[j] - lower[j], upper[j] - x[j]
        size = 1.0 + abs(x[j])
        room = below if reduced > 0.0 else above
        if reg[j] > 0.0:
            blur = 1e-16 * abs(x[j]) + 1e-200  # a smaller distance is lost in x's rounding
            for side in range(2):
                distance = blur + abs(above if side else below)
                if distance < np.inf:
                    slope = reg[j] * log(distance * unit[j])
                    value += distance * (slope - reg[j])
                    reduced += -slope if side else slope
            # How far x would move for the entropy's slope to cancel the rest.
            near, away = (below, -reduced) if below < above else (above, reduced)
            growth = 0.0 if away < 0.0 else away / reg[j] if away < 400.0 * reg[j] else 400.0
            room = (blur + abs(near)) * exp(growth)
            error = abs(reduced) / (1.0 + column_size[j])
            error = error if error < room / size else room / size
            missed += abs(reduced) * (room if room < size else size)
        elif room <= size:
            gap += abs(reduced * room)
            error = 0.0
        else:
            missed += abs(reduced * x[j])
            error = abs(reduced) / (1.0 + column_size[j])
        outside = -(below if below < above else above) / size
        error = error if error > outside else outside
        worst = worst if worst > error else error
    return worst, gap, missed, value, largest if abs(gap) + missed < np.inf else np.inf


def polished_steps(
    system: System, point: Point, now: Estimate, tol: float, idle: int = 0
) -> Steps[Point]:
    """The quick polish, and a thorough one if that lacked only digits that stages do not give."""
    for thorough in (False, True):
        polished = polish(system, point, now, thorough=thorough)
        then = estimate(system, polished)
        if then.final < tol:
            claim = partial(Point, *polished)
            yield Step(then.final, then.objective, 0, claim, converged=True, stage="polish")
        if not then.error < (tol if idle else _POLISHED):
            break
    return None


def warm_steps(system: System, point: Point, now: Estimate, tol: float) -> Steps[Point]:
    """The polish of an earlier optimum, if one rough solve leaves its support within the bounds."""
    x, support, _ = _on_support(system, point.x, now.reduced_costs)
    if now.error > _UNCHANGED:
        A, weights = system.A, support.astype(float)
        equations = NormalEquations(A, weights, _DAMPING)
        x = x + weights * equations.solve(system.b - A.matvec(x), _UNCHANGED)[1]
        y = point.y + equations.solve(A.matvec(weights * now.reduced_costs), _UNCHANGED)[0]
        if not (now := estimate(system, point := Point(x, y))).error < 100 * _UNCHANGED:
            return None
    return (yield from polished_steps(system, point, now, tol))


def project(system: System, point: Point, now: Estimate, equations: AugmentedSystem) -> Point:
    """The polish, with the factor of an interior point's last step, whose weights all but vanish
    off the support (Mehrotra and Ye, "Finding an interior point in the optimal face of linear
    programs")."""
    A, y, reduced = system.A, point.y, now.reduced_costs
    x, support, _ = _on_support(system, point.x, reduced)
    m, still = len(y), np.zeros(len(x))
    for again in (False, True):
        x += support * equations.solve(system.b - A.matvec(x), still).step[m:]
        x = np.minimum(np.maximum(x, system.lower), system.upper)
        reduced = system.c - A.rmatvec(y) if again else reduced
        y = y - equations.solve(np.zeros(m), support * reduced).step[:m]
    return Point(x, np.where(np.abs(y) > 0.1 * ON_BOUND, y, 0.0))


def _on_support(system: System, x: Floats, reduced: Floats) -> tuple[Floats, Mask, Floats]:
    """x with its pruned variables on their bounds, the others, and all distances to a bound."""
    lower, upper = system.lower, system.upper
    bound = np.where(x - lower <= upper - x, lower, upper)
    distance = np.abs(x - bound)
    push = np.where(bound == lower, reduced, -reduced)
    support = (distance > np.maximum(push, ON_BOUND)) & (lower < upper)
    return np.where(support, x, bound), support, distance


def polish(
    system: System, point: Point, now: Estimate, *, thorough: bool = False, rounded: bool = False
) -> Point:
    """Put each pruned variable on its bound, and solve Ax = b and Aᵀy = c on the others.

    A variable counts as pruned if its distance to a bound is less than the reduced cost that
    pushes it there. The answer is only a candidate: a wrong support fails the optimality test.

    Parameters
    ----------
    thorough
        Factorise again until x has no residue near 0, which a huge cost would magnify.
    rounded
        Share what the rows cannot meet among them, in proportion to their terms.
    """
    A, lower, upper, (x, y) = system.A, system.lower, system.upper, point
    x, support, distance = _on_support(system, x, now.reduced_costs)
    damping: Floats | float = _DAMPING
    if rounded:
        terms = A.sized_matvec(x)[1] + np.abs(system.b)
        damping = _DAMPING + _ROUNDED_DAMPING * terms / (terms.max() or 1.0)
    # Variables near a bound move less, but not so much less as to spoil the conditioning.
    mobility = np.minimum(np.maximum(distance, 1e-2), 1.0)
    near, rounds = (_NEARLY_ON_BOUND, _THOROUGH_ROUNDS) if thorough else (ON_BOUND, _ROUNDS)
    held = np.zeros(len(x), bool)  # free variables at 0, whose reduced costs must vanish too
    for _ in range(rounds):
        weights = np.where(support, mobility, 0.0)
        equations = NormalEquations(A, weights, damping)
        x = x + weights * equations.solve(system.b - A.matvec(x), _ACCURACY)[1]
        crossed = support & ((x < lower + near) | (x > upper - near))
        worst = np.maximum(lower - x, x - upper).max(initial=0.0)
        x = np.where(crossed, np.where(x - lower <= upper - x, lower, upper), x)
        if thorough:
            held |= support & ~crossed & (np.abs(x) < near)
            x[held], crossed = 0.0, crossed | (support & held)
        # One step of refinement then gives the last digits.
        if not crossed.any() if thorough else worst <= ON_BOUND:
            # Conjugate gradients would chase the rounding that dependent rows cannot share.
            rest, exact = system.b - A.matvec(x), equations.is_exact
            last = A.rmatvec(equations.inverse(rest)) if exact else equations.solve(rest, 1e-2)[1]
            x += np.where(crossed, 0.0, weights) * last
            break
        support &= ~crossed
    if held.any():
        weights = np.where(support | held, mobility, 0.0)
        equations = NormalEquations(A, weights, damping)
    y = y + equations.solve(A.matvec(weights * now.reduced_costs), _ACCURACY)[0]
    if thorough:
        y -= equations.solve(A.matvec(weights * (A.rmatvec(y) - system.c)), 1e-4)[0]
        return Point(x, y)
    return Point(x, np.where(np.abs(y) > 0.1 * ON_BOUND, y, 0.0))
