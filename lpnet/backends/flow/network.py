"""A linear program as a flow network, and as the driver's `Problem`.

Each row is a node and each column an arc. One more node, the ground, is the missing end of the
arcs that have only one.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from lpnet.backends.lp.problem import LinearProblem
from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.jit import kernel, ordered_subroutine, scalar_loop
from lpnet.core.products import Unsigned, compressed
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Certificate
from lpnet.core.status import Residuals, Status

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
        return all(map(_is_whole, (self.supply, self.lower, self.upper)))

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


def _is_whole(values: Floats) -> bool:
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


class FlowProblem(LinearProblem):
    """Whole numbers carry no rounding, so a cut that is short by one unit proves as much as any."""

    def residuals(self, point: Point) -> Residuals:
        """An error of zero is zero in any units, which take several passes to find."""
        A = self.program.A
        if isinstance(A, sp.csc_array):
            activity = np.zeros(len(point.y))
            if _is_exact(*compressed(A), *self._data, *point, activity):
                return Residuals(0.0, 0.0, 0.0)
        return super().residuals(point)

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


@kernel
def _is_exact(
    start: Unsigned,
    index: Unsigned,
    value: Floats,
    c: Floats,
    lower: Floats,
    upper: Floats,
    row_lower: Floats,
    row_upper: Floats,
    x: Floats,
    y: Floats,
    activity: Floats,
) -> bool:
    """Whether the point meets every condition for an optimum with no error at all."""
    exact, paid = True, 0.0
    for j in range(len(x)):
        priced = 0.0
        for k in range(start[j], start[j + 1]):
            scalar_loop()
            priced += value[k] * y[index[k]]
            if x[j] != 0.0:
                activity[index[k]] += value[k] * x[j]
        exact &= _complementary(x[j], lower[j], upper[j], c[j] - priced)
        paid += abs(c[j] * x[j])
    for i in range(len(y)):
        scalar_loop()
        exact &= _complementary(activity[i], row_lower[i], row_upper[i], y[i])
    return exact and paid < np.inf


@ordered_subroutine
def _complementary(value: float, lower: float, upper: float, multiplier: float) -> bool:
    """Within the bounds, and on the one to which the multiplier's sign points."""
    above = (value == lower) | ((value > lower) & (multiplier <= 0.0))
    below = (value == upper) | ((value < upper) & (multiplier >= 0.0))
    return above & below & (abs(value) + abs(multiplier) < np.inf)


def _proves_exactly(lp: LinearProgram, y: Floats) -> bool:
    combined = lp.A.T @ y
    rows, columns = y != 0, combined != 0
    factors = np.concatenate((y[rows], -combined[columns]))
    demanded = np.where(y > 0, lp.row_lower, lp.row_upper)[rows]
    bounds = np.concatenate((demanded, np.where(combined > 0, lp.upper, lp.lower)[columns]))
    terms = factors * bounds
    return (
        _is_whole(np.append(factors, bounds))
        and adds_exactly(_SPARE_DIGITS * np.abs(terms).sum(keepdims=True))
        and bool(terms.sum() > 0)
    )
