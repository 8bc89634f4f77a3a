"""A linear program as a network: a node per row, an arc per column, and one node for the ground."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lpnet.core.arrays import Floats, Indices, sums_by
from lpnet.core.program import LinearProgram, Point

_WHOLE_UP_TO = 2.0**53


class Network(NamedTuple):
    """Each node's outflow less its inflow is its supply. The last, the ground, takes the rest.

    The program's columns come first. Each inequality then has an arc from the ground, which
    carries the row's value.

    Attributes:
        scale: Row i is scale[i] times node i's outflow less its inflow.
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


def with_ground(lp: LinearProgram, tail: Indices, head: Indices, scale: Floats) -> Network:
    """The network of a program whose column j leads from node tail[j] to node head[j]."""
    low, high = np.sort((lp.row_lower / scale, lp.row_upper / scale), axis=0)
    ranged = np.flatnonzero(low < high)
    return Network(
        np.concatenate((tail, np.full(len(ranged), len(scale)))),
        np.concatenate((head, ranged)),
        np.concatenate((lp.c, np.zeros(len(ranged)))),
        np.concatenate((lp.lower, low[ranged])),
        np.concatenate((lp.upper, high[ranged])),
        np.append(np.where(low < high, 0.0, low), 0.0),
        scale,
        len(tail),
    )


def find_network(lp: LinearProgram, A: sp.csc_array, size: Floats) -> Network | None:
    """`A` has at most two entries per column, and those of row i have the magnitude size[i]."""
    (m, n), counts, positive = lp.shape, np.diff(A.indptr), A.data > 0
    first = A.indptr[:-1][counts == 2]
    alike, sign = positive[first] == positive[first + 1], np.ones(m)
    if alike.any():
        # Node m + i stands for row i flipped. A column ties together the choices that give it
        # opposite signs, and no row may end up tied to its own flip.
        one, other = A.indices[first].astype(np.int64), A.indices[first + 1].astype(np.int64)
        links = np.append(one, one + m), np.append(other + m * alike, other + m * ~alike)
        graph = sp.coo_array((np.ones(2 * len(first)), links), shape=(2 * m, 2 * m))
        part = connected_components(graph, directed=False)[1]
        if (part[:m] == part[m:]).any():
            return None
        sign[part[:m] > part[m:]] = -1.0
    ends = np.full((2, n), m)
    arrives = positive != (sign > 0)[A.indices]
    ends[arrives.astype(np.int64), np.repeat(np.arange(n), counts)] = A.indices
    return with_ground(lp, ends[0], ends[1], sign * size)
