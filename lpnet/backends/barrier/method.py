"""Follow the central path, and end it with an exact point, a doubt or a fresh start.

Near the end, each point is projected onto the optimal face with the factor that led to it. If the
optimality test refuses all that the path can give, iterative refinement follows. Rows that
contradict each other by rounding send y off, and the path then starts over with a stiff δ.
"""

import math
from functools import partial

import numpy as np

from lpnet.backends.barrier import tuning
from lpnet.backends.barrier.path import CentralPath
from lpnet.backends.barrier.small import with_small_first
from lpnet.backends.lp.pipeline import SuspectedDivergence, through_reductions
from lpnet.backends.lp.polish import Estimate, estimate, polish, polished_steps, project
from lpnet.backends.lp.refinement import refined
from lpnet.backends.lp.rounded import ROUNDED_ROW, STIFF_DAMPINGS, rounded_steps, without_drift
from lpnet.backends.lp.start import fitted_start
from lpnet.core.arrays import EPSILON
from lpnet.core.program import Point
from lpnet.core.protocol import Step, Steps, restored
from lpnet.linalg.sparse import SparseOperator
from lpnet.reductions.equality_form import System


def train(system: System, tol: float, warm: Point | None = None) -> Steps[Point]:
    """A path that jams far from the optimum has most likely started too small."""
    least = math.inf
    for headroom in (tuning.HEADROOM, tuning.SECOND_HEADROOM):
        start = fitted_start(system, warm, headroom)
        for step in restored(
            _steps(start.system, start.point, tol, warm is not None), start.restore
        ):
            least = min(least, step.error)
            yield step
        if least < tuning.NEARLY:
            break
        warm = None
    return None


barrier = with_small_first(through_reductions(train))
"""The method for any linear program: `train` behind presolve and scaling."""


def _steps(
    system: System, start: Point, tol: float, warm: bool, may_refine: bool = True
) -> Steps[Point]:
    now, A = estimate(system, start), system.A
    if warm and now.error < tuning.PROJECT_BELOW:  # the old support may still be right
        yield from polished_steps(system, start, now, tol)
    path = CentralPath(system, start, now, warm)
    stiff_runs = [_stiff_steps(system, start, tol, warm, fixed) for fixed in STIFF_DAMPINGS]
    dear = isinstance(A, SparseOperator) and A.structure.cost > tuning.CHEAP_FLOPS
    least_merit = least_error = math.inf
    idle, within_tol, doubted = 0, 0, False
    gains = True
    while idle < tuning.PATIENCE and (gains or within_tol < tuning.LAST_STEPS):
        point, equations, merit = path.step(now)
        now = estimate(system, point)
        if not now.largest < 1e100:
            return None
        idle = 0 if merit < 0.95 * least_merit or now.final < 0.9 * least_error else idle + 1
        gains = EPSILON < now.final < 0.5 * least_error
        least_merit, least_error = min(least_merit, merit), min(least_error, now.final)
        within_tol += now.final < tol
        found = partial(_inside, system, point)
        yield Step(now.final, now.objective, point=found, stage=f"μ = {path.mu:.1e}")

        # A step or two more often gives exact zeros and the last digits.
        in_time = within_tol > (1 if dear else tuning.FOR_ZEROS)
        if now.final < max(tuning.PROJECT_BELOW * (10 if warm else 1), tol):
            if equations.is_direct:
                projected = project(system, found(), now, equations)
                then = estimate(system, projected)
                if then.final < tol and (in_time or then.error < tuning.CLEAN * tol):
                    claim = partial(Point, *projected)
                    yield Step(then.final, then.objective, 0, claim, True, stage="projection")
            if within_tol > 1 + dear or idle > 1 or not equations.is_direct:
                yield from polished_steps(system, found(), now, tol, idle + (within_tol > 2))
        if now.final < tol and in_time:
            yield Step(now.final, now.objective, 0, found, converged=True)
        while stiff_runs and _drifts(system, point, now):
            yield from stiff_runs.pop(0)
        diverges = idle >= tuning.DOUBT or now.largest > 1e9
        if diverges and not (doubted or least_error < tuning.PROJECT_BELOW):
            doubted = True
            yield SuspectedDivergence(now.final, iterations=0)
    if within_tol and may_refine:
        correct = partial(_steps, warm=False, may_refine=False)
        yield from refined(system, polish(system, found(), now, thorough=True), correct, tol)
    while stiff_runs and least_error < tuning.NEARLY:
        yield from stiff_runs.pop(0)
    return None


def _drifts(system: System, point: Point, now: Estimate) -> bool:
    """Whether y has run far in a direction that prices nothing, after rows that all but hold."""
    if now.largest < tuning.DRIFT or np.abs(now.residual).max(initial=0.0) > ROUNDED_ROW:
        return False
    priced = np.abs(system.c - now.reduced_costs).max(initial=0.0)
    return bool(np.abs(point.y).max(initial=0.0) > tuning.DRIFT * (1 + priced))


def _stiff_steps(
    system: System, start: Point, tol: float, warm: bool, damping: float
) -> Steps[Point]:
    yield Step(math.inf, iterations=0, stage="rows seem rounded; starting over")
    now = estimate(system, start)
    path, least, idle = CentralPath(system, start, now, warm, damping), math.inf, 0
    while idle < tuning.STIFF_PATIENCE and now.largest < 1e100:
        point, _, merit = path.step(now)
        now = estimate(system, point)
        idle, least = 0 if merit < 0.9 * least else idle + 1, min(least, merit)
        yield Step(now.final, now.objective, point=partial(_inside, system, point))
        if now.final < tol or (path.mu < 1e-3 * ROUNDED_ROW and now.error < ROUNDED_ROW):
            inside = _inside(system, Point(point.x, without_drift(system, point.y)))
            yield from rounded_steps(system, inside, estimate(system, inside), last=idle > 0)
    return None


def _inside(system: System, point: Point) -> Point:
    return Point(np.minimum(np.maximum(point.x, system.lower), system.upper), point.y)
