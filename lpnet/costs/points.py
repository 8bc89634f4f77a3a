"""Costs between points, computed when they are needed. In low dimension most never are.

The columns are grouped into leaves of nearby points. Over a leaf with centre c, g lies below a
fitted plane κ + s·(y − c), and a convex cost lies above its tangent plane at c. The difference
of the two planes bounds C − g from below, with an error of second order in the leaf's size.
A concave power of a metric lies above its chord, which gives such a plane too.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel
from lpnet.core.limits import checkpoint
from lpnet.core.stored import stored
from lpnet.costs.cost import Tile, sample_pairs
from lpnet.costs.metrics import (
    METRICS,
    SquaredEuclidean,
    all_costs,
    from_products,
    nearby_costs,
    paired,
    raise_to,
)

_TILE_ENTRIES = 1 << 17  # a tile of this size stays in the cache
_LOW_DIMENSION = 5  # above it, the leaves' bounds rule out too little to pay for themselves
_GEMM_DIMENSION = 12  # from here on a matrix product repays its extra pass
_CENTRED_BY = 64  # points, whose median is the origin for a matrix product; far ones do not move it
_BOXED = 32  # a cluster's width is judged from about twice this many of its points


Faults: TypeAlias = tuple[tuple[Indices, str], ...]
"""The points of one side that cannot be measured, in groups, with what is wrong with each."""


@stored
class _Leaves(NamedTuple):
    order: Indices  # padded with its last entry to whole leaves
    points: Floats  # by axis, in that order
    centre: Floats  # by axis, then by leaf
    radius: Floats
    spread: Floats  # by leaf, point and axis: y − c
    fit: Floats  # by leaf, axis and point: from g to the slope s


@stored
class PointCost:
    """A metric between x and y, to a power. Those are the metric's `embedded` coordinates."""

    stored = False
    power = 1.0
    # What the user gave, for each side. A part of the cost does not keep these.
    given: tuple[Floats, Floats] | None = None  # the points, if x and y are other coordinates
    vectors = False, False  # whether they came as a vector
    coordinates: Any = None  # the pandas labels of their columns
    padding: tuple[Faults, Faults] = (), ()

    def __init__(self, x: Floats, y: Floats, metric: str, power: float = 1.0) -> None:
        self.x, self.y, self.metric, self.power = x, y, metric, power
        self.shape = len(x), len(y)
        self.entries = len(x) * len(y)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(number := state["metric"], int):  # in pickles of format 1
            self.metric = ("sqeuclidean", "euclidean", "cityblock")[number]

    @property
    def convex(self) -> bool:
        """Whether the cost is a convex function of x − y."""
        squared = self.metric in ("sqeuclidean", "cosine")
        return self.metric != "haversine" and self.power >= (0.5 if squared else 1.0)

    def largest(self) -> float:
        return self._largest

    @cached_property
    def _largest(self) -> float:
        metric = METRICS[self.metric]
        extent = float(np.ptp(np.concatenate((self.x, self.y)), axis=0).sum())
        return float(metric.arc(metric.finish(metric.accumulate(0.0, extent))) ** self.power)

    def sample(self) -> Floats:
        return self.at(*sample_pairs(*self.shape))

    def at(self, rows: Indices, columns: Indices) -> Floats:
        costs = np.empty(len(rows))
        paired(self.x[rows], self.y[columns], METRICS[self.metric], costs)
        return self._raised(costs)

    def _raised(self, costs: Floats) -> Floats:
        if self.power != 1.0:
            raise_to(costs.ravel(), 0, costs.size, self.power)
        return costs

    def restricted(self, rows: Indices, columns: Indices) -> "PointCost":
        x = self.x[rows]
        return self._between(x, x if self.y is self.x and columns is rows else self.y[columns])

    def transposed(self) -> "PointCost":
        return self._between(self.y, self.x)

    def _between(self, x: Floats, y: Floats) -> "PointCost":
        return PointCost(x, y, self.metric, self.power)

    def features(self) -> tuple[Floats, Floats]:
        return self.x, self.y

    def tiles(self, begin: int, end: int, g: Floats, width: float) -> Iterator[Tile]:
        m, dimension = self.y.shape
        selective = dimension <= _LOW_DIMENSION and m > 512 and width < 0.05 * self.largest()
        if selective and np.isfinite(g).all():
            return self._nearby(begin, end, g, width)
        return self._blocks(begin, end)

    def _blocks(self, begin: int, end: int) -> Iterator[Tile]:
        (m, dimension), metric = self.y.shape, METRICS[self.metric]
        least = min(max(dimension, 8), 64)  # rows, which share one reading of the targets
        buffer = np.empty((max(min(_TILE_ENTRIES // max(m, 1), end - begin), least), m))
        for first in range(begin, end, len(buffer)):
            checkpoint()
            x = self.x[first : min(first + len(buffer), end)]
            block = buffer[: len(x)]
            if dimension >= _GEMM_DIMENSION and isinstance(metric, SquaredEuclidean):
                middle, targets, norms = self._centred_by_axis
                sources = x - middle
                np.matmul(sources, targets, out=block)
                from_products(x, self.y, _squared_norms(sources), norms, metric, block)
            else:
                all_costs(x, self._by_axis, metric, block.ravel())
            yield Tile.of_block(first, self._raised(block))

    def _nearby(self, begin: int, end: int, g: Floats, width: float) -> Iterator[Tile]:
        leaves, m = self._leaves, len(g)
        g = g[leaves.order]
        by_leaf = g.reshape(len(leaves.fit), -1)
        slope = np.einsum("lap,lp->al", leaves.fit, by_leaf - by_leaf[:, :1], order="C")
        top = (by_leaf - np.einsum("lpa,al->lp", leaves.spread, slope)).max(axis=1)
        top += 1e-12 * (np.abs(by_leaf).max(axis=1) + (np.abs(slope) * leaves.radius).sum(axis=0))
        values, columns = np.empty(_TILE_ENTRIES + m), np.empty(_TILE_ENTRIES + m, np.int64)
        start, work = np.zeros(end - begin + 1, np.int64), np.empty((5, len(top)))
        power = None if self.power == 1.0 else self.power
        while begin < end:
            checkpoint()
            rows = nearby_costs(
                self.x[begin:end], leaves.points, leaves.order[:m], g, leaves.centre, leaves.radius,
                slope, top, METRICS[self.metric], power, width, start, values, columns, work,
            )  # fmt: skip
            size = start[rows]
            yield Tile(begin, start[: rows + 1], start[:rows], values[:size], columns[:size])
            begin += rows

    @cached_property
    def _by_axis(self) -> Floats:
        return np.array(self.y.T, order="C")

    @cached_property
    def _centred_by_axis(self) -> tuple[Floats, Floats, Floats]:
        some = np.sort(self.y[:: 1 + len(self.y) // _CENTRED_BY], axis=0)
        middle = some[len(some) // 2].copy()
        centred = np.subtract(self.y.T, middle[:, None], order="C")
        return middle, centred, _squared_norms(centred.T)

    @cached_property
    def _leaves(self) -> _Leaves:
        m, dimension = self.y.shape
        size = max(32, 1 << round(math.log2(m) / 2 - 2))  # balances bounds against evaluations
        order = np.pad(clustered_order(self.y), (0, -m % size), mode="edge")
        points = self.y[order].reshape(-1, size, dimension)
        low, high = points.min(axis=1), points.max(axis=1)
        centre = (low + high) / 2
        fit = np.linalg.pinv(points - points.mean(axis=1, keepdims=True), 1e-3)
        fit -= fit.mean(axis=2, keepdims=True)
        radius = np.maximum(high - centre, centre - low) * (1 + 1e-12)  # with room for rounding
        by_axis = [np.array(a.T, order="C") for a in (self.y[order], centre, radius)]
        return _Leaves(order, by_axis[0], by_axis[1], by_axis[2], points - centre[:, None], fit)


def _squared_norms(points: Floats) -> Floats:
    return np.einsum("pa,pa->p", points, points)


def clustered_order(points: Floats) -> Indices:
    """An order in which every aligned run of 2ᵏ points is a compact cluster.

    These are the leaves of a k-d tree that halves each run across its widest coordinate.
    """
    order = np.arange(len(points))
    _split(np.array(points, order="C"), order, np.empty(len(order)), np.empty((2, points.shape[1])))
    return order


@kernel
def _split(points: Floats, order: Indices, keys: Floats, box: Floats) -> None:
    n, dimension = points.shape
    half = 1
    while 2 * half < n:
        half *= 2
    while half >= 2:
        for begin in range(0, n - half, 2 * half):
            end = min(begin + 2 * half, n)
            for axis in range(dimension):
                box[0, axis], box[1, axis] = np.inf, -np.inf
            for k in range(begin, end, 1 + half // _BOXED):
                for axis in range(dimension):
                    value = points[order[k], axis]
                    box[0, axis] = value if value < box[0, axis] else box[0, axis]
                    box[1, axis] = value if value > box[1, axis] else box[1, axis]
            widest = 0
            for axis in range(dimension):
                if box[1, axis] - box[0, axis] > box[1, widest] - box[0, widest]:
                    widest = axis
            for k in range(begin, end):
                keys[k] = points[order[k], widest]
            # Hoare's selection puts the `half` smallest keys first.
            low, high = begin, end - 1
            while low < high:
                pivot, left, right = keys[begin + half], low, high
                while left <= right:
                    while keys[left] < pivot:
                        left += 1
                    while keys[right] > pivot:
                        right -= 1
                    if left <= right:
                        keys[left], keys[right] = keys[right], keys[left]
                        order[left], order[right] = order[right], order[left]
                        left, right = left + 1, right - 1
                if right < begin + half:
                    low = left
                if left > begin + half:
                    high = right
        half //= 2


@stored
class GridCost(PointCost):
    """Between some of the pixels, given by their coordinates, of a grid of shape `grid`."""

    def __init__(self, x: Floats, y: Floats, grid: tuple[int, ...]) -> None:
        super().__init__(x, y, "sqeuclidean")
        self.grid = grid

    def _between(self, x: Floats, y: Floats) -> "GridCost":
        return GridCost(x, y, self.grid)

    @property
    def separable_entries(self) -> int:
        """The exponentials in one product with a `SeparableKernel`."""
        return 2 * int(np.prod(self.grid)) * sum(self.grid)
