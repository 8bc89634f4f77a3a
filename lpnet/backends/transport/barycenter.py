"""The barycentre: a linear program, or under `reg` a semi-dual for ε-scaling.

    minimise Σ wₖ ⟨C, Pₖ⟩ over x and Pₖ ≥ 0   subject to   Pₖ1 = aₖ,  Pₖᵀ1 = x

Agueh and Carlier, "Barycenters in the Wasserstein space".
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lpnet.backends.dln.gauss_newton import gauss_newton
from lpnet.backends.lp.problem import LinearProblem
from lpnet.backends.lp.rays import with_certificates
from lpnet.backends.transport.entropic import tuning
from lpnet.backends.transport.entropic.barycenter import BarycenterDual, Joint
from lpnet.backends.transport.entropic.eps_scaling import (
    EpsScaling,
    Stages,
    first_blur,
    relaxed_threshold,
)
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
from lpnet.costs.gibbs.lattice import lattice_of
from lpnet.costs.huge import HUGE

_MOST_PAIRS = 10_000_000  # variables of the linear program; more would run for hours
_BYTES_PER_PAIR = 300  # that its solve holds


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
        self.rows, self.weights, self.cost, self.reg = rows, w, cost, reg
        self.has_forbidden = has_forbidden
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
        lattice = lattice_of(self.cost)  # it forbids no pair, so all columns are open
        copies = lattice.repeated(self._occupied) if lattice else None
        g = np.zeros((len(plans), len(columns)))
        first = partial(BarycenterDual, plans, self.weights, copies, g)
        eps = first_blur(lattice, self.reg) if lattice else typical_cost(plans[0].cost)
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
