"""A first-order update as a method for linear programs, behind the reductions that help it."""

import math
from itertools import takewhile

import numpy as np

from lpnet.backends.first_order.restarts import Budget, train
from lpnet.backends.first_order.stage import Rule
from lpnet.backends.first_order.updates import POLYAK_REACH, SAFE_REACH, UPDATES
from lpnet.backends.search import Suspicion
from lpnet.core.optimality import LinearProblem
from lpnet.core.program import Point
from lpnet.core.protocol import Steps, restored
from lpnet.reductions.outliers import without_outliers
from lpnet.reductions.presolve import Presolved


class FirstOrder:
    """The method for one solve. All its calls, those in search of a ray too, share `max_iter`."""

    def __init__(self, name: str, max_iter: int | None) -> None:
        self._rule = Rule(UPDATES[name], SAFE_REACH if name == "gd" else POLYAK_REACH)
        self._budget = Budget(math.inf if max_iter is None else max_iter)

    def __call__(self, problem: LinearProblem, tol: float) -> Steps[Point]:
        return restored(self._attempts(problem, tol), problem.admissible)

    def _attempts(self, problem: LinearProblem, tol: float) -> Steps[Point]:
        """Ever fewer reductions. A program that stalls once presolved is not tried again."""
        lp = problem.program
        if (tamed := without_outliers(lp, problem.units)) is not None:
            steps = self._attempts(LinearProblem(tamed), tol)
            yield from takewhile(lambda step: not isinstance(step, Suspicion), steps)
        if not lp.reg and not isinstance(lp.A, np.ndarray):
            presolved, refused = Presolved(lp), False
            if presolved.suspect:
                yield Suspicion(math.inf, iterations=0, stage="presolve doubts the program")
            else:
                steps = train(LinearProblem(presolved.program), tol, self._rule, self._budget)
                for step in restored(steps, presolved.restore):
                    refused |= step.converged
                    yield step
                if not refused:
                    return None
        return (yield from train(problem, tol, self._rule, self._budget))
