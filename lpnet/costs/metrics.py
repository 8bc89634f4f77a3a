"""The metrics between points, and the compiled loops that evaluate them.

To add one, derive a class from `Metric` and list it in `METRICS`. numba compiles each loop for
the class of its `metric` argument, with the methods inlined. They all share this file, since
numba's cache notices no change elsewhere.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from lpnet.core.arrays import Floats, Indices
from lpnet.core.inputs import locate
from lpnet.core.jit import minimum_kernel, subroutine

_U: Any = np.uint64

_CANCELLED = 1e-3  # a squared distance below this share of the squared norms is taken afresh


class Metric(NamedTuple):
    """A convex cost of y − x: `finish` of what `accumulate` gathers from 0, axis by axis.

    It is at most that of two points on one axis, as far apart as x and y are along all together.
    """

    def accumulate(self, total: float, apart: float) -> float:
        """Take in one more axis, along which the points are `apart` ≥ 0."""
        raise NotImplementedError

    def finish(self, total: float) -> float:
        return total

    def slope(self, apart: float, cost: float) -> float:
        """A subgradient of the `cost` by y, along an axis where y − x is `apart`."""
        raise NotImplementedError

    def embedded(self, points: Floats, what: str) -> Floats:
        """The coordinates to measure, for the user's points. `what` names those in an error."""
        return points


class SquaredEuclidean(Metric):
    """In many dimensions, it and its subclasses get their totals from a matrix product."""

    def accumulate(self, total: float, apart: float) -> float:
        return total + apart * apart

    def slope(self, apart: float, cost: float) -> float:
        return 2.0 * apart


class Euclidean(SquaredEuclidean):
    def finish(self, total: float) -> float:
        return math.sqrt(total)

    def slope(self, apart: float, cost: float) -> float:
        return apart / (cost + 1e-300)


class Cityblock(Metric):
    def accumulate(self, total: float, apart: float) -> float:
        return total + apart

    def slope(self, apart: float, cost: float) -> float:
        return 1.0 if apart > 0.0 else -1.0


class Cosine(SquaredEuclidean):
    def embedded(self, points: Floats, what: str) -> Floats:
        """1 − cos is half the squared distance between unit vectors."""
        largest = np.abs(points).max(axis=1, keepdims=True)
        if not largest.all():
            raise ValueError(f"{what} has a zero point{locate(largest[:, 0] == 0)}, with no cosine")
        points = points / largest
        return points / np.sqrt(2 * np.square(points).sum(axis=1, keepdims=True))


METRICS: dict[str, Metric] = {
    "sqeuclidean": SquaredEuclidean(),
    "euclidean": Euclidean(),
    "cityblock": Cityblock(),
    "cosine": Cosine(),
}


def _inlined(method: Any) -> Any:
    """Let compiled code call a method of `Metric`, and get that of its argument's class."""
    register = overload(method, strict=False, jit_options={"forceinline": True})
    register(lambda metric, *_: getattr(metric.instance_class, method.__name__))
    return method


_accumulate, _finish, _slope = map(_inlined, (Metric.accumulate, Metric.finish, Metric.slope))


@minimum_kernel
def paired(x: Floats, y: Floats, metric: Metric, costs: Floats) -> None:
    """From each point of x to the point of y in the same place."""
    for k in range(len(x)):
        total = 0.0
        for axis in range(x.shape[1]):
            total = _accumulate(metric, total, abs(x[k, axis] - y[k, axis]))
        costs[k] = _finish(metric, total)


@subroutine
def _distances(
    x: Floats, i: int, points: Floats, first: int, count: int, metric: Metric, out: Floats, at: int
) -> None:
    """From x[i] to `count` points that are stored by axis."""
    source, target = _U(first), _U(at)
    for k in range(_U(count)):
        out[target + k] = 0.0
    for axis in range(x.shape[1]):
        own = x[i, axis]
        for k in range(_U(count)):
            apart = abs(points[axis, source + k] - own)
            out[target + k] = _accumulate(metric, out[target + k], apart)
    for k in range(_U(count)):
        out[target + k] = _finish(metric, out[target + k])


@minimum_kernel
def all_costs(x: Floats, points: Floats, metric: Metric, out: Floats) -> None:
    """From each point of x to all `points`, which are stored by axis."""
    m = points.shape[1]
    for first in range(0, m, 512):  # a strip of points that stays in the cache
        for i in range(len(x)):
            _distances(x, i, points, first, min(512, m - first), metric, out, i * m + first)


@minimum_kernel
def from_products(
    x: Floats, y: Floats, x_norms: Floats, y_norms: Floats, metric: Metric, block: Floats
) -> None:
    """Turn a block of inner products into costs, by ‖x − y‖² = ‖x‖² + ‖y‖² − 2 x·y."""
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
        for j in range(len(y)):
            block[i, j] = _finish(metric, block[i, j])


@minimum_kernel
def nearby_costs(
    x: Floats,
    points: Floats,
    order: Indices,
    g: Floats,
    centre: Floats,
    radius: Floats,
    slope: Floats,
    top: Floats,
    metric: Metric,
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
                gradient = _slope(metric, centre[axis, leaf] - own, distance[leaf])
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
