"""lpnet as a solver for cvxpy."""

import copy
import math
from dataclasses import fields, replace
from typing import Any

import cvxpy.settings as keys
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from lpnet.backends.dispatch import solve_program
from lpnet.core.arrays import Floats
from lpnet.core.inputs import real_array
from lpnet.core.matrices import real_matrix
from lpnet.core.noise import warn_of_rounding_rows
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings
from lpnet.core.status import Residuals, Status
from lpnet.core.stored import stored
from lpnet.interop.bounds import BoundRows, unmeetable

# `reg` is refused, `verbose` is cvxpy's own argument, and `race` is no user's.
_OPTIONS = [
    field.name for field in fields(Settings) if field.name not in ("reg", "verbose", "race")
]
_READ_BY_CVXPY = ("use_quad_obj",)  # it leaves these among the solver's options
_BOUND_ROWS = "lpnet_bound_rows"  # our own key in cvxpy's data
_NEARLY_OPTIMAL = 1e-4  # the largest residual of a stalled solve that is `optimal_inaccurate`
# cvxpy's word for each status.
_STATUSES = {
    Status.OPTIMAL: keys.OPTIMAL,
    Status.INFEASIBLE: keys.INFEASIBLE,
    Status.UNBOUNDED: keys.UNBOUNDED,
    Status.ITERATION_LIMIT: keys.USER_LIMIT,
    Status.TIME_LIMIT: keys.USER_LIMIT,
    Status.INTERRUPTED: keys.USER_LIMIT,
    Status.STALLED: keys.SOLVER_ERROR,
}


