"""Find a transport problem in a linear program, and take its plan back to that program."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lpnet.backends.transport.problem import Plan, TransportProblem
from lpnet.backends.transport.solve import transport_steps
from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Proof, Step, Steps, restored
from lpnet.core.status import Status
from lpnet.costs.matrices import DenseCost, SparseCost
from lpnet.costs.tiles import Cost

_UNDERFLOW = 800.0


class Embedded:
    """Each row fixes a multiple of a plain sum, and each variable is in one source's and one
    target's. A variable is non-negative, or fixed at zero to ban its pair."""

    def __init__(self, lp: LinearProgram, scale: Floats, source: Mask, ends: Indices) -> None:
        self._lp, self._scale = lp, scale
        self._rows = np.concatenate((np.flatnonzero(source), np.flatnonzero(~source)))
        self._n = n = int(np.count_nonzero(source))
        self._m = m = len(source) - n
        number = np.empty(n + m, np.int64)
        number[self._rows] = np.arange(n + m)
        self._open = np.flatnonzero(lp.upper > 0)
        first, second = number[ends[self._open].T]
        self._pairs = np.minimum(first, second), np.maximum(first, second) - n
        keys = self._pairs[0] * m + self._pairs[1]
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]
        self.distinct = bool(np.all(np.diff(self._keys)))

    def steps(self, backend: str, method: str, tol: float, warm: Point | None) -> Steps[Point]:
        lp, n = self._lp, self._n
        masses = (lp.row_lower / self._scale)[self._rows]
        a, b = masses[:n], masses[n:]
        held, taken = a.sum(), b.sum()
        if held != taken:  # a proof that holds ends the solve; otherwise only rounding parts them
            ray = np.where(np.arange(len(masses)) < n, 1.0, -1.0) * np.sign(held - taken)
            yield Step(1.0, iterations=0, proof=Proof(Status.INFEASIBLE, self._by_row(ray)))
            b = b * (held / taken)
        cost = self._cost()
        problem = TransportProblem(a, b, cost, lp.reg, cost.entries < n * self._m)
        steps = transport_steps(problem, backend, method, tol, warm and self._reduce(warm))
        for step in restored(steps, lambda plan: self._restore(plan, cost)):
            if step.proof is not None:
                step.proof = replace(step.proof, ray=self._by_row(step.proof.ray))
            step.objective = lp.sense * (step.objective + lp.offset)
            yield step
        return None

    def _cost(self) -> Cost:
        costs, shape = self._lp.c[self._open], (self._n, self._m)
        if len(costs) == self._n * self._m:
            return DenseCost(costs[self._order].reshape(shape))
        return SparseCost(sp.csr_array((costs, self._pairs), shape=shape))

    def _by_row(self, per_bin: Floats) -> Floats:
        y = np.empty(len(per_bin))
        y[self._rows] = per_bin
        return y / self._scale + 0.0

    def _reduce(self, point: Point) -> Plan:
        potentials = (point.y * self._scale)[self._rows]
        return Plan(potentials[: self._n], potentials[self._n :])

    def _restore(self, plan: Plan, cost: Cost) -> Point:
        lp, x, potentials = self._lp, np.zeros(len(self._lp.c)), np.concatenate(plan[:2])
        if plan.moves is not None:
            found = np.searchsorted(self._keys, plan.moves.rows * self._m + plan.moves.columns)
            x[self._open[self._order[found]]] = plan.moves.values
        else:
            exponent = plan.f[self._pairs[0]] + plan.g[self._pairs[1]] - lp.c[self._open]
            x[self._open] = np.exp(exponent / lp.reg)
            # An empty bin's multiplier is −inf. One at which its pairs underflow does as well.
            empty = potentials == -np.inf
            if empty.any():
                others = np.abs(potentials[~empty]).max(initial=0.0)
                potentials[empty] = -(others + cost.largest() + _UNDERFLOW * lp.reg)
        return Point(x, self._by_row(potentials))


def find_transport(lp: LinearProgram, A: sp.csc_array) -> Embedded | None:
    """`A` is the program's matrix, with two entries in each column."""
    m, n = lp.shape
    scale = np.zeros(m)
    scale[A.indices] = A.data
    plain = (lp.lower == 0) & ((lp.upper == np.inf) | (lp.upper == 0))
    if lp.entropy_free is not None or not plain.all() or not scale.all():
        return None
    if not np.array_equal(A.data, scale[A.indices]) or (lp.row_lower / scale).min() < 0:
        return None
    # The rows split into sources and targets if no row is linked to its own twin in the graph
    # that joins each row to the twins of its neighbours.
    ends = A.indices.reshape(n, 2)
    links = np.concatenate((ends[:, 0], ends[:, 1])), m + np.concatenate((ends[:, 1], ends[:, 0]))
    graph = sp.coo_array((np.ones(2 * n), links), shape=(2 * m, 2 * m))
    part = connected_components(graph, directed=False)[1]
    if (part[:m] == part[m:]).any():
        return None
    found = Embedded(lp, scale, part[:m] < part[m:], ends)
    return found if found.distinct else None
