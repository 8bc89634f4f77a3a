"""Points on a line with the cost |x − y|ᵖ, p ≥ 1, whose c-transform takes about linear time.

With both sides sorted, such a cost has Monge's property: Cᵢₖ − Cᵢⱼ falls with i, for j < k. So
whatever g is, once column k has a smaller C − g than column j, it has in all later rows. Each
column is then the best for one run of rows, and the runs are found with a stack.

Burkard, Klinz and Rudolf, "Perspectives of Monge properties in optimization".
"""

import math
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.jit import kernel, ordered_subroutine, scalar_loop
from lpnet.core.limits import checkpoint
from lpnet.costs.cost import Cost, Pairs
from lpnet.costs.points import GridCost, PointCost
from lpnet.linalg.threads import over_ranges

R = TypeVar("R")

_SORTING_WORK = 30  # entries of a pass that take as long as the sorting of one point
_PASS_WORK = 4  # the same, for one visit to a point that is not in the cache
_CENTRED_BY = 31  # points, whose median is near enough to that of all
_LAST_DIGITS = 2e-15  # of a potential, by which a `rise` of its size may be off
_NEIGHBOURS = 2e-4  # up to this p t, four terms of the binomial series give (1 + t)ᵖ to all digits


class Side(NamedTuple):
    given: Floats
    order: Indices
    points: Floats  # given[order], which rise


class Line(NamedTuple):
    sources: Side
    targets: Side
    exponent: float

    def transposed(self) -> "Line":
        return Line(self.targets, self.sources, self.exponent)

    def c_transform(self, g: Floats, rows: Mask | slice = slice(None)) -> Floats:
        """The greatest f with f ⊕ g ≤ C, both in sorted order. A g of −inf is left out."""
        x, y = self.sources.points[rows], self.targets.points
        f = np.empty(len(x))
        _c_transform(x, y, g, self.exponent, *np.empty((2, len(g)), np.int64), f)
        return f

    def totals(self, plan: Pairs) -> tuple[Floats, Floats, float]:
        """The row sums, column sums and cost of a plan, in the given order."""
        x, y = self.sources.given, self.targets.given
        sums, half = (np.zeros(len(x)), np.zeros(len(y))), len(plan.values) // 2

        def add_up(side: int) -> float:
            _add_to(sums[side], plan[side], plan.values)
            return _cost(
                x, y, self.exponent, *plan.where(slice(half, None) if side else slice(half))
            )

        return *sums, sum(self.both(add_up))

    def both(self, work: Callable[[int], R]) -> list[R]:
        """`work(0)` and `work(1)`, at once if the line is long. Each is a pass over it."""
        return _both(work, _PASS_WORK * (len(self.sources.order) + len(self.targets.order)))


def _both(work: Callable[[int], R], entries: int) -> list[R]:
    return list(chain(*over_ranges(lambda i, j: list(map(work, range(i, j))), 2, entries)))


def is_line(cost: Cost) -> bool:
    """Whether the cost is a convex function of the distance along one axis."""
    if isinstance(cost, GridCost):
        return max(cost.grid) == math.prod(cost.grid)
    return isinstance(cost, PointCost) and cost.x.shape[1] == 1 and cost.convex


def sorted_line(cost: Cost) -> Line:
    assert isinstance(cost, PointCost)
    axis = int(np.argmax(cost.grid)) if isinstance(cost, GridCost) else 0
    sides = [np.ascontiguousarray(points[:, axis]) for points in (cost.x, cost.y)]
    x, y = _both(lambda side: _sorted(sides[side]), _SORTING_WORK * min(cost.shape))
    return Line(x, y, cost.power * (2.0 if cost.metric in ("sqeuclidean", "cosine") else 1.0))


