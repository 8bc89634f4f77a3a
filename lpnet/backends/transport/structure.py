"""Find a transport problem in a linear program, and take its plan back to that program."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from lpnet.backends.flow.method import network_steps
from lpnet.backends.flow.network import row_signs, with_ground
from lpnet.backends.lp.problem import LinearProblem
from lpnet.backends.transport.problem import Plan, TransportProblem, lifted
from lpnet.backends.transport.solve import Names, choose_method, transport_steps
from lpnet.core.arrays import Floats, Indices, Mask, sums_by
from lpnet.core.jit import kernel
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Certificate, Handover, Step, Steps
from lpnet.core.settings import Settings
from lpnet.core.status import Status
from lpnet.costs.cost import Cost, column_c_transform
from lpnet.costs.matrices import DenseCost, SparseCost

_SAME_TOTAL = 1e-15  # totals this near may be those of the same masses, in another order
_UNDERFLOW = 800.0  # exp(−800) is zero
_SWEEPS = 400  # of Sinkhorn's, to fit the light bins, before the solve counts as stalled


class Embedded:
    """Each row fixes a multiple of a plain sum, and each variable is in one source's and one
    target's. A variable is non-negative, or fixed at zero to forbid its pair."""

    def __init__(self, lp: LinearProgram, scale: Floats, source: Mask, ends: Indices) -> None:
        self._lp, self._scale, self._source, self._ends = lp, scale, source, ends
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

    def method(self, settings: Settings, warm: Point | None) -> tuple[Names, Steps[Point]]:
        """The names of what will run, and its steps."""
        names = choose_method(replace(settings, reg=self._lp.reg or None))
        return names, self._steps(names, settings.tol, warm)

    def _steps(self, names: Names, tol: float, warm: Point | None) -> Steps[Point]:
        lp, n = self._lp, self._n
        masses = (lp.row_lower / self._scale)[self._rows]
        a, b = masses[:n], masses[n:]
        held, taken = a.sum(), b.sum()
        if held != taken:  # a certificate that holds ends the solve, or only rounding parts them
            ray = self._by_row(np.repeat((1.0, -1.0), (n, self._m)) * np.sign(held - taken))
            yield Step(1.0, iterations=0, certificate=Certificate(Status.INFEASIBLE, ray))
        if abs(held - taken) > _SAME_TOTAL * held:
            b = b * (held / taken)
        cost = self._cost()
        problem = TransportProblem(a, b, cost, lp.reg, cost.entries < n * self._m)
        steps = transport_steps(problem, names, tol, warm and self._reduce(warm))
        refused = None
        for step in lifted(steps, partial(self._restore, cost=cost), self._by_row):
            step.objective = lp.sense * (step.objective + lp.offset)
            yield step
            refused = step if step.converged else refused
        # Transport measures errors against the total mass, but a program's test holds each row to
        # its own size. A plan that was refused may only have neglected its lightest bins.
        if refused is None or refused.point is None:
            return None
        point = refused.point()
        if not lp.reg:
            yield replace(refused, point=partial(self._topped_up, point, np.append(a, b), tol))
            yield from self._as_flow(tol)
            return None
        f, g, _ = self._reduce(point)
        flipped = cost.transposed()
        yield Handover.to("entropic", "sinkhorn")
        for _ in range(_SWEEPS):
            g = _fitted(cost, f, a, b, lp.reg)
            f = _fitted(flipped, g, b, a, lp.reg)
            yield replace(refused, iterations=1, point=partial(self._restore, Plan(f, g), cost))
        return None

    def _as_flow(self, tol: float) -> Steps[Point]:
        """The slower method for any flow, which corrects light bins in units of their own."""
        lp, sign = self._lp, np.where(self._source, 1.0, -1.0)
        first, second = self._ends.T.astype(np.int64)
        tail = np.where(self._source[first], first, second)
        network = with_ground(lp, tail, first + second - tail, sign * self._scale)
        return network_steps(network, LinearProblem(lp), tol)

    def _topped_up(self, point: Point, masses: Floats, tol: float) -> Point:
        """Light bins get the mass that the simplex rounded away, at the expense of heavy ones."""
        x, ends = point.x[self._open], (self._pairs[0], self._n + self._pairs[1])
        for end in ends:
            sums = sums_by(end, x, len(masses))
            x *= np.divide(masses, sums, out=np.ones(len(sums)), where=sums > masses)[end]
        room = np.maximum(masses - sum(sums_by(end, x, len(masses)) for end in ends), 0.0)
        heaviest = min(masses[: self._n].max(), masses[self._n :].max())
        room[masses >= min(10 * room.sum() / tol, heaviest / 2)] = np.inf
        least = np.minimum(room[ends[0]], room[ends[1]])
        usable = np.flatnonzero((least > 0) & (least < np.inf))
        potentials = (point.y * self._scale)[self._rows]
        reduced = self._lp.c[self._open] - potentials[ends[0]] - potentials[ends[1]]
        _fill(usable[np.argsort(reduced[usable], kind="stable")], *ends, room, x)
        return Point(sums_by(self._open, x, len(point.x)), point.y)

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
        if plan.sparse is not None:
            found = np.searchsorted(self._keys, plan.sparse.rows * self._m + plan.sparse.columns)
            np.add.at(x, self._open[self._order[found]], plan.sparse.values)
        else:
            exponent = plan.f[self._pairs[0]] + plan.g[self._pairs[1]] - lp.c[self._open]
            x[self._open] = np.exp(exponent / lp.reg)
        # An empty bin's multiplier is −inf. One at which its pairs underflow does as well.
        empty = potentials == -np.inf
        if empty.any():
            others = np.abs(potentials[~empty]).max(initial=0.0)
            potentials[empty] = -(2 * (others + cost.largest()) + _UNDERFLOW * lp.reg)
        return Point(x, self._by_row(potentials))


def _fitted(cost: Cost, f: Floats, a: Floats, b: Floats, reg: float) -> Floats:
    """Half a Sinkhorn step: the g that makes each column add up to b, however light it is."""
    rows = np.flatnonzero(a)
    g = column_c_transform(cost, rows, f[rows], reg) + reg * np.log(b)
    return np.where(np.isfinite(g), g, -np.inf)


@kernel
def _fill(order: Indices, sources: Indices, targets: Indices, room: Floats, x: Floats) -> None:
    """Each pair in turn takes as much as both its ends have room for."""
    for k in order:
        moved = min(room[sources[k]], room[targets[k]])
        x[k] += moved
        room[sources[k]] -= moved
        room[targets[k]] -= moved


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
    ends = A.indices.reshape(n, 2)
    if (sign := row_signs(ends[:, 0], ends[:, 1], np.ones(n, bool), m)) is None:
        return None
    found = Embedded(lp, scale, sign > 0, ends)
    return found if found.distinct else None
