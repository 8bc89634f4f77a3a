"""Train the diagonal network x = u∘u by Gauss–Newton, and start it again from each answer.

The problem is  min cᵀx  subject to  Ax = b  and bounds on x.

Training on ‖Ax − b‖² from u = α keeps log x on the surface log α² + Aᵀy, and its limit minimises
KL(x, α²) (Wang, Ghosal and Mazumder, "Linear programming using diagonal linear networks"). Stage k
starts at α² = xₖ ∘ exp(−t c), with t = 1/λ, and so solves

    min  cᵀx + KL(x, xₖ) / t    subject to    Ax + δ (y − yₖ) = b.

These are the steps of the entropic proximal method of multipliers. As t grows they reach the
optimum, and no weight need start tiny. The damping δ absorbs redundant rows and problems with no
interior. Within a stage x(y) = xₖ ∘ exp(t (Aᵀy − c)), and a Gauss–Newton step is

    (A diag(w) Aᵀ + δ I) Δy = b − Ax − δ (y − yₖ),    w = the slope of x by Aᵀy.
"""

import math
from collections.abc import Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from lpnet.backends.dln.network import DiagonalNetwork
from lpnet.backends.lp.pipeline import SuspectedDivergence, through_reductions
from lpnet.backends.lp.polish import Estimate, estimate, polish, polished_steps, warm_steps
from lpnet.backends.lp.refinement import refined
from lpnet.backends.lp.rounded import ROUNDED_ROW, STIFF_DAMPINGS, rounded_steps, without_drift
from lpnet.backends.lp.start import fitted_start
from lpnet.core.arrays import Floats
from lpnet.core.jit import vector_kernel
from lpnet.core.program import Point
from lpnet.core.protocol import Step, Steps, restored
from lpnet.linalg.operator import NormalEquations, Operator, Prunable, dot
from lpnet.reductions.equality_form import System

# The start.
_HEADROOM = 3.0  # over the least-norm x: weights fall more readily than they grow
_FIRST_MOVE = 10.0  # of a log-weight in the first stage: more saves stages, but makes it harder
_WARM_T = 10.0  # t × error for a warm start: more skips stages, but makes the first one harder
_MISPRICED = 10.0  # times its worst reduced cost, a warm start's error: t multiplies that cost
# The stages.
_DAMPING = 3e-7  # δ t, once t exceeds 1: more steadies Newton, but holds the multipliers back
_LIFT = 0.04  # of the error, the least weight at a restart: more lets columns return, but blurs x
_STAGE_END = 0.6  # of the best error, the worst row that ends a stage: less is safer, and slower
_STAGE_STEPS = 25  # after which a stage counts as failed, and t falls
_LARGEST_T = 1e13  # over the largest y; beyond, the rounding of c − Aᵀy swamps the log-weights
_LEAST_ERROR = 1e-16  # a smaller error is no progress
_FIRST_POLISH = 1e-4  # the error from which the support is often right; a polish costs a step
_DOUBT, _PATIENCE = 10, 30  # stages without progress, before a ray is sought and before giving up
# Pruning.
_PRUNE_BELOW = 0.3  # the error from which the order of the weights foretells the support
_KEPT_PER_ROW, _LEAST_KEPT = 3, 200  # columns: fewer are cheaper, but more often the wrong ones
# Rounded rows.
_STIFF_PATIENCE = 4  # stages without progress, before the first run is taken up again


class _Stage(NamedTuple):
    damping: float
    best: float  # the least error so far
    tol: float
    may_prune: bool
    before: Estimate  # of the last stage's answer


def train(system: System, tol: float, warm: Point | None = None) -> Steps[Point]:
    """From cold, every variable starts one unit inside its bounds."""
    start = fitted_start(system, warm, _HEADROOM)
    system, point = start.system, start.point
    if warm is None:
        margin = np.minimum(1.0, (system.upper - system.lower) / 2)
        x = np.minimum(np.maximum(0.0, system.lower + margin), system.upper - margin)
        point = Point(x, point.y)
    return restored(_stages(system, point, tol, warm is not None), start.restore)


