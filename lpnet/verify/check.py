"""The outcome of comparing an answer with a peer's, for any kind of problem."""

import math
from dataclasses import dataclass, field

from lpnet.core.stored import stored

LABEL_WIDTH = 21  # of the first column, here and in the command's report above this table


@stored
@dataclass(frozen=True, repr=False)
class Check:
    """An answer beside that of an independent solver. It is true if `ok`, and prints as a table.

    A result's `check` makes it. Neither error has an absolute part, so neither depends on the
    problem's units.

    Attributes
    ----------
    ok : bool
        Whether both errors are within max(1e-6, 10 `tol`). For `infeasible` and `unbounded`,
        whether the peer reaches the same verdict. Never true if the peer failed.
    reference : str
        The peer's name, followed by the reason if it failed.
    reference_objective : float
        The peer's optimum, or NaN if it has none.
    objective_error : float
        The relative difference of the objectives, or NaN without both.
    feasibility_error : float
        The largest relative violation in our answer, or NaN without one.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> check = m.maximize(2 * m.var(ub=3)).solve().check()
    >>> check.ok, check.reference, round(check.reference_objective, 6)
    (True, 'cvxpy (HIGHS)', 6.0)
    """

    ok: bool
    reference: str
    reference_objective: float
    objective_error: float
    feasibility_error: float
    _remark: str = field(default="", kw_only=True)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        verdict = "ok" if self.ok else "FAILED"
        figures = [
            ("reference objective", self.reference_objective, ".10g"),
            ("objective error", self.objective_error, ".1e"),
            ("feasibility error", self.feasibility_error, ".1e"),
        ]
        rows = [
            ("check", f"{verdict}: {self._remark}" if self._remark else verdict),
            ("reference", self.reference),
            *((label, format(v, style)) for label, v, style in figures if not math.isnan(v)),
        ]
        return "\n".join(f"{label:<{LABEL_WIDTH}}{text}" for label, text in rows)


def error_limit(tol: float) -> float:
    """The largest error that passes, for a solve with tolerance `tol`."""
    return max(1e-6, 10 * tol)


def compared(
    reference: str, objective: float, objective_error: float, feasibility_error: float, tol: float
) -> Check:
    """The check for an answer whose peer, `reference`, found the optimum `objective`."""
    limit = error_limit(tol)
    ok = bool(objective_error <= limit and feasibility_error <= limit)
    remark = "" if ok else f"an error exceeds {limit:g}"
    return Check(ok, reference, objective, objective_error, feasibility_error, _remark=remark)


def peer_failed(reference: str, reason: str, feasibility_error: float) -> Check:
    """The check for an answer that the peer, `reference`, could neither confirm nor refute."""
    return Check(
        False,
        f"{reference} failed: {reason}",
        math.nan,
        math.nan,
        feasibility_error,
        _remark="there is no reference to compare with",
    )
