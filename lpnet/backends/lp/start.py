"""The units in which a method works: those of the least-norm x with Ax = b, and of the costs."""

import math
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.program import Point
from lpnet.core.scaling import typical_size
from lpnet.linalg.operator import NormalEquations, dot
from lpnet.reductions.equality_form import System, power_of_two

_OUTLIER = 1e6  # a bound or cost this far above its scale has no say in the start
_DAMPING, _ACCURACY = 1e-6, 1e-2  # of the two fits, which need only be of the right size


class Start(NamedTuple):
    system: System
    point: Point
    size: float
    cost: float

    def restore(self, point: Point) -> Point:
        return Point(point.x * self.size, point.y * self.cost)


def fitted_start(system: System, warm: Point | None, headroom: float) -> Start:
    """The system in units `headroom` times the least-norm x, that x, and the y that best fits c.

    A `warm` point needs neither fit.
    """
    A, lower, upper = system.A, system.lower, system.upper
    movable = (lower < upper).astype(float)
    corner = np.where(np.abs(lower) <= np.abs(upper), lower, upper)
    corner = np.where(np.abs(corner) < _OUTLIER, corner, np.minimum(np.maximum(0.0, lower), upper))
    if warm is None:
        equations = NormalEquations(A, movable, _DAMPING)
        reach = equations.solve(system.b - A.matvec(corner), _ACCURACY)[1] * movable
        point = Point(corner + reach, equations.solve(A.matvec(system.c * movable), _ACCURACY)[0])
    else:
        reach, point = np.minimum(np.abs(warm.x - corner), _OUTLIER) / headroom, warm
    # Where the corner already solves Ax = b, what is left is rounding noise and no guide.
    size = max(_root_mean_square(reach), 1e-6 * _root_mean_square(corner))
    size = float(power_of_two(headroom * size))
    costs = np.minimum(np.abs(system.c), _OUTLIER) * movable
    cost = float(power_of_two(max(_root_mean_square(costs), typical_size(system.reg))))
    return Start(system.rescaled(size, cost), Point(point.x / size, point.y / cost), size, cost)


def _root_mean_square(values: Floats) -> float:
    return math.sqrt(dot(values, values) / max(len(values), 1))
