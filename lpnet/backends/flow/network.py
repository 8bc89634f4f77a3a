"""A linear program as a flow network.

Each row is a node and each column an arc. One more node, the ground, is the missing end of the
arcs that have only one.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.jit import kernel, scalar_loop
from lpnet.core.products import Unsigned, compressed
from lpnet.core.program import LinearProgram, Point

_WHOLE_UP_TO = 2.0**53  # floats hold every whole number below it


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
        return all(map(is_whole, (self.supply, self.lower, self.upper)))

    def excess(self, flow: Floats) -> tuple[Floats, Floats]:
        """What each node has yet to send, and the size of the terms that make that up."""
        excess, size = self.supply.copy(), np.abs(self.supply)
        send(self.tail, self.head, flow, excess, size)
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


@kernel
def send(tail: Indices, head: Indices, flow: Floats, excess: Floats, size: Floats) -> None:
    """Move each flow from its tail's excess to its head's, and add it to the size of both."""
    for arc in range(len(flow)):
        if flow[arc] != 0.0 and tail[arc] != head[arc]:
            u, v, amount = tail[arc], head[arc], flow[arc]
            excess[u] -= amount
            excess[v] += amount
            size[u] += abs(amount)
            size[v] += abs(amount)


def is_whole(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())


def adds_exactly(size: Floats) -> bool:
    """Whether floats can hold every sum of whole numbers whose magnitudes add up to `size`."""
    return bool(size.max(initial=0.0) < _WHOLE_UP_TO)


def with_ground(lp: LinearProgram, tail: Indices, head: Indices, scale: Floats) -> FlowNetwork:
    """The network of a program whose column j leads from node tail[j] to node head[j]."""
    one, other = lp.row_lower / scale, lp.row_upper / scale
    low, high = np.minimum(one, other), np.maximum(one, other)
    ranged = np.flatnonzero(low < high)
    return FlowNetwork(
        joined(tail, np.full(len(ranged), len(scale))),
        joined(head, ranged),
        joined(lp.c, np.zeros(len(ranged))),
        joined(lp.lower, low[ranged]),
        joined(lp.upper, high[ranged]),
        np.append(np.where(low < high, 0.0, low), 0.0),
        scale,
        len(tail),
    )


def joined(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """One after the other, as kernels take it. `first` is copied only if it must be."""
    return first if first.flags.carray and not len(second) else np.concatenate((first, second))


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
    (m, n), columns = lp.shape, compressed(A)
    tail, head = np.empty((2, n), np.int64)
    if _find_ends(*columns, size, tail, head):
        return with_ground(lp, tail, head, size)
    first = A.indptr[:-1][np.diff(A.indptr) == 2]
    alike = (A.data[first] > 0) == (A.data[first + 1] > 0)
    if (sign := row_signs(A.indices[first], A.indices[first + 1], alike, m)) is None:
        return None
    _find_ends(*columns, sign, tail, head)
    return with_ground(lp, tail, head, sign * size)


@kernel
def _find_ends(
    start: Unsigned, index: Unsigned, value: Floats, scale: Floats, tail: Indices, head: Indices
) -> bool:
    """An arc leaves the row whose scale has its entry's sign. False if one has two such ends."""
    ground = len(scale)
    for j in range(len(tail)):
        leaves = enters = ground
        for k in range(start[j], start[j + 1]):
            scalar_loop()
            if (value[k] > 0) == (scale[index[k]] > 0):
                leaves = index[k]
            else:
                enters = index[k]
        if start[j + 1] - start[j] == 2 and max(leaves, enters) == ground:
            return False
        tail[j], head[j] = leaves, enters
    return True
