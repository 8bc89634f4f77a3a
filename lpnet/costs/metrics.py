"""The metrics between points, and the compiled loops that evaluate them.

A cost is arc(d) to some power, where d is a convex function of y − x. To add a metric, derive a
class from `Metric` and list it in `METRICS`. numba compiles each loop for the class of its `metric`
argument, with the methods inlined, and leaves out all that concerns a `power` of None.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.jit import minimum_kernel, subroutine
from lpnet.core.subscripts import unsigned_index as _U
from lpnet.linalg.elementary import exp, log

_CANCELLED = 1e-3  # a squared distance below this share of the squared norms is taken afresh
_SHAVED = 1 - 1e-12  # of a bound's terms, so that their rounding rules out no leaf
# Taylor's series of asin(s) / s in s², highest power first. It is exact to rounding for s ≤ ½.
_ARCSINE = np.array([math.comb(2 * k, k) / 4**k / (2 * k + 1) for k in range(22, -1, -1)])


class Metric(NamedTuple):
    """d is `finish` of what `accumulate` gathers from 0, axis by axis. Both are increasing.

    It is at most that of two points on one axis, as far apart as x and y are along all together.
    """

    def accumulate(self, total: float, apart: float) -> float:
        """Take in one more axis, along which the points are `apart` ≥ 0."""
        raise NotImplementedError

    def finish(self, total: float) -> float:
        return total

    def slope(self, apart: float, d: float) -> float:
        """A subgradient of d by y, along an axis where y − x is `apart`."""
        raise NotImplementedError

    def passed_on(self, apart: float, d: float) -> float:
        """The d that `slope` gets for the axes after this one."""
        return d

    def arc(self, d: float) -> float:
        """The metric itself, a convex and increasing function of d."""
        return d

    def arc_slope(self, d: float) -> float:
        return 1.0

    def undefined(self, points: Floats) -> tuple[Mask, str]:
        """Which of the user's finite points the metric cannot measure, and what those are."""
        return np.zeros(len(points), bool), ""

    def embedded(self, points: Floats) -> Floats:
        """The coordinates to measure, for the user's points."""
        return points

    def pulled_back(self, points: Floats, gradient: Floats) -> Floats:
        """A gradient by the `embedded` coordinates, as one by the user's."""
        return gradient


class SquaredEuclidean(Metric):
    """In many dimensions, it and its subclasses get their totals from a matrix product."""

    def accumulate(self, total: float, apart: float) -> float:
        return total + apart * apart

    def slope(self, apart: float, d: float) -> float:
        return 2.0 * apart


class Euclidean(SquaredEuclidean):
    def finish(self, total: float) -> float:
        return math.sqrt(total)

    def slope(self, apart: float, d: float) -> float:
        return apart / (d + 1e-300)


class Cityblock(Metric):
    def accumulate(self, total: float, apart: float) -> float:
        return total + apart

    def slope(self, apart: float, d: float) -> float:
        return 1.0 if apart > 0.0 else -1.0 if apart < 0.0 else 0.0


class Chebyshev(Metric):
    def accumulate(self, total: float, apart: float) -> float:
        return apart if apart > total else total

    def slope(self, apart: float, d: float) -> float:
        return 0.0 if abs(apart) < d else 1.0 if apart > 0.0 else -1.0 if apart < 0.0 else 0.0

    def passed_on(self, apart: float, d: float) -> float:
        """Of axes that tie for the largest, only the first has a slope."""
        return d if abs(apart) < d else np.inf


class Cosine(SquaredEuclidean):
    """1 − cos is the squared distance between vectors of length √½."""

    def undefined(self, points: Floats) -> tuple[Mask, str]:
        return np.count_nonzero(points, axis=1) == 0, "a zero point, which has no cosine,"

    def embedded(self, points: Floats) -> Floats:
        points = points / np.abs(points).max(axis=1, keepdims=True)
        return points / np.sqrt(2 * np.square(points).sum(axis=1, keepdims=True))

    def pulled_back(self, points: Floats, gradient: Floats) -> Floats:
        z = self.embedded(points)
        across = gradient - 2 * z * (z * gradient).sum(axis=1, keepdims=True)
        return across / (2 * (z * points).sum(axis=1, keepdims=True))


