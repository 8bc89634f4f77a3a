"""Train the diagonal network by Gauss–Newton, and start it again from each answer.

A stage starts at α² = xₖ ∘ exp(−t c) and stays on the surface log α² + t Aᵀy. It solves
Ax + δ (y − yₖ) = b there, where the small δ absorbs redundant rows and problems with no interior.
Its answer is the optimum regularised by KL(x, xₖ) / t, so the stages are the entropic proximal
method of multipliers: as t grows they reach the optimum, and no weight need start tiny.
"""

import math
from functools import partial

import numpy as np

from lpnet.backends.dln.estimate import Estimate, estimate
from lpnet.backends.dln.network import Network
from lpnet.backends.dln.polish import polish
from lpnet.backends.dln.stage import PRUNE_BELOW, STAGE_STEPS, Aim, stage
from lpnet.backends.dln.start import start
from lpnet.backends.search import Suspicion
from lpnet.core.program import Point
from lpnet.core.protocol import Step, Steps, restored
from lpnet.reductions.equality_form import System

_FIRST_MOVE = 10.0  # the first stage's largest change of a log-weight
_LIFT = 0.04  # weights restart at this share of the best error or more, so that any can return
_ROUNDING = 1e-16  # a smaller error is no progress
_LARGEST_T = 1e13  # over the largest y; beyond, the rounding of Aᵀy − c swamps the log-weights
_FIRST_POLISH = 1e-4  # the error from which the support is often right
_WARM_T = 100.0  # t × error, as it typically stands in a run from cold
_DOUBT, _PATIENCE = 10, 30  # stages without progress, before a ray is sought and before giving up


def train(system: System, tol: float, warm: Point | None = None) -> Steps[Point]:
    begin = start(system, warm)
    return restored(_stages(begin.system, begin.point, tol, warm is not None), begin.restore)


def _stages(system: System, point: Point, tol: float, warm: bool) -> Steps[Point]:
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
    while idle < _PATIENCE:
        begin = Point(network.restart(point.x, now.pull, t, _LIFT * best), point.y)
        aim = Aim(t, best, tol, may_prune, now)
        point, steps = yield from stage(system.A, system.b, network, begin, aim)
        now = estimate(system, point)
        if not now.largest < 1e100:
            break
        error = max(now.error, _ROUNDING)
        idle, best = 0 if error < 0.9 * best else idle + 1, min(best, error)
        may_prune &= not (idle and best < PRUNE_BELOW)  # the pruned may be what was missing
        found = partial(Point, *point)
        yield Step(now.final, now.objective, point=found, stage=f"λ = {1 / t:.1e}")

        if now.final < polish_below:
            polish_below = max(0.1 * now.final, tol)
            yield from _polished(system, point, now, tol)
        # A point without exact zeros is offered only once the polish has had a second chance.
        within_tol += now.final < tol
        if now.final < tol and (within_tol > 1 or not exact):
            yield Step(now.final, now.objective, 0, found, converged=True)
        if not (doubted or within_tol) and _seems_to_diverge(now.largest, idle):
            doubted = True
            yield Suspicion(now.final, iterations=0)
        last_t = t
        t = min(t * _growth(steps), _LARGEST_T / np.abs(point.y).max(initial=1.0))
        if idle and 3 * last_t < t < 1:  # huge costs made t start tiny, and it is catching up
            idle -= 1
    return None


def _polished(system: System, point: Point, now: Estimate, tol: float) -> Steps[Point]:
    polished = polish(system, point, now.pull)
    then = estimate(system, polished)
    if then.final < tol:
        claim = partial(Point, *polished)
        yield Step(then.final, then.objective, 0, claim, converged=True, stage="polish")
    return None


def _seems_to_diverge(largest: float, idle: int) -> bool:
    """Iterates run off along a ray. The longer without progress, the less it takes to look."""
    return idle >= _DOUBT or largest > (1e9, 1e7, 1e5)[min(idle, 2)]


def _growth(steps: int) -> float:
    """t grows fast after an easy stage, and falls after a failed one. A fixed rate diverges."""
    return 5.0 if steps <= 6 else 3.5 if steps <= 10 else 1.6 if steps < STAGE_STEPS else 0.7
