"""How a solve is going, and how it ended."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from lpnet.core.stored import stored


@stored
class Status(StrEnum):
    """How a solve ended. It is a string, so `res.status == "optimal"` works.

    The first three are verdicts, proved on the problem as you gave it. With the others the result
    holds the best point found, and the solve emits a `ConvergenceWarning`.

    Attributes
    ----------
    OPTIMAL
        No residual of the point exceeds `tol`.
    INFEASIBLE
        No point meets the constraints. The result's `ray` is a Farkas certificate.
    UNBOUNDED
        The objective improves without end along the result's `ray`.
    ITERATION_LIMIT
        `max_iter` was reached.
    TIME_LIMIT
        `time_limit` was reached.
    INTERRUPTED
        Ctrl-C was pressed, or the callback returned True.
    STALLED
        The method stopped making progress.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> status = m.maximize(m.var()).solve().status
    >>> status is lpnet.Status.UNBOUNDED, status == "unbounded"
    (True, True)
    """

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"


@stored
class Residuals(NamedTuple):
    """Relative errors on the problem as you gave it. `optimal` means that none exceeds `tol`.

    Attributes
    ----------
    primal : float
        How far the point is outside a constraint or a bound.
    dual : float
        How far the multipliers are from explaining the costs.
    gap : float
        How far the objective may be from the optimum.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> residuals = m.maximize(m.var(ub=3)).solve(tol=1e-9).residuals
    >>> print(max(residuals.primal, residuals.dual, residuals.gap) <= 1e-9)
    True
    """

    primal: float
    dual: float
    gap: float


def worst(residuals: Residuals) -> float:
    return math.inf if math.isnan(sum(residuals)) else max(residuals)


@stored
@dataclass(frozen=True, slots=True)
class Progress:
    """One line of a solve's history, and what a callback receives.

    Attributes
    ----------
    iteration : int
        Steps taken so far.
    seconds : float
        Time since the solve began.
    objective : float
        The method's running estimate of the objective; NaN while it has none.
    error : float
        The method's running estimate of its largest relative residual.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> x = m.var(2)
    >>> stock = m.add([[2, 1], [3, 1]] @ x <= [30, 42])
    >>> seen = []
    >>> res = m.maximize([11, 4] @ x).solve(callback=seen.append)
    >>> isinstance(seen[0], lpnet.Progress), seen[-1].iteration <= res.iterations
    (True, True)
    """

    iteration: int
    seconds: float
    objective: float
    error: float
