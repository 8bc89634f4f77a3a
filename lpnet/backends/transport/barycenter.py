"""The barycentre: a linear program, or under `reg` a semi-dual for ε-scaling.

    minimise Σ wₖ ⟨C, Pₖ⟩ over x and Pₖ ≥ 0   subject to   Pₖ1 = aₖ,  Pₖᵀ1 = x

With entropy, the dual asks for Σ wₖ gₖ = 0. For the column sums cₖ, its gradient by gₖ is
wₖ (Σ wₗ cₗ − cₖ), and Sinkhorn's step is gₖ += ε (Σ wₗ log cₗ − log cₖ).

Agueh and Carlier, "Barycenters in the Wasserstein space"; Benamou, Carlier, Cuturi, Nenna and
Peyré, "Iterative Bregman projections for regularized transportation problems".
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lpnet.backends.dln.gauss_newton import gauss_newton
from lpnet.backends.lp.problem import LinearProblem
from lpnet.backends.lp.rays import with_certificates
from lpnet.backends.transport.entropic import tuning
from lpnet.backends.transport.entropic.ascent import Ascent
from lpnet.backends.transport.entropic.eps_scaling import EpsScaling, Stages, relaxed_threshold
from lpnet.backends.transport.entropic.hessian import Sums
from lpnet.backends.transport.multiscale import Level, is_quick
from lpnet.backends.transport.problem import (
    RESOLUTION,
    Forbidding,
    Plan,
    TransportProblem,
    first_claim,
)
from lpnet.core.arrays import Floats
from lpnet.core.limits import require_memory
from lpnet.core.program import LinearProgram
from lpnet.core.protocol import Certificate, Handover, Steps, restored
from lpnet.core.status import Residuals
from lpnet.core.stored import stored
from lpnet.costs.cost import (
    Cost,
    all_pairs,
    columns_reached,
    part,
    typical_cost,
)
from lpnet.costs.gibbs.kernel import DIVIDE, MULTIPLY
from lpnet.costs.huge import HUGE
from lpnet.linalg.operator import NormalEquations, Preconditioner, dot

_MOST_PAIRS = 10_000_000  # variables of the linear program; more would run for hours
_BYTES_PER_PAIR = 300  # that its solve holds
Joint = tuple[Floats, Floats, Floats]
"""The barycentre, all the plans' f, joined, and their g as rows."""


@stored
class Barycenter(NamedTuple):
    x: Floats
    plans: list[Plan]


