"""A linear program as a flow network, and as the driver's `Problem`.

Each row is a node and each column an arc. One more node, the ground, is the missing end of the
arcs that have only one.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.arrays import Floats, Indices, Mask, sums_by
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Certificate
from lpnet.core.status import Status

_WHOLE_UP_TO = 2.0**53  # floats hold every whole number below it
_SPARE_DIGITS = 32.0  # nearer to 2⁵³ than this, a float may be whole by rounding alone


class FlowNetwork(NamedTuple):
    """Each node's outflow less its inflow is its supply. The last, the ground, takes the rest.

    The program's columns come first. Each inequality then has an arc from the ground, which
    carries the row's value.

    Row i is scale[i] times node i's outflow less its inflow.
    """

    tail: Indices
    head: Indices
    cost: Floats
    lower: Floats
    upper: Floats
    supply: Floats
    scale: Floats
    columns: int

    @property
    def ground(self) -> int:
        return len(self.scale)

    @property
    def whole(self) -> bool:
        """Whether all supplies and bounds are whole numbers, and so the flows at any vertex."""
        return all(np.array_equal(v, np.rint(v)) for v in (self.supply, self.lower, self.upper))

    def excess(self, flow: Floats) -> tuple[Floats, Floats]:
        """What each node has yet to send, and the size of the terms that make that up."""
        used, nodes = np.flatnonzero((flow != 0) & (self.tail != self.head)), len(self.supply)
        tail, head, flow = self.tail[used], self.head[used], flow[used]
        excess = self.supply - sums_by(tail, flow, nodes) + sums_by(head, flow, nodes)
        size = sums_by(tail, np.abs(flow), nodes) + sums_by(head, np.abs(flow), nodes)
        size += np.abs(self.supply)
        excess[-1] = size[-1] = 0.0
        return excess, size

    def restore(self, flow: Floats, potential: Floats) -> Point:
        y, slacks = self.by_row(potential), slice(self.columns, None)
        loose = (self.lower[slacks] < flow[slacks]) & (flow[slacks] < self.upper[slacks])
        y[self.head[slacks][loose]] = 0.0
        return Point(flow[: self.columns], y)

    def reduce(self, point: Point) -> tuple[Floats, Floats]:
        """A flow within the bounds, and potentials, from a point of the program."""
        flow = np.zeros(len(self.cost))
        flow[: self.columns] = np.rint(point.x) if self.whole else point.x
        flow[self.columns :] = -self.excess(flow)[0][self.head[self.columns :]]
        return np.clip(flow, self.lower, self.upper), np.append(point.y * self.scale, 0.0)

    def by_row(self, per_node: Floats) -> Floats:
        return (per_node[:-1] - per_node[-1]) / self.scale + 0.0


def adds_exactly(size: Floats) -> bool:
    """Whether floats can hold every sum of whole numbers whose magnitudes add up to `size`."""
    return bool(size.max(initial=0.0) < _WHOLE_UP_TO)


def with_ground(lp: LinearProgram, tail: Indices, head: Indices, scale: Floats) -> FlowNetwork:
    """The network of a program whose column j leads from node tail[j] to node head[j]."""
    low, high = np.sort((lp.row_lower / scale, lp.row_upper / scale), axis=0)
    ranged = np.flatnonzero(low < high)
    return FlowNetwork(
        np.concatenate((tail, np.full(len(ranged), len(scale)))),
        np.concatenate((head, ranged)),
        np.concatenate((lp.c, np.zeros(len(ranged)))),
        np.concatenate((lp.lower, low[ranged])),
        np.concatenate((lp.upper, high[ranged])),
        np.append(np.where(low < high, 0.0, low), 0.0),
        scale,
        len(tail),
    )


def row_signs(one: Indices, other: Indices, alike: Mask, m: int) -> Floats | None:
    """A sign for each of m rows that gives each column's two entries opposite signs, if any do.

    Column j has entries in the rows one[j] and other[j], whose signs may be `alike`.
    """
    if not alike.any():
        return np.ones(m)
    # Node m + i stands for row i flipped. A column ties together the choices that give it
    # opposite signs, and no row may end up tied to its own flip.
    links = np.append(one, one + m), np.append(other + m * alike, other + m * ~alike)
    graph = sp.coo_array((np.ones(2 * len(one)), links), shape=(2 * m, 2 * m))
    part = connected_components(graph, directed=False)[1]
    return None if (part[:m] == part[m:]).any() else np.sign(part[m:] - part[:m]) * 1.0


def find_network(lp: LinearProgram, A: sp.csc_array, size: Floats) -> FlowNetwork | None:
    """`A` has at most two entries per column, and those of row i have the magnitude size[i]."""
    (m, n), counts, positive = lp.shape, np.diff(A.indptr), A.data > 0
    first = A.indptr[:-1][counts == 2]
    alike = positive[first] == positive[first + 1]
    if (sign := row_signs(A.indices[first], A.indices[first + 1], alike, m)) is None:
        return None
    ends = np.full((2, n), m)
    arrives = positive != (sign > 0)[A.indices]
    ends[arrives.astype(np.int64), np.repeat(np.arange(n), counts)] = A.indices
    return with_ground(lp, ends[0], ends[1], sign * size)


class FlowProblem(LinearProblem):
    """Whole numbers carry no rounding, so a cut that is short by one unit proves as much as any."""

    def accepts(self, certificate: Certificate[Point], tol: float) -> bool:
        if super().accepts(certificate, tol):
            return True
        return certificate.status is Status.INFEASIBLE and _proves_exactly(
            self.program, certificate.ray
        )

    def doubts(self, certificate: Certificate[Point], tol: float) -> bool:
        return super().doubts(certificate, tol) and not _proves_exactly(
            self.program, certificate.ray
        )


def _proves_exactly(lp: LinearProgram, y: Floats) -> bool:
    combined = lp.A.T @ y
    rows, columns = y != 0, combined != 0
    factors = np.concatenate((y[rows], -combined[columns]))
    demanded = np.where(y > 0, lp.row_lower, lp.row_upper)[rows]
    bounds = np.concatenate((demanded, np.where(combined > 0, lp.upper, lp.lower)[columns]))
    terms = factors * bounds
    return (
        all(np.array_equal(v, np.rint(v)) for v in (factors, bounds))
        and adds_exactly(_SPARE_DIGITS * np.abs(terms).sum(keepdims=True))
        and bool(terms.sum() > 0)
    )
