"""Few columns that explain b exactly, and the certificate that makes such a fit the optimum.

The greedy fit adds the columns with the largest |Aᵀr|, fits b by least squares, and drops the
coefficients that look like noise, much as in Needell and Tropp, "CoSaMP: iterative signal recovery
from incomplete and inaccurate samples". An exact fit x solves basis pursuit if some y has

    (Aᵀy)ⱼ = cⱼ sign xⱼ  on its support,    |Aᵀy|ⱼ ≤ cⱼ  off it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lpnet.backends.recovery.matrix import ScaledMatrix, Subsystem
from lpnet.backends.recovery.problems import norm
from lpnet.core.arrays import Floats, Indices

_PRODUCT_ERROR = 1e-15  # in double precision, for b and columns of norm 1
_LOOSE = 0.1  # a fit that will miss b ends when its slope is below this share of its residual
_NEGLIGIBLE = 1e-11  # of the largest entry
_ADDED = 0.1  # columns per row, in each round
WIDEST = 0.6  # columns per row, beyond which a fit says little
_NOISE = 2.5  # standard errors, below which a coefficient is dropped
_ROUNDS = 30  # of the greedy fit; an easy signal takes under ten
_PROGRESS = 0.9  # of the residual; after three rounds that leave more, the network does better
_INSIDE = 0.97  # a column that breaks its bound is pinned at this share of it
_ROUGH, _TIGHT = 1e-2, 1e-13  # of the targets' norm
_SLACK = 1e-11  # by which |Aᵀy| may exceed c, far below the tolerance
_ACTIVE_SETS = 12  # tried for a certificate, before training goes on


class Pursuit(NamedTuple):
    """Basis pursuit with b and the columns of norm 1."""

    A: ScaledMatrix
    b: Floats
    c: Floats
    nonneg: bool

    @property
    def rounding(self) -> float:
        """The relative error of a product with A."""
        return max(_PRODUCT_ERROR, self.A.source.rounding)

    def reward(self, priced: Floats) -> Floats:
        """What a step along each column gains, in the best direction that is allowed."""
        return priced if self.nonneg else np.abs(priced)


class Fit(NamedTuple):
    x: Floats
    residual: Floats

    @property
    def distance(self) -> float:
        return norm(self.residual)


def refit(pursuit: Pursuit, support: Indices, start: Fit, share: float = _LOOSE) -> Fit:
    """Least squares on `support`, starting from an earlier fit."""
    subsystem, x = Subsystem(pursuit.A, support), np.zeros(len(start.x))
    x[support] = start.x[support]
    kept_all = np.count_nonzero(x) == np.count_nonzero(start.x)
    residual = start.residual if kept_all else pursuit.b - subsystem.matvec(x[support])
    change, residual = subsystem.solve(residual, floor=pursuit.rounding, share=share)
    x[support] += change
    return Fit(x, residual)


def pruned(pursuit: Pursuit, fit: Fit) -> Fit:
    """An exact fit without the columns that it did not need."""
    noise = max(_NEGLIGIBLE * np.abs(fit.x).max(initial=0.0), fit.distance)
    return refit(pursuit, np.flatnonzero(pursuit.reward(fit.x) > noise), fit, share=1e-8)


def heaviest(pursuit: Pursuit, sizes: Floats) -> Indices:
    """As many columns as a fit can tell apart, by falling size."""
    return _largest(sizes, max(int(WIDEST * len(pursuit.b)), 1))


def greedy_fits(pursuit: Pursuit, start: Floats) -> Iterator[Fit]:
    """Add the columns nearest to the residual, fit, drop those that look like noise, and repeat.

    Any support that holds the true one fits exactly, so wrong columns do little harm.
    """
    (m, n), fit = pursuit.A.shape, Fit(np.zeros(len(pursuit.c)), pursuit.b)
    if 0 < np.count_nonzero(start) <= m:
        yield (warm := refit(pursuit, np.flatnonzero(start), fit))
        fit = warm if np.count_nonzero(start) <= WIDEST * m else fit
    best, slow = 1.0, 0
    for _ in range(_ROUNDS):
        spare = max(m - np.count_nonzero(fit.x), 1)
        error = fit.distance * np.sqrt(m) / spare
        kept = pursuit.reward(fit.x) > _NOISE * error
        if np.count_nonzero(kept) > WIDEST * m:
            return
        scores = np.where(kept, 0.0, pursuit.reward(pursuit.A.rmatvec(fit.residual)))
        kept[_largest(scores, min(int(_ADDED * m) + 1, n))] = True
        fit = refit(pursuit, np.flatnonzero(kept), fit)
        yield fit
        slow += fit.distance > _PROGRESS * best
        best = min(best, fit.distance)
        if slow > 2:
            return


def _largest(sizes: Floats, count: int) -> Indices:
    """The places of at most `count` of the largest positive entries."""
    chosen = np.argpartition(-sizes, min(count, len(sizes)) - 1)[:count]
    return np.sort(chosen[sizes[chosen] > 0])


def certificates(pursuit: Pursuit, x: Floats, near: Floats) -> Iterator[Floats | None]:
    """Project `near` onto the certificates of x, by a primal–dual active-set method.

    Each round yields None, and the last yields y if it has found one. That is only a candidate.
    """
    A, c = pursuit.A, pursuit.c
    fixed = (x != 0) | ((c == 0) & (not pursuit.nonneg))
    active, sign, y, multipliers = fixed, np.sign(x), near, np.zeros(len(x))
    accuracy, tight = _ROUGH, max(_TIGHT, 3 * pursuit.rounding)
    slack = max(_SLACK, 10 * pursuit.rounding)
    for _ in range(_ACTIVE_SETS):
        chosen = np.flatnonzero(active)
        target = (sign * c * np.where(fixed, 1.0, _INSIDE))[chosen]
        subsystem = Subsystem(A, chosen)
        y = near + subsystem.matvec(multipliers[chosen])
        # With y for −r, the slope Bᵀr + target is what Bᵀy still lacks.
        change, r = subsystem.solve(-y, target=target, floor=accuracy * norm(target))
        y = -r
        multipliers[chosen] += change
        priced = A.rmatvec(y)
        broken = ~active & (pursuit.reward(priced) > c + slack * (c + 1e-3 * norm(y)))
        if not broken.any():
            if accuracy == tight or norm(priced[chosen] - target) <= tight * norm(target):
                yield y
                return
            accuracy = tight
        else:
            active = fixed | broken | (active & (sign * multipliers < 0))
            sign = np.where(broken, np.sign(priced), sign)
            multipliers[~active] = 0.0
            if np.count_nonzero(active) > len(y):
                return
        yield None