@stored
class BarycenterProblem(Forbidding):
    """The x of least Σ wₖ transport(rowsₖ, x). The weights are positive and add up to one."""

    def __init__(
        self, rows: Floats, w: Floats, cost: Cost, reg: float, has_forbidden: bool
    ) -> None:
        if not reg and cost.largest() < HUGE * typical_cost(cost):
            # A program's rows are each held to their own size, even those that no total can see.
            rows = np.where(rows > RESOLUTION * rows[0].sum(), rows, 0.0)
            if not has_forbidden:  # nor can the objective see such a weight
                rows, w = rows[w > RESOLUTION], w[w > RESOLUTION]
        self.rows, self.weights, self.cost, self.reg, self.has_forbidden = (
            rows,
            w,
            cost,
            reg,
            has_forbidden,
        )
        self._latest: tuple[Barycenter, list[TransportProblem]] | None = None
        self._occupied = [np.flatnonzero(row) for row in rows]
        self._open = np.arange(cost.shape[1])  # the bins that every histogram can reach
        for own in self._occupied if has_forbidden else ():
            self._open = self._open[columns_reached(cost, own)[self._open]]

    def program(self) -> LinearProgram:
        """Its variables are x and then each plan; its rows are each plan's two marginals."""
        n, m = self.cost.shape
        count = sum(map(len, self._occupied)) * self.cost.entries // n
        advice = "use a sparser cost or fewer bins" if self.reg else "use reg="
        if count > _MOST_PAIRS:
            raise ValueError(
                f"this barycentre needs a linear program with {count:,} variables, more than the "
                f"limit of {_MOST_PAIRS:,}; {advice}"
            )
        require_memory(_BYTES_PER_PAIR * count, "this barycentre's linear program", advice)
        plans, links, costs, sides = [], [], [np.zeros(m)], []
        for row, weight, own in zip(self.rows, self.weights, self._occupied, strict=True):
            i, j, values = all_pairs(self.cost.restricted(own, np.arange(m)))
            ends = np.concatenate((i, len(own) + j)), np.tile(np.arange(len(i)), 2)
            plans.append(sp.coo_array((np.ones(2 * len(i)), ends), shape=(len(own) + m, len(i))))
            links.append(-sp.eye_array(len(own) + m, m, k=-len(own)))
            costs.append(weight * values)
            sides += [row[own], np.zeros(m)]
        A = sp.csc_array(sp.hstack((sp.vstack(links), sp.block_diag(plans))))
        b, c = np.concatenate(sides), np.concatenate(costs)
        return LinearProgram(c, A, b, b, np.zeros(len(c)), np.full(len(c), np.inf))

    def steps(self, tol: float, name: str) -> Steps[Barycenter]:
        if self.has_forbidden:  # potentials that run off prove nothing
            linear, method = LinearProblem(self.program()), gauss_newton
            yield Handover.to("dln", "gauss-newton")
            yield from first_claim(with_certificates(method(linear, tol), linear, method, tol))
            yield Handover.to("entropic", name)
        mass, m, columns = self.rows[0].sum(), self.cost.shape[1], self._open
        if not len(columns):
            return None
        plans = [
            Level(row[own] / mass, np.ones(len(columns)), part(self.cost, own, columns))
            for row, own in zip(self.rows, self._occupied, strict=True)
        ]

        def restore(point: Joint) -> Barycenter:
            f, g = np.full(self.rows.shape, -np.inf), np.full((len(self.rows), m), -np.inf)
            f[self.rows > 0], g[:, columns] = point[1] + self.reg * np.log(mass), point[2]
            x = np.zeros(m)
            x[columns] = mass * point[0]
            return Barycenter(x, [Plan(*pair) for pair in zip(f, g, strict=True)])

        def so_far(dual: BarycenterDual) -> Joint:
            """A stage's barycentre, with plans at `reg` if there is time to fit them."""
            x, f, g = dual.point()
            if not all(map(is_quick, plans)):
                return x, np.full(len(f), -np.inf), g
            return x, *dual.at(self.reg, tuning.BARYCENTER.threshold).potentials()

        run = EpsScaling(self.reg, tol, relaxed_threshold(tol), name == "newton")
        first = partial(BarycenterDual, plans, self.weights, np.zeros((len(plans), len(columns))))
        eps = typical_cost(plans[0].cost)
        steps: Stages[Any] = run.solve(tuning.BARYCENTER, first, eps, [], so_far)
        return (yield from restored(steps, restore))

    def start(self) -> Barycenter:
        n, m = self.cost.shape
        nothing = Plan(np.full(n, -np.inf), np.full(m, -np.inf))
        return Barycenter(np.zeros(m), [nothing] * len(self.rows))

    def objective(self, point: Barycenter) -> float:
        return float(self.weights @ [own.objective(plan) for own, plan in self._parts(point)])

    def residuals(self, point: Barycenter) -> Residuals:
        """Each plan must end in x, and the mean of their g, the slope by x, must vanish."""
        primal = np.max([own.residuals(plan).primal for own, plan in self._parts(point)])
        g = np.array([plan.g[self._open] for plan in point.plans])
        slope = np.abs(self.weights @ g) / (self.reg + self.weights @ np.abs(g))
        return Residuals(float(primal), float(np.nan_to_num(slope, nan=1.0).max(initial=0.0)), 0.0)

    def accepts(self, certificate: Certificate[Any], tol: float) -> bool:
        return LinearProblem(self.program()).accepts(certificate, tol)

    def _parts(self, point: Barycenter) -> list[tuple[TransportProblem, Plan]]:
        """The latest are kept, since each remembers the pass that found its plan's totals."""
        if self._latest is None or self._latest[0] is not point:
            data = point.x, self.cost, self.reg, self.has_forbidden
            self._latest = point, [TransportProblem(row, *data) for row in self.rows]
        return list(zip(self._latest[1], point.plans, strict=True))


