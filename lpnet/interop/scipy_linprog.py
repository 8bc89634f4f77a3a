"""A drop-in for `scipy.optimize.linprog`."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from lpnet.backends.dispatch import solve_program, solve_wide
from lpnet.core.arrays import Matrix
from lpnet.core.errors import ConvergenceWarning, warn
from lpnet.core.inputs import locate
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Outcome
from lpnet.core.remote import is_dask_array
from lpnet.core.settings import Settings
from lpnet.core.status import Status
from lpnet.interop.bounds import unmeetable
from lpnet.interop.scipy_arguments import (
    NOT_NEGATIVE,
    read_bounds,
    read_options,
    read_rows,
    read_vector,
    require_known_method,
    warn_of_other_order,
)
from lpnet.interop.scipy_result import report_step, result_of, solved, unready

_AT_VERTEX = ("highs-ds", "simplex", "revised simplex")  # these go on to a basic solution


def linprog(
    c: ArrayLike,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = NOT_NEGATIVE,
    method: str = "highs",
    callback: Callable[[OptimizeResult], object] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
) -> OptimizeResult:
    """Solve a linear program, with the arguments and the result of `scipy.optimize.linprog`.

    It minimises cᵀx subject to A_ub x ≤ b_ub, A_eq x = b_eq and the bounds. Where several points
    are optimal, the answer may lie between them, unless `method` asks for a vertex. pandas objects
    are matched by position, but the same labels in two different orders give a warning.

    Parameters
    ----------
    c : array_like
        The costs.
    A_ub : array_like or sparse matrix, optional
        The matrix of the inequalities.
    b_ub : array_like, optional
        Their right-hand sides.
    A_eq : array_like, sparse matrix or Dask array, optional
        The matrix of the equations. The columns of a Dask array stay on the workers.
    b_eq : array_like, optional
        Their right-hand sides.
    bounds : sequence, default (0, None)
        One (lower, upper) pair, or one for each variable. None, NaN and an infinity are no bound,
        but 1e20 is one.
    method : str, default "highs"
        Any of SciPy's names. Whichever it is, lpnet solves the problem. `"highs-ds"`, `"simplex"`
        and `"revised simplex"` then go on to a vertex by HiGHS's crossover, whose pivots count in
        `crossover_nit` and not towards `maxiter`. If the time runs out there, or `A_eq` is a Dask
        array, the result is the optimum that lpnet found, and its `message` says so.
    callback : callable, optional
        Receives an `OptimizeResult` with `nit` and an estimate of `fun` after each step. Its `x`,
        `slack` and `con` are None until the last call, which is `complete`.
    options : dict, optional
        `maxiter`, `time_limit`, `disp`, `tol` and HiGHS's three tolerances, of which the least
        counts, as a relative one. SciPy's other options have no effect.
    x0 : array_like, optional
        Is ignored with an `OptimizeWarning`.
    integrality : array_like, optional
        Must be None or all zero.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x`, `fun`, `slack`, `con`, `success`, `message`, `nit`, the `residual` and `marginals` of
        `ineqlin`, `eqlin`, `lower` and `upper`, and a `status` of 0 (optimal), 1 (a limit or
        Ctrl-C), 2 (infeasible), 3 (unbounded) or 4 (stalled). `mip_node_count`, `mip_dual_bound`
        and `mip_gap` are zero, as in SciPy for a continuous problem.

    Warns
    -----
    ConvergenceWarning
        With status 1 or 4. The result then holds the best point found.

    Examples
    --------
    >>> from lpnet import linprog
    >>> res = linprog([-11, -4], A_ub=[[2, 1], [3, 1]], b_ub=[30, 42])
    >>> res.status, res.x.round(4), res.ineqlin.marginals.round(4)
    (0, array([12.,  6.]), array([-1., -3.]))
    """
    require_known_method(method)
    lacks_vertex = method.lower() in _AT_VERTEX
    warn_of_other_order(c, A_ub, b_ub, A_eq, b_eq)
    if integrality is not None and np.any(integrality):
        raise ValueError(
            "integrality asks for integer variables, and lpnet solves only continuous problems; "
            "leave it out to solve the LP relaxation, or use scipy.optimize.milp"
        )
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function or None, not {callback!r}")
    costs = read_vector(c, "c")
    if not len(costs):
        raise ValueError("c must have at least one entry")
    inequalities, caps = read_rows(A_ub, b_ub, "ub", len(costs))
    equations, targets = read_rows(A_eq, b_eq, "eq", len(costs))
    lower, upper = read_bounds(bounds, len(costs))
    settings = read_options(options)
    if x0 is not None:
        warn("x0 is ignored: lpnet chooses its own starting point.", OptimizeWarning)
    if callback is not None:
        settings = replace(settings, callback=partial(report_step, callback))

    def program_of(A: Any) -> LinearProgram:
        row_lower = (row_upper := np.concatenate((caps, targets))).copy()
        row_lower[: len(caps)] = -np.inf
        return LinearProgram(costs, A, row_lower, row_upper, lower, upper)

    if bounds is not NOT_NEGATIVE and np.count_nonzero(crossed := unmeetable(lower, upper)):
        result = result_of(Status.INFEASIBLE, 0)
        result.message += f" No number lies within the bounds{locate(crossed)}."
    elif is_dask_array(equations):
        with ExitStack() as lifetime:
            ending = solve_wide(inequalities, equations, program_of, settings, lifetime)
            result = unready(ending) if isinstance(ending, Status) else solved(*ending, len(caps))
    else:
        program = program_of(_stacked(inequalities, equations))
        outcome = solve_program(program, settings)
        if lacks_vertex and outcome.status is Status.OPTIMAL:
            outcome = _at_vertex(program, outcome, settings)
            lacks_vertex = outcome.basis is None
        result = solved(program, outcome, len(caps))
    if lacks_vertex and result.success:
        result.message += " No crossover was completed, so x may not be a vertex."
    if callback is not None:
        callback(OptimizeResult(result, phase=2, complete=True))
    return result


def _at_vertex(program: LinearProgram, found: Outcome[Point], settings: Settings) -> Outcome[Point]:
    """SciPy's status tells of the optimum alone, so only Ctrl-C changes it."""
    from lpnet.backends.highs.crossover import cross_over

    outcome = cross_over(program, found, settings)
    if outcome.status is not Status.INTERRUPTED:
        return replace(outcome, status=Status.OPTIMAL)
    warn("the crossover was interrupted. x is optimal, but may not be a vertex", ConvergenceWarning)
    return outcome


def _stacked(top: Matrix, bottom: Matrix) -> Matrix:
    """One above the other: dense if both are, and not copied if either has no rows."""
    if not bottom.shape[0]:
        return top
    if not top.shape[0]:
        return bottom
    if isinstance(top, np.ndarray) and isinstance(bottom, np.ndarray):
        return np.concatenate((top, bottom))
    return sp.vstack((sp.csc_array(top), sp.csc_array(bottom)), format="csc")
