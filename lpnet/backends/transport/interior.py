"""A primal–dual interior point on a shortlist, which brings the simplex close to the optimum.

    P1 = a,   Pᵀ1 = b,   f ⊕ g + S = C,   Pᵢⱼ Sᵢⱼ = μ ωᵢⱼ

Each of Mehrotra's steps solves a Laplacian system with the weights P / S, which moves the
potentials of whole regions at once. So the number of steps hardly grows with the problem. ω follows
the local size of the masses and of the costs: without it, sparse regions block the steps.

Resende and Veiga, "An implementation of the dual affine scaling algorithm for minimum-cost flow on
bipartite uncapacitated networks"; Zanetti and Gondzio, "An interior point-inspired algorithm for
linear programs arising in discrete optimal transport".
"""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from lpnet.backends.transport.guess import Guess
from lpnet.backends.transport.listed import Listed
from lpnet.backends.transport.multiscale import Level
from lpnet.backends.transport.problem import Plan
from lpnet.backends.transport.restricted import NearOptimum
from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import minimum_kernel, scalar_loop
from lpnet.core.products import Unsigned
from lpnet.core.protocol import Step
from lpnet.core.subscripts import unsigned_index as _U
from lpnet.costs.cost import Pairs
from lpnet.linalg.laplacian import BipartiteLaplacian, elimination_order
from lpnet.linalg.threads import over_ranges

# Slacks are in spreads, and μ is in spreads times the mean mass.
_FIRST_SLACK, _LATER_SLACK = 5.0, 0.3  # more centres the start, and takes more steps to lose
_PRICED_AT = 2e-3  # above this μ, the barrier leans the potentials too far for pricing
_MARGIN = 0.3  # in a row's scale: a pair that is this near to gaining is listed too
_LAST_MU = 1e-9  # below it, rounding decides
_SCALE_POWER, _MASS_POWER = 0.5, 0.75  # of ω; higher ones let its noise block the steps
_ACCURACY = 0.3, 0.04  # of the predictor's and the corrector's solve
_RIDGE = 1e-9  # holds the potentials' free constant
_TO_BOUNDARY = 0.95  # the share of the way that a step goes
_PLACE = 128  # consecutive pairs, which tend to block a step together
_MOST_SPARED, _PAIRS_PER_SPARED = 8, 50_000  # more leave more to mend than the long steps gain
_MOST_STEPS, _MOST_ROUNDS = 80, 12  # of a descent, and descents; then the simplex takes over

# A step costs as much as about a thousand pivots, at any size.
_MISSED_ROWS = 30  # that the simplex is left to price in, for up to some hundred pivots each
_MISSED_SHARE = 0.03  # of the rows, on a coarse level
_MISLED = 0.5  # a guess that misses this share of the rows is better mended in the simplex's box
_UNDECIDED = 200  # pairs whose mass and slack are alike, each of which may cost it a few pivots
_USED = 0.01  # of the lesser of its two bins, which a pair of a coarse plan carries at least

_SWEEP = 4  # the work on a pair, in entries of a dense pass

R = TypeVar("R")


