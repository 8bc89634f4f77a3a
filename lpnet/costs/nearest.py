"""Each row's cheapest pairs under a squared distance, in about log m steps a row.

The columns lie in a tree of boxes. About a box's centre c, with d = y − c,

    C − g = ‖x − c‖² − 2 (x − c)·d + (‖d‖² − g)

and the last term lies above a fitted plane κ + s·d. What is left is linear in d, so its least
value over the box bounds C − g from below. Near an optimum ‖y‖² − g is smooth, and all but a few
boxes of each size are ruled out. Aurenhammer, "Power diagrams: properties, algorithms and
applications".

The leaves of a `PointCost` have bounds of this kind too, but in one flat layer and for any metric.
They give all pairs within a width, as an entropic sum needs, where this gives a fixed number.
"""

from weakref import WeakKeyDictionary

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, minimum_kernel, scalar_loop, subroutine
from lpnet.core.limits import checkpoint
from lpnet.core.subscripts import unsigned_index as _U
from lpnet.costs.cost import Cost, Pairs, c_transform, joined
from lpnet.costs.points import PointCost, clustered_order
from lpnet.linalg.threads import over_ranges

_LEAF, _FAN = 16, 8  # points in a leaf, and boxes in a box; more mean fewer steps but more bounds
_MOST_AXES, _FEWEST_PAIRS, _FEWEST_POINTS = 3, 4e6, 100  # else a pass over tiles is as quick
_ROWS_PER_CALL = 1 << 15  # between two looks at the clock
_WORK_PER_ROW = 1000  # in entries of a dense pass, for sharing the rows among threads
_ROUNDING = 1e-14  # of a bound's terms, by which it is lowered
_CENTRE, _RADIUS, _SLOPE = range(3)  # the fields of a box, along each axis


class BoxTree:
    """Boxes around runs of points in `order`. The leaves come first, and the top boxes last."""

    def __init__(self, points: Floats) -> None:
        m, axes = points.shape
        self.order = clustered_order(points)
        self.points = np.ascontiguousarray(points[self.order])
        firsts: list[Indices] = []
        sizes, children, size, below = [], [], _LEAF, 0
        while not firsts or len(firsts[-1]) > _FAN:
            first = np.arange(0, m + -m % (size * _FAN), size)  # boxes past the end are empty
            children.append(below + first // size * _FAN if firsts else -1 - first)
            below = sum(map(len, firsts))
            firsts.append(first)
            sizes.append(np.clip(m - first, 0, size))
            size *= _FAN
        self._first, self._size, self.child = map(np.concatenate, (firsts, sizes, children))
        self._boxes = np.zeros((len(self.child), 3, axes))
        scatter = np.zeros((len(self.child), axes, axes))
        _measure(self.points, self._first, self._size, self._boxes, scatter)
        ridge = 1e-6 * np.trace(scatter, axis1=1, axis2=2) + 1e-290  # for points on a line
        self._fit = np.linalg.inv(scatter + ridge[:, None, None] * np.eye(axes))

    def under(self, g: Floats) -> tuple[Floats, Floats]:
        """The boxes with their slopes s, and their floors κ, for a g that is in `order`."""
        boxes, floors = self._boxes.copy(), np.empty(len(self.child))
        work = np.empty(len(g)), np.empty(self.points.shape[1])
        _fit_planes(self.points, g, self._first, self._size, self._fit, boxes, floors, *work)
        return boxes, floors


_TREES: "WeakKeyDictionary[Cost, tuple[BoxTree, BoxTree]]" = WeakKeyDictionary()


def trees(cost: Cost) -> tuple[BoxTree, BoxTree] | None:
    """Those of the rows and of the columns, if the cost is of the kind that they serve."""
    if not (isinstance(cost, PointCost) and cost.metric in ("sqeuclidean", "cosine")):
        return None
    if cost.power != 1 or cost.x.shape[1] > _MOST_AXES:
        return None
    if cost.entries < _FEWEST_PAIRS or min(cost.shape) < _FEWEST_POINTS:
        return None
    if cost not in _TREES:
        _TREES[cost] = BoxTree(cost.x), BoxTree(cost.y)
    return _TREES[cost]


def nearest(
    rows: BoxTree, columns: BoxTree, g: Floats, count: int, limit: Floats, jitter: float = 0.0
) -> tuple[Pairs, Floats]:
    """Each row's `count` pairs of least C − g among those below its `limit`, with their costs;
    and that least, or inf. Pairs that lie within `jitter` of each other are drawn at random."""
    g, limit = g[columns.order], limit[rows.order]
    boxes, floors = columns.under(g)
    least = np.empty(len(limit))

    def work(begin: int, end: int) -> list[Pairs]:
        parts, keys, stack = [], np.empty(count + 1), np.empty((2, 16 * _FAN))
        best = np.empty(count + 1, np.int64)
        for first in range(begin, end, _ROWS_PER_CALL):
            checkpoint()
            own = slice(first, min(first + _ROWS_PER_CALL, end))
            size = (own.stop - first) * count
            found = Pairs(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size))
            size = _search(
                rows.points[own], rows.order[own], limit[own], columns.points, columns.order, g,
                columns.child, boxes, floors, jitter, least, *found, keys, best, stack,
            )  # fmt: skip
            parts.append(found.where(slice(size)))
        return parts

    found = over_ranges(work, len(limit), _WORK_PER_ROW * len(limit))
    return joined([part for parts in found for part in parts]), least


