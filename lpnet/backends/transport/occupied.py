"""Balanced transport without its empty bins, and the way back."""

import numpy as np

from lpnet.backends.transport.multiscale import Level
from lpnet.backends.transport.problem import MARGIN, Plan, TransportProblem
from lpnet.core.arrays import Floats, Indices
from lpnet.costs.cost import (
    Pairs,
    c_transform,
    column_c_transform,
    columns_reached,
    finite,
    part,
    rows_reaching,
)


class Occupied:
    """A problem on some of its bins, which hold all but a negligible mass, and the way back."""

    def __init__(self, problem: TransportProblem, rows: Indices, columns: Indices) -> None:
        self._problem, self._rows, self._columns = problem, rows, columns
        self.level = Level(problem.a[rows], problem.b[columns], part(problem.cost, rows, columns))
        self._all_occupied = self.level.cost is problem.cost

    def without_stranded_bins(self) -> "Occupied":
        """Bins too light for a certificate count as empty if forbidden pairs cut them off from
        all heavier ones. Under `reg` no finite potential would fit them."""
        a, b, cost = self.level[:3]
        rows, columns = a > MARGIN * a.sum(), b > MARGIN * a.sum()
        rows, columns = (
            rows if rows.all() else rows | rows_reaching(cost, columns),
            columns if columns.all() else columns | columns_reached(cost, np.flatnonzero(rows)),
        )
        if rows.all() and columns.all():
            return self
        return Occupied(self._problem, self._rows[rows], self._columns[columns])

    def reduce(self, plan: Plan) -> Plan | None:
        """An earlier plan as a start, unless its potentials say nothing of some occupied bin."""
        f, g, sparse = plan.f[self._rows], plan.g[self._columns], plan.sparse
        if not (np.isfinite(f).all() and np.isfinite(g).all() and (f.any() or g.any())):
            return None
        if sparse is not None and not self._all_occupied:
            kept = np.isin(sparse.rows, self._rows) & np.isin(sparse.columns, self._columns)
            rows = np.searchsorted(self._rows, sparse.rows[kept])
            columns = np.searchsorted(self._columns, sparse.columns[kept])
            sparse = Pairs(rows, columns, sparse.values[kept])
        return Plan(f, g, sparse)

    def restore(self, plan: Plan) -> Plan:
        """An empty bin's potential is −inf under `reg`, and else the greatest that is feasible."""
        if self._all_occupied:
            return plan
        cost, (n, m) = self._problem.cost, self._problem.cost.shape
        f, g = np.full(n, -np.inf), np.full(m, -np.inf)
        f[self._rows], g[self._columns] = plan.f, plan.g
        sparse = plan.sparse and plan.sparse.renumbered(self._rows, self._columns)
        if self._problem.reg:
            return Plan(f, g, sparse)
        rows, columns = np.flatnonzero(self._problem.a == 0), np.flatnonzero(self._problem.b == 0)
        everyone = np.arange(n)
        if cost.stored:  # a pass over all of it is cheaper than a copy of a part
            f[rows] = finite(c_transform(cost, g)[rows]) if len(rows) else 0.0
            if len(columns):
                g[columns] = finite(column_c_transform(cost, everyone, f, 0.0)[columns])
        elif not (plan.f.any() or plan.g.any()):  # such a cost is never negative
            f[rows], g[columns] = 0.0, 0.0
        else:
            f[rows] = c_transform(cost.restricted(rows, self._columns), plan.g)
            g[columns] = column_c_transform(cost.restricted(everyone, columns), everyone, f, 0.0)
        # Rounded down, a huge potential still lies below C − f.
        huge = columns[np.abs(g[columns]) > 1e3 * plan.size()]
        g[huge] -= 1e-15 * np.abs(g[huge])
        return Plan(f, g, sparse)

    def restore_ray(self, ray: Floats) -> Floats:
        """An empty target takes nothing, so it may always join those of the certificate."""
        n, m = self._problem.cost.shape
        restored = np.concatenate((np.zeros(n), np.full(m, -1.0)))
        restored[np.concatenate((self._rows, n + self._columns))] = ray
        return restored
