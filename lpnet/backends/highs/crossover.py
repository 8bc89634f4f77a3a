"""From an optimum to an optimal vertex, by HiGHS's crossover.

With d = c − Aᵀy, crossover needs a point that is exactly complementary. So of each multiplier and
the distance to its bound, the smaller is set to zero, in units where both are near one. Crossover
then pushes the multipliers of a basis to zero and the other variables to their bounds, which keeps
the point optimal (Megiddo, "On finding primal- and dual-optimal bases").

The vertex faces the optimality test like any other point. If it fails, HiGHS's simplex goes on from
its basis, first in those units and then in the user's. In between, the basis is solved with all its
entries, since HiGHS drops those below 1e-12.

Dependent rows may have no exact solution at all, and a basis puts their whole misfit into one of
them. So two nearby programs follow. For rounded data it is the one that our point solves exactly.
For rows of very different sizes it gives each a little room, so that the simplex moves the misfit
to a row that is large enough to hide it.

Crossover can be stopped between pivots, but not while it factorises a basis. Where that may take
seconds, it runs in a process of its own.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import highspy
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lpnet.backends.driver import attend, prepared, report
from lpnet.backends.highs.apart import apart
from lpnet.backends.highs.solver import (
    AS_GIVEN,
    TIGHTEST,
    basis_of,
    load,
    new_solver,
    point_of,
    set_basis,
    tolerances,
)
from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.arrays import Floats, Indices
from lpnet.core.errors import ConvergenceWarning, holding_back, warn
from lpnet.core.limits import clock
from lpnet.core.products import sized_product
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import AT_LOWER, AT_UPPER, BASIC, Outcome
from lpnet.core.scaling import ScalingFactors
from lpnet.core.settings import Settings, require_no_reg
from lpnet.core.status import Status, worst
from lpnet.linalg.threads import OwnThreads
from lpnet.reductions.equality_form import Scaled

_NEAR = 1e-4  # a solve that stalls within this is crossed over; from further, HiGHS would solve it
# A basis of this many rows takes a second to factorise if it is dense. It may be if the matrix has
# the entries for that, or if our own solve took so many seconds. A process costs about one.
_LARGE_BASIS, _LONG_SOLVE = 800, 2.0
# Rounding in dependent rows can cut off the optimum, and leave an exact vertex that is far worse.
_DRIFT = 1e3  # tolerances by which the vertex's objective may differ from the optimum's
_LEAST_SIZE = 1e-3  # of a row's unit: the optimality test resolves no smaller row
_ZOOM = 2.0**12  # on all values, since HiGHS's tightest tolerance is too coarse for such a row
_ROUNDING = 1e-14  # of a row's terms: room for the rounding of a sum, too little to show in x
_SAME = 1e-13  # of the largest variable: points this near differ only by rounding
_PRIMAL_OR_DUAL = 0  # HiGHS's `simplex_strategy` that suits the basis

_Ending: TypeAlias = Outcome[Point] | Status | None  # a vertex, what stopped the search, or neither


def solve_at_vertex(
    solve: Callable[[Settings], Outcome[Point]], program: LinearProgram, settings: Settings
) -> Outcome[Point]:
    """`optimal` only with a basis. Any other ending keeps the point that `solve` found."""
    require_no_reg(settings)
    with holding_back(ConvergenceWarning):
        found = outcome = solve(replace(settings, vertex=False))
    if found.status is Status.OPTIMAL or (
        found.status is Status.STALLED and worst(found.residuals) <= _NEAR
    ):
        outcome = cross_over(program, found, settings)
    if found.status is Status.OPTIMAL and outcome.basis is None:
        warn(
            f"the crossover ended with status '{outcome.status}'. The result holds an optimum, "
            "which may not be a vertex",
            ConvergenceWarning,
        )
    else:
        report(outcome, replace(settings, verbose=False))
    return outcome


def cross_over(program: LinearProgram, found: Outcome[Point], settings: Settings) -> Outcome[Point]:
    """The vertex, or else `found` with the status that ended the search. It does not warn."""
    began, size = clock(), min(program.shape)
    search = _Search(program, found, settings.tol)
    slow = size >= _LARGE_BASIS and (found.seconds > _LONG_SOLVE or program.A.size >= size * size)
    # A callback must be heard, and nothing is while the caller waits for a process.
    run = _in_process if slow and settings.callback is None else _on_thread
    ending = run(search, found, settings) or Status.STALLED
    outcome = replace(found, status=ending) if isinstance(ending, Status) else ending
    outcome = replace(outcome, seconds=found.seconds + clock() - began)
    if settings.verbose:
        pivots = f" after {outcome.pivots} pivots" if outcome.basis is not None else ""
        print(f"crossover: {outcome.status}{pivots}, {outcome.seconds:.3f} s")
    return outcome


def _on_thread(search: "_Search", found: Outcome[Point], settings: Settings) -> _Ending:
    with OwnThreads("lpnet-highs") as thread:
        vertex = None
        try:
            vertex = thread.submit(search.run)
            stopped = attend(vertex, found, settings, f"{found.backend}/{found.method}+crossover")
        finally:
            search.stop()
            while vertex is not None and wait([vertex], 0.01).not_done:
                search.stop()
    return vertex.result() or stopped


def _in_process(search: "_Search", found: Outcome[Point], settings: Settings) -> _Ending:
    limit = settings.time_limit
    left = None if limit is None else max(limit - found.seconds, 0.0)
    try:
        return prepared(lambda: apart(left, search.run), Settings(time_limit=left))[0]
    except ChildProcessError:
        return None


class _Search:
    """It runs on a thread of its own, and another may stop it.

    Attributes
    ----------
    pivots
        Those of the crossover and of the simplex, so far.
    """

    def __init__(self, program: LinearProgram, found: Outcome[Point], tol: float) -> None:
        self.pivots = 0
        self._program, self._found, self._tol = program, found, tol
        self._stopping = False
        self._solver: Any = None
        self._basis: np.ndarray | None = None

    def stop(self) -> None:
        self._stopping = True
        if self._solver is not None:  # the simplex looks at its clock more often than it asks
            self._solver.setOptionValue("time_limit", 0.0)

    @np.errstate(all="ignore")
    def run(self) -> Outcome[Point] | None:
        problem, found, tol = LinearProblem(self._program), self._found, self._tol
        if found.status is Status.OPTIMAL and worst(found.residuals) > tol:
            tol = max(tol, problem.precision())  # the data allow no better point
        for point, basis in self._vertices(problem):
            point = problem.admissible(point)
            residuals, objective = problem.residuals(point), problem.objective(point)
            size = np.abs(problem.program.c * point.x).sum() + problem.scaling.objective
            drift = _DRIFT * max(tol, worst(found.residuals)) * size
            if worst(residuals) <= tol and abs(objective - found.objective) <= drift:
                return replace(
                    found,
                    status=Status.OPTIMAL,
                    point=point,
                    objective=objective,
                    residuals=residuals,
                    method=f"{found.method}+crossover",
                    basis=basis,
                    pivots=self.pivots,
                )
        return None

    def _vertices(self, problem: LinearProblem) -> Iterator[tuple[Point, np.ndarray]]:
        """Each is sought only if the last one has failed the test."""
        (m, n), clean, start = problem.program.shape, problem.denoised or problem, self._found.point
        assert start is not None
        if not n:
            yield problem.start(), np.full(m, BASIC, np.int8)
            return
        scaled = Scaled(clean.program, clean.scaling)
        as_given = Scaled(problem.program, ScalingFactors(np.ones(m), np.ones(n), 1.0))
        yield from self._tries(scaled.program, scaled, start, (self._tol, TIGHTEST))
        if self._basis is not None and not self._stopping:
            with suppress(RuntimeError):  # the basis is singular
                yield _solved_at(problem.program, start, self._basis), self._basis
        yield from self._tries(as_given.program, as_given, start, (self._tol,), cross=False)
        nearby = _solved_by(scaled.program, scaled.reduce(start))
        for point, basis in self._tries(nearby, scaled, start, (self._tol,)):
            yield point, basis
            yield Point(point.x, start.y), basis  # an ill-conditioned basis has wild multipliers
        for source in dict.fromkeys((problem, clean)):
            sized = Scaled(source.program, _units_at(source.program, clean.scaling, start))
            yield from self._tries(_widened(sized.program), sized, start, (self._tol, TIGHTEST))

    def _tries(
        self,
        lp: LinearProgram,
        units: Scaled,
        start: Point,
        tols: Sequence[float],
        cross: bool = True,
    ) -> Iterator[tuple[Point, np.ndarray]]:
        """The crossover, and then the simplex from the latest basis at each of the tolerances."""
        for tol in (None, *tols) if cross else tols:
            if self._stopping or not self._load(lp, tol or self._tol):
                return
            (self._pivot if tol else self._cross)(lp, units.reduce(start))
            if self._stopping:  # HiGHS calls an interrupted crossover optimal
                return
            point, basis = point_of(self._solver), basis_of(self._solver)
            if point is not None and basis is not None:
                self._basis = basis
                yield units.restore(_basic(lp, point, basis)), basis
                # If our point is this vertex already, it has its small entries more precisely.
                ours = units.reduce(start).x
                if np.abs(ours - point.x).max() <= _SAME * np.abs(ours).max():
                    yield units.restore(_basic(lp, Point(ours, point.y), basis)), basis

    def _load(self, lp: LinearProgram, tol: float) -> bool:
        options = {"presolve": "off", "simplex_strategy": _PRIMAL_OR_DUAL}
        self._solver = new_solver(AS_GIVEN | tolerances(tol) | options)
        return load(self._solver, lp)

    def _cross(self, lp: LinearProgram, start: Point) -> None:
        """Crossover holds the GIL, so other threads run only while it asks whether to go on."""
        solver = self._solver
        if len(rows := _mishandled_rows(solver, lp)):
            self._cross_with_slacks(lp, start, rows)
        elif solver.getNumNz() and np.isfinite(lp.sides).any():
            new_solver({}).run()  # gives this thread the scheduler without which HiGHS 1.8 crashes
            solver.cbIpmInterrupt.subscribe(self._answer)
            solver.crossover(_complementary(lp, start))
            self.pivots += max(solver.getInfo().crossover_iteration_count, 0)

    def _cross_with_slacks(self, lp: LinearProgram, start: Point, rows: Indices) -> None:
        wide, n = _with_slacks(lp, rows), len(lp.c)
        if self._load(wide, self._tol):
            self._cross(wide, Point(np.append(start.x, (lp.A @ start.x)[rows]), start.y))
        basis = basis_of(self._solver)
        if self._load(lp, self._tol) and basis is not None and not self._stopping:
            of_columns, of_slacks, of_rows = np.split(basis, [n, n + len(rows)])
            of_rows[rows] = np.where(of_rows[rows] == BASIC, BASIC, of_slacks)
            self._basis = np.append(of_columns, of_rows)
            self._pivot(lp, start)

    def _pivot(self, lp: LinearProgram, start: Point) -> None:
        solver = self._solver
        if self._basis is None:  # HiGHS then guesses one from the point
            solver.setSolution(_complementary(lp, start))
        else:
            set_basis(solver, self._basis)
        solver.cbSimplexInterrupt.subscribe(self._answer)
        solver.run()
        self.pivots += max(solver.getInfo().simplex_iteration_count, 0)

    def _answer(self, event: Any) -> None:
        if self._stopping:
            event.data_in.user_interrupt = True


def _mishandled_rows(solver: Any, lp: LinearProgram) -> Indices:
    """Before 1.16, HiGHS's crossover can fail on an inequality, and crashes on a ranged row."""
    is_old = (solver.versionMajor(), solver.versionMinor()) < (1, 16)
    return np.flatnonzero(is_old & (lp.row_lower < lp.row_upper))


