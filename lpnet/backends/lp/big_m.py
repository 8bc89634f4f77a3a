"""Solving with the paper's row 1ᵀx + s = M, so that the answer does not depend on M."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from lpnet.backends.lp.pipeline import LinearMethod, SuspectedDivergence
from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Step, Steps, restored
from lpnet.reductions.big_m import BigM, guess_total
from lpnet.reductions.standard_form import Standardized

_GROWTH = 100.0  # of M when its row binds: more takes fewer solves, but costs digits
_ROUNDS = 12  # enough to pass any M that leaves b a digit
_BINDING = 0.99  # the share of M from which the row is blamed for an answer that fails


def with_big_m(
    problem: LinearProblem, method: LinearMethod, tol: float, total: float
) -> Steps[Point]:
    """A row that binds, or leaves nothing feasible, is no verdict on the problem: M then grows."""
    standard = Standardized(problem.program)

    def restore(point: Point) -> Point:
        return problem.admissible(standard.restore(Point(point.x[:-1], point.y[:-1])))

    def rounds(total: float) -> Steps[Point]:
        for _ in range(_ROUNDS):
            yield Step(np.inf, iterations=0, stage=f"big-M = {total:g}")
            steps = method(LinearProblem(_bounded(standard.program, total)), tol)
            if not (yield from _until_binding(steps, total)):
                break
            yield SuspectedDivergence(np.inf, iterations=0)
            total = max(_GROWTH * total, guess_total(standard.program))
        return None

    return restored(rounds(total), restore)


def _bounded(standard: LinearProgram, total: float) -> LinearProgram:
    """`BigM`'s program in s − M, so that a generous M is only a distant bound, and drowns no b."""
    lp = BigM(standard, total).program
    b = np.append(standard.row_lower, 0.0)
    return replace(lp, row_lower=b, row_upper=b, lower=np.append(standard.lower, -total))


def _until_binding(steps: Steps[Point], total: float) -> Generator[Step[Point], None, bool]:
    """The steps, until one fails with the row to blame. Returns whether one did."""
    latest = None
    for step in steps:
        latest, step.certificate = step.point or latest, None  # a proof here may rest on the row
        yield step
        failed = step.converged or isinstance(step, SuspectedDivergence)
        if failed and latest and latest().x[:-1].sum() > _BINDING * total:
            return True
    return latest is None or latest().x[:-1].sum() > _BINDING * total