@stored
class CvxpySolver(ConicSolver):
    """A solver for any cvxpy problem that reduces to a linear program.

    For integer variables and for other cones, cvxpy raises its `SolverError`. Keep one solver
    object while only parameters change: cvxpy then reuses its compiled problem, and each solve
    starts from the last optimum. The methods of this class are for cvxpy to call.

    Parameters
    ----------
    **options
        `backend`, `method`, `big_m`, `tol`, `max_iter`, `time_limit`, `callback` and `vertex`, as
        in `Model.solve`. Those given to `problem.solve` take precedence. `method` can be given only
        here, because cvxpy has an argument of that name.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import lpnet
    >>> x = cp.Variable(2, nonneg=True)
    >>> stock = [2 * x[0] + x[1] <= 30, 3 * x[0] + x[1] <= 42]
    >>> problem = cp.Problem(cp.Maximize(11 * x[0] + 4 * x[1]), stock)
    >>> print(round(problem.solve(solver=lpnet.CvxpySolver()), 4), x.value.round(4))
    156.0 [12.  6.]
    """

    # Under this flag cvxpy also infers bounds for its helper variables, and some of those cut off
    # the optimum. So it states the user's bounds as rows, and `apply` makes them bounds again.
    BOUNDED_VARIABLES = False
    MIP_CAPABLE = False

    def __init__(self, **options: Any) -> None:
        super().__init__()
        _settings(options, verbose=False)
        self._options = options

    def name(self) -> str:
        """The solver's name in cvxpy's messages and statistics.

        Returns
        -------
        str
            `"LPNET"`.
        """
        return "LPNET"

    def import_solver(self) -> None:
        """cvxpy's test that the solver is installed, which importing this class has passed."""

    def cite(self, data: dict[str, Any]) -> str:
        """What `problem.solve(bibtex=True)` prints.

        Parameters
        ----------
        data : dict
            The problem, which makes no difference.

        Returns
        -------
        str
            A BibTeX entry.
        """
        return "@misc{lpnet,\n  title = {lpnet: linear programs and optimal transport}\n}"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Turn a compiled problem into arrays, with bounds in place of the rows ±x ≤ b.

        Parameters
        ----------
        problem : object
            cvxpy's cone program.

        Returns
        -------
        data : dict
            The problem, for `solve_via_data`.
        inverse_data : dict
            The way back, for `invert`.
        """
        data, inverse_data = super().apply(problem)
        dims = copy.copy(data[self.DIMS])  # the problem keeps its own for the next solve
        rows = BoundRows(sp.csc_array(data[keys.A]), np.ravel(data[keys.B]), dims.zero)
        dims.nonneg = len(rows.kept) - dims.zero
        data |= {keys.A: rows.A, keys.B: rows.b, self.DIMS: dims, _BOUND_ROWS: rows}
        data |= {keys.LOWER_BOUNDS: rows.lower, keys.UPPER_BOUNDS: rows.upper}
        return data, inverse_data

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Outcome[Point]:
        """Solve cvxpy's form of a problem.

        Parameters
        ----------
        data : dict
            The problem, as `apply` returns it.
        warm_start : bool
            Starts from the problem's last optimum, if `solver_cache` holds one.
        verbose : bool
            Prints a line per stage.
        solver_opts : dict
            The options given to `problem.solve`.
        solver_cache : dict, optional
            Where the problem keeps that optimum between solves.

        Returns
        -------
        object
            The answer, for `invert`.
        """
        settings = _settings(self._options | solver_opts, verbose)
        c = real_array(data[keys.C], "the objective").ravel()
        b = real_array(data[keys.B], "a constraint's constant", allow_inf=True).ravel()
        row_lower = np.where(np.arange(len(b)) < data[self.DIMS].zero, b, -np.inf)
        lower, upper, rows = data[keys.LOWER_BOUNDS], data[keys.UPPER_BOUNDS], data[_BOUND_ROWS]
        if unmeetable(lower, upper).any() or unmeetable(row_lower, b).any():
            # Crossed bounds or an infinite constant are the whole proof, so no method runs.
            ray, unknown = rows.crossing(), Residuals(math.nan, math.nan, math.nan)
            return Outcome(Status.INFEASIBLE, None, ray, math.nan, unknown, 0, 0.0, "", "", ())
        A = real_matrix(data[keys.A], "the constraint matrix", copy=False)
        if 2 * A.nnz > len(b) * len(c):  # type: ignore[union-attr]
            A = A.toarray(order="C")  # type: ignore[union-attr]
        cache = {} if solver_cache is None else solver_cache
        warm = cache.get(self.name()) if warm_start else None
        if warm is not None:
            fits = (len(warm.y), len(warm.x)) == (rows.height, len(c))
            warm = Point(warm.x, warm.y[rows.kept]) if fits else None
        program = LinearProgram(c, A, row_lower, b, lower, upper)
        outcome = solve_program(program, settings, warm)
        warn_of_rounding_rows(program, outcome, lambda i: f"row {rows.kept[i]} of cvxpy's matrix A")
        if outcome.status is Status.INFEASIBLE and outcome.ray is not None:
            return replace(outcome, ray=rows.multipliers(outcome.ray, 0.0))
        if outcome.point is None:
            return outcome
        x, y = outcome.point.x, rows.multipliers(outcome.point.y, c)
        if outcome.status is Status.OPTIMAL:
            # cvxpy hands out views of the point, which the user may write to.
            cache[self.name()] = Point(x.copy(), y.copy())
        return replace(outcome, point=Point(x, y))

    def invert(self, solution: Outcome[Point], inverse_data: Any) -> Solution:
        """Put an answer in cvxpy's terms.

        Parameters
        ----------
        solution : object
            What `solve_via_data` returned.
        inverse_data : dict
            What `apply` returned for the way back.

        Returns
        -------
        Solution
            The status, values and duals. Its `extra_stats` hold lpnet's own `status`, `residuals`,
            `ray`, `backend`, `method` and `history`.
        """
        status = _STATUSES[solution.status]
        if solution.status is Status.STALLED and np.max(solution.residuals) <= _NEARLY_OPTIMAL:
            status = keys.OPTIMAL_INACCURATE
        details = "status", "residuals", "ray", "backend", "method", "history"
        statistics = {
            keys.SOLVE_TIME: solution.seconds,
            keys.NUM_ITERS: solution.iterations,
            keys.EXTRA_STATS: {name: getattr(solution, name) for name in details},
        }
        if solution.point is not None and status in keys.SOLUTION_PRESENT:
            x, y = solution.point
            value = solution.objective + inverse_data[keys.OFFSET]
            primal = {inverse_data[self.VAR_ID]: x}
            return Solution(status, value, primal, self._duals(y, inverse_data), statistics)
        failure = failure_solution(status, statistics)
        if solution.status is Status.INFEASIBLE and solution.ray is not None:
            failure.dual_vars = self._duals(solution.ray, inverse_data)
        return failure

    def _duals(self, y: Floats, inverse_data: Any) -> dict[int, Any]:
        """cvxpy's Lagrangian is cᵀx + yᵀ(Ax − b), so its multipliers are minus the marginals."""
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        return get_dual_values(0.0 - y, extract_dual_value, constraints)


def _settings(options: dict[str, Any], verbose: bool) -> Settings:
    ours = {name: value for name, value in options.items() if name not in _READ_BY_CVXPY}
    if ours.pop("reg", None) is not None:
        raise ValueError(
            "reg cannot be used through cvxpy, whose helper variables would carry entropy too; "
            "use lpnet.Model"
        )
    if unknown := [name for name in ours if name not in _OPTIONS]:
        raise TypeError(f"unknown option {unknown[0]!r}; lpnet takes {', '.join(_OPTIONS)}")
    return Settings(verbose=bool(verbose), **ours)
