"""The way to the answer along the lasso's path: costs λw, for a falling level λ.

A method that starts far above its level takes in many wrong columns, so each stage is solved
roughly, and lowers λ only a little below where the next column would enter.

Denoising is the lasso at the level where ‖r‖ = σ, with y = r / λ. While the support stays the same,
‖r‖² is linear in λ², so Newton's method in λ² finds that level, exactly once it has the support.
If ‖r‖ > σ even at λ = 0, then r proves that no x will do.
"""

import math
from collections.abc import Callable, Generator
from functools import partial

import numpy as np

from lpnet.backends.recovery.lasso.iterate import Iterate, Method, Names, search
from lpnet.backends.recovery.lasso.problems import Denoising, Lasso
from lpnet.core.arrays import TINY, Floats
from lpnet.core.program import Point
from lpnet.core.protocol import Certificate, Handover, Step, Steps
from lpnet.core.status import Status

# For an iterative method and a direct one. Each saves rounds, but makes the later ones harder.
_SHRINK = 0.3, 0.1  # of the level, in a stage
_ROUGH = 0.3, 1.5  # the error at which a stage on the way ends
_FINE = 1e-3  # the same once the support fills the rows, where small slopes hide long ways
# A residual below which the support is settled at once: later, the ridge would outweigh the costs.
_CLOSE, _SETTLED = 1e-5, 1e-9
_MARGIN = 0.25  # of the tolerance, at which a point is put to the test
_CLAIMS = 4  # that may fail, each followed by a fresh residual or a finer aim
_FAILURES = 6  # stages that may end short of their accuracy, before the search does
_TRUSTED = 0.2  # of a change of level, the error at which that change can be believed
_FAR = 3.0  # times σ, a residual that no rough stage would show at the right level
_LEAP = 1e-3  # of the level, in a stage where no column is about to enter
_NEGLIGIBLE = 1e-4  # of ‖r‖: with slopes below this, σ may well be out of reach
_LEAST_SQUARES = 3e-7  # the error of a fit whose residual is to serve as a ray
_MOST_STAGES = 400  # sixteen decades take thirty, and halving a bracket to rounding sixty
_WIDEST_START = 2  # non-zeros for each row; an optimum needs at most one


class Path:
    """A point, and the stages by which a method takes it from one level to the next."""

    def __init__(self, point: Iterate, weights: Floats, method: Method) -> None:
        self.point, self.weights, self.method = point, weights, method
        self.level, self.costs = math.inf, weights
        self.names: Names | None = None
        self._inverse = np.divide(1, weights, out=np.zeros(len(weights)), where=weights > TINY)
        self._earlier: tuple[float, Floats, float] | None = None  # a level, its z and its ‖r‖

    @property
    def shrink(self) -> float:
        return _SHRINK[self.method.is_direct]

    @property
    def rough(self) -> float:
        if self.method.is_direct:
            return _ROUGH[1] if self.point.distance > _CLOSE else _SETTLED
        return _FINE if self.point.is_saturated else _ROUGH[0]

    def below(self, shrink: float | None = None) -> float:
        """The next stage's level, which is 0 if no column is about to enter."""
        entering = self.point.reward * self._inverse
        entering *= self.point.z == 0
        return (shrink or self.shrink) * min(float(entering.max(initial=0.0)), self.level)

    def own_level(self) -> float:
        """The level at which the point seems to be optimal, or 0 if it has no penalised entry."""
        support = self.point.support
        levels = np.abs(self.point.g[support]) * self._inverse[support]
        return float(np.median(levels[levels > 0])) if levels.any() else 0.0

    def go_to(self, level: float) -> None:
        """Set the level. z is linear in it, which saves a method without a factor many steps."""
        point, earlier, left = self.point, self._earlier, self.level
        extrapolates = earlier and earlier[0] != left and not self.method.is_direct
        self._earlier = (left, point.z, point.distance) if math.isfinite(left) else None
        self.level, self.costs = level, level * self.weights
        if earlier and extrapolates:
            direction = (point.z - earlier[1]) * (point.z != 0)
            search(point, self.costs, direction, (level - left) / (left - earlier[0]), tries=1)

    def sensitivity(self) -> float | None:
        """d‖r‖² / d(t²) at t = 1 for the level tλ: the method's, or else the last secant's."""
        known = self.method.sensitivity(self.point, self.costs)
        if known is not None or not self._earlier or self._earlier[0] == self.level:
            return known
        (level, _, distance), here = self._earlier, self.point.distance
        secant = (here - distance) * (here + distance) / (1 - (level / self.level) ** 2)
        return min(secant, here * here) if secant > 0 else None

    def stage(self, accuracy: float, report: Callable[[], Step[Point]]) -> Steps[Point]:
        for names in self.method.descend(self.point, self.costs, accuracy):
            if names != self.names:
                self.names = names
                yield Handover.to(*names)
            yield report()
        return None

    def dual(self) -> Callable[[], Floats]:
        """Builds the residual, shrunk until it is feasible for the costs of the level."""
        point, c = self.point, self.costs
        if point.fits_exactly(c):
            return partial(np.zeros, len(point.r))
        r, g, error, nonneg = point.r, point.g, point.error(c), point.nonneg

        def build() -> Floats:
            shares = np.divide(g if nonneg else np.abs(g), c, out=np.zeros(len(c)), where=c > 0)
            # No shrinking helps a cost that is lost in rounding.
            return r / min(shares.max(initial=1.0), 1 + 2 * error)

        return build


