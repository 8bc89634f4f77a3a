"""Balanced, partial and unbalanced transport as the driver's `Problem`s.

    minimise ⟨C, P⟩ over P ≥ 0 with P1 = a, Pᵀ1 = b;   maximise aᵀf + bᵀg with f ⊕ g ≤ C

`reg` adds reg Σ (P log P − P), and then P = exp((f ⊕ g − C) / reg). Every optimality test looks at
all pairs of the user's own cost. Peyré and Cuturi, "Computational optimal transport".
"""

from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import kl_div

from lpnet.core.arrays import Floats, Mask, sums_by
from lpnet.core.protocol import Certificate, P, Q, Step, Steps, restored
from lpnet.core.status import Residuals
from lpnet.core.stored import stored
from lpnet.costs.cost import Cost, Pairs, c_transform, finite, moments, rows_reaching, typical_cost
from lpnet.costs.monge import Line, is_line, sorted_line
from lpnet.linalg.operator import dot

CANCELLATION = 1e-5  # the share of a typical cost below which an optimum is not resolved
RESOLUTION = 1e-16  # the share of a sum that its rounding may hide
_LAST_DIGITS = 2e-15  # of a potential, which a few sums in a row may have spoilt
MARGIN = 1e-13  # of the mass, by which a certificate must hold


@stored
class Plan(NamedTuple):
    """Potentials, and the masses that move. Under `reg` those are exp((f ⊕ g − C) / reg), and are
    listed only if the potentials lack the digits for that, or the solve was stopped early."""

    f: Floats
    g: Floats
    sparse: Pairs | None = None

    def size(self) -> float:
        """Of the largest potential."""
        return float(max(np.abs(self.f).max(), np.abs(self.g).max()))


@stored
class Totals(NamedTuple):
    row_sums: Floats
    column_sums: Floats
    cost: float


class Forbidding:
    """Data with a cost that may forbid pairs. Pickles of format 1 name the flag otherwise."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"has_forbidden": state.pop("has_bans", None)} | state)


@stored
class TransportProblem(Forbidding):
    """Move the masses a onto b, which have the same total, at the least cost."""

    def __init__(self, a: Floats, b: Floats, cost: Cost, reg: float, has_forbidden: bool) -> None:
        self.a, self.b, self.cost, self.reg, self.has_forbidden = a, b, cost, reg, has_forbidden
        self._latest: tuple[Plan, Totals] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "line"}

    @cached_property
    def line(self) -> Line:
        """The cost in order, if it `is_line`. The method and the test share one sorting."""
        return sorted_line(self.cost)

    @cached_property
    def typical(self) -> float:
        return typical_cost(self.cost)

    def start(self) -> Plan:
        """Nothing is moved."""
        n, m = self.cost.shape
        if self.reg:
            return Plan(np.full(n, -np.inf), np.full(m, -np.inf))
        nothing, g = np.empty(0, np.int64), np.zeros(m)
        f = finite(c_transform(self.cost, g)) if self.cost.stored else np.zeros(n)
        return Plan(f, g, Pairs(nothing, nothing, np.empty(0)))

    @property
    def latest(self) -> Plan | None:
        """The plan that was last added up. Once a result is made, it is that result's."""
        return self._latest and self._latest[0]

    def totals(self, plan: Plan) -> Totals:
        if self._latest is None or self._latest[0] is not plan:
            if plan.sparse is None:
                totals = self._gibbs_totals(plan.f, plan.g)
            elif "line" in vars(self):
                totals = Totals(*self.line.totals(plan.sparse))
            else:
                (rows, columns, masses), (n, m) = plan.sparse, self.cost.shape
                cost = float((masses * self.cost.at(rows, columns)).sum())
                totals = Totals(sums_by(rows, masses, n), sums_by(columns, masses, m), cost)
            self._latest = plan, totals
        return self._latest[1]

    def objective(self, plan: Plan) -> float:
        row_sums, column_sums, cost = self.totals(plan)
        if not self.reg:
            return cost
        if plan.sparse is not None:
            masses = plan.sparse.values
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
        gap = abs(cost - dot(self.a, f) - dot(self.b, g)) + dot(self.a, excess) + RESOLUTION * size
        scale = abs(cost) + CANCELLATION * self.a.sum() * self.typical
        dual = share(excess, np.abs(f) + (size + scale) / (self.a.sum() or 1.0))
        return Residuals(primal, dual, share(gap, scale))

    def accepts(self, certificate: Certificate[Plan], tol: float) -> bool:
        """The ray is 1 on some sources and −1 on some targets. Those sources reach no other
        target, yet hold more than these take."""
        sources, targets = certificate.ray[: len(self.a)] > 0, certificate.ray[len(self.a) :] < 0
        escapes = rows_reaching(self.cost, ~targets)[sources]
        return self._strands_mass(sources, targets) and not escapes.any()

    def _strands_mass(self, sources: Mask, targets: Mask) -> bool:
        return bool(self.a[sources].sum() - self.b[targets].sum() > MARGIN * self.a.sum())

    def excess(self, f: Floats, g: Floats) -> Floats:
        """The most by which f ⊕ g exceeds the cost, in each row."""
        if not self.cost.stored and f.max() + g.max() <= 0:  # such a cost is never negative
            return np.zeros(len(f))
        if not is_line(self.cost):
            return np.maximum(f - c_transform(self.cost, g), 0.0)
        line, greatest = self.line, np.empty(len(f))
        greatest[line.sources.order] = line.c_transform(g[line.targets.order])
        return np.maximum(f - greatest, 0.0)

    def _gibbs_totals(self, f: Floats, g: Floats) -> Totals:
        if f.max() == -np.inf:
            return Totals(np.zeros(len(f)), np.zeros(len(g)), 0.0)
        return Totals(*moments(self.cost, f, g, self.reg))

    def _distance_from_gibbs(self, plan: Plan) -> float:
        """The share of the mass by which a sparse plan misses exp((f ⊕ g − C) / reg), wherever
        within their rounding the potentials lie."""
        if plan.sparse is None:
            return 0.0
        rows, columns, masses = plan.sparse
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


