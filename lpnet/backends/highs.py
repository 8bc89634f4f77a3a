"""SciPy's HiGHS as a method. It runs only when asked for by name."""

import math
import time
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from lpnet.backends.search import Suspicion
from lpnet.core.optimality import LinearProblem
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Step, Steps
from lpnet.core.settings import Settings
from lpnet.core.units import Units
from lpnet.reductions.scaling import Scaled

_LIMIT_MET, _TIGHTEST = 1, 1e-10


class Highs:
    """HiGHS cannot be stepped, so it is handed what is left of the limits at each run."""

    def __init__(self, settings: Settings) -> None:
        limit = math.inf if settings.time_limit is None else settings.time_limit
        self._deadline = time.perf_counter() + limit
        self._iterations_left = settings.max_iter

    def __call__(self, problem: LinearProblem, tol: float) -> Steps[Point]:
        """Its tolerances are absolute, so it gets natural units first and then the user's own."""
        m, n = problem.program.shape
        if not n:
            yield Step(0.0, iterations=0, point=problem.start, converged=True)
            return None
        for units in (problem.units, Units(np.ones(m), np.ones(n), 1.0)):
            scaled = Scaled(problem.program, units)
            point, iterations, status = self._run(scaled.program, tol)
            if point is None:
                kind = Step if status == _LIMIT_MET else Suspicion
                yield kind(math.inf, iterations=iterations, stage="HiGHS found no optimum")
                continue
            found = problem.admissible(scaled.restore(point))
            error, objective = max(problem.residuals(found)), problem.objective(found)
            yield Step(
                error, objective, iterations, partial(Point, *found), converged=True, stage="HiGHS"
            )
        return None

    def _run(self, lp: LinearProgram, tol: float) -> tuple[Point | None, int, int]:
        equal = lp.row_lower == lp.row_upper
        capped, floored = ~equal & (lp.row_upper < np.inf), ~equal & (lp.row_lower > -np.inf)
        A, tolerance = sp.csr_array(lp.A), min(max(0.1 * tol, _TIGHTEST), 1e-7)
        result = linprog(
            lp.c,
            sp.vstack((A[capped], -A[floored])),
            np.concatenate((lp.row_upper[capped], -lp.row_lower[floored])),
            A[equal],
            lp.row_lower[equal],
            np.column_stack((lp.lower, lp.upper)),
            options={
                "maxiter": None if self._iterations_left is None else int(self._iterations_left),
                "time_limit": max(self._deadline - time.perf_counter(), 0.0),
                "primal_feasibility_tolerance": tolerance,
                "dual_feasibility_tolerance": tolerance,
            },
        )
        if self._iterations_left is not None:
            self._iterations_left -= result.nit
        if not result.success:
            return None, result.nit, result.status
        y, count = np.zeros(len(equal)), np.count_nonzero(capped)
        y[equal] = result.eqlin.marginals
        y[capped] += result.ineqlin.marginals[:count]
        y[floored] -= result.ineqlin.marginals[count:]
        return Point(result.x, y), result.nit, result.status