def _with_slacks(lp: LinearProgram, rows: Indices) -> LinearProgram:
    """Each of the rows becomes aᵀx − s = 0, where s is a new column with the row's sides."""
    slacks = -sp.eye_array(lp.shape[0], format="csc")[:, rows]
    row_lower, row_upper = lp.row_lower.copy(), lp.row_upper.copy()
    row_lower[rows] = row_upper[rows] = 0.0
    return LinearProgram(
        np.append(lp.c, np.zeros(len(rows))),
        sp.hstack((sp.csc_array(lp.A), slacks), format="csc"),
        row_lower,
        row_upper,
        np.append(lp.lower, lp.row_lower[rows]),
        np.append(lp.upper, lp.row_upper[rows]),
    )


def _units_at(lp: LinearProgram, units: ScalingFactors, point: Point) -> ScalingFactors:
    """Fine units, with each row measured by its terms at the point, as in the optimality test."""
    sizes = sized_product(lp.A, point.x)[1] + _LEAST_SIZE * units.row
    return ScalingFactors(sizes / _ZOOM, units.column / _ZOOM, units.objective / _ZOOM)


def _widened(lp: LinearProgram) -> LinearProgram:
    room = _ROUNDING * _ZOOM
    return replace(lp, row_lower=lp.row_lower - room, row_upper=lp.row_upper + room)