class CentralPath:
    def __init__(self, level: Level, finest: Level, guess: Guess) -> None:
        assert level.column_order is not None
        columns = level.column_order[elimination_order(level.b[level.column_order])]
        self.listed = Listed(level, finest, guess, columns)
        self._a, self._b = level.a[self.listed.rows], level.b[columns]
        self._mass = level.a.sum() / max(level.cost.shape)

    def approach(self, missed: float | None = None) -> Generator[Step[Plan], None, Plan | None]:
        """A plan near the optimum, at which at most `missed` rows gain from an unlisted pair."""
        listed, slack = self.listed, _FIRST_SLACK
        for _ in range(_MOST_ROUNDS):
            self._restart(slack)
            if not (yield from self._descend(_PRICED_AT)):
                return None
            gains = listed.price(_MARGIN)
            gains = gains[gains > 10 * _PRICED_AT]
            if len(gains) <= (_MISSED_SHARE * len(self._a) if missed is None else missed):
                return self._plan()
            if len(gains) > _MISLED * len(self._a):
                return None
            slack = max(_LATER_SLACK, float(np.quantile(gains, 0.95)))
        return None

    def solve(self) -> Generator[Step[Plan], None, NearOptimum | None]:
        if not (yield from self.approach(_MISSED_ROWS)):
            return None
        yield from self._descend(_LAST_MU)
        _, column, cost = self._pairs
        near = np.flatnonzero(self._s < self.listed.scale[self._row])
        f, g, moved = self.listed.plan(self._row[near], column[near], self._x[near])
        assert moved is not None
        pairs = Pairs(moved.rows, moved.columns, cost[near])
        return NearOptimum(f, g, pairs, moved.values, self._weights()[near])

    def _restart(self, slack: float) -> None:
        """A centred point, with the present g, on the list as it is now."""
        listed, self._row = self.listed, self.listed.row()
        self._pairs = start, column, cost = listed.start, listed.column, listed.cost
        self._laplacian = BipartiteLaplacian(start, column, _RIDGE * self._b / listed.spread)
        lesser = np.minimum(self._a[self._row], self._b[column])
        scale = listed.spread * (listed.scale / listed.spread) ** _SCALE_POWER
        self._omega = self._mass * (lesser / self._mass) ** _MASS_POWER * scale[self._row]
        self._even = (lesser / listed.scale[self._row]).astype(np.float32)
        self._f = listed.least() - slack * scale
        self._s = cost - self._f[self._row] - listed.g[column]
        self._s = np.maximum(self._s, slack * scale[self._row])  # whatever the rounding
        self._x = self._omega / self._s
        self._mu = self._a.sum() / self._x.sum()
        self._x *= self._mu
        self._work = np.zeros((3, len(cost)))

    def _descend(self, mu: float) -> Generator[Step[Plan], None, bool]:
        """Whether μ fell that far, or few pairs are left in doubt."""
        spared, least = min(len(self._x) // _PAIRS_PER_SPARED, _MOST_SPARED), self._mu
        for _ in range(_MOST_STEPS):
            if not self._step(spared):
                break
            spared, least = spared if self._mu < 2 * least else 0, min(least, self._mu)
            yield self.listed.report("interior point", self._mu, self._plan)
            if self._mu < mu or (self._mu < _PRICED_AT and self._undecided() < _UNDECIDED):
                return True
        return False

    def _step(self, spared: int) -> bool:
        """Mehrotra's predictor and corrector. False if rounding has spoilt them.

        In `spared` places a pair may stop short of the others, so that it does not hold them back.
        """
        x, s, g, (w, dx, ds) = self._x, self._s, self.listed.g, self._work
        self._by_rows(lambda _, own: np.divide(x[own], s[own], out=w[own]))
        self._laplacian.factorise(w)
        v, target, second_order = np.zeros(len(g)), 0.0, 0.0
        for accuracy in _ACCURACY:
            p = self._a.copy()
            q = self._b + sum(self._by_rows(partial(self._aim, target, second_order, p)))
            u = self._laplacian.solve(p, q, v, accuracy)
            if not np.isfinite(u).all():
                return False
            falls, sums = zip(*self._by_rows(partial(self._follow, u, v)), strict=True)
            steepest = np.sort(np.hstack(falls), axis=1)[:, -1 - spared]
            primal, dual = _TO_BOUNDARY / np.maximum(steepest, _TO_BOUNDARY)
            if not second_order:
                gap, *changes = np.sum(sums, axis=0)
                left = 1 + np.dot(changes, (primal, dual, primal * dual)) / gap
                target = self._mu * min(left, 1.0) ** 3
                second_order = min(primal, dual) ** 0.5  # in full, it misleads a short step
        arrays = x, s, dx, ds, self._omega
        totals = self._by_rows(lambda _, own: _advance(*(z[own] for z in arrays), primal, dual))
        self._mu = sum(totals) / len(x)
        self._f += dual * u
        g += dual * v
        return True

    def _by_rows(self, work: Callable[[slice, slice], R]) -> list[R]:
        """`work` on runs of rows, with the runs of their pairs, on all cores."""
        start = self._pairs[0]
        return over_ranges(
            lambda begin, end: work(slice(begin, end), slice(start[begin], start[end])),
            len(self._a),
            _SWEEP * start[-1],
        )

    def _aim(self, target: float, second_order: float, p: Floats, rows: slice, _: slice) -> Floats:
        (start, *pairs), g, q = self._pairs, self.listed.g, np.zeros(len(self._b))
        point, aims = (self._f[rows], g, self._x, self._s), (self._omega, target, second_order)
        _aim(start[rows.start :], *pairs, *point, *aims, *self._work, p[rows], q)
        return q

    def _follow(self, u: Floats, v: Floats, rows: slice, own: slice) -> tuple[Floats, Any]:
        _follow(self._pairs[0][rows.start :], self._pairs[1], u[rows], v, *self._work)
        falls = np.empty((2, 1 + (own.stop - own.start) // _PLACE))
        return falls, _measure(self._x[own], self._s[own], *self._work[1:, own], falls)

    def _weights(self) -> Floats:
        """P / S, in units in which a pair that is in doubt has about 1."""
        return self._x / self._s / self._even

    def _undecided(self) -> int:
        weights = self._weights()
        return int(np.count_nonzero((weights > 0.3) & (weights < 30.0)))

    def _plan(self) -> Plan:
        row, column = self._row, self._pairs[1]
        used = np.flatnonzero(self._x > _USED * np.minimum(self._a[row], self._b[column]))
        return self.listed.plan(row[used], column[used], self._x[used])


@minimum_kernel
def _aim(
    start: Indices,
    column: Unsigned,
    cost: Floats,
    f: Floats,
    g: Floats,
    x: Floats,
    s: Floats,
    omega: Floats,
    target: float,
    second_order: float,
    w: Floats,
    dx: Floats,
    ds: Floats,
    p: Floats,
    q: Floats,
) -> None:
    """The step (dx, ds) if the potentials stood still, and what it leaves of the masses p and q."""
    for i in range(len(p)):
        left = p[i]
        for k in range(_U(start[i]), _U(start[i + 1])):
            missed = cost[k] - f[i] - g[column[k]] - s[k]
            aimed = (target * omega[k] - second_order * dx[k] * ds[k]) / s[k] - w[k] * missed
            dx[k], ds[k] = aimed - x[k], missed
            left -= aimed
            q[column[k]] -= aimed
        p[i] = left


@minimum_kernel
def _follow(
    start: Indices, column: Unsigned, u: Floats, v: Floats, w: Floats, dx: Floats, ds: Floats
) -> None:
    """Add to the step what follows from moving the potentials by u and v."""
    for i in range(len(u)):
        for k in range(_U(start[i]), _U(start[i + 1])):
            scalar_loop()
            rise = u[i] + v[column[k]]
            dx[k] += w[k] * rise
            ds[k] -= rise


@minimum_kernel
def _measure(x: Floats, s: Floats, dx: Floats, ds: Floats, falls: Floats) -> tuple[float, ...]:
    """xᵀs, dxᵀs, xᵀds and dxᵀds; and in each place the steepest falls of x and of s, as shares."""
    gap = by_primal = by_dual = by_both = 0.0
    for place in range(falls.shape[1]):
        primal = dual = 0.0
        for k in range(_U(place * _PLACE), _U(min((place + 1) * _PLACE, len(x)))):
            inverse = -1.0 / (x[k] * s[k])
            one, other = dx[k] * s[k], x[k] * ds[k]
            primal = one * inverse if one * inverse > primal else primal
            dual = other * inverse if other * inverse > dual else dual
            gap += x[k] * s[k]
            by_primal += one
            by_dual += other
            by_both += dx[k] * ds[k]
        falls[0, place], falls[1, place] = primal, dual
    return gap, by_primal, by_dual, by_both


@minimum_kernel
def _advance(
    x: Floats, s: Floats, dx: Floats, ds: Floats, omega: Floats, primal: float, dual: float
) -> float:
    """Take the step, and return Σ x s / ω."""
    total = 0.0
    for k in range(len(x)):
        x[k] += max(primal * dx[k], -_TO_BOUNDARY * x[k])
        s[k] += max(dual * ds[k], -_TO_BOUNDARY * s[k])
        total += x[k] * s[k] / omega[k]
    return total
