"""The way down from a user's program to the scaled system that a method trains on, and back."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from lpnet.backends.search import LinearMethod, Suspicion
from lpnet.core.optimality import LinearProblem
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Step, Steps, restored
from lpnet.core.units import Units, natural_units
from lpnet.reductions.equality_form import EqualityForm, System
from lpnet.reductions.outliers import without_outliers
from lpnet.reductions.presolve import Presolved

Training: TypeAlias = Callable[[System, float], Steps[Point]]


def through_reductions(train: Training) -> LinearMethod:
    """The method that presolves, scales, adds slacks and then calls `train`."""
    return lambda problem, tol: restored(_attempts(train, problem, tol), problem.admissible)


def _attempts(train: Training, problem: LinearProblem, tol: float) -> Steps[Point]:
    """Ever fewer reductions. An attempt runs only if no answer of the last one passed the test."""
    tamed = without_outliers(problem.program, problem.units)
    if tamed is not None:
        yield from _until_solved(train, LinearProblem(tamed), tol)
    lp = problem.program
    if not lp.reg and not isinstance(lp.A, np.ndarray):
        presolved = Presolved(lp)
        if presolved.suspect:
            yield Suspicion(math.inf, iterations=0, stage="presolve doubts the program")
        else:
            small = presolved.program
            yield Step(math.inf, iterations=0, stage="presolved to {} × {}".format(*small.shape))
            yield from restored(_scaled(train, small, natural_units(small), tol), presolved.restore)
    yield from _scaled(train, lp, problem.units, tol)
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


def _scaled(train: Training, program: LinearProgram, units: Units, tol: float) -> Steps[Point]:
    form = EqualityForm(program, units)
    return restored(train(form.system, tol), form.restore)
