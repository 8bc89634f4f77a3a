"""The way down from a user's program to the scaled system that a method trains on, and back.

    program → without noise → without outliers → orthogonal → presolved → dual → scaled → method

The first two are stand-ins, whose optimum is usually the program's own. Only the original program
judges a claim, so a reduction that misleads costs time, and the next attempt does without it.
"""

import math
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import TypeAlias, cast

import numpy as np
import scipy.sparse as sp

from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.arrays import Floats
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Certificate, Step, Steps, restored
from lpnet.core.status import Status
from lpnet.reductions.dual import Dualised, is_tall
from lpnet.reductions.equality_form import EqualityForm, System
from lpnet.reductions.orthogonal import Orthogonalised
from lpnet.reductions.outliers import without_outliers
from lpnet.reductions.presolve import Presolved

LinearMethod: TypeAlias = Callable[[LinearProblem, float], Steps[Point]]
"""Starts a method on a problem, with the tolerance to aim for."""
Training: TypeAlias = Callable[[System, float, Point | None], Steps[Point]]

_UNPAID = 1e-2  # of the objective: what residue in x may add to it, once the costs are restored
_SPOILED = 3  # claims that pass only when presolved, before the program is taken up


@dataclass(slots=True)
class SuspectedDivergence(Step[Point]):
    """A step after which the method doubts that there is an optimum at all."""


def through_reductions(train: Training) -> LinearMethod:
    """The method that presolves, scales, adds slacks and then calls `train`."""
    return presolving(partial(_dual_first, train), second_try=True)


def presolving(method: LinearMethod, second_try: bool) -> LinearMethod:
    """`method` behind presolve. With `second_try`, a stall there is tried again without it."""
    attempts = partial(_attempts, method, second_try)
    return lambda problem, tol: restored(attempts(problem, tol), problem.admissible)


def _attempts(
    method: LinearMethod, second_try: bool, problem: LinearProblem, tol: float
) -> Steps[Point]:
    """Ever fewer reductions. An attempt runs only if no answer of the last one passed the test."""
    lp, warm = problem.program, problem.warm
    if (clean := problem.denoised) is not None:
        found = yield from _until_solved(_attempts(method, second_try, clean, tol), clean, tol)
        if found and second_try:  # what was dropped shows in the last digits, which it now refines
            yield from method(LinearProblem(lp, found, clean.scaling), tol)
    if (tamed := without_outliers(lp, problem.scaling)) is not None:
        stand_in = LinearProblem(tamed, warm)
        steps = _attempts(method, second_try, stand_in, tol)
        sure = takewhile(lambda step: not isinstance(step, SuspectedDivergence), steps)
        found = yield from _until_solved(sure, stand_in, tol)
        if found and _pays_no_penalty(lp, tamed, found.x) and problem.violation(found.x) <= tol:
            # x is optimal, and only the multipliers of the rows that hold it need to grow.
            yield from method(LinearProblem(lp, found), tol)
    if second_try and (basis := Orthogonalised(lp, problem.scaling.row)).program is not None:
        stand_in = LinearProblem(basis.program, warm and basis.reduce(warm))
        solved = _until_solved(_presolved(method, second_try, stand_in, tol), stand_in, tol)
        yield from restored(cast(Steps[Point], solved), basis.restore)
    yield from _presolved(method, second_try, problem, tol)
    return None


def _presolved(
    method: LinearMethod, second_try: bool, problem: LinearProblem, tol: float
) -> Steps[Point]:
    lp, warm = problem.program, problem.warm
    if not lp.reg and sp.issparse(lp.A):
        presolved = Presolved(lp)
        if presolved.suspect:
            if (ray := presolved.farkas_ray()) is not None:
                yield Step(math.inf, iterations=0, certificate=Certificate(Status.INFEASIBLE, ray))
            yield SuspectedDivergence(math.inf, iterations=0, stage="presolve doubts the program")
        else:
            same = problem.scaling if presolved.program is lp else None
            small = LinearProblem(presolved.program, warm and presolved.reduce(warm), same)
            refused, spoiled = False, 0
            title = "presolved to {} × {}".format(*small.program.shape)
            yield Step(math.inf, iterations=0, stage=title)
            for step in restored(method(small, tol), presolved.restore):
                refused |= step.converged
                yield step
                if second_try and step.converged and step.point and presolved.program is not lp:
                    # A claim that only the postsolve has spoiled is a good start on the program.
                    claim = problem.admissible(step.point())
                    spoiled += max(small.residuals(presolved.reduce(claim))) <= tol
                    if spoiled == _SPOILED:
                        spoiled += 1
                        yield from method(LinearProblem(lp, claim, problem.scaling), tol)
            if not (refused or second_try):
                return None
    elif warm is not None and second_try:
        yield from method(problem, tol)
    yield from method(problem if warm is None else LinearProblem(lp), tol)
    return None


def _pays_no_penalty(lp: LinearProgram, tamed: LinearProgram, x: Floats) -> bool:
    """Whether the costs that were cut down meet nothing in x but residue."""
    return bool(np.abs((lp.c - tamed.c) * x).sum() <= _UNPAID * np.abs(tamed.c * x).sum())


def _until_solved(
    steps: Iterable[Step[Point]], problem: LinearProblem, tol: float
) -> Generator[Step[Point], None, Point | None]:
    """Steps on a stand-in, until it is solved. Returns its optimum."""
    for step in steps:
        point = step.point if step.converged else None  # before a reduction restores it
        yield step
        if point and max(problem.residuals(claim := problem.admissible(point()))) <= tol:
            return claim
    return None


def _dual_first(train: Training, problem: LinearProblem, tol: float) -> Steps[Point]:
    if is_tall(problem.program):
        dual, warm = Dualised(problem.program), problem.warm
        wide = LinearProblem(dual.program, warm and dual.reduce(warm))
        yield from restored(_on_system(train, wide, tol), dual.restore)
    yield from _on_system(train, problem, tol)
    return None


def _on_system(train: Training, problem: LinearProblem, tol: float) -> Steps[Point]:
    form, warm = EqualityForm(problem.program, problem.scaling), problem.warm
    return restored(train(form.system, tol, warm and form.reduce(warm)), form.restore)