def _sorted(given: Floats) -> Side:
    """`sort` is several times quicker than `argsort`, so each point carries its index in its last
    bits. The few that this puts out of order are then merged back."""
    checkpoint()
    some, last_bits = given[:: 1 + len(given) // _CENTRED_BY], (1 << len(given).bit_length()) - 1
    order = (given - np.sort(some)[len(some) // 2]).view(np.int64)
    order &= ~last_bits
    order |= np.arange(len(given))
    order.view(np.float64).sort()
    order &= last_bits
    points = given[order]
    if (points[1:] < points[:-1]).any():
        mended = np.argsort(points, kind="stable")
        order, points = order[mended], points[mended]
    return Side(given, order, points)


@ordered_subroutine
def between(x: float, y: float, exponent: float) -> float:
    apart = abs(x - y)
    if exponent == 2.0 or exponent == 1.0:
        return apart * apart if exponent == 2.0 else apart
    return _raised(apart, exponent)


@ordered_subroutine
def _raised(value: float, exponent: float) -> float:
    """Products and a root give the usual powers in a fifth of the time."""
    scalar_loop()  # or else the power is taken in any case, to spare a branch
    whole = int(exponent) if exponent <= 4.0 else 0
    if exponent != whole and exponent != whole + 0.5:
        return value**exponent
    power = value if exponent == whole else value * math.sqrt(value)
    for _ in range(1, whole):
        scalar_loop()
        power *= value
    return power


@ordered_subroutine
def rise(x: float, low: float, high: float, exponent: float) -> float:
    """|x − high|ᵖ − |x − low|ᵖ for low ≤ high, with all its digits however far away x lies."""
    if exponent == 2.0:
        return (high - low) * ((high - x) + (low - x))
    if exponent == 1.0:
        within = low if x < low else high if x > high else x
        return (high - within) - (within - low)
    to_high, to_low = abs(high - x), abs(low - x)
    nearer = min(to_high, to_low)
    if high - low >= nearer:
        return _raised(to_high, exponent) - _raised(to_low, exponent)
    t, p = (high - low) / nearer, exponent
    if p * t < _NEIGHBOURS:
        growth = p * t * (1 + (p - 1) * t * (1 / 2 + (p - 2) * t * (1 / 6 + (p - 3) * t / 24)))
    else:
        growth = math.expm1(p * math.log1p(t))
    return _raised(nearer, p) * (growth if x < low else -growth)


@ordered_subroutine
def _surely(potential: float) -> float:
    """Less its rounding. A far column must not take a row by luck, and hide the true best."""
    return potential - _LAST_DIGITS * abs(potential)


@kernel
def _c_transform(
    x: Floats, y: Floats, g: Floats, exponent: float, stack: Indices, first: Indices, f: Floats
) -> None:
    """Column stack[k] is the best so far, from row first[k] up to the next one's first row."""
    n, top = len(x), -1
    for j in range(len(y)):
        if not g[j] > -np.inf:
            continue
        while top >= 0:
            rival, gain = y[stack[top]], _surely(g[j]) - _surely(g[stack[top]])
            if not rise(x[first[top]], rival, y[j], exponent) < gain:
                break
            top -= 1
        wins = 0
        if top >= 0:
            # Its first row is mostly near the last column's, so the search gallops from there.
            loses, wins, step = first[top], n, 1
            while wins - loses > 1:
                row = min(loses + step, (loses + wins) // 2)
                if rise(x[row], rival, y[j], exponent) < gain:
                    wins = row
                elif step == 2 and not rise(x[n - 1], rival, y[j], exponent) < gain:
                    break
                else:
                    loses, step = row, 2 * step
        if wins < n:
            top += 1
            stack[top], first[top] = j, wins
    for i in range(n - 1, -1, -1):
        f[i] = np.inf
        if top >= 0:
            f[i] = between(x[i], y[stack[top]], exponent) - g[stack[top]]
            top -= first[top] == i


@kernel
def _add_to(sums: Floats, bins: Indices, masses: Floats) -> None:
    for k in range(len(masses)):
        sums[np.uint64(bins[k])] += masses[k]


@kernel
def _cost(
    x: Floats, y: Floats, exponent: float, rows: Indices, columns: Indices, masses: Floats
) -> float:
    cost = 0.0
    for k in range(len(masses)):
        cost += masses[k] * between(x[np.uint64(rows[k])], y[np.uint64(columns[k])], exponent)
    return cost