class Haversine(Euclidean):
    """The arc over the chord d between points of the unit sphere, given in degrees."""

    def arc(self, d: float) -> float:
        """2 asin(d / 2), in a form that vectorises. Within rounding of the antipode it is π."""
        rest = 0.5 - 0.25 * d if d < 2.0 - 1e-15 else 0.0
        square = 0.25 * d * d if d <= 1.0 else rest
        series = 0.0
        for k in range(len(_ARCSINE)):
            series = series * square + _ARCSINE[k]
        return d * series if d <= 1.0 else math.pi - 4.0 * math.sqrt(square) * series

    def arc_slope(self, d: float) -> float:
        return 1.0 / math.sqrt(max(1.0 - 0.25 * d * d, 1e-15))

    def undefined(self, points: Floats) -> tuple[Mask, str]:
        outside = (np.abs(points[:, 0]) > 90) | (np.abs(points[:, 1]) > 360)
        return outside, "a latitude beyond ±90 or a longitude beyond ±360 degrees"

    def embedded(self, points: Floats) -> Floats:
        north, east = np.radians(points.T)
        ring = np.cos(north)
        return np.column_stack((ring * np.cos(east), ring * np.sin(east), np.sin(north)))

    def pulled_back(self, points: Floats, gradient: Floats) -> Floats:
        (north, east), (u, v, w) = np.radians(points.T), gradient.T
        outward, along = u * np.cos(east) + v * np.sin(east), v * np.cos(east) - u * np.sin(east)
        by_north = w * np.cos(north) - outward * np.sin(north)
        return np.radians(np.column_stack((by_north, along * np.cos(north))))


METRICS: dict[str, Metric] = {
    "sqeuclidean": SquaredEuclidean(),
    "euclidean": Euclidean(),
    "cityblock": Cityblock(),
    "chebyshev": Chebyshev(),
    "cosine": Cosine(),
    "haversine": Haversine(),
}


def _inlined(method: Any) -> Any:
    """Let compiled code call a method of `Metric`, and get that of its argument's class."""
    register = overload(method, strict=False, jit_options={"forceinline": True})
    register(lambda metric, *_: getattr(metric.instance_class, method.__name__))
    return method


_accumulate, _finish, _slope = map(_inlined, (Metric.accumulate, Metric.finish, Metric.slope))
_passed_on, _arc, _arc_slope = map(_inlined, (Metric.passed_on, Metric.arc, Metric.arc_slope))


@subroutine
def _raised(value: float, power: float) -> float:
    exponent = power * log(value if value > 1e-300 else 1e-300)
    return exp(exponent if exponent > -700.0 else -700.0) if value > 0.0 else 0.0


@minimum_kernel
def raise_to(values: Floats, at: int, count: int, power: float) -> None:
    """Raise `count` of the values, which are ≥ 0, to a power."""
    first = _U(at)
    if power == 2.0 or power == 3.0 or power == 4.0:  # products keep more digits than exp and log
        for k in range(_U(count)):
            own = values[first + k]
            values[first + k] *= own * (1.0 if power == 2.0 else own if power == 3.0 else own * own)
    elif power == 0.5:
        for k in range(_U(count)):
            values[first + k] = math.sqrt(values[first + k])
    else:
        for k in range(_U(count)):
            values[first + k] = _raised(values[first + k], power)


@minimum_kernel
def paired(x: Floats, y: Floats, metric: Metric, costs: Floats) -> None:
    """From each point of x to the point of y in the same place."""
    for k in range(len(x)):
        total = 0.0
        for axis in range(x.shape[1]):
            total = _accumulate(metric, total, abs(x[k, axis] - y[k, axis]))
        costs[k] = _arc(metric, _finish(metric, total))


