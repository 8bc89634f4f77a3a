"""The default for NNLS: cheap sweeps while they converge fast, and then ever more exact steps.

The methods work with b and the columns at norm 1, so a change of units changes none of them.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from lpnet.backends.nnls.active_set import active_set
from lpnet.backends.nnls.coordinates import sweeps
from lpnet.backends.nnls.newton import projected_newton
from lpnet.backends.nnls.scaled import ScaledMatrix
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Step, Steps
from lpnet.core.recovery import NonnegativeLeastSquares, norm

Method: TypeAlias = Callable[[ScaledMatrix, Floats, float], Steps[Floats]]

_SMALL = 1e6  # the cost of a factorisation, below which nothing is gained by avoiding it


def in_user_units(
    method: Method, problem: NonnegativeLeastSquares, A: ScaledMatrix, tol: float
) -> Steps[Floats]:
    size = norm(problem.b)
    if size == 0 or not len(A.column):
        yield Step(0.0, 0.5 * size * size, 0, problem.start, converged=True)
        return None

    def through(point: Callable[[], Floats]) -> Callable[[], Floats]:
        return lambda: point() * A.column * size

    for step in method(A, problem.b / size, tol):
        step.objective *= size * size
        step.point = step.point and through(step.point)
        yield step
    return None


def minimise(A: ScaledMatrix, b: Floats, tol: float) -> Steps[Floats]:
    m, n = A.shape
    if m * min(m, n) ** 2 > _SMALL:
        z = np.zeros(n)
        if A.entries is not None:
            yield from sweeps(A.entries, A.column, b, z, tol)
        if not isinstance(A.entries, np.ndarray):
            yield from projected_newton(A, b, z, tol)
    yield from active_set(A, b, tol)
    return None
