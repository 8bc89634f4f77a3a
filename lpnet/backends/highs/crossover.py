"""From an optimum to an optimal vertex, by HiGHS's crossover.

With d = c − Aᵀy, crossover needs a point that is exactly complementary. So of each multiplier and
the distance to its bound, the smaller is set to zero, in units where both are near one. Crossover
then pushes the multipliers of a basis to zero and the other variables to their bounds, which keeps
the point optimal (Megiddo, "On finding primal- and dual-optimal bases").

The vertex faces the optimality test like any other point. If it fails, HiGHS's simplex goes on from
its basis, first in those units and then in the user's.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from lpnet.backends.driver import attend, report, worst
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
from lpnet.core.arrays import Floats
from lpnet.core.errors import ConvergenceWarning, holding_back, warn
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import AT_LOWER, AT_UPPER, BASIC, Outcome
from lpnet.core.scaling import ScalingFactors
from lpnet.core.settings import Settings, require_no_reg
from lpnet.core.status import Status
from lpnet.reductions.equality_form import Scaled

_NEAR = 1e-4  # a solve that stalls within this is crossed over; from further, HiGHS would solve it
_PRIMAL_OR_DUAL = 0  # HiGHS's `simplex_strategy` that suits the basis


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
    began, search = time.perf_counter(), _Search(program, found, settings.tol)
    title = f"{found.backend}/{found.method}+crossover"
    with ThreadPoolExecutor(1, "lpnet-highs") as thread:
        vertex = None
        try:
            vertex = thread.submit(search.run)
            stopped = attend(vertex, found, settings, title)
        finally:
            search.stop()
            while vertex is not None and wait([vertex], 0.01).not_done:
                search.stop()
    outcome = vertex.result() or replace(found, status=stopped or Status.STALLED)
    outcome = replace(outcome, seconds=found.seconds + time.perf_counter() - began)
    if settings.verbose:
        print(f"crossover: {outcome.status} after {search.pivots} pivots, {outcome.seconds:.3f} s")
    return outcome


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
            if worst(residuals := problem.residuals(point)) <= tol:
                return replace(
                    found,
                    status=Status.OPTIMAL,
                    point=point,
                    objective=problem.objective(point),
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
        basis = None
        for form, tol, crosses in (
            (scaled, self._tol, True),
            (scaled, self._tol, False),
            (scaled, TIGHTEST, False),
            (as_given, self._tol, False),
        ):
            if self._stopping or not self._load(form.program, tol):
                continue
            if crosses:
                self._cross(form.program, form.reduce(start))
            else:
                self._pivot(form.program, form.reduce(start), basis)
            if self._stopping:  # HiGHS calls an interrupted crossover optimal
                return
            point, latest = point_of(self._solver), basis_of(self._solver)
            if point is not None and latest is not None:
                basis = latest
                yield form.restore(_basic(form.program, point, basis)), basis

    def _load(self, lp: LinearProgram, tol: float) -> bool:
        options = {"presolve": "off", "simplex_strategy": _PRIMAL_OR_DUAL}
        self._solver = new_solver(AS_GIVEN | tolerances(tol) | options)
        return load(self._solver, lp)

    def _cross(self, lp: LinearProgram, start: Point) -> None:
        """Crossover holds the GIL, so other threads run only while it asks whether to go on."""
        solver = self._solver
        if solver.getNumNz() and np.isfinite(lp.sides).any():
            solver.cbIpmInterrupt.subscribe(self._answer)
            solver.crossover(_complementary(lp, start))
            self.pivots += max(solver.getInfo().crossover_iteration_count, 0)

    def _pivot(self, lp: LinearProgram, start: Point, basis: np.ndarray | None) -> None:
        solver = self._solver
        if basis is None:  # HiGHS then guesses one from the point
            solver.setSolution(_complementary(lp, start))
        else:
            set_basis(solver, basis)
        solver.cbSimplexInterrupt.subscribe(self._answer)
        solver.run()
        self.pivots += max(solver.getInfo().simplex_iteration_count, 0)

    def _answer(self, event: Any) -> None:
        if self._stopping:
            event.interrupt()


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


def _basic(lp: LinearProgram, point: Point, basis: np.ndarray) -> Point:
    """With each nonbasic variable exactly on its bound, and no multiplier on a basic row."""
    columns, rows = np.split(basis, [len(point.x)])
    x = np.where(columns == AT_LOWER, lp.lower, np.where(columns == AT_UPPER, lp.upper, point.x))
    return Point(np.where(np.isfinite(x), x, point.x), np.where(rows == BASIC, 0.0, point.y))
