"""What partial and unbalanced transport ask of their marginals, in terms of the potentials.

With the soft minimum s = −ε log Σ exp((g − C) / ε), a row's sum is exp((f − s) / ε). A law picks
the best f for given s and g. Its masses are shares of the plan's total.
"""

from typing import NamedTuple, Protocol

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.linalg.operator import dot

_AT_THE_CAP = 1e-9  # in units of ε
HELD = 1e8  # a curvature that keeps a column where it is


class Rows(NamedTuple):
    f: Floats
    shift: float  # f belongs with g + shift
    sums: Floats
    give: Floats  # −ε d(log sum)/ds: 0 for a fixed marginal, 1 for a free one
    demand: Floats  # the semi-dual's gradient is this, less the column sums
    value: float
    size: float  # of the value's terms


class Law(Protocol):
    reach: float  # how far apart the law itself may hold two potentials

    def rows(self, a: Floats, b: Floats, s: Floats, g: Floats, eps: float) -> Rows: ...

    def excess(self, g: Floats) -> Floats:
        """What must come off g to make it allowed."""

    def scaling_move(self, gap: Floats, g: Floats, eps: float) -> Floats:
        """Each column's best move in units of ε, from gap = log(demand / sum)."""

    def missed(self, demand: Floats, sums: Floats, g: Floats, eps: float) -> Floats:
        """The part of the gradient that a step can remove."""

    def curvature(self, demand: Floats, sums: Floats, g: Floats, eps: float) -> Floats:
        """−ε d(demand)/dg."""

    def fitted(self, b: Floats, soft: Floats, eps: float) -> Floats:
        """The best g for columns whose soft minima are `soft`."""

    def cooled(self, b: Floats, g: Floats, change: float) -> Floats:
        """g, for an ε that differs by `change`."""

    def cut_off(self, masses: Floats, others: Floats, eps: float) -> Floats:
        """Potentials for bins that can move nothing, beside the `others` of their side."""


class Capped:
    """Sums of at most a and b, and `mass` in all. g ≤ 0, with equality where a column has room."""

    def __init__(self, mass: float) -> None:
        self.mass, self.reach = mass, 0.0

    def rows(self, a: Floats, b: Floats, s: Floats, g: Floats, eps: float) -> Rows:
        a, b, log_a = a / self.mass, b / self.mass, np.log(a) - np.log(self.mass)
        full = s + eps * log_a  # the f at which a row is full
        order = np.argsort(full)
        # With the first k rows full and the others at a common f, the total is at least one, and
        # for the right k exactly. So the true common f is the greatest of those that give one.
        left = 1 - np.concatenate(([0.0], np.cumsum(a[order])[:-1]))
        free = np.logaddexp.accumulate((s.min() - s[order])[::-1] / eps)[::-1]
        cap = s.min() + eps * (np.log(left[left > 1e-14]) - free[left > 1e-14]).max()
        f = np.minimum(full, cap)
        sums = a * np.exp((f - full) / eps)
        value = cap + dot(a, f - cap) + dot(b, g)
        size = abs(cap) + dot(a, cap - f) + dot(b, np.abs(g)) + eps
        return Rows(f + eps * np.log(self.mass), 0.0, sums, (full > cap) * 1.0, b, value, size)

    def excess(self, g: Floats) -> Floats:
        # f absorbs a common shift, and the semi-dual gains by it until some column is at the cap.
        return np.maximum(g, 0.0) + min(g.max(), 0.0)

    def scaling_move(self, gap: Floats, g: Floats, eps: float) -> Floats:
        return np.minimum(gap, -g / eps)

    def missed(self, demand: Floats, sums: Floats, g: Floats, eps: float) -> Floats:
        return np.minimum(demand, np.maximum(sums, 1e-300) * np.exp(-g / eps)) - sums

    def curvature(self, demand: Floats, sums: Floats, g: Floats, eps: float) -> Floats:
        return HELD * demand * ((g > -_AT_THE_CAP * eps) & (sums < demand))

    def fitted(self, b: Floats, soft: Floats, eps: float) -> Floats:
        g = np.minimum(soft + eps * np.log(b), 0.0)
        return g - g.max()

    def cooled(self, b: Floats, g: Floats, change: float) -> Floats:
        return g

    def cut_off(self, masses: Floats, others: Floats, eps: float) -> Floats:
        return np.where(masses > 0, others.max(initial=-np.inf), -np.inf)


class Penalised:
    """Sums of a exp(−(f − ε log a) / penalty), and likewise for b.

    g is always taken with its best common shift, at which both sides have the same total. That
    shift is what plain scaling finds most slowly (Séjourné, Vialard and Peyré, "Faster unbalanced
    optimal transport: translation invariant Sinkhorn and 1-D Frank-Wolfe").
    """

    def __init__(self, penalty: float) -> None:
        self._penalty = self.reach = penalty

    def rows(self, a: Floats, b: Floats, s: Floats, g: Floats, eps: float) -> Rows:
        penalty, soft = self._penalty, self._penalty + eps
        sums, row_value, row_size = _tilted(a, s, soft)
        demand, column_value, column_size = _tilted(b, g - eps * np.log(b), penalty)
        imbalance = np.log(b.sum() / a.sum()) - column_value / penalty + row_value / soft
        shift = imbalance / (1 / penalty + 1 / soft)
        f = eps * np.log(a) + (s - shift) * (penalty / soft)
        value, size = row_value + column_value, row_size + column_size + eps
        return Rows(f, shift, sums, np.full(len(a), eps / soft), demand, value, size)

    def excess(self, g: Floats) -> Floats:
        return np.zeros(g.shape)

    def scaling_move(self, gap: Floats, g: Floats, eps: float) -> Floats:
        return gap * (self._penalty / (self._penalty + eps))

    def missed(self, demand: Floats, sums: Floats, g: Floats, eps: float) -> Floats:
        return demand - sums

    def curvature(self, demand: Floats, sums: Floats, g: Floats, eps: float) -> Floats:
        return demand * (eps / self._penalty)

    def fitted(self, b: Floats, soft: Floats, eps: float) -> Floats:
        g = soft * (self._penalty / (self._penalty + eps))
        return g - g.min() + eps * np.log(b)

    def cooled(self, b: Floats, g: Floats, change: float) -> Floats:
        return g + change * np.log(b)

    def cut_off(self, masses: Floats, others: Floats, eps: float) -> Floats:
        """The optimum is at infinity, and exp(−1500) of any mass is zero."""
        return eps * np.log(masses) + 1500 * self._penalty


def _tilted(masses: Floats, x: Floats, scale: float) -> tuple[Floats, float, float]:
    """Shares in proportion to masses exp(−x / scale), the soft mean of x, and that one's size."""
    shares, least = masses / masses.sum(), x.min()
    exponents = (least - x) / scale
    if exponents.min() > -1:  # a large scale would magnify the logarithm's rounding
        log_total = np.log1p(dot(shares, np.expm1(exponents)))
    else:
        log_total = np.logaddexp.reduce(np.log(shares) + exponents)
    tilted = np.exp(np.log(shares) + exponents - log_total)
    return tilted / tilted.sum(), least - scale * log_total, abs(least) - scale * log_total
