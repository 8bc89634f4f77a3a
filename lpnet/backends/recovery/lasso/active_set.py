"""An active-set method on a working set's Gram matrix G, with an updated Cholesky factor.

On the support S, with signs s, the objective is quadratic, and Newton's step solves

    (G_SS + δI) d = g_S − c_S s.

An entry that reaches 0 on the way leaves the factor, and the step goes on without it (Osborne,
Presnell and Turlach, "A new approach to variable selection in least squares problems"). At the
lowest point, greedy coordinate steps bring in a few more columns. If they are dependent, the tiny
ridge δ makes d a long step in their null space, which ends where one leaves: a simplex pivot.

A round solves the working set's problem and takes one product with Aᵀ, which both prices the other
columns and removes the Gram matrix's rounding errors.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from lpnet.backends.recovery.lasso.iterate import Iterate, Names, Patience, largest
from lpnet.backends.recovery.lasso.working_set import WorkingSet
from lpnet.backends.recovery.problems import norm
from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import subroutine, vector_kernel

NAMES = "lasso", "active-set"

_ROUNDING = 2e-3  # of δ, by which G may spoil a slope for each unit moved, until the next round
_DEPENDENT = 1e-9  # a squared pivot that marks a column as dependent on the support, beyond δ
_NEAR, _SPARE = 2, 16  # columns admitted for each one that wants to enter, and besides, at most
# Pairs are for a stored matrix, and for an operator, whose rows of the Gram matrix are dear.
_FEWEST_ADMITTED = 40, 8  # columns in a round: more save rounds, but cost rows
_ADMITTED = 0.5, 0.15  # the same, for each column of the support
_CROWDED = 2, 3  # times the support and the newcomers, at which idle columns are dropped
_ENTERING = 0.25  # columns for each one of the support, between two Newton steps
_WORK = 4e8  # multiplications, after which the kernel returns to where the clock is seen
_LONGEST = 1e14  # a longer step comes from a factor that rounding has spoilt
_PATIENCE = 4  # rounds without a gain


class ActiveSet:
    """RᵀR = G_SS + δI, where S is the first `_count` places of `_order`, and R is upper."""

    def __init__(self, working: WorkingSet) -> None:
        self._working = working
        self._R, self._order, self._count = np.empty((0, 0)), np.empty(0, np.int64), 0
        self._factored: Floats | None = None  # the z whose support is S

    def descend(self, point: Iterate, c: Floats, accuracy: float) -> Iterator[Names]:
        working, patience, blunted = self._working, Patience(_PATIENCE), 0
        while point.error(c) > accuracy and patience.lasts(point, c) and blunted < _PATIENCE:
            self._prepare(point, c)
            W = working.columns
            z, change = point.z[W], np.zeros(len(W))
            # Columns enter well before they spoil the accuracy, so that a rough round is no waste.
            allowed = point.allowed(c, 0.1 * accuracy, W)
            self._count = _minimise(
                working.gram, self._R, self._order, self._count, z, change, point.g[W], c[W],
                allowed, working.ridge, point.nonneg, np.empty((4, len(W))),
            )  # fmt: skip
            if not norm(change) < _LONGEST:
                self._factored = None
                return
            # So long a step has met less curvature than the ridge, and G cannot tell how much.
            blunted += working.ridge * norm(change) > norm(point.descent(c)[W])
            whole = self._factored = np.zeros(len(c))
            whole[W] = z
            point.move_to(whole, point.r - working.matvec(change))
            yield NAMES

    def sensitivity(self, point: Iterate, c: Floats) -> float | None:
        """(c s)ᵀ G⁻¹ (c s) on the support."""
        if point.z is not self._factored:
            return None
        S = self._working.columns[self._order[: self._count]]
        half = c[S] * np.sign(point.z[S])
        _forward(self._R, half)
        return float(np.square(half).sum())

    def _prepare(self, point: Iterate, c: Floats) -> None:
        """Have the support in the factor, and the most promising columns in the working set."""
        working = self._working
        if point.z is not self._factored:
            self._factorise(point.support)
        scores = point.reward - c
        inside, scores[working.columns] = scores[working.columns], -np.inf
        if violated := int(np.count_nonzero(scores > 0)):
            kind = working.A.entries is None
            count = max(int(_ADMITTED[kind] * self._count), _FEWEST_ADMITTED[kind])
            if len(inside) > _CROWDED[kind] * (self._count + count):
                S = self._order[: self._count]
                inside[S] = -np.inf
                working.keep(np.concatenate((S, largest(inside, count))))
                S[:] = np.arange(self._count)
            working.admit(np.sort(largest(scores, min(count, _NEAR * violated + _SPARE))))
        if len(self._order) < len(working.columns):
            self._make_room(self._R[: self._count, : self._count], self._order[: self._count])

    def _factorise(self, support: Indices) -> None:
        working = self._working
        working.admit(support[working.place[support] < 0])
        places, ridge, failed = working.place[support], working.ridge, True
        while failed:
            gram = working.block(places)
            gram.T.flat[:: len(places) + 1] += ridge
            lower, failed = lapack.dpotrf(gram, lower=1, clean=0, overwrite_a=1)
            ridge *= 10
        self._make_room(lower.T, places)

    def _make_room(self, R: Floats, order: Indices) -> None:
        room, k = len(self._working.gram), len(order)
        self._R, self._order, self._count = np.empty((room, room)), np.empty(room, np.int64), k
        self._R[:k, :k], self._order[:k] = R, order


@subroutine
def _subtract(a: float, x: Floats, y: Floats) -> None:
    for i in range(len(x)):
        y[i] -= a * x[i]


@vector_kernel
def _forward(R: Floats, v: Floats) -> None:
    """v ← R⁻ᵀv."""
    k = len(v)
    for i in range(k):
        v[i] /= R[i, i]
        _subtract(v[i], R[i, i + 1 : k], v[i + 1 :])


@subroutine
def _backward(R: Floats, v: Floats, out: Floats) -> None:
    """out ← R⁻¹v."""
    k = len(out)
    for i in range(k - 1, -1, -1):
        total, row, known = v[i], R[i, i + 1 : k], out[i + 1 :]
        for t in range(len(row)):
            total -= row[t] * known[t]
        out[i] = total / R[i, i]


@subroutine
def _remove(R: Floats, order: Indices, k: int, place: int, half: Floats, carry: Floats) -> None:
    """Take a column out of R by Givens rotations, which turn `half`, some R⁻ᵀv, along with it."""
    for i in range(place + 1):
        row = R[i, place:k]
        for t in range(len(row) - 1):
            row[t] = row[t + 1]
    for t in range(place, k - 1):
        carry[t], order[t] = R[place, t], order[t + 1]
    spare = half[place]
    for i in range(place, k - 1):
        row, below, rest = R[i, i : k - 1], R[i + 1, i + 1 : k], carry[i : k - 1]
        length = math.sqrt(below[0] * below[0] + rest[0] * rest[0])
        cos, sin = below[0] / length, rest[0] / length
        for t in range(len(row)):
            row[t], rest[t] = cos * below[t] + sin * rest[t], cos * rest[t] - sin * below[t]
        half[i], spare = cos * half[i + 1] + sin * spare, cos * spare - sin * half[i + 1]


@subroutine
def _append(
    G: Floats, R: Floats, order: Indices, k: int, j: int, ridge: float, column: Floats
) -> float:
    """Add column j to R. Returns its squared pivot."""
    for i in range(k):
        column[i] = G[j, order[i]]
    _forward(R, column[:k])
    pivot = G[j, j]
    for i in range(k):
        R[i, k] = column[i]
        pivot -= column[i] * column[i]
    R[k, k], order[k] = math.sqrt(abs(pivot + ridge) + 0.1 * ridge), j
    return pivot


@vector_kernel
def _minimise(
    G: Floats,
    R: Floats,
    order: Indices,
    k: int,
    z: Floats,
    change: Floats,
    g: Floats,
    c: Floats,
    allowed: Floats,
    ridge: float,
    nonneg: bool,
    scratch: Floats,
) -> int:
    """Move z, and add each move to `change`, which rounds less. Returns the support's size."""
    size, half, d, carry, moved = len(z), scratch[0], scratch[1], scratch[2], scratch[3]
    work, drift, refined = 0.0, 0.0, False
    for _ in range(size + 10):
        for j in range(size):
            moved[j] = 0.0
        for i in range(k):
            half[i] = g[order[i]] - math.copysign(c[order[i]], z[order[i]])
        _forward(R, half[:k])
        leaving = 0
        while leaving >= 0 and work < _WORK:
            _backward(R, half, d[:k])
            t, leaving = 1.0, -1
            for i in range(k):
                j = order[i]
                if (nonneg or c[j] > 0.0) and z[j] * d[i] <= 0.0 and abs(z[j]) <= t * abs(d[i]):
                    t, leaving = abs(z[j]) / (abs(d[i]) + 1e-300), i
            for i in range(k):
                j = order[i]
                step = t * d[i]
                if i == leaving or ((nonneg or c[j] > 0.0) and (z[j] + step) * z[j] < 0.0):
                    step = -z[j]
                z[j] += step
                moved[j] += step
                half[i] *= 1.0 - t
            # Entries that reach 0 together all leave, as 0 has no sign.
            for i in range(k - 1, -1, -1):
                if z[order[i]] == 0.0:
                    _remove(R, order, k, i, half, carry)
                    k -= 1
                    work += 2.0 * k * k
        for j in range(size):
            if moved[j] != 0.0:
                change[j] += moved[j]
                drift += _ROUNDING * ridge * abs(moved[j])
                _subtract(moved[j], G[j, :size], g)
        work += k * (k + size)
        if work >= _WORK:
            break

        # What the ridge has left of the slopes must not pass for a reason to enter.
        rough = False
        for i in range(k):
            rough |= ridge * abs(moved[order[i]]) > allowed[order[i]]
        refined = rough and not refined
        if refined:
            continue

        before = k
        while k <= before * (1.0 + _ENTERING) + 2.0:
            best, steepest = -1, drift
            for j in range(size):
                slope = (g[j] if nonneg else abs(g[j])) - c[j]
                if slope > steepest and slope > allowed[j] and z[j] == 0.0:
                    best, steepest = j, slope
            if best < 0:
                break
            # A dependent column may only enter alone: the others' step may leave it nothing to do.
            pivot = _append(G, R, order, k, best, ridge, carry)
            if pivot < _DEPENDENT + ridge and k > before:
                break
            z[best] = math.copysign(steepest / G[best, best], g[best])
            change[best] += z[best]
            _subtract(z[best], G[best, :size], g)
            k += 1
            work += 0.5 * k * k + 4.0 * size
            if pivot < _DEPENDENT + ridge or work >= _WORK:
                break
        if k == before:
            break
    return k
