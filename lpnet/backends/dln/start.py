"""The units and the point from which training starts, both from one least-squares fit."""

import math
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.program import Point
from lpnet.core.units import typical_size
from lpnet.linalg.normal import NormalEquations, dot
from lpnet.reductions.equality_form import System
from lpnet.reductions.scaling import power_of_two

_OUTLIER = 1e6  # a bound or cost this far above its natural unit has no say in the new units
_HEADROOM = 3.0  # weights fall more readily than they grow, so they start high


class Start(NamedTuple):
    system: System  # in the new units
    point: Point
    size: float
    cost: float

    def restore(self, point: Point) -> Point:
        return Point(point.x * self.size, point.y * self.cost)


def start(system: System, warm: Point | None) -> Start:
    """Size x by the least-norm solution of Ax = b, and take the y that best explains c.

    A `warm` point needs neither fit.
    """
    A, lower, upper = system.A, system.lower, system.upper
    moves = (lower < upper).astype(float)
    corner = np.where(np.abs(lower) <= np.abs(upper), lower, upper)
    corner = np.where(np.abs(corner) < _OUTLIER, corner, np.minimum(np.maximum(0.0, lower), upper))
    if warm is None:
        equations = NormalEquations(A, moves, 1e-6)
        reach = equations.solve(system.b - A.matvec(corner), 1e-2)[1] * moves
    else:
        reach = np.minimum(np.abs(warm.x - corner), _OUTLIER) / _HEADROOM
    # Where the corner already solves Ax = b, what is left is rounding noise and no guide.
    size = max(_root_mean_square(reach), 1e-6 * _root_mean_square(corner))
    size = float(power_of_two(_HEADROOM * size))
    costs = np.minimum(np.abs(system.c), _OUTLIER) * moves
    cost = float(power_of_two(max(_root_mean_square(costs), typical_size(system.reg))))

    system = system.rescaled(size, cost)
    if warm is not None:
        return Start(system, Point(warm.x / size, warm.y / cost), size, cost)
    margin = np.minimum(1.0, (system.upper - system.lower) / 2)
    x = np.minimum(np.maximum(0.0, system.lower + margin), system.upper - margin)
    y = equations.solve(A.matvec(system.c * moves), 1e-2)[0]
    return Start(system, Point(x, y), size, cost)


def _root_mean_square(values: Floats) -> float:
    return math.sqrt(dot(values, values) / max(len(values), 1))
