"""Transport as the driver's `Problem`. Every test looks at all pairs of the user's own cost."""

from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Indices, sums_by
from lpnet.core.protocol import Proof
from lpnet.core.status import Residuals
from lpnet.costs.scans import Pairs, finite, minima, moments
from lpnet.costs.tiles import Cost, typical_cost
from lpnet.linalg.normal import dot

CANCELLATION = 1e-5  # the share of a typical cost below which an optimum is not resolved
ROUNDING = 1e-16
MARGIN = 1e-13  # of the mass, by which a proof must hold


class Plan(NamedTuple):
    """Potentials, and the masses that move. Under `reg` those are exp((f ⊕ g − C) / reg)."""

    f: Floats
    g: Floats
    moves: Pairs | None = None


class Totals(NamedTuple):
    row_sums: Floats
    column_sums: Floats
    cost: float


class TransportProblem:
    """Move the masses a onto b, which have the same total, at the least cost."""

    def __init__(self, a: Floats, b: Floats, cost: Cost, reg: float, has_bans: bool) -> None:
        self.a, self.b, self.cost, self.reg, self.has_bans = a, b, cost, reg, has_bans
        self._latest: tuple[Plan, Totals] | None = None

    def start(self) -> Plan:
        """Nothing is moved."""
        n, m = self.cost.shape
        if self.reg:
            return Plan(np.full(n, -np.inf), np.full(m, -np.inf))
        nothing: Indices = np.empty(0, np.int64)
        g = np.zeros(m)
        return Plan(finite(minima(self.cost, g)), g, Pairs(nothing, nothing, np.empty(0)))

    def totals(self, plan: Plan) -> Totals:
        if self._latest is None or self._latest[0] is not plan:
            if plan.moves is None:
                totals = Totals(*moments(self.cost, plan.f, plan.g, self.reg))
            else:
                (rows, columns, masses), (n, m) = plan.moves, self.cost.shape
                cost = float((masses * self.cost.at(rows, columns)).sum())
                totals = Totals(sums_by(rows, masses, n), sums_by(columns, masses, m), cost)
            self._latest = plan, totals
        return self._latest[1]

    def objective(self, plan: Plan) -> float:
        row_sums, column_sums, cost = self.totals(plan)
        if not self.reg:
            return cost
        # reg log P = f ⊕ g − C, so the cost cancels against the entropy.
        return paid(row_sums, plan.f) + paid(column_sums, plan.g) - self.reg * row_sums.sum()

    def residuals(self, plan: Plan) -> Residuals:
        (f, g, _), (row_sums, column_sums, cost) = plan, self.totals(plan)
        missed = np.abs(row_sums - self.a).sum() + np.abs(column_sums - self.b).sum()
        primal = float(missed / (self.a.sum() or 1.0))
        if self.reg:  # the plan is the potentials' own, so feasibility is all there is to ask
            return Residuals(primal, 0.0, 0.0)
        excess = np.maximum(f - minima(self.cost, g), 0.0)
        size = dot(self.a, np.abs(f)) + dot(self.b, np.abs(g)) + abs(cost)
        # What rounding may hide in huge potentials counts against them.
        gap = abs(cost - dot(self.a, f) - dot(self.b, g)) + dot(self.a, excess) + ROUNDING * size
        scale = abs(cost) + CANCELLATION * self.a.sum() * typical_cost(self.cost)
        dual = share(excess, np.abs(f) + (size + scale) / (self.a.sum() or 1.0))
        return Residuals(primal, dual, share(gap, scale))

    def accepts(self, proof: Proof[Plan], tol: float) -> bool:
        """The ray is 1 on some sources and −1 on some targets. Those sources reach no other
        target, yet hold more than these take."""
        sources, targets = proof.ray[: len(self.a)] > 0, proof.ray[len(self.a) :] < 0
        escapes = minima(self.cost, np.where(targets, -np.inf, 0.0))[sources] < np.inf
        surplus = self.a[sources].sum() - self.b[targets].sum()
        return bool(surplus > MARGIN * self.a.sum() and not escapes.any())


def paid(masses: Floats, potentials: Floats) -> float:
    return dot(masses, np.where(masses > 0, potentials, 0.0))


def share(error: Floats | float, size: Floats | float) -> float:
    return float(np.max(error / np.maximum(size, 1e-300), initial=0.0))
