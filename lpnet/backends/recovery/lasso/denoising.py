"""The search for the level of the lasso's path that solves  min Σ wⱼ|zⱼ|,  ‖Az − b‖ ≤ σ.

Denoising is the lasso at the level where ‖r‖ = σ, with y = r / λ. While the support stays the same,
‖r‖² is linear in λ², so Newton's method in λ² finds that level, exactly once it has the support.
If ‖r‖ > σ even at λ = 0, then r proves that no x will do.
"""

import math

import numpy as np

from lpnet.backends.recovery.lasso.iterate import Method
from lpnet.backends.recovery.lasso.path import (
    CLAIMS,
    MARGIN,
    Path,
    Start,
    refresh,
    restorer,
)
from lpnet.backends.recovery.lasso.problems import Denoising
from lpnet.backends.recovery.problems import norm
from lpnet.core.arrays import TINY
from lpnet.core.program import Point
from lpnet.core.protocol import Certificate, Step, Steps
from lpnet.core.status import Status

# Of a change of level, the error at which it can be believed, by an iterative and a direct method.
_TRUSTED = 0.2, 1.0
_FAR = 3.0  # times σ, a residual that no rough stage would show at the right level
# ‖r‖ falls at most in proportion to the level. Near σ, a stage goes a little below that level.
_BOLD, _GENTLEST = 0.75, 0.4
_LEAP = 1e-3  # of the level, in a stage where no column is about to enter
_HALVINGS = 4  # of the bracket in a row, after which its far end is looked at again
_NEGLIGIBLE = 1e-4  # of ‖r‖: with slopes below this, σ may well be out of reach
_LEAST_SQUARES = 3e-7  # the error of a fit whose residual is to serve as a ray
_LEAST_SIGMA = 1e-18  # of ‖b‖; smaller ones differ from it by less than rounding
# The search is given up at any of these.
_FAILURES = 6  # stages that have ended short of their accuracy
_VAST = 1e10  # the norm of a z whose product is too rough to prove anything
_LOWEST = 1e-60  # of the first level, far below the spread of any weights
_MOST_STAGES = 400  # sixteen decades take thirty, and halving a bracket to rounding sixty


def denoising_steps(problem: Denoising, method: Method, tol: float, start: Start) -> Steps[Point]:
    sigma, size = max(problem.sigma / problem.size, _LEAST_SIGMA), problem.size
    if sigma >= 1 or not problem.b.any():
        yield Step(0.0, 0.0, 0, problem.start, converged=True)
        return None
    path = Path(point := start.point(), problem.scaled_costs, method)

    def report() -> Step[Point]:
        distance, penalty = point.distance, point.penalty(path.costs)
        error = max(distance / sigma - 1, 0.0)
        if not penalty:  # y = 0 is as good as any
            return Step(error, 0.0, 1, restorer(problem, path, 0.0))
        error = max(error, point.error(path.costs), (sigma - distance) * distance / penalty)
        return Step(error, penalty / path.level * size, 1, restorer(problem, path, 1 / path.level))

    path.go_to(path.own_level() or path.below() or 1 / (path.weights.max(initial=0.0) or 1.0))
    aim, accuracy, claims, may_be_infeasible = MARGIN * tol, path.rough, 0, True
    bracket, failures, first = _Bracket(), 0, path.level
    for _ in range(_MOST_STAGES):
        yield from path.stage(accuracy, report)
        step = report()
        is_stuck = point.error(path.costs) > accuracy
        ratio = _newton_ratio(path, sigma)
        change = abs(ratio - 1)
        step.iterations = 0
        step.stage = f"‖Ax − b‖ = {point.distance * size:.6g}, {len(point.support)} non-zeros"
        step.converged = step.error <= 2 * aim or (change <= aim and (accuracy <= aim or is_stuck))
        yield step
        failures += is_stuck
        if failures > _FAILURES or path.level < _LOWEST * first or norm(point.z) > _VAST:
            break
        if step.converged:
            if (claims := claims + 1) == CLAIMS:
                break
            if not claims % 2:
                refresh(problem, point)
            accuracy = aim = 0.01 * aim
            bracket = _Bracket()
            continue
        trusted = _TRUSTED[method.is_direct] * min(change, bracket.width)
        is_far = point.distance > _FAR * sigma
        if point.error(path.costs) > max(trusted, aim) and not (is_stuck or is_far):
            accuracy = max(0.5 * trusted, aim)
            continue
        level = _proposed_level(path, sigma, ratio)
        slopes = point.reward.max(initial=0.0) * level / path.level
        if may_be_infeasible and not ratio and slopes <= _NEGLIGIBLE * point.distance:
            may_be_infeasible = False
            yield from _least_squares(path, sigma * (1 + aim), size)
        level = bracket.inside(level, path.level)
        # The move brings an error of its own size, and a stage must remove enough of it to learn.
        move = abs(path.level / level - 1)
        accuracy = max(min(path.rough, 0.5 * move, path.rough * move**1.5 + 0.01 * move), aim)
        path.go_to(level)
    return None


def _newton_ratio(path: Path, sigma: float) -> float:
    """The factor on the level that gives ‖r‖ = σ on the present support, or 0 if none does."""
    distance = path.point.distance
    if not path.point.penalty(path.costs):
        return float(distance <= sigma)
    # ‖r‖ is at most proportional to the level, so this stand-in never overshoots.
    slope = path.sensitivity() or distance * distance
    return math.sqrt(max(1 + (sigma - distance) * (sigma + distance) / max(slope, TINY), 0.0))


def _proposed_level(path: Path, sigma: float, ratio: float) -> float:
    """Newton's, within reason: it knows nothing of the columns that will enter, and overshoots."""
    shrink = min(max(_BOLD * sigma / max(path.point.distance, TINY), path.shrink), _GENTLEST)
    if ratio >= shrink:
        return ratio * path.level
    return max(ratio * path.level, path.below(shrink)) or _LEAP * path.level


class _Bracket:
    """The levels known to be too low and too high. Newton's method may cycle between supports."""

    def __init__(self) -> None:
        self._low, self._high, self._halvings = 0.0, math.inf, 0

    @property
    def width(self) -> float:
        return 1 - self._low / self._high

    def inside(self, proposed: float, level: float) -> float:
        """The next level, where a stage at `level` has `proposed` one."""
        if proposed < level:
            self._high = level
            self._low *= self._low < level
        else:
            self._low = level
            self._high = self._high if self._high > level else math.inf
        if self._low < proposed < self._high or proposed == level:
            self._halvings = 0
            return min(proposed, level / _LEAP)
        self._halvings += 1
        if not self._halvings % _HALVINGS:  # a rough stage may have given a wrong bound
            return self._low if proposed < level else self._high
        return math.sqrt(self._low) * math.sqrt(self._high)


def _least_squares(path: Path, sigma: float, size: float) -> Steps[Point]:
    """Offer the best fit's residual as a ray. Failing that, the point goes back to where it was."""
    point, costs = path.point, path.costs
    z, r, path.costs = point.z, point.r, np.zeros(len(costs))
    for step in path.stage(_LEAST_SQUARES, lambda: Step(math.inf)):
        yield step
        if point.distance <= sigma:
            break
    else:
        ray: Certificate[Point] = Certificate(Status.INFEASIBLE, point.r / np.abs(point.r).max())
        stage = f"the least ‖Ax − b‖ is {point.distance * size:.9g}"
        yield Step(math.inf, iterations=0, certificate=ray, stage=stage)
    path.costs = costs
    point.move_to(z, r)
    return None