class BarycenterDual(Ascent):
    """It is also the Hessian of its own Newton step, scaled by the columns' masses."""

    def __init__(
        self, plans: list[Level], weights: Floats, g: Floats, eps: float, threshold: float
    ) -> None:
        self._w, self.shape = weights[:, None], (g.size, 1)
        super().__init__(plans, g, eps, threshold)

    def potentials(self) -> tuple[Floats, Floats]:
        return np.concatenate(self._f), self._g + self.eps * self._change

    def point(self) -> Joint:
        return self._mean(self._columns), *self.potentials()

    def at(self, eps: float, threshold: float) -> "BarycenterDual":
        return BarycenterDual(self._plans, self._w[:, 0], self.potentials()[1], eps, threshold)

    def _mean(self, rows: Floats) -> Floats:
        return (self._w * rows).sum(axis=0)

    def _evaluate(self) -> None:
        self._sums = []
        for level, kernel, v in zip(self._plans, self._kernels, np.exp(self._change), strict=True):
            rows, columns = kernel.product(v, level.a, DIVIDE)
            self._sums.append(Sums(kernel, level.a, level.a / rows, v, columns * v))
        self._f = [s.kernel.f + self.eps * np.log(s.u) for s in self._sums]
        self._columns = np.array([s.columns for s in self._sums])
        self._missed = self._mean(self._columns) - self._columns
        self._gradient = self._w * self._missed
        self.error = float(np.abs(self._missed).sum(axis=1).max())
        terms = [(dot(s.a, f), dot(s.a, abs(f))) for s, f in zip(self._sums, self._f, strict=True)]
        self._value, size = self._mean(np.array(terms))
        self._noise = 1e-14 * (size + self.eps)

    def _scaling_move(self) -> Floats:
        logs = np.log(self._columns + 1e-6 * self.error / self._columns.shape[1] + 1e-100)
        return _within(self._mean(logs) - logs, self.threshold / 3)

    def _newton_move(self, accuracy: float) -> Floats:
        sizes = self._columns.max(axis=0) + 1e-2 * self.error / self._columns.shape[1]
        self._scale, self._damped = sizes**-0.5, self._damping(self._missed, sizes)
        right = (self._gradient * self._scale).ravel()
        d = NormalEquations(self, sizes, 0.0).solve(right, accuracy)[0]
        d = d.reshape(self._columns.shape) * self._scale
        return _within(d - self._mean(d), tuning.LARGEST_MOVE)

    def gram_product(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        d = y.reshape(self._columns.shape) * self._scale
        image = (self._columns + self._damped) * d
        for own, move, s in zip(image, d, self._sums, strict=True):
            own -= s.v * s.kernel.product(s.v * move, s.weights, MULTIPLY)[1]
        return np.zeros(1), (self._w * (image - self._mean(image)) * self._scale).ravel()

    def preconditioners(self, weights: Floats, diagonal: Floats) -> Iterator[Preconditioner]:
        """Each plan's diagonal, solved under the constraint on the potentials' mean."""
        own = np.array([np.maximum(s.columns - s.concentration, 0.0) for s in self._sums])
        ease = 1 / ((own + self._damped) * self._scale**2)
        shares = ease / self._mean(ease)

        def inverse(r: Floats) -> Floats:
            free = ease * r.reshape(ease.shape) / self._w
            return (free - shares * self._mean(free)).ravel()

        entries = sum(kernel.entries for kernel in self._kernels)
        yield Preconditioner(inverse, int(np.clip(tuning.SOLVE_WORK / entries, 60, 1000)))


def _within(moves: Floats, reach: float) -> Floats:
    """Each column's moves are shortened together, which keeps their mean at zero."""
    return moves * (reach / np.maximum(np.abs(moves).max(axis=0), reach))
