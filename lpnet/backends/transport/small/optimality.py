"""`TransportProblem`'s totals, objective and residuals, for packed problems in compiled code.

They read only the problem as it was given, and the answer. A test holds them equal to the others.
An exact plan that is `drowned` passes by its huge costs alone, however poorly the others are
chosen. Unless those leave no choice, it is marked for the general route.
"""

import numpy as np

from lpnet.backends.transport.problem import CANCELLATION, RESOLUTION
from lpnet.backends.transport.small.lanes import Pointer, at
from lpnet.backends.transport.small.packing import (
    COST,
    DROWNED,
    DUAL,
    GAP,
    LISTED,
    OBJECTIVE,
    PRIMAL,
)
from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, minimum_subroutine, ordered_subroutine, scalar_loop
from lpnet.costs.cost import SAMPLE, weight
from lpnet.costs.huge import _ALIKE, _FEW, DROWNS, HUGE

_GOLDEN = 0.6180339887  # the step of `sample_pairs` along the columns
_TIGHT = 1e-11  # of the largest potential: a reduced cost above this is surely no rounding of zero


@kernel
def judge_exact(
    layout: Indices,
    masses: Floats,
    costs: Floats,
    figures: Floats,
    potentials: Floats,
    sums: Floats,
    entries: Indices,
    moved: Floats,
    floats: Floats,
) -> None:
    """Fill in the `sums` and `figures` of plans that are listed."""
    for k in range(len(layout)):
        n, m, first = layout[k, 0], layout[k, 1], layout[k, 2]
        mass, matrix = at(masses, first), at(costs, layout[k, 3])
        f, own = at(potentials, first), at(sums, first)
        for place in range(n + m):
            own[place] = 0.0
        cost, typical, drowned = 0.0, _typical(n, m, matrix, at(floats, 0)), False
        for pair in range(first, first + int(figures[k, LISTED])):
            row, column, price = entries[pair] // m, n + entries[pair] % m, matrix[entries[pair]]
            own[row] += moved[pair]
            own[column] += moved[pair]
            cost += moved[pair] * price
            drowned |= abs(f[row]) + abs(f[column]) > DROWNS * max(abs(price), typical)
        total, figures[k, PRIMAL] = _missed(n, m, mass, own)
        size, bound = abs(cost), 0.0
        for place in range(n + m):
            scalar_loop()
            size, bound = size + mass[place] * abs(f[place]), bound + mass[place] * f[place]
        scale = abs(cost) + CANCELLATION * total * typical
        gap, dual = abs(cost - bound) + RESOLUTION * size, 0.0
        usual = (size + scale) / (total if total else 1.0)
        for i in range(n):
            excess = max(f[i] - _least_reduced(at(matrix, i * m), at(f, n), m), 0.0)
            gap += mass[i] * excess
            dual = max(dual, excess / max(abs(f[i]) + usual, 1e-300))
        figures[k, COST] = figures[k, OBJECTIVE] = cost
        figures[k, DUAL], figures[k, GAP] = dual, gap / max(scale, 1e-300)
        figures[k, DROWNED] = drowned and _has_choice(n, m, mass, matrix, f)


@kernel
def judge_entropic(
    layout: Indices,
    masses: Floats,
    costs: Floats,
    reg: float,
    figures: Floats,
    potentials: Floats,
    sums: Floats,
    floats: Floats,
) -> None:
    """Fill in the `sums` and `figures` of the plans exp((f ⊕ g − C) / reg)."""
    for k in range(len(layout)):
        n, m, first = layout[k, 0], layout[k, 1], layout[k, 2]
        f, own, plan = at(potentials, first), at(sums, first), at(floats, 0)
        figures[k, COST] = _gibbs_plan(n, m, at(costs, layout[k, 3]), f, reg, plan)
        for j in range(m):
            own[n + j] = 0.0
        for i in range(n):
            own[i] = _add_row(at(plan, i * m), at(own, n), m)
        objective = 0.0
        for place in range(n + m):
            scalar_loop()
            paid = f[place] - reg if place < n else f[place]
            objective += own[place] * paid if own[place] > 0 else 0.0
        figures[k, OBJECTIVE], figures[k, DUAL], figures[k, GAP] = objective, 0.0, 0.0
        figures[k, PRIMAL], figures[k, DROWNED] = _missed(n, m, at(masses, first), own)[1], 0.0


@kernel
def gibbs_plans(
    layout: Indices, costs: Floats, reg: float, potentials: Floats, plans: Floats
) -> None:
    """The very plans that `judge_entropic` tests, laid out as the costs are."""
    for k in range(len(layout)):
        n, m, first, first_cost = layout[k, 0], layout[k, 1], layout[k, 2], layout[k, 3]
        _gibbs_plan(n, m, at(costs, first_cost), at(potentials, first), reg, at(plans, first_cost))


