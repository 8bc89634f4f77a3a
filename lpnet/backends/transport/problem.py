"""Transport as the driver's `Problem`. Every test looks at all pairs of the user's own cost."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Indices, sums_by
from lpnet.core.protocol import Certificate
from lpnet.core.status import Residuals
from lpnet.core.stored import stored
from lpnet.costs.scans import Pairs, finite, minima, moments, rows_reaching
from lpnet.costs.tiles import Cost, typical_cost
from lpnet.linalg.operator import dot

CANCELLATION = 1e-5  # the share of a typical cost below which an optimum is not resolved
ROUNDING = 1e-16
_LAST_DIGITS = 2e-15  # of a potential, which a few sums in a row may have spoilt
MARGIN = 1e-13  # of the mass, by which a proof must hold


@stored
class Plan(NamedTuple):
    """Potentials, and the masses that move. Under `reg` those are exp((f ⊕ g − C) / reg), and are
    listed only if the potentials lack the digits for that, or the solve was stopped early."""

    f: Floats
    g: Floats
    moves: Pairs | None = None

    def size(self) -> float:
        """Of the largest potential."""
        return float(max(np.abs(self.f).max(), np.abs(self.g).max()))


@stored
class Totals(NamedTuple):
    row_sums: Floats
    column_sums: Floats
    cost: float


@stored
class TransportProblem:
    """Move the masses a onto b, which have the same total, at the least cost."""

    def __init__(self, a: Floats, b: Floats, cost: Cost, reg: float, has_bans: bool) -> None:
        self.a, self.b, self.cost, self.reg, self.has_bans = a, b, cost, reg, has_bans
        self._latest: tuple[Plan, Totals] | None = None

    @cached_property
    def typical(self) -> float:
        return typical_cost(self.cost)

    def start(self) -> Plan:
        """Nothing is moved."""
        n, m = self.cost.shape
        if self.reg:
            return Plan(np.full(n, -np.inf), np.full(m, -np.inf))
        nothing: Indices = np.empty(0, np.int64)
        g = np.zeros(m)
        f = finite(minima(self.cost, g)) if self.cost.stored else np.zeros(n)
        return Plan(f, g, Pairs(nothing, nothing, np.empty(0)))

    def totals(self, plan: Plan) -> Totals:
        if self._latest is None or self._latest[0] is not plan:
            if plan.moves is None:
                totals = self._gibbs_totals(plan.f, plan.g)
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
        if plan.moves is not None:
            masses = plan.moves.values
            return cost + self.reg * (paid(masses, np.log(masses)) - masses.sum())
        # reg log P = f ⊕ g − C, so the cost cancels against the entropy.
        return paid(row_sums, plan.f) + paid(column_sums, plan.g) - self.reg * row_sums.sum()

    def residuals(self, plan: Plan) -> Residuals:
        (f, g, _), (row_sums, column_sums, cost) = plan, self.totals(plan)
        missed = np.abs(row_sums - self.a).sum() + np.abs(column_sums - self.b).sum()
        primal = float(missed / (self.a.sum() or 1.0))
        if self.reg:
            return Residuals(primal, self._distance_from_gibbs(plan), 0.0)
        excess = self.excess(f, g)
        size = dot(self.a, np.abs(f)) + dot(self.b, np.abs(g)) + abs(cost)
        # What rounding may hide in huge potentials counts against them.
        gap = abs(cost - dot(self.a, f) - dot(self.b, g)) + dot(self.a, excess) + ROUNDING * size
        scale = abs(cost) + CANCELLATION * self.a.sum() * self.typical
        dual = share(excess, np.abs(f) + (size + scale) / (self.a.sum() or 1.0))
        return Residuals(primal, dual, share(gap, scale))

    def accepts(self, proof: Certificate[Plan], tol: float) -> bool:
        """The ray is 1 on some sources and −1 on some targets. Those sources reach no other
        target, yet hold more than these take."""
        sources, targets = proof.ray[: len(self.a)] > 0, proof.ray[len(self.a) :] < 0
        escapes = rows_reaching(self.cost, ~targets)[sources]
        surplus = self.a[sources].sum() - self.b[targets].sum()
        return bool(surplus > MARGIN * self.a.sum() and not escapes.any())

    def excess(self, f: Floats, g: Floats) -> Floats:
        """The most by which f ⊕ g exceeds the cost, in each row."""
        if not self.cost.stored and f.max() + g.max() <= 0:  # such a cost is a distance
            return np.zeros(len(f))
        return np.maximum(f - minima(self.cost, g), 0.0)

    def _gibbs_totals(self, f: Floats, g: Floats) -> Totals:
        if f.max() == -np.inf:
            return Totals(np.zeros(len(f)), np.zeros(len(g)), 0.0)
        return Totals(*moments(self.cost, f, g, self.reg))

    def _distance_from_gibbs(self, plan: Plan) -> float:
        """The share of the mass by which listed moves miss exp((f ⊕ g − C) / reg), wherever within
        their rounding the potentials lie."""
        if plan.moves is None:
            return 0.0
        rows, columns, masses = plan.moves
        low, high = (
            [own * (1 + sign * _LAST_DIGITS * np.sign(own)) for own in plan[:2]] for sign in (-1, 1)
        )
        costs = self.cost.at(rows, columns)
        least, most = (np.exp((f[rows] + g[columns] - costs) / self.reg) for f, g in (low, high))
        unlisted = max(self._gibbs_totals(*low).row_sums.sum() - masses.sum(), 0.0)
        return share(np.abs(masses - np.clip(masses, least, most)).sum() + unlisted, self.a.sum())


def paid(masses: Floats, potentials: Floats) -> float:
    return dot(masses, np.where(masses > 0, potentials, 0.0))


def share(error: Floats | float, size: Floats | float) -> float:
    return float(np.max(error / np.maximum(size, 1e-300), initial=0.0))
