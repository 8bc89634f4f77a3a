"""Drive the lasso or basis pursuit denoising, on a design that earlier solves may have used."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lpnet.backends.driver import drive, no_steps, prepared
from lpnet.backends.recovery.lasso import active_set, conjugate, network
from lpnet.backends.recovery.lasso.automatic import Automatic
from lpnet.backends.recovery.lasso.denoising import denoising_steps
from lpnet.backends.recovery.lasso.design import Design
from lpnet.backends.recovery.lasso.path import Start, lasso_steps
from lpnet.backends.recovery.lasso.problems import Denoising, Lasso
from lpnet.backends.recovery.matrix import ScaledMatrix, Source, Stored
from lpnet.backends.recovery.problems import OPERATOR_ERRORS
from lpnet.core.arrays import Floats
from lpnet.core.program import Point
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings
from lpnet.core.status import Status


def solve_regression(
    design: Design,
    source: Callable[[], Source],
    posed: Callable[[ScaledMatrix], Lasso | Denoising],
    warm: Floats | None,
    settings: Settings,
) -> tuple[Outcome[Point], float]:
    """The outcome, and the tolerance that was applied. `posed` gives the problem for a matrix."""

    def prepare() -> tuple[ScaledMatrix, float]:
        A = design.scaled(source)
        return A, OPERATOR_ERRORS * A.source.rounding

    is_auto = settings.backend == "auto" and settings.method is None
    names = active_set.NAMES if is_auto else network.NAMES
    ready, settings = prepared(prepare, settings)
    if isinstance(ready, Status):  # only x = 0 and y = 0 will be judged, which take no entry of A
        zeros = ScaledMatrix(Stored(sp.csc_array(design.shape)), np.ones(design.shape[1]))
        return drive(posed(zeros), no_steps(ready), settings, *names), settings.tol
    A, least_tol = ready
    if settings.tol < least_tol:
        settings = replace(settings, tol=least_tol)
    if is_auto and A.entries is None:
        names = conjugate.NAMES
    problem, working = posed(A), design.lend(A)
    start = Start(problem, warm, design.start)
    method = Automatic(working) if is_auto else network.Network(working)
    if isinstance(problem, Lasso):
        steps = lasso_steps(problem, method, settings.tol, start)
    else:
        steps = denoising_steps(problem, method, settings.tol, start)
    outcome = drive(problem, steps, settings, *names)
    if outcome.status is Status.OPTIMAL:  # a solve that was cut short may leave it half built
        start.answer = outcome.point and outcome.point.x
        design.take_back(working, start)
    return outcome, settings.tol