@ordered_subroutine
def _gibbs_plan(n: int, m: int, costs: Pointer, f: Pointer, reg: float, plan: Pointer) -> float:
    """exp((f ⊕ g − C) / reg) into `plan`, where g follows f. Returns its cost."""
    rate = 1.0 / reg
    for i in range(n):
        for j in range(m):
            plan[i * m + j] = (f[i] - (costs[i * m + j] - f[n + j])) * rate
    return _exponentiate(plan, costs, n * m)


@minimum_subroutine
def _exponentiate(plan: Pointer, costs: Pointer, count: int) -> float:
    cost = 0.0
    for k in range(count):
        plan[k] = weight(plan[k])
        cost += plan[k] * (costs[k] if costs[k] < np.inf else 0.0)
    return cost


@minimum_subroutine
def _add_row(row: Pointer, column_sums: Pointer, m: int) -> float:
    total = 0.0
    for j in range(m):
        column_sums[j] += row[j]
        total += row[j]
    return total


@minimum_subroutine
def _least_reduced(row: Pointer, g: Pointer, m: int) -> float:
    least = np.inf
    for j in range(m):
        reduced = row[j] - g[j]
        least = reduced if reduced < least else least
    return least


@ordered_subroutine
def _has_choice(n: int, m: int, masses: Pointer, costs: Pointer, f: Pointer) -> bool:
    """Whether more pairs of occupied bins seem tight than the simplex's tree has."""
    largest, spare = 0.0, 1
    for k in range(n + m):
        scalar_loop()
        if masses[k] > 0:
            largest, spare = max(largest, abs(f[k])), spare - 1
    for i in range(n):
        for j in range(m if masses[i] > 0 else 0):
            scalar_loop()
            spare += (masses[n + j] > 0) & (costs[i * m + j] - f[i] - f[n + j] <= _TIGHT * largest)
    return spare > 0


@ordered_subroutine
def _missed(n: int, m: int, masses: Pointer, sums: Pointer) -> tuple[float, float]:
    """The total of a, and the share of it by which the sums miss the masses."""
    total = missed = 0.0
    for k in range(n + m):
        total += masses[k] if k < n else 0.0
        missed += abs(sums[k] - masses[k])
    return total, missed / (total if total else 1.0)


@ordered_subroutine
def _typical(n: int, m: int, costs: Pointer, sizes: Pointer) -> float:
    """`typical_cost`, with no sort."""
    count = 0
    for k in range(min(n * m, SAMPLE)):
        place = k
        if n * m > SAMPLE:
            place = k * n // SAMPLE * m + int((k * _GOLDEN - int(k * _GOLDEN)) * m)
        sizes[count] = abs(costs[place])
        count += (sizes[count] > 0) & (sizes[count] < np.inf)
    if not count:
        largest = 0.0
        for k in range(n * m):
            scalar_loop()
            largest = max(largest, abs(costs[k]) if costs[k] < np.inf else 0.0)
        return largest if largest else 1.0
    # The first two runs of sizes that have no leap of HUGE within them.
    top, below, rank = 0.0, 0, 0
    for run in range(2):
        bottom = top = _around(sizes, count, top)[1]
        while True:
            top, following, within = _around(sizes, count, HUGE * top)
            if following > HUGE * top or within == count:
                break
        if not run or (below < _FEW * (within - below) and top > _ALIKE * bottom):
            rank = below + (within - below - 1) // 2
        below = within
        if within == count:
            break
    return _ranked(sizes, count, rank)


@minimum_subroutine
def _around(sizes: Pointer, count: int, limit: float) -> tuple[float, float, int]:
    """The greatest size up to `limit`, the least above it, and how many are not above it."""
    under, over, within = 0.0, np.inf, 0
    for k in range(count):
        low, high = (sizes[k], np.inf) if sizes[k] <= limit else (0.0, sizes[k])
        under, over = low if low > under else under, high if high < over else over
        within += sizes[k] <= limit
    return under, over, within


@ordered_subroutine
def _ranked(values: Pointer, count: int, rank: int) -> float:
    """sorted(values)[rank], by Hoare's selection with no branch in its passes."""
    while True:
        x, y, z = values[count // 4], values[count // 2], values[3 * count // 4]
        pivot, less, more = max(min(x, y), min(max(x, y), z)), 0, 0
        for k in range(count):
            less += values[k] < pivot
            more += values[k] > pivot
        if less <= rank < count - more:
            return pivot
        sign, rank = (1.0, rank) if rank < less else (-1.0, rank - (count - more))
        kept = 0
        for k in range(count):
            value = values[kept] = values[k]
            kept += sign * value < sign * pivot
        count = kept
