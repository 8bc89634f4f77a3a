"""Train the diagonal network by Gauss–Newton, and start it again from each answer.

A stage starts at α² = xₖ ∘ exp(−t c) and stays on the surface log α² + t Aᵀy. It solves
Ax + δ (y − yₖ) = b there, where the small δ absorbs redundant rows and problems with no interior.
Its answer is the optimum regularised by KL(x, xₖ) / t, so the stages are the entropic proximal
method of multipliers: as t grows they reach the optimum, and no weight need start tiny.

Rows that contradict each other by a rounding error r send y off by r / δ in every stage. Training
then starts over with a δ that stays large enough for such errors to move nothing.
"""

import math
from collections.abc import Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from lpnet.backends.dln.network import Network
from lpnet.backends.dln.polish import Estimate, estimate, polish
from lpnet.backends.lp.pipeline import SuspectedDivergence, through_reductions
from lpnet.core.arrays import Floats
from lpnet.core.jit import vector_kernel
from lpnet.core.program import Point
from lpnet.core.protocol import Step, Steps, restored
from lpnet.core.scaling import typical_size
from lpnet.linalg.operator import NormalEquations, Operator, Prunable, dot
from lpnet.reductions.equality_form import System, power_of_two

_DAMPING = 3e-7  # δ t, once t exceeds 1
_STIFF_DAMPING = 1e-5  # δ for rounded rows; a larger one cannot follow multipliers that must move
_ROUNDED_ROW = 1e-5  # the largest residual that is put down to the data's rounding
_DEPENDENT = 1e-11  # the squared singular value below which rows count as dependent
_FIRST_MOVE = 10.0  # the first stage's largest change of a log-weight
_LIFT = 0.04  # weights restart at this share of the best error or more, so that any can return
_ROUNDING = 1e-16  # a smaller error is no progress
_LARGEST_T = 1e13  # over the largest y; beyond, the rounding of Aᵀy − c swamps the log-weights
_FIRST_POLISH = 1e-4  # the error from which the support is often right
_WARM_T = 100.0  # t × error, as it typically stands in a run from cold
_DOUBT, _PATIENCE = 10, 30  # stages without progress, before a ray is sought and before giving up
_STIFF_PATIENCE = 4
_STAGE_END = 0.6  # a stage ends when its worst row is below this share of the best error
STAGE_STEPS = 25
PRUNE_BELOW = 0.3  # the error from which the order of the weights foretells the support
_KEPT_PER_ROW, _LEAST_KEPT = 3, 200
_OUTLIER = 1e6  # a bound or cost this far above its natural unit has no say in the new units
_HEADROOM = 3.0  # weights fall more readily than they grow, so they start high


def train(system: System, tol: float, warm: Point | None = None) -> Steps[Point]:
    begin = start(system, warm)
    return restored(_stages(begin.system, begin.point, tol, warm is not None), begin.restore)


gauss_newton = through_reductions(train)
"""The method for any linear program: `train` behind presolve and scaling."""


def _stages(
    system: System, point: Point, tol: float, warm: bool, stiff: bool = False
) -> Steps[Point]:
    over = None if stiff else _stages(system, point, tol, warm, stiff=True)
    network, now, exact = Network(system), estimate(system, point), not system.reg.any()
    t = _FIRST_MOVE / np.abs(now.pull[system.lower < system.upper]).max(initial=0.1)
    best, idle, within_tol, doubted = 1.0, 0, 0, False
    may_prune = exact  # under entropy no weight is 0
    polish_below = max(_FIRST_POLISH, tol) if exact else -math.inf
    if warm:  # the old support may still be right; else take up at the stage that has this error
        if exact:
            yield from _polished(system, point, now, tol)
        best = min(max(now.error, 1e-6), 1.0)
        t = max(t, _WARM_T / best) if best < 1 else t
    while idle < (_STIFF_PATIENCE if stiff else _PATIENCE):
        begin = Point(network.restart(point.x, now.pull, t, _LIFT * best), point.y)
        damping = _STIFF_DAMPING if stiff else _DAMPING * min(t, 1 / t)
        aim = Aim(damping, best, tol, may_prune, now)
        point, steps = yield from stage(system.A, system.b, network, begin, aim)
        if stiff:
            point = Point(point.x, _without_drift(system, point.y))
        now = estimate(system, point)
        if not now.largest < 1e100:
            break
        error = max(now.error, _ROUNDING)
        idle, best = 0 if error < 0.9 * best else idle + 1, min(best, error)
        may_prune &= not (idle and best < PRUNE_BELOW)  # the pruned may be what was missing
        found = partial(Point, *point)
        yield Step(now.final, now.objective, point=found, stage=f"λ = {1 / t:.1e}")
        if over and t > 1 and _drifts(point.y - begin.y, aim, now, idle):
            yield Step(now.final, iterations=0, stage="rows seem rounded; starting over")
            yield from over
            over = None
        if stiff and idle > 1 and now.error < _ROUNDED_ROW:
            for last in (
                [polish(system, point, now.pull, rounded=True), point] if exact else [point]
            ):
                claim = partial(Point, *last)
                yield Step(now.final, now.objective, 0, claim, converged=True, at_precision=True)

        if now.final < polish_below or (exact and idle and now.final < _FIRST_POLISH):
            polish_below = max(0.1 * now.final, tol)
            yield from _polished(system, point, now, tol)
        # A point without exact zeros is offered only once the polish has had a second chance.
        within_tol += now.final < tol
        if now.final < tol and (within_tol > 1 or not exact):
            yield Step(now.final, now.objective, 0, found, converged=True)
        if not (doubted or within_tol or stiff) and _seems_to_diverge(now.largest, idle):
            doubted = True
            yield SuspectedDivergence(now.final, iterations=0)
        last_t = t
        t = min(t * _growth(steps), _LARGEST_T / np.abs(point.y).max(initial=1.0))
        if idle and 3 * last_t < t < 1:  # huge costs made t start tiny, and it is catching up
            idle -= 1
    return None


