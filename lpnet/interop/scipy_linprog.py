"""A drop-in for `scipy.optimize.linprog`: its arguments read by SciPy's rules, and its result."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from lpnet.backends.dispatch import solve_program, solve_wide
from lpnet.core.arrays import Floats, Matrix
from lpnet.core.errors import ConvergenceWarning, warn
from lpnet.core.inputs import Labels, labels, locate, real_array, require_same_labels
from lpnet.core.matrices import lazy_or_real_matrix, real_matrix
from lpnet.core.noise import warn_of_rounding_rows
from lpnet.core.products import sized_product, sized_transposed_product
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Outcome
from lpnet.core.remote import is_dask_array
from lpnet.core.settings import Settings
from lpnet.core.status import Progress, Status
from lpnet.interop.bounds import unmeetable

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
# SciPy's names. All are accepted, and none changes how the optimum is found.
_METHODS = ("highs", "highs-ds", "highs-ipm", "simplex", "revised simplex", "interior-point")
_AT_VERTEX = ("highs-ds", "simplex", "revised simplex")  # these go on to a basic solution
# HiGHS's, for which our one relative `tol` stands.
_TOLERANCES = (
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "ipm_optimality_tolerance",
)
# The options that have a counterpart in `Settings`.
_SETTING_NAMES = {
    "maxiter": "max_iter",
    "time_limit": "time_limit",
    "disp": "verbose",
    **dict.fromkeys(("tol", *_TOLERANCES), "tol"),
}
# These steer SciPy's own algorithms, and say nothing about the answer that is wanted.
_WITHOUT_EFFECT = frozenset((
    "presolve", "simplex_dual_edge_weight_strategy", "mip_rel_gap", "mip_max_nodes", "autoscale",
    "rr", "rr_method", "bland", "maxupdate", "mast", "pivot", "alpha0", "beta", "sparse", "lstsq",
    "sym_pos", "cholesky", "pc", "ip", "permc_spec",
))  # fmt: skip
# SciPy shows no progress bar.
_DEFAULTS = Settings(verbose=False)
_UNLABELLED = {np.ndarray, list, tuple, type(None)}
_NOT_NEGATIVE = (0, None)
_SMALL = 10_000  # entries; checking more the quick way would take a large temporary array


def linprog(
    c: ArrayLike,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = _NOT_NEGATIVE,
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
    _require_known_method(method)
    lacks_vertex = method.lower() in _AT_VERTEX
    if not _UNLABELLED.issuperset(map(type, (c, A_ub, A_eq))):
        _warn_of_other_order(c, A_ub, b_ub, A_eq, b_eq)
    if integrality is not None and np.any(integrality):
        raise ValueError(
            "integrality asks for integer variables, and lpnet solves only continuous problems; "
            "leave it out to solve the LP relaxation, or use scipy.optimize.milp"
        )
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function or None, not {callback!r}")
    costs = _read_vector(c, "c")
    if not len(costs):
        raise ValueError("c must have at least one entry")
    inequalities, caps = _read_rows(A_ub, b_ub, "ub", len(costs))
    equations, targets = _read_rows(A_eq, b_eq, "eq", len(costs))
    lower, upper = _read_bounds(bounds, len(costs))
    settings = _read_options(options)
    if x0 is not None:
        warn("x0 is ignored: lpnet chooses its own starting point.", OptimizeWarning)
    if callback is not None:
        settings = replace(settings, callback=partial(_report_step, callback))

    def program_of(A: Any) -> LinearProgram:
        row_lower = (row_upper := np.concatenate((caps, targets))).copy()
        row_lower[: len(caps)] = -np.inf
        return LinearProgram(costs, A, row_lower, row_upper, lower, upper)

    if bounds is not _NOT_NEGATIVE and np.count_nonzero(crossed := unmeetable(lower, upper)):
        result = _result(Status.INFEASIBLE, 0)
        result.message += f" No number lies within the bounds{locate(crossed)}."
    elif is_dask_array(equations):
        with ExitStack() as lifetime:
            ending = solve_wide(inequalities, equations, program_of, settings, lifetime)
            result = _unready(ending) if isinstance(ending, Status) else _solved(*ending, len(caps))
    else:
        program = program_of(_stacked(inequalities, equations))
        outcome = solve_program(program, settings)
        if lacks_vertex and outcome.status is Status.OPTIMAL:
            outcome = _at_vertex(program, outcome, settings)
            lacks_vertex = outcome.basis is None
        result = _solved(program, outcome, len(caps))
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


def _solved(program: LinearProgram, outcome: Outcome[Point], inequalities: int) -> OptimizeResult:
    def name(i: int) -> str:
        return f"row {i} of A_ub" if i < inequalities else f"row {i - inequalities} of A_eq"

    warn_of_rounding_rows(program, outcome, name)
    if outcome.point is None:
        return _result(outcome.status, outcome.iterations)
    values = _values(program, outcome.point, outcome.objective, inequalities)
    return _result(outcome.status, outcome.iterations, values, outcome.pivots)


def _unready(status: Status) -> OptimizeResult:
    message = f"the solve ended with status '{status}' before A_eq was ready, and has no point"
    warn(message, ConvergenceWarning)
    return _result(status, 0)


def _result(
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


def _report_step(callback: Callable[[OptimizeResult], object], progress: Progress) -> None:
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


def _require_known_method(method: object) -> None:
    if not isinstance(method, str):
        raise TypeError(f"method must be a name such as 'highs', not {method!r}")
    if method.lower() not in _METHODS:
        raise ValueError(f"Unknown solver {method!r}; choose from {', '.join(map(repr, _METHODS))}")


def _warn_of_other_order(c: Any, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any) -> None:
    """SciPy ignores labels. Only the same ones in another order are likely a mistake."""

    def require(first: Labels, first_what: str, second: Labels, second_what: str) -> None:
        if first is not None and second is not None and set(first) == set(second):
            try:
                require_same_labels(first, first_what, second, second_what)
            except ValueError:
                warn(
                    f"{first_what} and {second_what} have the same labels in different orders; "
                    "they are matched by position, as in SciPy"
                )

    for kind, A, b in (("ub", A_ub, b_ub), ("eq", A_eq, b_eq)):
        require(labels(A), f"the rows of A_{kind}", labels(b), f"b_{kind}")
        require(labels(A, 1), f"the columns of A_{kind}", labels(c), "c")
    require(labels(A_ub, 1), "A_ub's columns", labels(A_eq, 1), "A_eq's columns")


def _read_options(options: Mapping[str, Any] | None) -> Settings:
    """As in SciPy, an unknown option or a bad value is passed over with an `OptimizeWarning`."""
    if options is None:
        return _DEFAULTS
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    settings, unknown, tolerances = _DEFAULTS, {}, {}
    for name, value in options.items():
        if name not in _SETTING_NAMES:
            if name not in _WITHOUT_EFFECT:
                unknown[name] = value
        elif value is not None:
            try:
                settings = replace(settings, **{_SETTING_NAMES[name]: value})
            except (TypeError, ValueError) as error:
                warn(f"Option {name!r} is ignored: {error}", OptimizeWarning)
            else:
                if _SETTING_NAMES[name] == "tol":
                    tolerances[name] = settings.tol
    if unknown:
        warn(f"Unrecognized options detected: {unknown}. They are ignored.", OptimizeWarning)
    if not tolerances:
        return settings
    # One number stands for all three, so loosening one of them must not loosen the others.
    rest = tolerances.get("tol", _DEFAULTS.tol)
    return replace(settings, tol=min(tolerances.get(name, rest) for name in _TOLERANCES))


def _is_ready(value: Any, axes: int) -> bool:
    """Whether `value` is a small array of finite floats, whose solve the full checks would slow."""
    return (
        type(value) is np.ndarray
        and value.dtype == np.float64
        and value.ndim == axes
        and value.size <= _SMALL
        and np.count_nonzero(np.isfinite(value)) == value.size
    )


def _read_vector(value: Any, what: str) -> Floats:
    """A flat copy of a number, or of an array with at most one axis longer than one."""
    if _is_ready(value, 1):
        return value.copy()
    array = real_array(value, what)
    if array.squeeze().ndim > 1:
        raise ValueError(f"{what} must be a 1-D array, but has shape {array.shape}")
    return array.ravel()


def _read_rows(A: Any, b: Any, kind: str, columns: int) -> tuple[Matrix, Floats]:
    """The matrix and right-hand side of `kind` "ub" or "eq". The matrix may be the caller's own.

    That of the equations may be a Dask array.
    """
    if A is None:
        matrix = np.empty((0, columns))
    elif _is_ready(A, 2) and A.flags.carray:
        matrix = A
    elif isinstance(A, LinearOperator):
        raise TypeError(f"A_{kind} must be a dense or sparse matrix, not a LinearOperator")
    else:
        matrix = (lazy_or_real_matrix if kind == "eq" else real_matrix)(A, f"A_{kind}", copy=False)
    rhs = np.empty(0) if b is None else _read_vector(b, f"b_{kind}")
    if matrix.shape[1] != columns:
        raise ValueError(
            f"A_{kind} must have a column for each of the {columns} entries of c, "
            f"but has shape {matrix.shape}"
        )
    if matrix.shape[0] != len(rhs):
        raise ValueError(
            f"b_{kind} must have an entry for each of the {matrix.shape[0]} rows of A_{kind}, "
            f"but has {len(rhs)}"
        )
    return matrix, rhs


def _stacked(top: Matrix, bottom: Matrix) -> Matrix:
    """One above the other: dense if both are, and not copied if either has no rows."""
    if not bottom.shape[0]:
        return top
    if not top.shape[0]:
        return bottom
    if isinstance(top, np.ndarray) and isinstance(bottom, np.ndarray):
        return np.concatenate((top, bottom))
    return sp.vstack((sp.csc_array(top), sp.csc_array(bottom)), format="csc")


def _read_bounds(bounds: Any, columns: int) -> tuple[Floats, Floats]:
    """Lower and upper bounds, which may be crossed. `None` and NaN are no bound."""
    if bounds is _NOT_NEGATIVE:
        return np.zeros(columns), np.full(columns, np.inf)
    try:
        if isinstance(bounds, np.ndarray) and bounds.dtype.kind == "c":
            raise TypeError("they are complex")
        pairs = np.atleast_2d(np.asarray(() if bounds is None else bounds, dtype=float))
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"bounds must be (lower, upper) pairs of numbers or None: {error}") from None
    if pairs.shape == (1, 0):
        pairs = np.array([[0.0, np.inf]])
    if pairs.shape in ((1, 2), (2, 1)):
        pairs = pairs.reshape(1, 2).repeat(columns, axis=0)
    if pairs.shape != (columns, 2):
        raise ValueError(
            f"bounds must be one (lower, upper) pair or one for each of the {columns} entries "
            f"of c, but has shape {pairs.shape}"
        )
    return np.fmax(pairs[:, 0], -np.inf), np.fmin(pairs[:, 1], np.inf)
