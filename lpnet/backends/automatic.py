"""What `auto` runs on a program with no special structure: one method, and then the other.

The interior point takes half the network's factorisations, or fewer. The network wins where its
pruning does: on a dense matrix with many more columns than rows. They stall on different problems.
"""

import math
from collections.abc import Callable

from lpnet.backends.barrier import method as barrier
from lpnet.backends.barrier.small import with_small_first
from lpnet.backends.dln import gauss_newton
from lpnet.backends.lp.pipeline import through_reductions
from lpnet.core.program import Point
from lpnet.core.protocol import Handover, Steps
from lpnet.linalg.dense import SMALL_FLOPS
from lpnet.linalg.operator import Prunable
from lpnet.reductions.equality_form import System

BARRIER, NETWORK = ("barrier", "predictor-corrector"), ("dln", "gauss-newton")

_TRAINING = {BARRIER: barrier.train, NETWORK: gauss_newton.train}
_WIDE = 3  # columns per row, from which pruning saves more than the further steps cost
_NEAR = 1e-4  # the error from which a stalled method's point is a better start than none


def _train(system: System, tol: float, warm: Point | None) -> Steps[Point]:
    m, n = system.A.shape
    prunes = isinstance(system.A, Prunable) and n > _WIDE * m and m * m * n > SMALL_FLOPS
    first, second = (NETWORK, BARRIER) if prunes else (BARRIER, NETWORK)
    best: Callable[[], Point] | None = None
    least = math.inf
    yield Handover.to(*first)
    for step in _TRAINING[first](system, tol, warm):
        if step.point is not None and step.error < min(least, _NEAR):
            best, least = step.point, step.error
        yield step
    yield Handover.to(*second)
    if best is not None and second == NETWORK:
        yield from _TRAINING[second](system, tol, best())
    yield from _TRAINING[second](system, tol, None)
    return None


automatic = with_small_first(through_reductions(_train))
