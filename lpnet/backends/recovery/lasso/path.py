"""The way to the answer along the lasso's path: costs λw, for a falling level λ.

A method that starts far above its level takes in many wrong columns, so each stage is solved
roughly, and lowers λ only a little below where the next column would enter.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np

from lpnet.backends.recovery.lasso.iterate import Iterate, Method, Names, search
from lpnet.backends.recovery.lasso.problems import Denoising, Lasso
from lpnet.core.arrays import TINY, Floats
from lpnet.core.program import Point
from lpnet.core.protocol import Handover, Step, Steps

# For an iterative method and a direct one. Bolder ones save rounds, but make the later ones harder.
_SHRINK = 0.3, 0.05  # of the level, in a stage
_ROUGH = 0.3, 1.5  # the error at which a stage on the way ends
_FINE = 1e-3  # the same once the support fills the rows, where small slopes hide long ways
# A residual below which the support is settled at once: later, the ridge would outweigh the costs.
_CLOSE, _SETTLED = 1e-5, 1e-9
_WIDEST_START = 2  # non-zeros for each row; an optimum needs at most one
MARGIN = 0.25
"""Of the tolerance, the error that is aimed at, so that the test seldom refuses a point."""
CLAIMS = 4
"""That may fail. Each is followed by a finer aim, and every other one by a fresh residual."""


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


class Start:
    """Makes a solve's point, and keeps it for a next solve that starts from its `answer`."""

    def __init__(self, problem: Lasso | Denoising, warm: Floats | None, last: "Start | None"):
        self._problem, self._warm = problem, warm
        self._point: Iterate | None = None
        self.answer: Floats | None = None
        if last and warm is not None and warm is last.answer and last._shares_fit(problem):
            self._point = copy(last._point)  # whose residual and slopes spare two products

    def point(self) -> Iterate:
        self._point = self._point or self._fresh()
        return self._point

    def _shares_fit(self, other: Lasso | Denoising) -> bool:
        ours = self._problem
        is_alike = type(ours) is type(other) and ours.nonneg == other.nonneg
        return is_alike and np.array_equal(ours.b, other.b)

    def _fresh(self) -> Iterate:
        """The earlier answer, unless it fits worse than 0 does."""
        problem, warm = self._problem, self._warm
        A, b, strict = problem.A, problem.b / problem.size, isinstance(problem, Denoising)
        if warm is not None and np.count_nonzero(warm) <= _WIDEST_START * len(b):
            z = (np.maximum(warm, 0.0) if problem.nonneg else warm) / A.column / problem.size
            if np.square(r := b - A.matvec(z)).sum() < np.square(b).sum():
                return Iterate(A, z, r, problem.nonneg, strict)
        return Iterate(A, np.zeros(A.shape[1]), b, problem.nonneg, strict)


def restorer(problem: Lasso | Denoising, path: Path, unit: float) -> Callable[[], Point]:
    """Builds the present point in the user's terms, where y is `unit` times the residual."""
    z, dual = path.point.z, path.dual()
    return lambda: Point(z * problem.A.column * problem.size + 0.0, dual() * unit)


def refresh(problem: Lasso | Denoising, point: Iterate) -> None:
    """Rid the residual of the rounding that it has gathered."""
    point.move_to(point.z, problem.b / problem.size - problem.A.matvec(point.z))


def lasso_steps(problem: Lasso, method: Method, tol: float, start: Start) -> Steps[Point]:
    c, size = problem.scaled_costs, problem.size
    path = Path(point := start.point(), c, method)

    def report() -> Step[Point]:
        # At a higher level, the residual must shrink as much to be feasible.
        error = max(min(point.error(path.costs), 1.0), 1 - 1 / path.level)
        objective = 0.5 * point.distance**2 + point.penalty(path.costs) / path.level
        return Step(error, objective * size * size, 1, restorer(problem, path, size / path.level))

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
    for claim in range(CLAIMS):
        for step in path.stage(MARGIN * tol * 0.01**claim, report):
            step.converged = step.error <= tol
            yield step
        yield summary(True)
        if claim % 2:
            refresh(problem, point)
    return None
