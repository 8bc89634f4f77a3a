"""The way down from a user's program to the scaled system that a method trains on, and back."""

import math
from collections.abc import Callable
from typing import TypeAlias

import scipy.sparse as sp

from lpnet.backends.search import LinearMethod, Suspicion
from lpnet.core.optimality import LinearProblem
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Proof, Step, Steps, restored
from lpnet.core.status import Status
from lpnet.core.units import Units, natural_units
from lpnet.reductions.equality_form import EqualityForm, System
from lpnet.reductions.outliers import without_outliers
from lpnet.reductions.presolve import Presolved

Training: TypeAlias = Callable[[System, float, Point | None], Steps[Point]]


def through_reductions(train: Training) -> LinearMethod:
    """The method that presolves, scales, adds slacks and then calls `train`."""
    return lambda problem, tol: restored(_attempts(train, problem, tol), problem.admissible)


def _attempts(train: Training, problem: LinearProblem, tol: float) -> Steps[Point]:
    """Ever fewer reductions. An attempt runs only if no answer of the last one passed the test."""
    tamed = without_outliers(problem.program, problem.units)
    if tamed is not None:
        yield from _until_solved(train, LinearProblem(tamed, problem.warm), tol)
    lp = problem.program
    if not lp.reg and sp.issparse(lp.A):
        presolved = Presolved(lp)
        if presolved.suspect:
            if (ray := presolved.farkas_ray()) is not None:
                yield Step(math.inf, iterations=0, proof=Proof(Status.INFEASIBLE, ray))
            yield Suspicion(math.inf, iterations=0, stage="presolve doubts the program")
        else:
            small = presolved.program
            yield Step(math.inf, iterations=0, stage="presolved to {} × {}".format(*small.shape))
            warm = problem.warm and presolved.reduce(problem.warm)
            steps = _scaled(train, small, natural_units(small), tol, warm)
            yield from restored(steps, presolved.restore)
    elif problem.warm is not None:
        yield from _scaled(train, lp, problem.units, tol, problem.warm)
    yield from _scaled(train, lp, problem.units, tol, None)
    return None


def _until_solved(train: Training, problem: LinearProblem, tol: float) -> Steps[Point]:
    """Steps on a stand-in for the real problem, until it is solved or seems to have no optimum."""
    for step in _attempts(train, problem, tol):
        if isinstance(step, Suspicion):
            break
        yield step
        claim = step.point if step.converged else None
        if claim and max(problem.residuals(problem.admissible(claim()))) <= tol:
            break
    return None


def _scaled(
    train: Training, program: LinearProgram, units: Units, tol: float, warm: Point | None
) -> Steps[Point]:
    form = EqualityForm(program, units)
    return restored(train(form.system, tol, warm and form.reduce(warm)), form.restore)
