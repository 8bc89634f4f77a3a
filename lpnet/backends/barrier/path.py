"""A primal–dual interior point, with Mehrotra's predictor–corrector and Gondzio's correctors.

The problem is  min cᵀx  subject to  Ax = b  and bounds on x. Each finite bound has a distance s and
a multiplier z, and the iterates follow the path s ∘ z = μ towards μ = 0. A Newton step solves

    A Δx + δ Δy = b − Ax,    Δx / w − AᵀΔy = h,    1 / w = Σ z / s + ρ,

which is the network's system with other weights. One factor serves several right-hand sides: the
predictor aims at μ = 0, and how far it gets sets the corrector's aim (Mehrotra, "On the
implementation of a primal-dual interior point method"). Further correctors move outlying products
towards that aim (Gondzio, "Multiple centrality corrections in a primal-dual method for linear
programming").

The proximal terms ρ and δ absorb free variables and redundant rows. Each grows when the factor
cannot deliver its side of the step, and shrinks when it is what holds a residual up.
"""

from typing import NamedTuple

import numpy as np

from lpnet.backends.barrier import pairs as passes
from lpnet.backends.barrier import tuning
from lpnet.backends.barrier.pairs import DIRECTIONS
from lpnet.backends.lp.polish import Estimate
from lpnet.core.arrays import TINY, Floats
from lpnet.core.program import Point
from lpnet.linalg.augmented import AugmentedSystem, Solved
from lpnet.linalg.operator import norm
from lpnet.linalg.sparse import SparseOperator
from lpnet.reductions.equality_form import System


class _Direction(NamedTuple):
    solved: Solved
    row: int  # of the pairs' table, where Δs and Δz are
    primal: float  # the longest steps
    dual: float

    @property
    def length(self) -> float:
        return min(self.primal, 1.0) + min(self.dual, 1.0)


class _Proximal:
    """ρ or δ."""

    def __init__(self, fixed: float = 0.0) -> None:
        self.value, self._least = fixed or tuning.PROXIMAL, fixed or tuning.LEAST_PROXIMAL
        self._needed = False

    def grow(self, beyond: float = 0.0) -> None:
        wanted = min(tuning.ADAPT * max(self.value, beyond), tuning.MOST_PROXIMAL)
        self.value, self._needed = max(self.value, wanted), True

    def relax(self, move: Floats, own: float, other: float) -> None:
        """Shrink if it holds its `own` residual up, unless the `other` needs it more."""
        if self.value * norm(move) > 0.1 * own and (own > other or not self._needed):
            self.value = max(self.value / tuning.ADAPT, self._least)


class CentralPath:
    """The iterate. x meets its bounds only in the limit, as it does its rows."""

    def __init__(
        self, system: System, start: Point, now: Estimate, warm: bool, damping: float = 0.0
    ) -> None:
        """With a `damping`, δ stays at least that large."""
        self._system, self._point = system, start
        self._pairs, self._boxed = passes.new_pairs(system.lower, system.upper)
        self._count = int(np.count_nonzero(self._pairs[passes.SIGN])) or 1
        self._moves = (system.lower < system.upper).astype(float)
        self._dual_residual, self._h = np.empty((2, len(start.x)))
        self._rho, self._delta = _Proximal(), _Proximal(damping)
        self._correctors = _correctors(system)
        self.mu: float = 1.0
        if warm:
            self.mu = min(max(tuning.WARM_MU * now.error, tuning.LEAST_WARM_MU), 1.0)
        passes.begin(self._pairs, self._boxed, start.x, now.reduced_costs, self.mu * warm)

    def step(self, now: Estimate) -> tuple[Point, AugmentedSystem, float]:
        """The next point, the factor that led there, and the last point's distance from optimal."""
        pairs, boxed, (x, y), m = self._pairs, self._boxed, self._point, len(self._point.y)
        weights, in_rows = np.empty(len(x)), norm(now.residual)
        gap, in_bounds, in_columns = passes.linearise(
            pairs, boxed, x, now.reduced_costs, self._moves, self._rho.value, self.mu,
            weights, self._dual_residual,
        )  # fmt: skip
        self.mu = mu = gap / self._count
        equations = AugmentedSystem(self._system.A, weights, self._delta.value)
        # In this order, `max` passes over a μ that has overflowed to NaN.
        noise = max(tuning.NOISE * (1 + now.largest), tuning.BELOW_MU * min(mu, 1.0))
        allowed = (max(tuning.LEFT_OVER * size, noise) for size in (in_rows, in_columns))
        solved, row, primal, dual = self._direction(equations, now.residual, gap, *allowed)

        dy, dx = solved.step[:m], solved.step[m:]
        if solved.in_rows > max(tuning.FAILED * in_rows, 10 * noise):
            self._rho.grow(1 / float(weights.max(initial=1.0)))
        else:
            self._rho.relax(dx, in_columns, in_rows)
        if solved.in_columns > max(tuning.FAILED * in_columns, 10 * noise):
            self._delta.grow()
        else:
            self._delta.relax(dy, in_rows, in_columns)

        primal, dual = passes.advance(pairs, row, primal, dual)
        self._point = Point(x + primal * dx, y + dual * dy)
        return self._point, equations, mu + in_rows + in_bounds + in_columns

    def _direction(
        self, equations: AugmentedSystem, residual: Floats, gap: float, *allowed: float
    ) -> _Direction:
        pairs, boxed = self._pairs, self._boxed

        def towards_targets(row: int, *allowed: float) -> _Direction:
            passes.push(pairs, boxed, self._dual_residual, self._h)
            solved = equations.solve(residual, self._h, *allowed)
            dx = solved.step[len(residual) :]
            return _Direction(solved, row, *passes.complete(pairs, boxed, dx, row))

        _, row, primal, dual = towards_targets(DIRECTIONS[0])
        centre = passes.aim(pairs, row, primal, dual, gap + TINY, self.mu)
        best = towards_targets(row, *allowed)
        for _ in range(self._correctors):
            _, row, primal, dual = best
            if min(primal, dual) > tuning.LONG_ENOUGH:
                break
            passes.recentre(pairs, row, primal, dual, centre)
            new = towards_targets(sum(DIRECTIONS) - row, *allowed)
            if new.length < tuning.GAIN * best.length:
                break
            best = new
        return best


def _correctors(system: System) -> int:
    """The dearer the factor beside a solve with it, the more."""
    A = system.A
    if not isinstance(A, SparseOperator):
        return tuning.CORRECTORS
    entries = int(A.structure.panels.at[-1]) + 2 * len(A.by_row.value) + 1
    return tuning.CORRECTORS + sum(A.structure.flops > dear * entries for dear in tuning.DEAR)
