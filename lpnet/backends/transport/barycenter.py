"""The barycentre as a linear program, and under `reg` as a problem for the driver."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lpnet.backends.dln.gauss_newton import gauss_newton
from lpnet.backends.lp.problem import LinearProblem
from lpnet.backends.lp.rays import with_certificates
from lpnet.backends.transport.entropic.barycenter import Joint, anneal_barycenter
from lpnet.backends.transport.levels import Level
from lpnet.backends.transport.problem import ROUNDING, Plan, TransportProblem
from lpnet.core.arrays import Floats
from lpnet.core.limits import require_memory
from lpnet.core.program import LinearProgram
from lpnet.core.protocol import Certificate, Step, Steps, restored
from lpnet.core.status import Residuals
from lpnet.core.stored import stored
from lpnet.costs.scans import all_pairs, column_potentials
from lpnet.costs.tiles import OUTLIER, Cost, typical_cost

_MOST_PAIRS = 10_000_000
_BYTES_PER_PAIR = 300


@stored
class Barycenter(NamedTuple):
    x: Floats
    plans: list[Plan]


@stored
class BarycenterProblem:
    """The x of least Σ wₖ transport(rowsₖ, x). The weights are positive and add up to one."""

    def __init__(self, rows: Floats, w: Floats, cost: Cost, reg: float, has_bans: bool) -> None:
        if not reg and cost.largest() < OUTLIER * typical_cost(cost):
            # A program's rows are each held to their own size, even those that no total can see.
            rows = np.where(rows > ROUNDING * rows[0].sum(), rows, 0.0)
            if not has_bans:  # nor can the objective see such a weight
                rows, w = rows[w > ROUNDING], w[w > ROUNDING]
        self.rows, self.weights, self.cost, self.reg, self.has_bans = rows, w, cost, reg, has_bans
        self._latest: tuple[Barycenter, list[TransportProblem]] | None = None
        self._occupied = [np.flatnonzero(row) for row in rows]
        self._open = np.arange(cost.shape[1])  # the bins that every histogram can reach
        for own in self._occupied if has_bans else ():
            least = column_potentials(cost, own, np.zeros(len(own)), 0.0)
            self._open = self._open[least[self._open] < np.inf]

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

    def steps(self, tol: float, newton: bool) -> Steps[Barycenter]:
        if self.has_bans:  # potentials that run off prove nothing
            linear, method = LinearProblem(self.program()), gauss_newton
            for step in with_certificates(method(linear, tol), linear, method, tol):
                found = step.certificate
                proof = None if found is None else Certificate[Barycenter](found.status, found.ray)
                yield Step(np.inf, iterations=0, certificate=proof)
                if step.converged:
                    break
        mass, (n, m), columns = self.rows[0].sum(), self.cost.shape, self._open
        if not len(columns):
            return None
        plans, even = [], np.ones(len(columns)) / len(columns)
        for row, own in zip(self.rows, self._occupied, strict=True):
            whole = (len(own), len(columns)) == (n, m)
            cost = self.cost if whole else self.cost.restricted(own, columns)
            plans.append(Level(row[own] / mass, even, cost))

        def restore(point: Joint) -> Barycenter:
            f, g = np.full(self.rows.shape, -np.inf), np.full((len(self.rows), m), -np.inf)
            f[self.rows > 0], g[:, columns] = point[1] + self.reg * np.log(mass), point[2]
            x = np.zeros(m)
            x[columns] = mass * point[0]
            return Barycenter(x, [Plan(*pair) for pair in zip(f, g, strict=True)])

        yield from restored(anneal_barycenter(plans, self.weights, self.reg, tol, newton), restore)
        return None

    def start(self) -> Barycenter:
        n, m = self.cost.shape
        nothing = Plan(np.full(n, -np.inf), np.full(m, -np.inf))
        return Barycenter(np.zeros(m), [nothing] * len(self.rows))

    def objective(self, point: Barycenter) -> float:
        return float(self.weights @ [part.objective(plan) for part, plan in self._parts(point)])

    def residuals(self, point: Barycenter) -> Residuals:
        """Each plan must end in x, and the mean of their g, the slope by x, must vanish."""
        primal = np.max([part.residuals(plan).primal for part, plan in self._parts(point)])
        g = np.array([plan.g[self._open] for plan in point.plans])
        slope = np.abs(self.weights @ g) / (self.reg + self.weights @ np.abs(g))
        return Residuals(float(primal), float(np.nan_to_num(slope, nan=1.0).max(initial=0.0)), 0.0)

    def accepts(self, proof: Certificate[Barycenter], tol: float) -> bool:
        return LinearProblem(self.program()).accepts(Certificate(proof.status, proof.ray), tol)

    def _parts(self, point: Barycenter) -> list[tuple[TransportProblem, Plan]]:
        """The latest are kept, since each remembers the pass that found its plan's totals."""
        if self._latest is None or self._latest[0] is not point:
            data = point.x, self.cost, self.reg, self.has_bans
            self._latest = point, [TransportProblem(row, *data) for row in self.rows]
        return list(zip(self._latest[1], point.plans, strict=True))