@c_transform.register
def _c_transform(cost: PointCost, g: Floats) -> Floats:
    if (both := trees(cost)) is None or not np.isfinite(g).all():
        return c_transform.dispatch(object)(cost, g)
    return nearest(*both, g, 1, np.full(cost.shape[0], np.inf))[1]


@kernel
def _measure(points: Floats, first: Indices, size: Indices, boxes: Floats, scatter: Floats) -> None:
    """Each box's centre and radius, and the scatter of its points about their mean."""
    for box in range(len(first)):
        begin, end = first[box], first[box] + size[box]
        for axis in range(points.shape[1] if size[box] else 0):
            low, high, total = np.inf, -np.inf, 0.0
            for k in range(begin, end):
                low, high = min(low, points[k, axis]), max(high, points[k, axis])
                total += points[k, axis] - points[begin, axis]
            centre = boxes[box, _CENTRE, axis] = (low + high) / 2
            boxes[box, _RADIUS, axis] = max(high - centre, centre - low)
            mean = points[begin, axis] + total / size[box]
            for other in range(axis + 1):
                total = 0.0
                for k in range(begin, end):
                    total += (points[k, axis] - mean) * (points[k, other] - points[begin, other])
                scatter[box, axis, other] = scatter[box, other, axis] = total


@kernel
def _fit_planes(
    points: Floats,
    g: Floats,
    first: Indices,
    size: Indices,
    fit: Floats,
    boxes: Floats,
    floors: Floats,
    height: Floats,
    moment: Floats,
) -> None:
    """The least-squares plane through ‖d‖² − g, lowered until no point is below it."""
    axes = points.shape[1]
    for box in range(len(first)):
        begin, end, mean, terms = _U(first[box]), _U(first[box] + size[box]), 0.0, 0.0
        for k in range(begin, end):
            value = -g[k]
            for axis in range(axes):
                value += (points[k, axis] - boxes[box, _CENTRE, axis]) ** 2
            height[k] = value
            mean += value - height[begin]
        mean = height[begin] + mean / size[box] if size[box] else 0.0
        for axis in range(axes):
            total = 0.0
            for k in range(begin, end):
                total += (points[k, axis] - boxes[box, _CENTRE, axis]) * (height[k] - mean)
            moment[axis] = total
        for axis in range(axes):
            slope = 0.0
            for other in range(axes):
                slope += fit[box, axis, other] * moment[other]
            slope = boxes[box, _SLOPE, axis] = slope if abs(slope) < np.inf else 0.0
            radius = boxes[box, _RADIUS, axis]
            terms += (abs(slope) + radius) * radius
        floor = np.inf
        for k in range(begin, end):
            value = height[k]
            for axis in range(axes):
                value -= (points[k, axis] - boxes[box, _CENTRE, axis]) * boxes[box, _SLOPE, axis]
            floor = min(floor, value)
        floors[box] = floor - _ROUNDING * (abs(floor) + 4 * terms) if size[box] else np.inf


