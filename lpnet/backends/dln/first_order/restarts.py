"""Train the diagonal network by first-order steps, and start it again from each answer.

The problem is  min cᵀx  subject to  Ax = b  and  x ≥ 0,  with c > 0. The first stage starts at
α = exp(−c/2λ), as in Wang, Ghosal and Mazumder, "Linear programming using diagonal linear
networks", and each later one at α² = xₖ ∘ exp(−c/λ). A stage's limit is

    xₖ₊₁ = argmin { cᵀx + λ KL(x, xₖ) : Ax = b }.

These are the steps of the entropic proximal method of multipliers, so they reach the optimum
itself, and λ = 1/t need only be as small as training can bear.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from lpnet.backends.dln.first_order.form import PaperForm
from lpnet.backends.dln.first_order.stage import Rule, Stage
from lpnet.backends.dln.first_order.updates import POLYAK_REACH, SAFE_REACH, UPDATES
from lpnet.backends.lp.pipeline import LinearMethod, SuspectedDivergence, presolving
from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.arrays import Floats
from lpnet.core.program import Point
from lpnet.core.protocol import Step, Steps

_FIRST_LEVEL = 0.03  # the error that the first stage assumes; less trains it longer
_STAGE_END = 0.1  # a stage ends when its worst row is below this share of the least error so far
_EASY, _FAIR, _STAGE_STEPS = 50, 500, 1000  # steps of a stage, by which t then grows or falls
_LARGEST_T = 1e11  # over the largest y; beyond, the rounding of Aᵀy − c swamps the log-weights
_LEAST_ERROR = 1e-15  # a smaller error is no progress
_BURST = 50  # steps between two reports, unless that would read more than `_BURST_ENTRIES`
_BURST_ENTRIES = 50_000_000  # of A, which take about 50 ms
_PROGRESS = 0.5  # an error must fall to this share of itself …
_PATIENCE = 40_000  # … within so many steps,
_STAGE_PRICE = 200  # of which each stage counts as this many at least
_DOUBT = 4  # idle stages that leave a violation to the damping, before a ray is sought
_OVERFLOW = 1e60  # an iterate this large has diverged


@dataclass
class Budget:
    """The steps that `max_iter` leaves, shared by all the programs of one solve."""

    left: float


def train(problem: LinearProblem, tol: float, rule: Rule, budget: Budget) -> Steps[Point]:
    form = PaperForm(problem.program)
    m, n = form.A.shape
    burst = min(max(_BURST_ENTRIES // (form.A.entries + 10 * n + 40 * m + 1), 1), _BURST)
    centre, reduced = Point(np.ones(n), np.zeros(m)), form.c
    centre.x[len(form.own_costs) :] = form.total or 0.0
    t = math.sqrt(n / (form.c @ form.c)) if n else 1.0
    level, patience, claim_below, doubted = _FIRST_LEVEL, _Patience(), tol, False
    error, objective, first, damped = math.inf, math.nan, True, 0

    while True:
        stage = Stage(form, rule, centre, reduced, t, level)
        goal, steps, ended = max(_STAGE_END * level, _LEAST_ERROR), 0, False
        while not ended:
            taken = stage.train(int(max(min(burst, budget.left), 1)), goal)
            stage.remove_bias()
            steps, budget.left = steps + taken, budget.left - taken
            ended = not stage.error > goal or steps >= _STAGE_STEPS or budget.left <= 0
            if not (ended or first):
                yield Step(error, objective, taken)
                continue
            centre = stage.point()
            if not np.abs(np.concatenate(centre)).max(initial=0.0) < _OVERFLOW:
                yield Step(error, objective, taken)
                return None
            point = problem.admissible(form.restore(centre))
            with np.errstate(over="ignore"):  # under reg, a poor y can ask for a huge slack
                error, objective = max(problem.residuals(point)), problem.objective(point)
            title = f"λ = {1 / t:.1e}" if ended else None
            yield Step(
                error, objective, taken, partial(Point, *point), error <= claim_below, stage=title
            )
            if error <= claim_below:  # it was refused, so the next must be clearly better
                claim_below = 0.1 * error
                if error <= _LEAST_ERROR:
                    return None

        reduced, first = form.c - form.A.rmatvec(centre.y), False
        level = max(min(level, _scaled_error(form, stage, centre.x, reduced)), _LEAST_ERROR)
        if patience.is_spent(max(steps, _STAGE_PRICE), level, error):
            return None
        damped = damped + (stage.violation > max(3 * stage.error, tol)) if patience.idle else 0
        if (form.make_room(centre.x) or damped >= _DOUBT) and not doubted:
            doubted = True
            yield SuspectedDivergence(error, objective, iterations=0)
        t = min(t * _growth(steps), _LARGEST_T / np.abs(centre.y).max(initial=1.0))


def _growth(steps: int) -> float:
    """t grows fast after an easy stage, and falls after a failed one."""
    return (
        3.0 if steps <= _EASY else 1.7 if steps <= _FAIR else 1.0 if steps < _STAGE_STEPS else 0.5
    )


def _scaled_error(form: PaperForm, stage: Stage, x: Floats, reduced: Floats) -> float:
    """The scaled program's error. It steers better than the optimality test, which falls late."""
    n, costs = len(form.own_costs), np.abs(form.own_costs)
    reduced, x = (form.reg * (np.log(x) + form.log_unit) + reduced)[:n], x[:n]
    dual = (np.abs(np.minimum(reduced, x)) / (1 + costs)).max(initial=0.0)
    return float(max(stage.violation, dual, np.abs(reduced) @ x / (1 + costs @ x)))


class _Patience:
    """Counts the steps since any of some errors last fell by a good share."""

    def __init__(self) -> None:
        self._marks, self.idle = np.array(math.inf), 0

    def is_spent(self, steps: int, *errors: float) -> bool:
        fell = np.less(errors, _PROGRESS * self._marks)
        self._marks = np.where(fell, errors, self._marks)
        self.idle = 0 if fell.any() else self.idle + steps
        return self.idle >= _PATIENCE


def first_order(name: str, max_iter: int | None) -> LinearMethod:
    """The method for one solve. All its calls, those in search of a ray too, share `max_iter`."""
    rule = Rule(UPDATES[name], SAFE_REACH if name == "gd" else POLYAK_REACH)
    budget = Budget(math.inf if max_iter is None else max_iter)
    return presolving(partial(train, rule=rule, budget=budget), second_try=False)