def _polished(system: System, point: Point, now: Estimate, tol: float) -> Steps[Point]:
    """The quick polish, and a thorough one if that had the support but not the last digits."""
    for thorough in (False, True):
        polished = polish(system, point, now.pull, thorough=thorough)
        then = estimate(system, polished)
        if then.final < tol:
            claim = partial(Point, *polished)
            yield Step(then.final, then.objective, 0, claim, converged=True, stage="polish")
        if not then.error < tol:
            break
    return None


def _drifts(move: Floats, aim: "Aim", now: Estimate, idle: int) -> bool:
    """Whether y ran after residuals δ · move that are mere rounding.

    It did if Aᵀy hardly changed, or if the gap that it opened keeps the error from falling.
    """
    distance = np.abs(move).max(initial=0.0)
    if distance < 1 or aim.damping * distance > _ROUNDED_ROW:
        return False
    unfelt = np.abs(now.pull - aim.now.pull).max(initial=0.0) < 1e-5 * distance
    return unfelt or (idle > 0 and aim.damping * dot(move, move) > 0.3 * now.error)


def _without_drift(system: System, y: Floats) -> Floats:
    """y without its part along dependent rows, which prices nothing."""
    equations = NormalEquations(system.A, np.ones(len(system.c)), _DEPENDENT)
    return y - _DEPENDENT * equations.solve(y, 1e-3)[0]


def _seems_to_diverge(largest: float, idle: int) -> bool:
    """Iterates run off along a ray. The longer without progress, the less it takes to look."""
    return idle >= _DOUBT or largest > (1e9, 1e7, 1e5)[min(idle, 2)]


def _growth(steps: int) -> float:
    """t grows fast after an easy stage, and falls after a failed one. A fixed rate diverges."""
    return 5.0 if steps <= 6 else 3.5 if steps <= 10 else 1.6 if steps < STAGE_STEPS else 0.7


class Aim(NamedTuple):
    damping: float
    best: float  # the least error so far
    tol: float
    may_prune: bool
    now: Estimate  # of the last stage's answer


def stage(
    A: Operator, b: Floats, network: Network, begin: Point, aim: Aim
) -> Generator[Step[Point], None, tuple[Point, int]]:
    """The stage's answer, and its steps. Once the error is small, only the heaviest columns take
    part. All are priced afterwards, so any may return in the next stage."""
    m, n = A.shape
    count = max(_KEPT_PER_ROW * m, _LEAST_KEPT)
    if aim.may_prune and aim.best < PRUNE_BELOW and 2 * count < n and isinstance(A, Prunable):
        kept = network.heaviest(count)
        if 2 * np.count_nonzero(kept) < n and (few := A.narrowed(kept)) is not None:
            x = network.prune(kept)
            b, begin = b - A.matvec(x) if x.any() else b, Point(begin.x[kept], begin.y)
            (x[kept], y), steps = yield from _newton(few, b, network, begin, aim)
            return Point(x, y), steps
    return (yield from _newton(A, b, network, begin, aim))


def _newton(
    A: Operator, b: Floats, network: Network, begin: Point, aim: Aim
) -> Generator[Step[Point], None, tuple[Point, int]]:
    """Newton steps on one stage's dual. The last step is left for the caller to report."""
    (x, y), (damping, best, tol, _, now) = begin, aim
    descent = b - A.matvec(x)
    for steps in range(1, STAGE_STEPS + 1):
        weights = network.weights()
        d, direction = NormalEquations(A, weights, damping).solve(descent, 1e-2)
        decrement = dot(descent, d)
        if not decrement > 0:
            break
        x, length, travelled = network.advance(direction, weights, -decrement, damping * dot(d, d))
        y = y + length * d
        descent, size = A.sized_matvec(x)
        worst, moved = _stage_residual(descent, size, b, y, begin.y, damping)
        settled = decrement < 4 * (travelled + moved) and worst < _STAGE_END * best
        if settled or worst < max(1e-4 * tol, 1e-15) or steps == STAGE_STEPS:
            break
        yield Step(now.final, now.objective)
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