gauss_newton = through_reductions(train)
"""The method for any linear program: `train` behind presolve and scaling."""


def _stages(
    system: System,
    point: Point,
    tol: float,
    warm: bool,
    stiff: float = 0.0,
    may_refine: bool = True,
) -> Steps[Point]:
    """`stiff` is a fixed δ, for rounded rows."""
    stiff_runs = [_stages(system, point, tol, warm, fixed) for fixed in STIFF_DAMPINGS if not stiff]
    network, now, exact = DiagonalNetwork(system), estimate(system, point), not system.reg.any()
    t = _FIRST_MOVE / np.abs(now.reduced_costs[system.lower < system.upper]).max(initial=0.1)
    best, idle, within_tol, doubted = 1.0, 0, 0, False
    may_prune = exact  # under entropy no weight is 0
    polish_below = max(_FIRST_POLISH, tol) if exact else -math.inf
    if warm:  # the old support may still be right; else take up at the stage that has this error
        misprice = 0.0
        if exact:
            yield from warm_steps(system, point, now, tol)
            room = np.where(now.reduced_costs > 0, point.x - system.lower, system.upper - point.x)
            misprice = np.abs(now.reduced_costs[room > 1e-2]).max(initial=0.0)
        best = min(max(now.error, _MISPRICED * misprice, 1e-6), 1.0)
        t = max(t, _WARM_T / best) if best < 1 else t
    while idle < (_STIFF_PATIENCE if stiff else _PATIENCE):
        begin = Point(network.restart(point.x, now.reduced_costs, t, _LIFT * best), point.y)
        damping = stiff or _DAMPING * min(t, 1 / t)
        stage = _Stage(damping, best, tol, may_prune, now)
        point, steps = yield from _pruned_newton(system.A, system.b, network, begin, stage)
        if stiff:
            point = Point(point.x, without_drift(system, point.y))
        now = estimate(system, point)
        if not now.largest < 1e100:
            break
        error = max(now.error, _LEAST_ERROR)
        idle, best = 0 if error < 0.9 * best else idle + 1, min(best, error)
        may_prune &= not (idle and best < _PRUNE_BELOW)  # the pruned may be what was missing
        found = partial(Point, *point)
        yield Step(now.final, now.objective, point=found, stage=f"λ = {1 / t:.1e}")

        if (
            stiff_runs
            and t > 1
            and not (exact and within_tol and may_refine)
            and _drifts(point.y - begin.y, stage, now, idle)
        ):
            yield Step(now.final, iterations=0, stage="rows seem rounded; starting over")
            while stiff_runs:
                yield from stiff_runs.pop(0)
        if stiff and idle > 1 and now.error < ROUNDED_ROW:
            yield from rounded_steps(system, point, now)
        if now.final < polish_below or (exact and idle > 1 and now.final < _FIRST_POLISH):
            polish_below = max(0.1 * now.final, tol)
            yield from polished_steps(system, point, now, tol, idle)
        # A point without exact zeros is offered only once the polish has had a second chance.
        within_tol += now.final < tol
        if now.final < tol and (within_tol > 1 or not exact):
            yield Step(now.final, now.objective, 0, found, converged=True)
        if exact and may_refine and within_tol > 2 and (idle or now.final < 1e-4 * tol):
            may_refine, correct = False, partial(_stages, warm=False, may_refine=False)
            yield from refined(system, polish(system, point, now, thorough=True), correct, tol)
        if not (doubted or within_tol or stiff) and _seems_to_diverge(now.largest, idle):
            doubted = True
            yield SuspectedDivergence(now.final, iterations=0)

        last_t = t
        t = min(t * _growth(steps), _LARGEST_T / np.abs(point.y).max(initial=1.0))
        if idle and 3 * last_t < t < 1:  # huge costs made t start tiny, and it is catching up
            idle -= 1
    return None


