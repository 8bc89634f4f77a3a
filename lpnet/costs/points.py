"""Costs between points, computed when they are needed. In low dimension most never are.

The columns are grouped into leaves of nearby points. Over a leaf with centre c, g lies below a
fitted plane κ + s·(y − c), and a convex cost lies above its tangent plane at c. The difference
of the two planes bounds C − g from below, with an error of second order in the leaf's size.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import minimum_kernel, subroutine
from lpnet.core.limits import checkpoint
from lpnet.core.stored import stored
from lpnet.costs.clusters import clustered_order
from lpnet.costs.tiles import Tile, sample_pairs

SQUARED, EUCLIDEAN, CITYBLOCK = range(3)

_U: Any = np.uint64
_TILE_ENTRIES = 1 << 17
_LOW_DIMENSION = 5
_GEMM_DIMENSION = 12  # from here on a matrix product repays its extra pass
_CANCELLED = 1e-3  # a squared distance below this share of the squared norms is taken afresh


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
    stored = False

    def __init__(self, x: Floats, y: Floats, metric: int) -> None:
        self.x, self.y, self.metric = x, y, metric
        self.shape = len(x), len(y)
        self.entries = len(x) * len(y)

    def largest(self) -> float:
        return self._largest

    @cached_property
    def _largest(self) -> float:
        extent = float(np.ptp(np.concatenate((self.x, self.y)), axis=0).sum())
        return extent**2 if self.metric == SQUARED else extent

    def sample(self) -> Floats:
        return self.at(*sample_pairs(*self.shape))

    def at(self, rows: Indices, columns: Indices) -> Floats:
        apart = np.abs(self.x[rows] - self.y[columns])
        total = (apart if self.metric == CITYBLOCK else np.square(apart)).sum(axis=1)
        return np.sqrt(total) if self.metric == EUCLIDEAN else total

    def restricted(self, rows: Indices, columns: Indices) -> "PointCost":
        return self._between(self.x[rows], self.y[columns])

    def transposed(self) -> "PointCost":
        return self._between(self.y, self.x)

    def _between(self, x: Floats, y: Floats) -> "PointCost":
        return PointCost(x, y, self.metric)

    def features(self) -> tuple[Floats, Floats]:
        return self.x, self.y

    def tiles(self, begin: int, end: int, g: Floats, width: float) -> Iterator[Tile]:
        m, dimension = self.y.shape
        selective = dimension <= _LOW_DIMENSION and m > 512 and width < 0.05 * self.largest()
        if selective and np.isfinite(g).all():
            return self._nearby(begin, end, g, width)
        return self._blocks(begin, end)

    def _blocks(self, begin: int, end: int) -> Iterator[Tile]:
        m, dimension = self.y.shape
        least = min(max(dimension, 8), 64)  # rows, which share one reading of the targets
        buffer = np.empty((max(min(_TILE_ENTRIES // max(m, 1), end - begin), least), m))
        for first in range(begin, end, len(buffer)):
            checkpoint()
            x = self.x[first : min(first + len(buffer), end)]
            block = buffer[: len(x)]
            if dimension >= _GEMM_DIMENSION and self.metric != CITYBLOCK:
                middle, centred, norms = self._centred_by_axis
                np.matmul(x - middle, centred, out=block)
                own = np.square(x - middle).sum(axis=1)
                _from_products(x, self.y, own, norms, self.metric, block)
            else:
                _block(x, self._by_axis, self.metric, block.ravel())
            yield Tile.of_block(first, block)

    def _nearby(self, begin: int, end: int, g: Floats, width: float) -> Iterator[Tile]:
        leaves, m = self._leaves, len(g)
        g = g[leaves.order]
        by_leaf = g.reshape(len(leaves.fit), -1)
        slope = np.einsum("lap,lp->al", leaves.fit, by_leaf - by_leaf[:, :1], order="C")
        top = (by_leaf - np.einsum("lpa,al->lp", leaves.spread, slope)).max(axis=1)
        top += 1e-12 * (np.abs(by_leaf).max(axis=1) + self.largest())
        values, columns = np.empty(_TILE_ENTRIES + m), np.empty(_TILE_ENTRIES + m, np.int64)
        start, work = np.zeros(end - begin + 1, np.int64), np.empty((2, len(top)))
        while begin < end:
            checkpoint()
            rows = _search(
                self.x[begin:end], leaves.points, leaves.order[:m], g, leaves.centre, leaves.radius,
                slope, top, self.metric, width, start, values, columns, work,
            )  # fmt: skip
            size = start[rows]
            yield Tile(begin, start[: rows + 1], start[:rows], values[:size], columns[:size])
            begin += rows

    @cached_property
    def _by_axis(self) -> Floats:
        return np.array(self.y.T, order="C")

    @cached_property
    def _centred_by_axis(self) -> tuple[Floats, Floats, Floats]:
        middle = self.y.mean(axis=0)
        centred = np.array((self.y - middle).T, order="C")
        return middle, centred, np.square(centred).sum(axis=0)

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
        by_axis = [np.array(a.T, order="C") for a in (self.y[order], centre, (high - low) / 2)]
        return _Leaves(order, by_axis[0], by_axis[1], by_axis[2], points - centre[:, None], fit)


@subroutine
def _distances(
    x: Floats, i: int, points: Floats, first: int, count: int, metric: int, out: Floats, at: int
) -> None:
    """From x[i] to `count` points that are stored by axis."""
    source, target = _U(first), _U(at)
    for k in range(_U(count)):
        out[target + k] = 0.0
    for axis in range(x.shape[1]):
        own = x[i, axis]
        for k in range(_U(count)):
            apart = abs(points[axis, source + k] - own)
            out[target + k] += apart * (1.0 if metric == CITYBLOCK else apart)
    if metric == EUCLIDEAN:
        for k in range(_U(count)):
            out[target + k] = math.sqrt(out[target + k])


@minimum_kernel
def _block(x: Floats, points: Floats, metric: int, out: Floats) -> None:
    m = points.shape[1]
    for first in range(0, m, 512):  # a strip of points that stays in the cache
        for i in range(len(x)):
            _distances(x, i, points, first, min(512, m - first), metric, out, i * m + first)


@minimum_kernel
def _from_products(
    x: Floats, y: Floats, x_norms: Floats, y_norms: Floats, metric: int, block: Floats
) -> None:
    for i in range(len(x)):
        cancelled = 0
        for j in range(len(y)):
            block[i, j] = x_norms[i] + y_norms[j] - 2.0 * block[i, j]
            cancelled += block[i, j] < _CANCELLED * x_norms[i]
        for j in range(len(y) if cancelled else 0):
            if block[i, j] < _CANCELLED * x_norms[i]:
                block[i, j] = 0.0
                for axis in range(x.shape[1]):
                    block[i, j] += (x[i, axis] - y[j, axis]) ** 2
        if metric == EUCLIDEAN:
            for j in range(len(y)):
                block[i, j] = math.sqrt(block[i, j])


@minimum_kernel
def _search(
    x: Floats,
    points: Floats,
    order: Indices,
    g: Floats,
    centre: Floats,
    radius: Floats,
    slope: Floats,
    top: Floats,
    metric: int,
    width: float,
    start: Indices,
    values: Floats,
    columns: Indices,
    work: Floats,
) -> int:
    """Fill a tile with the leaves that each row cannot rule out. Returns the number of rows."""
    leaves, m = len(top), len(order)
    size, used = len(g) // leaves, 0
    bound, distance = work[0], work[1]
    for i in range(len(x)):
        if used + m > len(values):
            return i
        _distances(x, i, centre, np.int64(0), leaves, metric, distance, np.int64(0))
        for leaf in range(leaves):
            bound[leaf] = distance[leaf] - top[leaf]
        likeliest = 0
        for leaf in range(leaves):
            if bound[leaf] < bound[likeliest]:
                likeliest = leaf
        for axis in range(x.shape[1]):
            own = x[i, axis]
            for leaf in range(leaves):
                apart = centre[axis, leaf] - own
                if metric == SQUARED:
                    gradient = 2.0 * apart
                elif metric == CITYBLOCK:
                    gradient = 1.0 if apart > 0.0 else -1.0
                else:
                    gradient = apart / (distance[leaf] + 1e-300)
                bound[leaf] -= abs(gradient - slope[axis, leaf]) * radius[axis, leaf]
        least = np.inf
        for turn in range(-1, leaves):
            leaf = likeliest if turn < 0 else turn
            if bound[leaf] <= least + width:
                bound[leaf] = np.inf
                first, low = leaf * size, np.inf
                count = min(size, m - first)
                _distances(x, i, points, first, count, metric, values, used)
                for k in range(_U(count)):
                    reduced = values[_U(used) + k] - g[_U(first) + k]
                    low = reduced if reduced < low else low
                    columns[_U(used) + k] = order[_U(first) + k]
                least = low if low < least else least
                if low <= least + width:
                    used += count
        start[i + 1] = used
    return len(x)
