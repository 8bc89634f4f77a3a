"""What `auto` runs on a program with no special structure: one method, and then the other.

The interior point takes half the network's factorisations, or fewer. The network wins where its
pruning does: on a dense matrix with many more columns than rows. They stall on different problems,
so each takes over when the other stops gaining.
"""

import math
from collections.abc import Callable

from lpnet.backends.barrier import method as barrier
from lpnet.backends.barrier.small import with_small_first
from lpnet.backends.dln import gauss_newton
from lpnet.backends.lp.pipeline import SuspectedDivergence, through_reductions
from lpnet.core.program import Point
from lpnet.core.protocol import Handover, Steps
from lpnet.linalg.operator import Prunable
from lpnet.reductions.equality_form import System

BARRIER, NETWORK = ("barrier", "predictor-corrector"), ("dln", "gauss-newton")

_WIDE = 3  # columns per row, from which pruning saves more than the further steps cost
_IDLE = 14  # steps of the network that do not halve its error; the barrier needs no more in all
_NEAR = 1e-4  # the error from which a stalled method's point is a better start than none


def _train(system: System, tol: float, warm: Point | None) -> Steps[Point]:
    m, n = system.A.shape
    if isinstance(system.A, Prunable) and n > _WIDE * m:
        yield Handover.to(*NETWORK)
        yield from _while_gaining(gauss_newton.train(system, tol, warm))
    best: Callable[[], Point] | None = None
    least = _NEAR
    yield Handover.to(*BARRIER)
    for step in barrier.train(system, tol, warm):
        if step.point is not None and step.error < least:
            best, least = step.point, step.error
        yield step
    yield Handover.to(*NETWORK)
    if best is not None:
        yield from _while_gaining(gauss_newton.train(system, tol, best()), 4 * _IDLE)
    yield from gauss_newton.train(system, tol, None)
    return None


def _while_gaining(steps: Steps[Point], patience: int = _IDLE) -> Steps[Point]:
    least, idle = math.inf, 0
    for step in steps:
        if isinstance(step, SuspectedDivergence) or idle > patience:
            break
        idle, least = (
            (0, step.error) if step.error < 0.5 * least else (idle + step.iterations, least)
        )
        yield step
    return None


automatic = with_small_first(through_reductions(_train))
