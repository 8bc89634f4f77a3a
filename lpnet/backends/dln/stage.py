"""One stage of training: Newton steps on the columns that the network has not pruned."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from lpnet.backends.dln.estimate import Estimate
from lpnet.backends.dln.network import Network
from lpnet.core.arrays import Floats
from lpnet.core.jit import vector_kernel
from lpnet.core.program import Point
from lpnet.core.protocol import Step
from lpnet.linalg.normal import NormalEquations, dot
from lpnet.linalg.operator import Operator, Prunable

_STAGE_END = 0.6  # a stage ends when its worst row is below this share of the best error
STAGE_STEPS = 25
PRUNE_BELOW = 0.3  # the error from which the order of the weights foretells the support
_KEPT_PER_ROW, _LEAST_KEPT = 3, 200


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
