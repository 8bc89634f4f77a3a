"""What passes between a problem, a method and the driver.

A method is a generator of `Step`s. It does mathematics only: the driver counts, times, reports
and asks the `Problem` whether a claim holds. If it does not, the generator is simply resumed.
`P` is the problem's own kind of point.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeAlias, TypeVar, runtime_checkable

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.status import Progress, Residuals, Status
from lpnet.core.stored import stored

P = TypeVar("P")
Q = TypeVar("Q")

# A basis has one of these for each variable and then for each row. The codes are HiGHS's.
AT_LOWER, BASIC, AT_UPPER, AT_ZERO = range(4)


@dataclass(frozen=True)
class Certificate(Generic[P]):
    """A Farkas ray for `infeasible`; an improving ray and a feasible point for `unbounded`.

    With a Farkas ray, `feasible` may hold the point that comes nearest, which sizes the rows.
    """

    status: Status
    ray: Floats
    feasible: P | None = None


@dataclass(slots=True)
class Step(Generic[P]):
    """A method's report. Its figures are cheap estimates, and never decide a status.

    Attributes
    ----------
    error
        The largest relative residual, as far as the method knows.
    objective
        The objective, in the user's terms.
    iterations
        The steps taken since the last report.
    point
        Builds the present point. It stays valid after the method has moved on.
    converged
        Asks for `point` to be put to the optimality test.
    at_precision
        With `converged`: the data allow no better point, so their own precision may stand in for
        the tolerance.
    certificate
        Asks for a certificate to be checked.
    stage
        Describes the stage that has just ended, for `verbose=True`.
    """

    error: float
    objective: float = math.nan
    iterations: int = 1
    point: Callable[[], P] | None = None
    converged: bool = False
    certificate: Certificate[P] | None = None
    stage: str | None = None
    at_precision: bool = False


@dataclass(slots=True)
class Handover(Step[P]):
    """From this step on, another backend and method are at work."""

    backend: str = ""
    method: str = ""

    @classmethod
    def to(cls, backend: str, method: str) -> "Handover[Any]":
        return cls(math.inf, iterations=0, backend=backend, method=method)


Steps: TypeAlias = Generator[Step[P], None, Status | None]
"""A running method. It returns when it can do no better, or with a limit that it met itself."""


def restored(steps: Steps[P], restore: Callable[[P], Q]) -> Steps[Q]:
    """The same steps, with each point taken back through a reduction when it is asked for."""

    def through(point: Callable[[], P]) -> Callable[[], Q]:
        return lambda: restore(point())

    untyped: Steps[Any] = steps  # each step is reused, and so changes its type
    for step in untyped:
        if step.point is not None:
            step.point = through(step.point)
        yield step
    return None


class Problem(Protocol[P]):
    """The user's original problem, as the judge of every claim."""

    def start(self) -> P:
        """Some point, to be returned if a solve ends before its first step."""

    def objective(self, point: P) -> float:
        """The objective in the user's terms, entropy included."""

    def residuals(self, point: P) -> Residuals:
        """The relative errors of the optimality test."""

    def accepts(self, certificate: Certificate[P], tol: float) -> bool:
        """Whether the certificate holds."""


@runtime_checkable
class Rounded(Protocol):
    """A problem that can tell how precise its data are."""

    def precision(self) -> float:
        """The relative residual that rounding in the data may force, or 0."""

    def doubts(self, certificate: Certificate[Any], tol: float) -> bool:
        """Whether a certificate holds so narrowly that a point may still pass the test.

        It then counts only once the search for an optimum has failed.
        """


@stored
@dataclass(frozen=True)
class Outcome(Generic[P]):
    """What the driver returns. It has a `ray` or else a `point`, its objective and residuals.

    With a ray, the objective and the residuals are NaN.

    Attributes
    ----------
    basis
        At a vertex, the status of each variable and then of each row.
    pivots
        Those that it took to reach the vertex.
    """

    status: Status
    point: P | None
    ray: Floats | None
    objective: float
    residuals: Residuals
    iterations: int
    seconds: float
    backend: str
    method: str
    history: tuple[Progress, ...]
    basis: np.ndarray | None = None
    pivots: int = 0
