"""Iterative refinement, for rows or costs so small that the largest ones' rounding hides them.

The correction (z, w) to a point (x, y) solves the same program, with the residuals for its data:

    min (c − Aᵀy)ᵀz / δd    subject to    Az = (b − Ax) / δp,    x + δp z within its bounds,

where δp and δd are the worst errors that are left. Then x ← x + δp z and y ← y + δd w (Gleixner,
Steffy and Wolter, "Iterative refinement for linear programming"). A round mends either the costs
or the rows: both at once would chase the multipliers of rows that are too light to matter.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from lpnet.backends.lp.polish import estimate
from lpnet.core.program import Point
from lpnet.core.protocol import Step, Steps
from lpnet.linalg.structured import WithSlacks
from lpnet.reductions.equality_form import System

_ROUNDS = 6  # each is a solve, and gains about ten digits
_MOST_STEPS = 200  # of a correction; one that takes more is not the easy problem that it should be
_SUM_ERROR = 1e-13  # of a sum's terms; a smaller residual is not refined
_ON_BOUND = 1e-9  # a variable this near may keep a reduced cost, as that costs nothing
_FAR = 1e3  # a correction's bounds and costs are cut to this: more is truer, but takes more stages


def refined(
    system: System, point: Point, train: Callable[[System, Point, float], Steps[Point]], tol: float
) -> Steps[Point]:
    """`train` starts each correction from zero, as that is already in the units of its answer."""
    s, (m, n) = system, system.A.shape
    for _ in range(_ROUNDS):
        x, y = np.clip(point.x, s.lower, s.upper), point.y
        (activity, row_size), (priced, column_size) = s.A.sized_matvec(x), s.A.sized_rmatvec(y)
        residual, reduced, allowed = s.b - activity, s.c - priced, _SUM_ERROR * row_size
        residual[np.abs(residual) <= allowed] = 0.0
        reduced[np.abs(reduced) <= _SUM_ERROR * column_size] = 0.0
        movable = np.where(reduced > 0, x - s.lower, s.upper - x) > _ON_BOUND
        if dual := np.abs(reduced[movable]).max(initial=0.0):
            primal, b, c = 1.0, np.zeros(m), np.clip(reduced / dual, -_FAR, _FAR)
        elif primal := np.abs(residual).max(initial=0.0):
            b, c = residual / primal, np.zeros(n)
        else:
            break
        # Each row gets a slack as wide as its rounding, or dependent rows would contradict.
        lower = np.concatenate((s.lower - x, -allowed / 2)) / primal
        upper = np.concatenate((s.upper - x, allowed / 2)) / primal
        low, high = np.clip([lower, upper], -_FAR, _FAR)
        A, c, zeros = WithSlacks(s.A, np.arange(m)), np.pad(c, (0, m)), np.zeros(n + m)
        correction = System(A, b, c, low, high, 0.0, unit=zeros + 1, reg=zeros, objective_unit=1.0)
        start = Point(np.zeros(n + m), np.zeros(m))
        for step in islice(train(correction, start, tol), _MOST_STEPS):
            yield Step(math.inf, iterations=step.iterations)
            if step.converged and step.point:
                z, w = step.point()
                break
        else:
            break
        on_bound = [(z == lower)[:n], (z == upper)[:n]]
        point = Point(np.select(on_bound, [s.lower, s.upper], x + primal * z[:n]), y + dual * w)
        if not (now := estimate(s, point)).final < tol:
            break
        yield Step(now.final, now.objective, 0, partial(Point, *point), True, stage="refinement")
    return None
