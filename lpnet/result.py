"""What every solve returns."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from lpnet.core.arrays import Floats
from lpnet.core.errors import no_solution
from lpnet.core.protocol import Outcome
from lpnet.core.status import Progress, Residuals, Status
from lpnet.core.stored import stored
from lpnet.formats.tables import html_table
from lpnet.verify.check import Check

P = TypeVar("P")


@stored
class Result(ABC, Generic[P]):
    """How a solve ended and what it found. Every array that it returns is a new one.

    Each kind of problem has a subclass, which adds its values. Results can be pickled.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> res = m.maximize(2 * m.var(ub=3)).solve()
    >>> print(res.status, round(res.objective, 6), isinstance(res, lpnet.Result))
    optimal 6.0 True
    """

    def __init__(self, outcome: Outcome[P], tol: float) -> None:
        self._outcome = outcome
        self._tol = tol

    @property
    def status(self) -> Status:
        """How the solve ended. It compares equal to its name, such as `"optimal"`."""
        return self._outcome.status

    @property
    def objective(self) -> float:
        """The objective's value, with the entropy term under `reg`.

        Raises
        ------
        NoSolutionError
            If the problem is infeasible or unbounded.
        """
        self._point()
        return float(self._outcome.objective)

    @property
    def residuals(self) -> Residuals:
        """The relative `primal`, `dual` and `gap` errors; NaN if infeasible or unbounded."""
        return self._outcome.residuals

    @property
    def ray(self) -> Floats | None:
        """The proof of `infeasible` (a multiplier per row) or `unbounded` (a direction)."""
        return None if self._outcome.ray is None else self._outcome.ray.copy()

    @property
    def iterations(self) -> int:
        """The number of steps that the method took."""
        return self._outcome.iterations

    @property
    def seconds(self) -> float:
        """The wall-clock time of the solve."""
        return self._outcome.seconds

    @property
    def backend(self) -> str:
        """The backend that produced the accepted answer, whichever was asked for."""
        return self._outcome.backend

    @property
    def method(self) -> str:
        """The method that produced the accepted answer, whichever was asked for."""
        return self._outcome.method

    @property
    def history(self) -> tuple[Progress, ...]:
        """The solve's progress, in order."""
        return self._outcome.history

    @abstractmethod
    def check(self) -> Check:
        """Solve the problem again with an independent solver, and compare.

        Returns
        -------
        Check
            True if the two agree. It prints as a table.
        """

    def __repr__(self) -> str:
        outcome = self._outcome
        value = "" if outcome.point is None else f", objective {outcome.objective:.10g}"
        steps = f"{self.iterations} iteration{'' if self.iterations == 1 else 's'}"
        return (
            f"<Result: {self.status}{value}, {steps} of "
            f"{self.backend} ({self.method}) in {self.seconds:.3g} s>"
        )

    def _repr_html_(self) -> str:
        rows = [("status", str(self.status))]
        if self._outcome.point is not None:
            errors = (f"{name} {size:.1e}" for name, size in self.residuals._asdict().items())
            rows += [
                ("objective", f"{self._outcome.objective:.10g}"),
                ("residuals", ", ".join(errors)),
            ]
        rows += [
            ("solver", f"{self.backend} ({self.method})"),
            ("iterations", str(self.iterations)),
            ("seconds", f"{self.seconds:.3g}"),
        ]
        return html_table("Result", rows)

    def _point(self) -> P:
        if self._outcome.point is None:
            raise no_solution(self.status)
        return self._outcome.point
