"""HiGHS as a method. It runs only when asked for by name."""

import math
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

import highspy
import numpy as np

from lpnet.backends.highs.solver import load, new_solver, point_of, tolerances
from lpnet.backends.lp.pipeline import SuspectedDivergence
from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.limits import checkpoint
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Step, Steps
from lpnet.core.scaling import ScalingFactors
from lpnet.core.settings import Settings
from lpnet.linalg.threads import OwnThreads
from lpnet.reductions.equality_form import Scaled

_MOST_ITERATIONS = 2**31 - 1  # HiGHS counts in 32 bits
_PATIENCE = 0.1  # seconds between two steps
_GLANCES = 20  # at the clock in that time: more would end a lost race sooner, but take the GIL
# HiGHS's presolve cannot be stopped. So it is kept to what takes under a second: a matrix of so
# many entries, and no rule that factorises.
_MOST_PRESOLVED = 400_000
_DEPENDENT_EQUATIONS = 1 << 10  # that rule's bit in `presolve_rule_off`
_SOLVED = highspy.HighsModelStatus.kOptimal
_STOPPED = (
    highspy.HighsModelStatus.kIterationLimit,
    highspy.HighsModelStatus.kTimeLimit,
    highspy.HighsModelStatus.kInterrupt,
)


class Highs:
    """HiGHS cannot be stepped, so it runs on a thread of its own while the steps watch it."""

    def __init__(self, settings: Settings) -> None:
        limit = _MOST_ITERATIONS if settings.max_iter is None else int(settings.max_iter)
        self._iterations_left = min(limit, _MOST_ITERATIONS)
        # The search for M would take the iterate of an infeasible run for a sign that M is ample.
        self._offers_iterates = settings.big_m is None

    def __call__(self, problem: LinearProblem, tol: float) -> Steps[Point]:
        """Its tolerances are absolute, so it gets the scaled program first and then the user's."""
        m, n = problem.program.shape
        if not n:
            yield Step(0.0, iterations=0, point=problem.start, converged=True)
            return None
        attempts = [(problem.scaling, True), (ScalingFactors(np.ones(m), np.ones(n), 1.0), True)]
        if problem.program.A.size <= _MOST_PRESOLVED:  # old HiGHS's postsolve can spoil a point
            attempts.append((problem.scaling, False))
        for units, presolve in attempts:
            yield from self._attempt(problem, Scaled(problem.program, units), tol, presolve)
        return None

    def _attempt(
        self, problem: LinearProblem, scaled: Scaled, tol: float, presolve: bool
    ) -> Steps[Point]:
        run, counted = _Run(scaled.program, tol, self._iterations_left, presolve), 0

        def last_point() -> Point:
            """Asked for before the run's end only by a solve that is ending."""
            point = run.stop()
            return problem.start() if point is None else problem.admissible(scaled.restore(point))

        def new_iterations() -> int:
            nonlocal counted
            new = max(run.iterations - counted, 0)
            counted, self._iterations_left = counted + new, max(self._iterations_left - new, 0)
            return new

        yield Step(math.inf, iterations=0, point=last_point if self._offers_iterates else None)
        with OwnThreads("lpnet-highs") as thread:
            try:
                run.start(thread)
                while all(run.goes_on(_PATIENCE / _GLANCES) for _ in range(_GLANCES)):
                    yield Step(math.inf, iterations=new_iterations())
            finally:
                point = run.stop()
        if point is None:
            yield SuspectedDivergence(
                math.inf, iterations=new_iterations(), stage="HiGHS found no optimum"
            )
            return None
        found = last_point()
        error, objective = max(problem.residuals(found)), problem.objective(found)
        claim = partial(Point, *found)
        yield Step(error, objective, new_iterations(), claim, converged=True, stage="HiGHS")
        return None


class _Run:
    """One solve by HiGHS, which another thread may stop.

    Attributes
    ----------
    iterations
        The pivots so far.
    """

    def __init__(self, lp: LinearProgram, tol: float, max_iter: int, presolve: bool) -> None:
        self.iterations = 0
        self._lp, self._presolve = lp, presolve
        self._stopping = False
        self._future: Future[Point | None] | None = None
        self._options = tolerances(tol) | {
            "presolve_rule_off": _DEPENDENT_EQUATIONS,
            "simplex_iteration_limit": max_iter,
        }
        self._solvers: list[Any] = []

    def start(self, thread: OwnThreads) -> None:
        self._future = thread.submit(self._solve)

    def outlasts(self, seconds: float) -> bool:
        return self._future is not None and bool(wait([self._future], seconds).not_done)

    def goes_on(self, seconds: float) -> bool:
        checkpoint()
        return self.outlasts(seconds)

    def stop(self) -> Point | None:
        """End the run. Returns the optimum or the last iterate, and None if there is neither."""
        self._stopping = True
        while self.outlasts(0.01):
            # HiGHS asks whether to go on every hundred pivots, but looks at its clock after each.
            for solver in self._solvers:
                solver.setOptionValue("time_limit", 0.0)
        self._solvers = []
        return None if self._future is None else self._future.result()

    def _solve(self) -> Point | None:
        lp, whole = self._lp, self._new_solver()
        if not load(whole, lp):
            return None
        # HiGHS drops the iterate of a presolved program at a limit, so the two are kept apart.
        reduction = highspy.HighsPresolveStatus.kNotReduced
        if self._presolve and whole.getNumNz() <= _MOST_PRESOLVED:
            whole.presolve()
            reduction = whole.getModelPresolveStatus()
        if reduction == highspy.HighsPresolveStatus.kReduced:
            part = self._new_solver()
            part.passModel(whole.getPresolvedLp())
            if not self._pivot(part):
                return None
            if part.getModelStatus() != _SOLVED:
                whole.postsolve(part.getSolution())
                return point_of(whole)
            whole.postsolve(part.getSolution(), part.getBasis())
        elif reduction == highspy.HighsPresolveStatus.kReducedToEmpty:
            whole.run()
        elif reduction != highspy.HighsPresolveStatus.kNotReduced or not self._pivot(whole):
            return None
        return point_of(whole) if whole.getModelStatus() in (_SOLVED, *_STOPPED) else None

    def _new_solver(self) -> Any:
        self._solvers.append(solver := new_solver(self._options))
        return solver

    def _pivot(self, solver: Any) -> bool:
        """Run the simplex method. Returns whether it left an optimum or an iterate."""
        solver.setOptionValue("presolve", "off")
        solver.cbSimplexInterrupt.subscribe(self._note)
        solver.run()
        self.iterations = max(self.iterations, solver.getInfo().simplex_iteration_count)
        return solver.getModelStatus() in (_SOLVED, *_STOPPED) and solver.getSolution().value_valid

    def _note(self, event: Any) -> None:
        self.iterations = event.data_out.simplex_iteration_count
        event.data_in.user_interrupt = self._stopping
