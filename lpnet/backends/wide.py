"""Solve a linear program whose equations are a Dask array."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from lpnet.backends.diagnosis import with_proofs
from lpnet.backends.dln.gauss_newton import train
from lpnet.backends.driver import drive
from lpnet.backends.pipeline import through_reductions
from lpnet.backends.preparation import prepared
from lpnet.cluster.matrix import on_workers
from lpnet.core.arrays import Matrix
from lpnet.core.optimality import LinearProblem
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Outcome
from lpnet.core.remote import Remote
from lpnet.core.settings import Settings
from lpnet.core.status import Status


def solve_wide(
    inequalities: Matrix,
    equations: Any,
    program_of: Callable[[Remote], LinearProgram],
    settings: Settings,
    lifetime: ExitStack,
) -> tuple[LinearProgram, Outcome[Point]] | Status:
    """The program, whose matrix lasts for `lifetime`, and how its solve ended.

    A solve that is stopped before the matrix is ready has only a status, as no point can be judged.
    """

    def judge() -> LinearProblem:
        problem = LinearProblem(program_of(on_workers(equations, "A_eq", lifetime, inequalities)))
        _ = problem.units  # these take passes, which must not be left for after the time limit
        return problem

    problem, settings = prepared(judge, settings)
    if isinstance(problem, Status):
        return problem
    method, tol = through_reductions(train), settings.tol
    steps = with_proofs(method(problem, tol), problem, method, tol)
    return problem.program, drive(problem, steps, settings, "dln", "gauss-newton")