@minimum_kernel
def _search(
    x: Floats,
    rows: Indices,
    limit: Floats,
    y: Floats,
    columns: Indices,
    g: Floats,
    child: Indices,
    boxes: Floats,
    floors: Floats,
    jitter: float,
    least: Floats,
    found_rows: Indices,
    found_columns: Indices,
    found_costs: Floats,
    keys: Floats,
    best: Indices,
    stack: Floats,
) -> int:
    """Depth first, and the likeliest box first. A pair's key is C − g plus its jitter."""
    found, count, axes, kept = 0, len(keys) - 1, x.shape[1], 0
    for i in range(len(x)):
        worst = limit[i]
        if kept == count:  # the last row lies near by, so its pairs bound this one's
            worst = -np.inf
            for slot in range(count):
                value = _squared(x, i, y, _U(best[slot]), axes) - g[_U(best[slot])]
                worst = max(worst, value + _ROUNDING * (abs(value) + abs(g[_U(best[slot])])))
            worst = min(worst + jitter + 1e-300, limit[i])
        kept, depth, low = 0, 1, np.inf
        stack[0, 0], stack[1, 0] = len(child) - _FAN, -np.inf
        while depth:
            depth -= 1
            if stack[1, depth] >= worst:
                continue
            begin, opened = np.int64(stack[0, depth]), depth
            if begin >= 0:
                for box in range(_U(begin), _U(begin + _FAN)):
                    bound = floors[box]
                    for axis in range(axes):
                        apart = x[i, axis] - boxes[box, _CENTRE, axis]
                        bound += (1 - _ROUNDING) * apart * apart
                        bound -= (
                            abs(boxes[box, _SLOPE, axis] - 2 * apart) * boxes[box, _RADIUS, axis]
                        )
                    stack[0, depth], stack[1, depth] = child[box], bound
                    depth += bound < worst
                for k in range(opened, depth - 1):
                    if stack[1, k] < stack[1, k + 1]:
                        stack[0, k], stack[0, k + 1] = stack[0, k + 1], stack[0, k]
                        stack[1, k], stack[1, k + 1] = stack[1, k + 1], stack[1, k]
                continue
            for k in range(_U(-1 - begin), _U(min(_LEAF - 1 - begin, len(y)))):
                value = _squared(x, i, y, k, axes) - g[k]
                if value >= worst:
                    continue
                low = min(low, value)
                scrambled = (k + _U(rows[i]) * _U(0x9E3779B1)) * _U(0x9E3779B97F4A7C15)
                scrambled = (scrambled ^ scrambled >> _U(32)) * _U(0x9E3779B97F4A7C15)
                key, slot = value + jitter * 2.0**-24 * np.int64(scrambled >> _U(40)), kept
                while slot > 0 and keys[slot - 1] > key:
                    keys[slot], best[slot] = keys[slot - 1], best[slot - 1]
                    slot -= 1
                keys[slot], best[slot] = key, k
                kept += kept < count
                worst = min(worst, keys[count - 1]) if kept == count else worst
        least[rows[i]] = low
        for slot in range(kept):
            found_rows[found], found_columns[found] = rows[i], columns[best[slot]]
            found_costs[found] = _squared(x, i, y, _U(best[slot]), axes)
            found += 1
    return found


@subroutine
def _squared(x: Floats, i: int, y: Floats, k: int, axes: int) -> float:
    total = 0.0
    for axis in range(axes):
        scalar_loop()
        total += (x[i, axis] - y[k, axis]) ** 2
    return total
