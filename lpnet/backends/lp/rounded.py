"""Dependent rows that contradict each other by a rounding error r.

A step with damping δ sends y off by r / δ. A method that sees this starts over with a stiff δ,
which such errors cannot move far, and its claims then share r among the rows.
"""

from functools import partial

import numpy as np

from lpnet.backends.lp.polish import Estimate, polish
from lpnet.core.arrays import Floats
from lpnet.core.program import Point
from lpnet.core.protocol import Step, Steps
from lpnet.linalg.operator import NormalEquations
from lpnet.reductions.equality_form import System

ROUNDED_ROW = 1e-5  # the largest residual that is put down to the data's rounding
# δ for such rows, in turn: less lets y drift, and more cannot follow multipliers that must move.
STIFF_DAMPINGS = 1e-5, 1e-8
_DEPENDENT = 1e-11  # the squared singular value below which rows count as dependent


def rounded_steps(system: System, point: Point, now: Estimate, last: bool = True) -> Steps[Point]:
    """Claims for rows that cannot all hold. If no better point is to come, they ask only for the
    data's own precision."""
    polished = [] if system.reg.any() else [polish(system, point, now, rounded=True)]
    for claim in (*polished, point):
        yield Step(now.final, now.objective, 0, partial(Point, *claim), True, at_precision=last)
    return None


def without_drift(system: System, y: Floats) -> Floats:
    """y without its part along dependent rows, which prices nothing."""
    equations = NormalEquations(system.A, np.ones(len(system.c)), _DEPENDENT)
    return y - _DEPENDENT * equations.solve(y, 1e-3)[0]
