"""Partial and unbalanced transport as the driver's `Problem`s."""

import numpy as np
from scipy.special import kl_div

from lpnet.backends.transport.problem import (
    CANCELLATION,
    MARGIN,
    ROUNDING,
    Plan,
    TransportProblem,
    paid,
    share,
)
from lpnet.core.arrays import Floats
from lpnet.core.protocol import Certificate
from lpnet.core.status import Residuals
from lpnet.core.stored import stored
from lpnet.costs.scans import rows_reaching
from lpnet.linalg.operator import dot


@stored
class PartialProblem(TransportProblem):
    """Move `mass`, with marginals of at most a and b.

    At the optimum, every bin that is not full has the greatest potential of its side.
    """

    def __init__(self, data: TransportProblem, mass: float) -> None:
        # A limit above the mass never binds, and would only drown the mass in rounding.
        a, b = np.minimum(data.a, 2 * mass), np.minimum(data.b, 2 * mass)
        super().__init__(a, b, data.cost, data.reg, data.has_bans)
        self.mass = mass

    def residuals(self, plan: Plan) -> Residuals:
        (row_sums, column_sums, cost), mass = self.totals(plan), self.mass
        if not mass:
            return Residuals(float(row_sums.sum()), 0.0, 0.0)
        sums, limits = np.concatenate((row_sums, column_sums)), np.concatenate((self.a, self.b))
        primal = float((np.maximum(sums - limits, 0.0).sum() + abs(row_sums.sum() - mass)) / mass)
        f, g = plan.f[self.a > 0], plan.g[self.b > 0]
        below = np.concatenate((f.max() - f, g.max() - g))
        sums, limits = sums[limits > 0], limits[limits > 0]
        if self.reg:  # the mass that bins would gain, were their potentials free to rise
            wanted = np.minimum(limits, np.maximum(sums, 1e-300 * mass) * np.exp(below / self.reg))
            forgone = float(np.maximum(wanted - sums, 0.0).sum() / mass)
            return Residuals(primal, forgone + self._distance_from_gibbs(plan), 0.0)
        excess = self.excess(plan.f, plan.g)
        size = paid(row_sums, np.abs(plan.f)) + paid(column_sums, np.abs(plan.g)) + abs(cost)
        bound = mass * (f.max() + g.max()) - dot(limits, below)
        hidden = min(dot(self.a, excess), mass * excess.max()) + ROUNDING * size
        scale = abs(cost) + CANCELLATION * mass * self.typical
        dual = share(excess, np.abs(plan.f) + (size + scale) / mass)
        return Residuals(primal, dual, share(abs(cost - bound) + hidden, scale))

    def accepts(self, proof: Certificate[Plan], tol: float) -> bool:
        """All that moves leaves a source outside the ray, or reaches a target in it."""
        sources, targets = proof.ray[: len(self.a)] > 0, proof.ray[len(self.a) :] < 0
        escapes = rows_reaching(self.cost, ~targets)[sources]
        most = self.a[~sources].sum() + self.b[targets].sum()
        return bool(most < self.mass * (1 - MARGIN) and not escapes.any())


@stored
class UnbalancedProblem(TransportProblem):
    """Minimise ⟨C, P⟩ + reg KL(P | a ⊗ b) + penalty (KL(P1 | a) + KL(Pᵀ1 | b))."""

    def __init__(self, data: TransportProblem, penalty: float) -> None:
        super().__init__(data.a, data.b, data.cost, data.reg, data.has_bans)
        self.penalty = penalty

    def objective(self, plan: Plan) -> float:
        value = super().objective(plan) + self.reg * self.a.sum() * self.b.sum()
        for sums, masses in zip(self.totals(plan)[:2], (self.a, self.b), strict=True):
            value += self.penalty * kl_div(sums, masses).sum()
            value -= self.reg * paid(sums, np.log(masses))
        return float(value)

    def residuals(self, plan: Plan) -> Residuals:
        """The marginals' distance from those at which the objective's slope vanishes."""
        row_sums, column_sums, _ = self.totals(plan)
        if not (self.a.any() and self.b.any()):
            return Residuals(0.0, float(row_sums.sum()), 0.0)
        missed = np.abs(row_sums - self._wanted(self.a, plan.f)).sum()
        missed += np.abs(column_sums - self._wanted(self.b, plan.g)).sum()
        return Residuals(0.0, share(missed, max(row_sums.sum(), 1e-280)), 0.0)

    def accepts(self, proof: Certificate[Plan], tol: float) -> bool:
        """There is always an optimum."""
        return False

    def _wanted(self, masses: Floats, potentials: Floats) -> Floats:
        logs = np.log(masses)
        return np.where(masses > 0, np.exp(logs - (potentials - self.reg * logs) / self.penalty), 0)
