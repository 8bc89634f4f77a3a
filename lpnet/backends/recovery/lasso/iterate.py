"""The point that the methods improve, for  min ½‖Az − b‖² + Σ cⱼ|zⱼ|  with b and columns of norm 1.

With g = Aᵀ(b − Az), the direction of steepest descent is

    pⱼ = gⱼ − cⱼ sign zⱼ  on the support,    pⱼ = sign gⱼ · max(|gⱼ| − cⱼ, 0)  off it,

and z is optimal if p = 0. A step s that changes no sign lowers the objective by pᵀs − ½‖As‖².

The residual is updated by each step, and not computed from b. Rounding then amounts to a fixed,
tiny change of b, and the residual keeps its own relative precision however small it gets.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from lpnet.backends.recovery.lasso.problems import FLOOR, noise_of
from lpnet.backends.recovery.matrix import ScaledMatrix
from lpnet.backends.recovery.problems import norm
from lpnet.core.arrays import EPSILON, TINY, Floats, Indices
from lpnet.core.jit import vector_kernel
from lpnet.linalg.operator import dot

Names: TypeAlias = tuple[str, str]  # a backend and its method

_GAIN = 1e-7  # of the objective; rounds that gain less are crawling, and count a tenth
_NO_GAIN = 1e-13  # rounds that gain less may only be moving rounding about
_SATURATED = 0.98  # columns for each row, beyond which the support is ill-conditioned
_HALVINGS = 40  # of a step, by which it is lost in rounding
_SUFFICIENT = 1.8  # ‖As‖² / pᵀs is 1 at the lowest point of a line, and 2 where nothing is gained


class _Measured(NamedTuple):
    costs: Floats
    descent: Floats
    penalty: float
    floor: float
    error: float
    is_exact: bool


class Iterate:
    """z, its residual r and g = Aᵀr. Each is replaced and never changed, so it may be kept.

    Costs far below ‖r‖ hardly move the objective, and their slopes need not be as exact. They must
    if the point is `strict`, as the penalty alone is then the user's objective.
    """

    def __init__(
        self, A: ScaledMatrix, z: Floats, r: Floats, nonneg: bool, strict: bool = False
    ) -> None:
        self.A, self.nonneg, self.strict, self.noise = A, nonneg, strict, noise_of(A)
        self.move_to(z, r)

    def move_to(self, z: Floats, r: Floats) -> None:
        self.z, self.r, self.g, self.distance = z, r, self.A.rmatvec(r), norm(r)
        self._measured: _Measured | None = None

    @property
    def support(self) -> Indices:
        return (self.z != 0).nonzero()[0]

    @property
    def is_saturated(self) -> bool:
        """Whether the support has about as many columns as there are rows, as in an LP."""
        return bool(np.count_nonzero(self.z != 0) >= _SATURATED * len(self.r))

    @property
    def reward(self) -> Floats:
        """What a step along each column gains, in the best direction that is allowed."""
        return self.g if self.nonneg else np.abs(self.g)

    def descent(self, c: Floats) -> Floats:
        return self._measure(c).descent

    def penalty(self, c: Floats) -> float:
        return self._measure(c).penalty

    def objective(self, c: Floats) -> float:
        return 0.5 * self.distance**2 + self._measure(c).penalty

    def fits_exactly(self, c: Floats) -> bool:
        """Whether all of the objective is rounding."""
        return self._measure(c).is_exact

    def error(self, c: Floats) -> float:
        """The largest |pⱼ| beyond rounding, as a share of cⱼ."""
        return self._measure(c).error

    def allowed(self, c: Floats, accuracy: float, columns: Indices) -> Floats:
        """The largest |pⱼ| on these columns at which the error is within `accuracy`."""
        least = accuracy * self._measure(c).floor + 0.5 * self.noise * self.distance
        return accuracy * c[columns] + least

    def _measure(self, c: Floats) -> _Measured:
        if self._measured is None or self._measured.costs is not c:
            p, noise = np.empty(len(c)), 0.5 * self.noise * self.distance
            floor = max(FLOOR * self.distance, TINY)
            penalty, floor, error = _descent(
                self.z, self.g, c, self.nonneg, self.strict, floor, noise, p
            )
            error = error if math.isfinite(self.distance + penalty) else math.inf
            is_exact = self.distance**2 + 2 * penalty <= self.noise**2
            is_exact = is_exact and not (self.strict and penalty)
            self._measured = _Measured(c, p, penalty, floor, 0.0 if is_exact else error, is_exact)
        return self._measured


class Method(Protocol):
    is_direct: bool
    """Whether each round solves its working set exactly, from however far away."""

    def descend(self, point: Iterate, c: Floats, accuracy: float) -> Iterator[Names]:
        """Improve the point until its error is within `accuracy`, or nothing more is gained.

        After each round it yields the names of what ran.
        """

    def sensitivity(self, point: Iterate, c: Floats) -> float | None:
        """d‖r‖² / d(t²) at t = 1 for the costs tc, if the method knows it."""


class Patience:
    """Counts the rounds since the objective fell or the error was halved."""

    def __init__(self, rounds: float) -> None:
        self._rounds = self._left = rounds
        self._objective = self._error = np.inf

    def lasts(self, point: Iterate, c: Floats) -> bool:
        before, objective, error = self._objective, point.objective(c), point.error(c)
        self._left -= 0.1 if objective < (1 - _NO_GAIN) * before else 1.0
        if objective < (1 - _GAIN) * before or error < 0.5 * self._error:
            self._left, self._error = self._rounds, error
        self._objective = min(objective, before)
        return self._left > 0


def largest(scores: Floats, count: int) -> Indices:
    """The places of the `count` largest scores, but of none that is −∞."""
    chosen = np.arange(len(scores))
    if count < len(scores):
        chosen = np.argpartition(scores, -count)[-count:]
    return chosen[scores[chosen] > -np.inf]


def within_orthant(
    z: Floats, direction: Floats, t: float, c: Floats, nonneg: bool
) -> tuple[Floats, int]:
    """The step t · direction with entries stopped at 0, if that is a kink, and how many were."""
    step = np.empty(len(z))
    return step, _stop_at_zero(z, direction, t, c, nonneg, step)


def search(point: Iterate, c: Floats, direction: Floats, t: float, tries: int = _HALVINGS) -> float:
    """Halve t until the step lowers the objective, and take it. Returns t, or 0 for no step.

    The step at which the first entry reaches 0 is not passed over, as the way there is straight.
    """
    z, p = point.z, point.descent(c)
    for _ in range(tries):
        step, stopped = within_orthant(z, direction, t, c, point.nonneg)
        if (slope := dot(p, step)) > 0:
            image = point.A.matvec(step)
            if dot(image, image) < _SUFFICIENT * slope:
                point.move_to(z + step, point.r - image)
                return t
        first = 0.0
        if stopped:
            at_zero = (step == -z) & (z != 0)
            first = float((-z[at_zero] / direction[at_zero]).min()) * (1 + 4 * EPSILON)
        t = first if 0.5 * t < first < 0.99 * t else 0.5 * t
    return 0.0


@vector_kernel
def _stop_at_zero(
    z: Floats, direction: Floats, t: float, c: Floats, nonneg: bool, step: Floats
) -> int:
    stopped = 0
    for j in range(len(z)):
        move = t * direction[j]
        crosses = ((z[j] + move) * z[j] < 0.0) & (nonneg | (c[j] > 0.0))
        step[j] = -z[j] if crosses else move
        stopped += crosses
    return stopped


@vector_kernel
def _descent(
    z: Floats,
    g: Floats,
    c: Floats,
    nonneg: bool,
    strict: bool,
    floor: float,
    noise: float,
    p: Floats,
) -> tuple[float, float, float]:
    """Fills in p. Returns the penalty, the floor that was added to each cost, and the error."""
    penalty = length = error = 0.0
    for j in range(len(z)):
        penalty += c[j] * abs(z[j])
        length += abs(z[j])
    if strict and penalty > 0.0:
        floor = min(floor, penalty / length)
    downward = 0.0 if nonneg else 1.0
    for j in range(len(z)):
        value, rising, falling = z[j], g[j] - c[j], g[j] + c[j]
        slope = max(rising, 0.0) + downward * min(falling, 0.0)
        slope = rising if value > 0.0 else slope
        p[j] = falling if value < 0.0 else slope
    for j in range(len(z)):
        if abs(p[j]) - noise > error * (c[j] + floor):
            error = (abs(p[j]) - noise) / (c[j] + floor)
    return penalty, floor, error
