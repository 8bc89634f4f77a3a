"""Exact zeros and full precision, from least squares on the columns that have kept their weight."""

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.program import Point
from lpnet.linalg.normal import NormalEquations
from lpnet.reductions.equality_form import System

_DAMPING = 1e-12
_ACCURACY = 1e-11
_ROUNDING = 1e-13
_ROUNDS = 2  # the second drops the variables that the first pushed past a bound


def polish(system: System, point: Point, pull: Floats) -> Point:
    """Put each pruned variable on its bound, and solve Ax = b and Aᵀy = c on the others.

    A variable counts as pruned if its distance to a bound is less than the reduced cost that
    pushes it there. The answer is only a candidate: a wrong support fails the optimality test.
    """
    A, lower, upper, (x, y) = system.A, system.lower, system.upper, point
    bound = np.where(x - lower <= upper - x, lower, upper)
    distance = np.abs(x - bound)
    push = np.where(bound == lower, -pull, pull)
    support = (distance > np.maximum(push, _ROUNDING)) & (lower < upper)
    x = np.where(support, x, bound)
    for _ in range(_ROUNDS):
        # Variables near a bound move less, but not so much less as to spoil the conditioning.
        weights = np.where(support, np.minimum(np.maximum(distance, 1e-2), 1.0), 0.0)
        equations = NormalEquations(A, weights, _DAMPING)
        x = x + weights * equations.solve(system.b - A.matvec(x), _ACCURACY)[1]
        crossed = support & ((x < lower + _ROUNDING) | (x > upper - _ROUNDING))
        worst = np.maximum(lower - x, x - upper).max(initial=0.0)
        x = np.where(crossed, np.where(x - lower <= upper - x, lower, upper), x)
        if worst <= _ROUNDING:  # one step of refinement then gives the last digits
            last = equations.solve(system.b - A.matvec(x), 1e-2)[1]
            x += np.where(crossed, 0.0, weights) * last
            break
        support &= ~crossed
    y = y - equations.solve(A.matvec(weights * pull), _ACCURACY)[0]
    return Point(x, np.where(np.abs(y) > 0.1 * _ROUNDING, y, 0.0))