@subroutine
def _totals(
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


@subroutine
def _distances(
    x: Floats, i: int, points: Floats, first: int, count: int, metric: Metric, out: Floats, at: int
) -> None:
    _totals(x, i, points, first, count, metric, out, at)
    for k in range(_U(count)):
        out[_U(at) + k] = _arc(metric, _finish(metric, out[_U(at) + k]))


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
            block[i, j] = _arc(metric, _finish(metric, block[i, j]))


@subroutine
def _below_power(
    x: Floats, i: int, centre: Floats, radius: Floats, metric: Metric, power: float, work: Floats
) -> None:
    """For each leaf, a line in d that lies below the cost: its value at the centre, and its rate.

    A convex power lies above its tangent. A concave one lies above its chord, between the leaf's
    nearest point and its farthest.
    """
    value, d, rate, near, far = work[0], work[1], work[2], work[3], work[4]
    for leaf in range(len(value)):
        value[leaf], rate[leaf] = _arc(metric, d[leaf]), _arc_slope(metric, d[leaf])
    if power > 1.0:
        for leaf in range(len(value)):
            lower = _raised(value[leaf], power - 1.0)
            value[leaf], rate[leaf] = lower * value[leaf], power * lower * rate[leaf]
        return
    for leaf in range(len(value)):
        near[leaf] = far[leaf] = 0.0
    for axis in range(x.shape[1]):
        own = x[i, axis]
        for leaf in range(len(value)):
            apart = abs(centre[axis, leaf] - own)
            gap = _SHAVED * apart - radius[axis, leaf]
            near[leaf] = _accumulate(metric, near[leaf], gap if gap > 0.0 else 0.0)
            far[leaf] = _accumulate(metric, far[leaf], apart + radius[axis, leaf])
    for leaf in range(len(value)):
        low = _arc(metric, _finish(metric, near[leaf]))
        high = _arc(metric, _finish(metric, far[leaf]))
        least = _raised(low, power)
        chord = (_raised(high, power) - least) / (high - low + 1e-300)
        chord = chord if chord > 0.0 and high > low else 0.0
        value[leaf], rate[leaf] = least + chord * (value[leaf] - low), chord * rate[leaf]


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
    power: float | None,
    width: float,
    start: Indices,
    values: Floats,
    columns: Indices,
    work: Floats,
) -> int:
    """Fill a tile with the leaves that each row cannot rule out. Returns the number of rows."""
    leaves, m = len(top), len(order)
    size, used = len(g) // leaves, 0
    bound, d, rate = work[0], work[1], work[2]
    for i in range(len(x)):
        if used + m > len(values):
            return i
        # Over each leaf, the cost is at least bound + rate × (the change in d from the centre).
        _totals(x, i, centre, np.int64(0), leaves, metric, d, np.int64(0))
        for leaf in range(leaves):
            d[leaf] = _finish(metric, d[leaf])
        if power is not None:
            _below_power(x, i, centre, radius, metric, power, work)
        for leaf in range(leaves):
            value = _arc(metric, d[leaf]) if power is None else bound[leaf]
            bound[leaf] = _SHAVED * value - top[leaf]
        likeliest = 0
        for leaf in range(leaves):
            if bound[leaf] < bound[likeliest]:
                likeliest = leaf
        for axis in range(x.shape[1]):
            own = x[i, axis]
            for leaf in range(leaves):
                apart = centre[axis, leaf] - own
                gradient = _arc_slope(metric, d[leaf]) if power is None else rate[leaf]
                gradient *= _slope(metric, apart, d[leaf])
                d[leaf] = _passed_on(metric, apart, d[leaf])
                bound[leaf] -= abs(gradient - slope[axis, leaf]) * radius[axis, leaf]
        least = np.inf
        for turn in range(-1, leaves):
            leaf = likeliest if turn < 0 else turn
            if bound[leaf] <= least + width:
                bound[leaf] = np.inf
                first, low = leaf * size, np.inf
                count = min(size, m - first)
                _distances(x, i, points, first, count, metric, values, used)
                if power is not None:
                    raise_to(values, used, count, power)
                for k in range(_U(count)):
                    reduced = values[_U(used) + k] - g[_U(first) + k]
                    low = reduced if reduced < low else low
                    columns[_U(used) + k] = order[_U(first) + k]
                least = low if low < least else least
                if low <= least + width:
                    used += count
        start[i + 1] = used
    return len(x)


@minimum_kernel
def weighted_slopes(
    x: Floats,
    y: Floats,
    metric: Metric,
    power: float,
    start: Indices,
    offset: Indices,
    columns: Indices,
    masses: Floats,
    out: Floats,
) -> None:
    """Add Σⱼ massᵢⱼ ∂Cᵢⱼ/∂xᵢ to `out`, over the pairs of a tile. Coinciding points add nothing."""
    for i in range(len(x)):
        for k in range(start[i + 1] - start[i]):
            j, mass, total = columns[offset[i] + k], masses[start[i] + k], 0.0
            if mass == 0.0:
                continue
            for axis in range(x.shape[1]):
                total = _accumulate(metric, total, abs(y[j, axis] - x[i, axis]))
            d = _finish(metric, total)
            rate = mass * _arc_slope(metric, d)
            if power != 1.0:
                rate *= power * _raised(_arc(metric, d), power - 1.0)
            for axis in range(x.shape[1]):
                apart = y[j, axis] - x[i, axis]
                out[i, axis] -= rate * _slope(metric, apart, d)
                d = _passed_on(metric, apart, d)