def _pruned_newton(
    A: Operator, b: Floats, network: DiagonalNetwork, begin: Point, stage: _Stage
) -> Generator[Step[Point], None, tuple[Point, int]]:
    """The stage's answer, and its steps. Once the error is small, only the heaviest columns take
    part. All are priced afterwards, so any may return in the next stage."""
    m, n = A.shape
    count = max(_KEPT_PER_ROW * m, _LEAST_KEPT)
    if stage.may_prune and stage.best < _PRUNE_BELOW and 2 * count < n and isinstance(A, Prunable):
        kept = network.heaviest(count)
        if 2 * np.count_nonzero(kept) < n and (few := A.narrowed(kept)) is not None:
            x = network.prune(kept)
            b, begin = b - A.matvec(x) if x.any() else b, Point(begin.x[kept], begin.y)
            (x[kept], y), steps = yield from _newton(few, b, network, begin, stage)
            return Point(x, y), steps
    return (yield from _newton(A, b, network, begin, stage))


def _newton(
    A: Operator, b: Floats, network: DiagonalNetwork, begin: Point, stage: _Stage
) -> Generator[Step[Point], None, tuple[Point, int]]:
    """Newton steps on one stage's dual. The last step is left for the caller to report."""
    (x, y), (damping, best, tol, _, before) = begin, stage
    residual = b - A.matvec(x)
    for steps in range(1, _STAGE_STEPS + 1):
        weights = network.weights()
        dy, priced = NormalEquations(A, weights, damping).solve(residual, 1e-2)
        decrement = dot(residual, dy)
        if not decrement > 0:
            break
        x, length, travelled = network.advance(priced, weights, -decrement, damping * dot(dy, dy))
        y = y + length * dy
        residual, size = A.sized_matvec(x)
        worst, moved = _stage_residual(residual, size, b, y, begin.y, damping)
        settled = decrement < 4 * (travelled + moved) and worst < _STAGE_END * best
        if settled or worst < max(1e-4 * tol, 1e-15) or steps == _STAGE_STEPS:
            break
        yield Step(before.final, before.objective)
    return Point(x, y), steps


@vector_kernel
def _stage_residual(
    activity: Floats, size: Floats, b: Floats, y: Floats, centre: Floats, damping: float
) -> tuple[float, float]:
    """Turn Ax into b − Ax − δ (y − centre). Returns its worst row, and δ ‖y − centre‖²."""
    worst = moved = 0.0
    for i in range(len(b)):
        shift = y[i] - centre[i]
        activity[i] = b[i] - activity[i] - damping * shift
        error = abs(activity[i]) / (1.0 + size[i])
        worst = worst if worst > error else error
        moved += damping * shift * shift
    return worst, moved


def _drifts(move: Floats, stage: _Stage, now: Estimate, idle: int) -> bool:
    """Whether y ran after residuals δ · move that are mere rounding.

    It did if Aᵀy hardly changed, or if the gap that it opened keeps the error from falling.
    """
    distance = np.abs(move).max(initial=0.0)
    if distance < 1 or stage.damping * distance > ROUNDED_ROW:
        return False
    change = np.abs(now.reduced_costs - stage.before.reduced_costs).max(initial=0.0)
    gap = stage.damping * dot(move, move)
    return change < 1e-5 * distance or (idle > 0 and gap > 0.3 * now.error)


def _seems_to_diverge(largest: float, idle: int) -> bool:
    """Iterates run off along a ray. The longer without progress, the less it takes to look."""
    return idle >= _DOUBT or largest > (1e9, 1e7, 1e5)[min(idle, 2)]


def _growth(steps: int) -> float:
    """t grows fast after an easy stage, and falls after a failed one. A fixed rate diverges."""
    return 5.0 if steps <= 6 else 3.5 if steps <= 10 else 1.6 if steps < _STAGE_STEPS else 0.7
