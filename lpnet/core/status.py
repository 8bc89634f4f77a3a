"""How a solve is going, and how it ended."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from lpnet.core.stored import stored


@stored
class Status(StrEnum):
    """How a solve ended. The first three are proved; the others keep the best point found."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"


@stored
class Residuals(NamedTuple):
    """Relative errors on the user's own problem. `optimal` means that none exceeds `tol`.

    Attributes:
        primal: How far the point is outside a constraint or a bound.
        dual: How far the multipliers are from explaining the costs.
        gap: How far the objective may be from the optimum.
    """

    primal: float
    dual: float
    gap: float


@stored
@dataclass(frozen=True, slots=True)
class Progress:
    """One line of a solve's history, and what a callback receives.

    Attributes:
        iteration: Steps taken so far.
        seconds: Time since the solve began.
        objective: The method's running estimate of the objective; NaN while it has none.
        error: The method's running estimate of its largest relative residual.
    """

    iteration: int
    seconds: float
    objective: float
    error: float
