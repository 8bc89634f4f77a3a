"""What `linprog` returns, and hands to a callback, under SciPy's names and codes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from lpnet.core.errors import ConvergenceWarning, warn
from lpnet.core.noise import warn_of_rounding_rows
from lpnet.core.products import sized_product, sized_transposed_product
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Outcome
from lpnet.core.status import Progress, Status

# SciPy's code and message for each status.
_ENDINGS = {
    Status.OPTIMAL: (0, "Optimization terminated successfully."),
    Status.ITERATION_LIMIT: (1, "Iteration limit reached."),
    Status.TIME_LIMIT: (1, "Time limit reached."),
    Status.INTERRUPTED: (1, "The solve was interrupted."),
    Status.INFEASIBLE: (2, "The problem is infeasible."),
    Status.UNBOUNDED: (3, "The problem is unbounded."),
    Status.STALLED: (4, "Numerical difficulties encountered: the solve stalled."),
}


def solved(program: LinearProgram, outcome: Outcome[Point], inequalities: int) -> OptimizeResult:
    def name(i: int) -> str:
        return f"row {i} of A_ub" if i < inequalities else f"row {i - inequalities} of A_eq"

    warn_of_rounding_rows(program, outcome, name)
    if outcome.point is None:
        return result_of(outcome.status, outcome.iterations)
    values = _values(program, outcome.point, outcome.objective, inequalities)
    return result_of(outcome.status, outcome.iterations, values, outcome.pivots)


def unready(status: Status) -> OptimizeResult:
    message = f"the solve ended with status '{status}' before A_eq was ready, and has no point"
    warn(message, ConvergenceWarning)
    return result_of(status, 0)


def result_of(
    status: Status, iterations: int, values: dict[str, Any] | None = None, pivots: int = 0
) -> OptimizeResult:
    """A result with SciPy's fields. Without `values`, all that need a point are `None`."""
    code, message = _ENDINGS[status]
    if values is None:
        values = dict.fromkeys(("x", "fun", "slack", "con"))
        for side in ("lower", "upper", "eqlin", "ineqlin"):
            values[side] = OptimizeResult(residual=None, marginals=None)
    return OptimizeResult(
        values,
        status=code,
        success=code == 0,
        message=message,
        nit=int(iterations),
        crossover_nit=pivots,
        mip_node_count=0,
        mip_dual_bound=0.0,
        mip_gap=0.0,
    )


def _values(lp: LinearProgram, point: Point, objective: float, inequalities: int) -> dict[str, Any]:
    x, y = point
    room = lp.row_upper - sized_product(lp.A, x)[0]
    reduced = lp.c - sized_transposed_product(lp.A, y)[0]
    slack, con = room[:inequalities], room[inequalities:]
    # A reduced cost belongs to the bound that its sign points to. A missing bound has none.
    on_lower, on_upper = np.fmax(reduced, 0.0), np.fmin(reduced, 0.0)
    on_lower[np.isinf(lp.lower)] = on_upper[np.isinf(lp.upper)] = 0.0
    return {
        "x": x,
        "fun": objective,
        "slack": slack,
        "con": con,
        "lower": OptimizeResult(residual=x - lp.lower, marginals=on_lower),
        "upper": OptimizeResult(residual=lp.upper - x, marginals=on_upper),
        "eqlin": OptimizeResult(residual=con, marginals=y[inequalities:]),
        "ineqlin": OptimizeResult(residual=slack, marginals=y[:inequalities]),
    }


def report_step(callback: Callable[[OptimizeResult], object], progress: Progress) -> None:
    """As in SciPy, what the callback returns is ignored."""
    callback(
        OptimizeResult(
            dict.fromkeys(("x", "slack", "con")),
            fun=progress.objective,
            nit=int(progress.iteration),
            phase=2,
            status=0,
            success=False,
            complete=False,
            message="Optimization proceeding nominally.",
        )
    )