def _solved_by(lp: LinearProgram, point: Point) -> LinearProgram:
    """The program with each row's bound moved to the point, where that binds or misses it."""
    x, _ = _one_of_each(point.x, lp.c - lp.A.T @ point.y, lp.lower, lp.upper)
    activity = lp.A @ x
    target, _ = _one_of_each(activity, point.y, lp.row_lower, lp.row_upper)
    shift = activity - target
    return replace(lp, row_lower=lp.row_lower + shift, row_upper=lp.row_upper + shift)


def _complementary(lp: LinearProgram, point: Point) -> Any:
    """The point as HiGHS's solution, with no multiplier on a bound that does not hold."""
    x, reduced = _one_of_each(point.x, lp.c - lp.A.T @ point.y, lp.lower, lp.upper)
    activity, y = _one_of_each(lp.A @ x, point.y, lp.row_lower, lp.row_upper)
    solution = highspy.HighsSolution()
    solution.col_value, solution.col_dual = x, reduced
    solution.row_value, solution.row_dual = activity, y
    solution.value_valid = solution.dual_valid = True
    return solution


def _one_of_each(
    values: Floats, multipliers: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    values, bound = np.clip(values, lower, upper), np.where(multipliers > 0, lower, upper)
    holds = np.abs(values - bound) <= np.abs(multipliers)
    return np.where(holds, bound, values), np.where(holds, multipliers, 0.0)


def _solved_at(lp: LinearProgram, start: Point, basis: np.ndarray) -> Point:
    """The vertex of a basis: its rows that bind, solved for its basic columns, and the reverse."""
    (x, y), (columns, rows) = _basic(lp, start, basis), np.split(basis, [len(lp.c)])
    basic, binding = np.flatnonzero(columns == BASIC), np.flatnonzero(rows != BASIC)
    factor = splu(sp.csc_array(sp.csr_array(lp.A)[binding][:, basic]))
    sides = np.where(rows == AT_LOWER, lp.row_lower, lp.row_upper)
    x[basic] += factor.solve(np.where(np.isfinite(sides), sides - lp.A @ x, 0.0)[binding])
    y[binding] += factor.solve((lp.c - lp.A.T @ y)[basic], "T")
    return Point(x, y)


def _basic(lp: LinearProgram, point: Point, basis: np.ndarray) -> Point:
    """With each nonbasic variable exactly on its bound, and no multiplier on a basic row."""
    columns, rows = np.split(basis, [len(point.x)])
    x = np.where(columns == AT_LOWER, lp.lower, np.where(columns == AT_UPPER, lp.upper, point.x))
    return Point(np.where(np.isfinite(x), x, point.x), np.where(rows == BASIC, 0.0, point.y))