@stored
class PartialProblem(TransportProblem):
    """Move `mass`, with marginals of at most a and b.

    At the optimum, every bin that is not full has the greatest potential of its side.
    """

    def __init__(self, data: TransportProblem, mass: float) -> None:
        # A limit above the mass never binds, and would only drown the mass in rounding.
        a, b = np.minimum(data.a, 2 * mass), np.minimum(data.b, 2 * mass)
        super().__init__(a, b, data.cost, data.reg, data.has_forbidden)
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
        hidden = min(dot(self.a, excess), mass * excess.max()) + RESOLUTION * size
        scale = abs(cost) + CANCELLATION * mass * self.typical
        dual = share(excess, np.abs(plan.f) + (size + scale) / mass)
        return Residuals(primal, dual, share(abs(cost - bound) + hidden, scale))

    def _strands_mass(self, sources: Mask, targets: Mask) -> bool:
        """All that moves leaves a source outside the ray, or reaches a target in it."""
        return bool(self.a[~sources].sum() + self.b[targets].sum() < self.mass * (1 - MARGIN))


@stored
class UnbalancedProblem(TransportProblem):
    """Minimise ⟨C, P⟩ + reg KL(P | a ⊗ b) + ρ₁ KL(P1 | a) + ρ₂ KL(Pᵀ1 | b).

    A penalty ρ of inf fixes its marginal, which then is a constraint and adds nothing.
    """

    def __init__(self, data: TransportProblem, penalties: tuple[float, float]) -> None:
        super().__init__(data.a, data.b, data.cost, data.reg, data.has_forbidden)
        self.penalties = penalties

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may hold one `penalty` for both sides."""
        super().__setstate__({"penalties": (state.pop("penalty", None),) * 2} | state)

    @property
    def fixed(self) -> tuple[bool, bool]:
        return self.penalties[0] == np.inf, self.penalties[1] == np.inf

    def objective(self, plan: Plan) -> float:
        value = super().objective(plan) + self.reg * self.a.sum() * self.b.sum()
        for sums, masses, _, penalty in self._sides(plan):
            if penalty < np.inf:
                value += penalty * kl_div(sums, masses).sum()
            value -= self.reg * paid(sums, np.log(masses))
        return float(value)

    def residuals(self, plan: Plan) -> Residuals:
        """A free marginal's distance from the one at which the objective's slope vanishes."""
        moved, primal, missed = self.totals(plan).row_sums.sum(), 0.0, 0.0
        for sums, masses, potentials, penalty in self._sides(plan):
            if penalty == np.inf:
                primal += np.abs(sums - masses).sum() / (masses.sum() or 1.0)
            elif self.a.any() and self.b.any():
                logs = np.log(masses)
                wanted = np.exp(logs - (potentials - self.reg * logs) / penalty)
                missed += np.abs(sums - np.where(masses > 0, wanted, 0.0)).sum()
            else:
                missed += sums.sum()
        dual = share(missed, max(moved, 1e-280)) + self._distance_from_gibbs(plan)
        return Residuals(float(primal), dual, 0.0)

    def _sides(self, plan: Plan) -> Iterable[tuple[Floats, Floats, Floats, float]]:
        return zip(self.totals(plan)[:2], (self.a, self.b), plan[:2], self.penalties, strict=True)

    def _strands_mass(self, sources: Mask, targets: Mask) -> bool:
        """A free side's bins have room for any mass, unless they are empty."""
        a, b = self.a, self.b
        if all(self.fixed):
            return super()._strands_mass(sources, targets)
        if self.fixed[0]:
            return bool(a[sources].sum() > MARGIN * a.sum() and not b[targets].any())
        return bool(
            self.fixed[1] and b[~targets].sum() > MARGIN * b.sum() and not a[~sources].any()
        )


def held(point: P) -> Callable[[], P]:
    """A `Step`'s maker of a point that is made already."""
    return lambda: point


def claim(point: P, error: float = 0.0, stage: str | None = None) -> Step[P]:
    """The step that puts a point to the optimality test."""
    return Step(error, iterations=0, point=held(point), converged=True, stage=stage)


def first_claim(steps: Iterable[Step[Any]]) -> Generator[Step[Any], None, Any]:
    """The optimum that a method on the way finds, or None. Only its certificates are passed on."""
    for step in steps:
        if step.converged and step.point is not None:
            return step.point()
        yield Step(np.inf, iterations=0, certificate=step.certificate)
    return None


def lifted(
    steps: Steps[P], restore: Callable[[P], Q], restore_ray: Callable[[Floats], Floats]
) -> Steps[Q]:
    """The same steps, with their points and certificates taken back through a reduction."""
    for step in restored(steps, restore):
        if step.certificate is not None:
            step.certificate = replace(step.certificate, ray=restore_ray(step.certificate.ray))
        yield step
    return None
