"""How near a point of the scaled system is to its optimum, and whether it seems to have none."""

from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.jit import vector_kernel
from lpnet.core.program import Point
from lpnet.linalg.elementary import exp, log
from lpnet.reductions.equality_form import System


class Estimate(NamedTuple):
    error: float  # against the system's own units, which steers the next stage
    final: float  # with the gap against the objective, which is nearer to the optimality test
    objective: float
    pull: Floats  # Aᵀy − c
    largest: float  # the largest value or multiplier; inf after an overflow


def estimate(system: System, point: Point) -> Estimate:
    s, (x, y) = system, point
    activity, row_size = s.A.sized_matvec(x)
    pull, column_size = s.A.sized_rmatvec(y)
    pull -= s.c
    residual, gap, missed, value, largest = _errors(
        activity, row_size, s.b, y, x, pull, column_size, s.c, s.lower, s.upper, s.reg, s.unit
    )
    error = max(residual, abs(gap) / (1 + abs(value) + abs(value - gap)))
    final = max(residual, (abs(gap) + missed) / (1e-3 + abs(value + s.offset)))
    return Estimate(error, final, (value + s.offset) * s.objective_unit, pull, largest)


@vector_kernel
def _errors(
    activity: Floats,
    row_size: Floats,
    b: Floats,
    y: Floats,
    x: Floats,
    pull: Floats,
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
        reduced, below, above = -pull[j], x[j] - lower[j], upper[j] - x[j]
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
            gap += abs(reduced) * room
            error = -(below if below < above else above) / size
        else:
            missed += abs(reduced * x[j])
            error = abs(reduced) / (1.0 + column_size[j])
        worst = worst if worst > error else error
    return worst, gap, missed, value, largest if abs(gap) + missed < np.inf else np.inf
