"""Exact transport on a line, by sorting.

With a convex cost of x − y, no two moves cross in some optimal plan. So the sorted sources fill
the sorted targets in turn, and the pairs in use form a staircase. Along it f ⊕ g = C, so that

    gₖ − gⱼ = Cᵢₖ − Cᵢⱼ   for neighbouring targets j and k that share the source i.

If they share none, the difference may lie anywhere between those of the two sources that meet
there. Monge's property then gives f ⊕ g ≤ C for all other pairs.

Points far out have huge costs and potentials, and their rounding must not reach the others. So the
masses are matched from both ends inwards, and the potentials are summed from the middle outwards.

Hoffman, "On simple linear programming problems".
"""

import numpy as np

from lpnet.backends.transport.problem import Plan, TransportProblem
from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, ordered_subroutine
from lpnet.core.protocol import Step, Steps
from lpnet.costs.cost import Pairs
from lpnet.costs.monge import Line, between, rise

# Of the mass since the last tie. Two sums that differ by less are equal but for the masses' own
# rounding; a smaller bound would send that rounding across the gaps between far clusters.
_TIE = 2e-15


def by_sorting(problem: TransportProblem) -> Steps[Plan]:
    """Balanced transport, with some mass, on a cost that `is_line`."""
    plan = sorted_plan(problem.a, problem.b, problem.line)
    stage = "sorted {} × {} points".format(*problem.cost.shape)
    yield Step(0.0, point=lambda: plan, converged=True, stage=stage)
    return None


def sorted_plan(a: Floats, b: Floats, line: Line) -> Plan:
    orders = line.sources.order, line.targets.order
    stairs, middle = staircase(*line.both(lambda side: (a, b)[side][orders[side]]))
    potentials = _potentials(line, stairs, middle)

    def as_given(side: int) -> tuple[Floats, Indices]:
        own = np.empty(len(orders[side]))
        own[orders[side]] = potentials[side]
        return own, orders[side][stairs[:2][side]]

    (f, rows), (g, columns) = line.both(as_given)
    return Plan(f, g, Pairs(rows, columns, stairs.values))


def staircase(a: Floats, b: Floats) -> tuple[Pairs, int]:
    """The plan in which no moves cross, in order, and the place of the pair at half its mass.

    It uses up a and b. What their totals differ by stays behind in the middle.
    """
    size = len(a) + len(b)
    stairs = Pairs(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size))
    lower = _match(a, b, 1, a.sum() / 2, *stairs)
    count = lower + _match(a, b, -1, np.inf, *stairs.where(slice(lower, None)))
    for own in stairs:
        own[lower:count] = own[lower:count][::-1]
    return stairs.where(slice(count)), lower - 1


def _potentials(line: Line, stairs: Pairs, middle: int) -> tuple[Floats, Floats]:
    """A bin that moves nothing gets the greatest potential that is feasible."""
    x, y = line.sources.points, line.targets.points
    f, g = np.full(len(x), -np.inf), np.full(len(y), -np.inf)
    line.both(lambda end: _sum_rises(x, y, line.exponent, *stairs[:2], middle, 2 * end - 1, f, g))
    for side, own, other in ((line, f, g), (line.transposed(), g, f)):
        if (idle := own == -np.inf).any():
            own[idle] = side.c_transform(other, idle)
    return f, g


@ordered_subroutine
def _added(high: float, low: float, term: float) -> tuple[float, float]:
    """high + term, and low + the rounding of that, by Knuth's rule."""
    total = high + term
    part = total - high
    return total, low + ((high - (total - part)) + (term - part))


@kernel
def _match(
    a: Floats, b: Floats, step: int, enough: float, rows: Indices, columns: Indices, masses: Floats
) -> int:
    """From one end, until `enough` has moved. Takes it off a and b, and counts the pairs."""
    i, j = (-1, -1) if step > 0 else (len(a), len(b))
    count, moved, untied = 0, 0.0, 0.0
    held = wanted = high = low = 0.0  # high + low = held − wanted, with all its digits
    while moved <= enough:
        while not held:
            if not 0 <= (i := i + step) < len(a):
                return count
            held = a[i]
            high, low = _added(high, low, held)
        while not wanted:
            if not 0 <= (j := j + step) < len(b):
                return count
            wanted = b[j]
            high, low = _added(high, low, -wanted)
        mass = min(held, wanted)
        rows[count], columns[count], masses[count] = i, j, mass
        count, moved, untied = count + 1, moved + mass, untied + mass
        if abs(high + low) <= _TIE * untied:
            high = low = untied = 0.0
        a[i], b[j] = held, wanted = max(high + low, 0.0), max(-(high + low), 0.0)
    return count


@kernel
def _sum_rises(
    x: Floats, y: Floats, exponent: float, rows: Indices, columns: Indices, middle: int, step: int,
    f: Floats, g: Floats,
) -> None:  # fmt: skip
    """From g = 0 at the pair `middle` to one end. Where g has a choice, it changes least."""
    high = low = g[columns[middle]] = 0.0
    f[rows[middle]] = between(x[rows[middle]], y[columns[middle]], exponent)
    for k in range(middle + step, len(rows) if step > 0 else -1, step):
        before, after = min(k, k - step), max(k, k - step)
        if columns[before] != columns[after]:
            left, right = y[columns[before]], y[columns[after]]
            change = rise(x[rows[before]], left, right, exponent)
            if rows[before] != rows[after] and change > 0.0:
                change = max(rise(x[rows[after]], left, right, exponent), 0.0)
            high, low = _added(high, low, step * change)
            g[columns[k]] = high + low
        if rows[before] != rows[after]:
            f[rows[k]] = between(x[rows[k]], y[columns[k]], exponent) - (high + low)