def _start(problem: Lasso | Denoising, warm: Floats | None) -> Iterate:
    """The earlier answer, unless it fits worse than 0 does."""
    A, b, strict = problem.A, problem.b / problem.size, isinstance(problem, Denoising)
    if warm is not None and np.count_nonzero(warm) <= _WIDEST_START * len(b):
        z = (np.maximum(warm, 0.0) if problem.nonneg else warm) / A.column / problem.size
        if np.square(r := b - A.matvec(z)).sum() < np.square(b).sum():
            return Iterate(A, z, r, problem.nonneg, strict)
    return Iterate(A, np.zeros(A.shape[1]), b, problem.nonneg, strict)


def _restorer(problem: Lasso | Denoising, path: Path, unit: float) -> Callable[[], Point]:
    z, dual = path.point.z, path.dual()
    return lambda: Point(z * problem.A.column * problem.size + 0.0, dual() * unit)


def _refresh(problem: Lasso | Denoising, point: Iterate) -> None:
    """Rid the residual of the rounding that it has gathered."""
    point.move_to(point.z, problem.b / problem.size - problem.A.matvec(point.z))


def lasso_steps(problem: Lasso, method: Method, tol: float, warm: Floats | None) -> Steps[Point]:
    c, size = problem.scaled_costs, problem.size
    path = Path(point := _start(problem, warm), c, method)

    def report() -> Step[Point]:
        # At a higher level, the residual must shrink as much to be feasible.
        error = max(min(point.error(path.costs), 1.0), 1 - 1 / path.level)
        objective = 0.5 * point.distance**2 + point.penalty(path.costs) / path.level
        return Step(error, objective * size * size, 1, _restorer(problem, path, size / path.level))

    def summary(converged: bool) -> Step[Point]:
        step = report()
        step.iterations, step.converged = 0, converged
        step.stage = f"{path.level:.3g} × the penalty, {len(point.support)} non-zeros"
        return step

    while (level := path.below()) > 1:
        path.go_to(level)
        yield from path.stage(path.rough, report)
        yield summary(False)
    path.go_to(1.0)
    for claim in range(_CLAIMS):
        for step in path.stage(_MARGIN * tol * 0.01**claim, report):
            step.converged = step.error <= tol
            yield step
        yield summary(True)
        if claim % 2:
            _refresh(problem, point)
    return None


def denoising_steps(
    problem: Denoising, method: Method, tol: float, warm: Floats | None
) -> Steps[Point]:
    sigma, size = problem.sigma / problem.size, problem.size
    if sigma >= 1 or not problem.b.any():
        yield Step(0.0, 0.0, 0, problem.start, converged=True)
        return None
    path = Path(point := _start(problem, warm), problem.scaled_costs, method)

    def report() -> Step[Point]:
        distance, penalty = point.distance, point.penalty(path.costs)
        error = max(distance / sigma - 1, 0.0)
        if not penalty:  # y = 0 is as good as any
            return Step(error, 0.0, 1, _restorer(problem, path, 0.0))
        error = max(error, point.error(path.costs), (sigma - distance) * distance / penalty)
        return Step(error, penalty / path.level * size, 1, _restorer(problem, path, 1 / path.level))

    path.go_to(path.own_level() or path.below() or 1 / (path.weights.max(initial=0.0) or 1.0))
    aim, accuracy, claims, may_be_infeasible = _MARGIN * tol, path.rough, 0, True
    bracket, failures = _Bracket(), 0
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
        if (failures := failures + is_stuck) > _FAILURES:
            break
        if step.converged:
            if (claims := claims + 1) == _CLAIMS:
                break
            if not claims % 2:
                _refresh(problem, point)
            accuracy = aim = 0.01 * aim
            bracket = _Bracket()
            continue
        is_far = point.distance > _FAR * sigma
        if point.error(path.costs) > max(_TRUSTED * change, aim) and not (is_stuck or is_far):
            accuracy = max(0.5 * _TRUSTED * change, aim)
            continue
        level = ratio * path.level
        # Newton's step knows nothing of the columns that will enter, and overshoots near the end.
        shrink = min(max(0.5 * sigma / max(point.distance, TINY), path.shrink), max(_SHRINK))
        if ratio < shrink:
            level = max(level, path.below(shrink)) or _LEAP * path.level
        slopes = point.reward.max(initial=0.0) * level / path.level
        if may_be_infeasible and not ratio and slopes <= _NEGLIGIBLE * point.distance:
            may_be_infeasible = yield from _least_squares(path, sigma * (1 + aim), size)
        level = bracket.inside(level, path.level)
        change = abs(level / path.level - 1)
        accuracy = max(min(path.rough, path.rough * change**1.5 + 0.01 * change), aim)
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


class _Bracket:
    """The levels known to be too low and too high. Newton's method may cycle between supports."""

    def __init__(self) -> None:
        self._low, self._high = 0.0, math.inf

    def inside(self, proposed: float, level: float) -> float:
        if proposed < level:
            self._high = level
        else:
            self._low = level
        if self._low < proposed < self._high:
            return min(proposed, level / _LEAP)
        low, high = self._low, self._high
        if high - low < 0.1 * abs(proposed - level):  # a rough stage gave a wrong bound
            self._low, self._high = 0.0, math.inf
            return proposed
        return math.sqrt(low) * math.sqrt(high)


def _least_squares(path: Path, sigma: float, size: float) -> Generator[Step[Point], None, bool]:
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
    return False
