"""A transport problem without its empty bins, and the way back."""

import numpy as np

from lpnet.backends.transport.levels import Level
from lpnet.backends.transport.problem import MARGIN, Plan, TransportProblem
from lpnet.core.arrays import Floats, Indices
from lpnet.costs.scans import (
    Pairs,
    column_potentials,
    columns_reached,
    finite,
    minima,
    rows_reaching,
)


class Occupied:
    def __init__(
        self, problem: TransportProblem, bins: tuple[Indices, Indices] | None = None
    ) -> None:
        self._problem, cost = problem, problem.cost
        self._rows, self._columns = bins or (np.flatnonzero(problem.a), np.flatnonzero(problem.b))
        self._whole = (len(self._rows), len(self._columns)) == cost.shape
        if not self._whole:
            cost = cost.restricted(self._rows, self._columns)
        self.level = Level(problem.a[self._rows], problem.b[self._columns], cost)

    def without_stranded_dust(self) -> "Occupied":
        """Bins too light for a proof of infeasibility count as empty if bans cut them off from
        all heavier ones. Under `reg` no finite potential would fit them."""
        a, b, cost = self.level[:3]
        rows, columns = a > MARGIN * a.sum(), b > MARGIN * a.sum()
        rows, columns = (
            rows if rows.all() else rows | rows_reaching(cost, columns),
            columns if columns.all() else columns | columns_reached(cost, np.flatnonzero(rows)),
        )
        if rows.all() and columns.all():
            return self
        return Occupied(self._problem, (self._rows[rows], self._columns[columns]))

    def reduce(self, plan: Plan) -> Plan | None:
        """An earlier plan as a start, unless its potentials say nothing of some occupied bin."""
        f, g, moves = plan.f[self._rows], plan.g[self._columns], plan.moves
        if not (np.isfinite(f).all() and np.isfinite(g).all() and (f.any() or g.any())):
            return None
        if moves is not None and not self._whole:
            kept = (self._problem.a[moves.rows] > 0) & (self._problem.b[moves.columns] > 0)
            rows = np.searchsorted(self._rows, moves.rows[kept])
            columns = np.searchsorted(self._columns, moves.columns[kept])
            moves = Pairs(rows, columns, moves.values[kept])
        return Plan(f, g, moves)

    def restore(self, plan: Plan) -> Plan:
        """An empty bin's potential is −inf under `reg`, and else the greatest that is feasible."""
        if self._whole:
            return plan
        cost, (n, m) = self._problem.cost, self._problem.cost.shape
        f, g = np.full(n, -np.inf), np.full(m, -np.inf)
        f[self._rows], g[self._columns] = plan.f, plan.g
        moves = plan.moves
        if moves is not None:
            moves = Pairs(self._rows[moves.rows], self._columns[moves.columns], moves.values)
        if self._problem.reg:
            return Plan(f, g, moves)
        rows, columns = np.flatnonzero(self._problem.a == 0), np.flatnonzero(self._problem.b == 0)
        everyone = np.arange(n)
        if cost.stored:  # a pass over all of it is cheaper than a copy of a part
            f[rows] = finite(minima(cost, g)[rows]) if len(rows) else 0.0
            if len(columns):
                g[columns] = finite(column_potentials(cost, everyone, f, 0.0)[columns])
        elif not (plan.f.any() or plan.g.any()):  # no distance is below zero
            f[rows], g[columns] = 0.0, 0.0
        else:
            f[rows] = minima(cost.restricted(rows, self._columns), plan.g)
            g[columns] = column_potentials(cost.restricted(everyone, columns), everyone, f, 0.0)
        return Plan(f, g, moves)

    def restore_ray(self, ray: Floats) -> Floats:
        """An empty target takes nothing, so it may always join the targets of the proof."""
        n, m = self._problem.cost.shape
        restored = np.concatenate((np.zeros(n), np.full(m, -1.0)))
        restored[np.concatenate((self._rows, n + self._columns))] = ray
        return restored
