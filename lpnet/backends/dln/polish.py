"""Exact zeros and full precision, from least squares on the columns that have kept their weight."""

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.program import Point
from lpnet.linalg.normal import NormalEquations
from lpnet.reductions.equality_form import System

_DAMPING = 1e-12
_ROUNDED_DAMPING = 1e-7  # for the row with the largest terms, if the rows are rounded
_ACCURACY = 1e-11
_ROUNDING = 1e-13
_ROUNDS = 2  # the second drops the variables that the first pushed past a bound
_DUST = 1e-11  # a thorough polish takes a smaller distance, or a smaller free variable, for 0
_THOROUGH_ROUNDS = 5


def polish(
    system: System, point: Point, pull: Floats, *, thorough: bool = False, rounded: bool = False
) -> Point:
    """Put each pruned variable on its bound, and solve Ax = b and Aᵀy = c on the others.

    A variable counts as pruned if its distance to a bound is less than the reduced cost that
    pushes it there. The answer is only a candidate: a wrong support fails the optimality test.

    Args:
        thorough: Factorise again until no dust is left in x, which a huge cost would magnify.
        rounded: Share what the rows cannot meet among them, in proportion to their terms.
    """
    A, lower, upper, (x, y) = system.A, system.lower, system.upper, point
    bound = np.where(x - lower <= upper - x, lower, upper)
    distance = np.abs(x - bound)
    push = np.where(bound == lower, -pull, pull)
    support = (distance > np.maximum(push, _ROUNDING)) & (lower < upper)
    x = np.where(support, x, bound)
    damping: Floats | float = _DAMPING
    if rounded:
        terms = A.sized_matvec(x)[1] + np.abs(system.b)
        damping = _DAMPING + _ROUNDED_DAMPING * terms / (terms.max() or 1.0)
    # Variables near a bound move less, but not so much less as to spoil the conditioning.
    mobility = np.minimum(np.maximum(distance, 1e-2), 1.0)
    near, rounds = (_DUST, _THOROUGH_ROUNDS) if thorough else (_ROUNDING, _ROUNDS)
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
        if not crossed.any() if thorough else worst <= _ROUNDING:
            last = equations.solve(system.b - A.matvec(x), 1e-2)[1]
            x += np.where(crossed, 0.0, weights) * last
            break
        support &= ~crossed
    if held.any():
        weights = np.where(support | held, mobility, 0.0)
        equations = NormalEquations(A, weights, damping)
    y = y - equations.solve(A.matvec(weights * pull), _ACCURACY)[0]
    if thorough:
        y -= equations.solve(A.matvec(weights * (A.rmatvec(y) - system.c)), 1e-4)[0]
        return Point(x, y)
    return Point(x, np.where(np.abs(y) > 0.1 * _ROUNDING, y, 0.0))
