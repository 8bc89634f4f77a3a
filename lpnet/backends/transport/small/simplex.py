"""The transportation simplex on a dense matrix.

A basis is a spanning tree of the rows and columns, and its potentials have fᵢ + gⱼ = Cᵢⱼ on its
pairs. A pair with Cᵢⱼ − fᵢ − gⱼ < 0 enters, mass goes round the cycle that it closes, and a pair
that runs empty leaves. The tree is strongly feasible: an empty pair always has its row as the
child. So ties cannot make it cycle.

A forbidden pair costs more than any path of others. If the plan still uses one, the optimality test
refuses it. Huge costs that the plan leaves unused may drown the potentials. They are then lowered
in the same way, which keeps the optimum, and the problem is solved again.

Cunningham, "A network simplex method"; Ahuja, Magnanti and Orlin, "Network flows", chapter 11.
"""

from typing import NamedTuple

import numpy as np

from lpnet.backends.transport.small.lanes import (
    LANES,
    Pointer,
    at,
    lane_of,
    least_difference,
    load,
    padded,
    repeated,
)
from lpnet.backends.transport.small.packing import LISTED, aligned, take_occupied
from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import in_python, kernel, ordered_subroutine, scalar_loop

_PRICED = 150  # pairs that compete to enter, besides one per bin; more mean fewer, dearer pivots
_NOISE = 1e-14  # of the largest potential; a pair that gains less may only seem to gain
_PIVOTS = 100  # per bin, after which the general route takes over; a dozen are seldom needed
_DROWNED = 100.0  # potentials this many times any path's cost are worth a second solve
_SOLVES = 4  # each removes one order of stand-ins for infinity
_DUST, _LIGHT = 4e-15, 1e-9  # a flow below both shares, of all mass and of its bins', is rounding
_LAST_DIGIT = 4e-16  # by which an empty bin's potential is lowered, to stay feasible when rounded


class _Tree(NamedTuple):
    """The nodes are the rows and then the columns. Each but the root has a pair with its parent."""

    parent: Pointer
    after: Pointer  # the next node in depth-first order, which is a ring
    before: Pointer
    last: Pointer  # of the node's subtree, in that order
    size: Pointer  # of the subtree
    flow: Pointer
    price: Pointer  # the pair's cost
    potential: Pointer


@kernel
def solve_exact(
    layout: Indices,
    masses: Floats,
    costs: Floats,
    figures: Floats,
    potentials: Floats,
    entries: Indices,
    moved: Floats,
    floats: Floats,
    integers: Indices,
) -> None:
    """Each problem's potentials and plan, as `Answers` has them."""
    for k in range(len(layout)):
        n, m, first = layout[k, 0], layout[k, 1], layout[k, 2]
        mass, cost, room = at(masses, first), at(costs, layout[k, 3]), padded(n + m + LANES)
        bins, work = at(integers, 5 * room), aligned(floats)
        tree = _Tree(
            at(integers, 0), at(integers, room), at(integers, 2 * room), at(integers, 3 * room),
            at(integers, 4 * room), work, at(work, room), at(work, 2 * room),
        )  # fmt: skip
        offers, matrix = at(work, 3 * room), at(work, 4 * room)
        rows, columns = take_occupied(n, m, mass, cost, False, bins, matrix)
        nodes, total = rows + columns if rows else 0, 0.0
        for node in range(rows):
            scalar_loop()
            total += mass[bins[node]]
        lowest, highest = _finite_range(matrix, rows * padded(columns))
        for _ in range(_SOLVES if rows else 0):
            ceiling = _beyond_any_path(lowest, highest, rows)
            for node in range(nodes):
                scalar_loop()
                tree.flow[node] = mass[bins[node]]
            root = _start(tree, matrix, rows, columns, ceiling, offers)
            largest = _optimise(tree, matrix, rows, columns, root)
            highest = max(_dearest_used(tree, nodes, root, mass, bins, total), lowest)
            if largest <= _DROWNED * (_beyond_any_path(lowest, highest, rows) + abs(lowest)):
                break
        own, listed = at(potentials, first), 0
        for place in range(n + m):
            scalar_loop()
            own[place] = -np.inf
        for node in range(nodes):
            own[bins[node]] = tree.potential[node]
            if tree.flow[node] > 0:
                one, other = bins[node], bins[tree.parent[node]]
                entries[first + listed] = min(one, other) * m + max(one, other) - n
                moved[first + listed] = tree.flow[node]
                listed += 1
        figures[k, LISTED] = listed
        if nodes < n + m:
            _fill_empty(n, m, cost, own)


@ordered_subroutine
def _finite_range(matrix: Pointer, count: int) -> tuple[float, float]:
    lowest, highest = np.inf, -np.inf
    for k in range(count):
        lowest = min(lowest, matrix[k])
        highest = max(highest, matrix[k] if matrix[k] < np.inf else -np.inf)
    return (lowest, highest) if lowest < np.inf else (0.0, 0.0)


@ordered_subroutine
def _dearest_used(
    tree: _Tree, nodes: int, root: int, masses: Pointer, bins: Pointer, total: float
) -> float:
    """The greatest cost that carries mass, once flows that are mere rounding are set to zero."""
    dearest, tree.flow[root] = -np.inf, 0.0
    for node in range(nodes):
        if tree.flow[node] > 0:
            lighter = min(masses[bins[node]], masses[bins[tree.parent[node]]])
            if tree.flow[node] > min(_DUST * total, _LIGHT * lighter):
                dearest = max(dearest, tree.price[node])
            else:
                tree.flow[node] = 0.0
    return dearest


@ordered_subroutine
def _beyond_any_path(lowest: float, highest: float, rows: int) -> float:
    """A cost that no optimum pays, if some plan pays at most `highest` for each pair."""
    return highest + 2 * rows * (highest - lowest) + abs(highest) + 1e-100


@ordered_subroutine
def _cheapest(row: Pointer, g: Pointer, width: int) -> int:
    """argmin(row − g)."""
    least, j = repeated(least_difference(row, g, width)), 0
    lane = lane_of(load(row, 0) - load(g, 0), least)
    while lane == LANES and j + LANES < width:
        j += LANES
        lane = lane_of(load(row, j) - load(g, j), least)
    return j + lane % LANES


in_python(_cheapest)(lambda row, g, width: int(np.subtract(row[:width], g[:width]).argmin()))


@ordered_subroutine
def _link(tree: _Tree, one: int, following: int) -> None:
    tree.after[one], tree.before[following] = following, one


@ordered_subroutine
def _start(
    tree: _Tree, matrix: Pointer, rows: int, columns: int, ceiling: float, offers: Pointer
) -> int:
    """Cap the costs at `ceiling`, and let each row in turn fill the open columns that are cheapest
    beside their mean. `flow` holds the masses at first. Returns the root."""
    parent, _, _, last, size, flow, price, potential = tree
    width, nodes, share = padded(columns), rows + columns, 1.0 / rows
    for j in range(width):
        scalar_loop()
        offers[j] = potential[rows + j] = 0.0
    for i in range(rows):
        row = at(matrix, i * width)
        for j in range(columns):
            offers[j] += share * row[j] if row[j] < ceiling else 0.0
            row[j] = min(row[j], ceiling)
    for node in range(nodes):
        scalar_loop()
        last[node], size[node] = node, 1
    i, unfilled, root = 0, columns, 0
    while i < rows:
        j = _cheapest(at(matrix, i * width), offers, width)
        root = rows + j
        # The bin that is used up becomes the other's child, and what it had left is their flow.
        if unfilled > 1 and (flow[i] >= flow[root] or i == rows - 1):
            child, above, offers[j] = root, i, -np.inf
            unfilled -= 1
        else:
            child, above = i, root
        flow[above] = max(flow[above] - flow[child], 0.0)
        parent[child], price[child] = above, matrix[i * width + j]
        _link(tree, last[above], child)
        last[above], size[above] = last[child], size[above] + size[child]
        i += child == i
    _link(tree, last[root], root)
    parent[root], last[nodes], potential[root] = nodes, -1, 0.0  # walks up end at this extra node
    return root


@ordered_subroutine
def _optimise(tree: _Tree, matrix: Pointer, rows: int, columns: int, root: int) -> float:
    """Pivot until no pair gains. Returns the size of the largest potential."""
    width, nodes, f = padded(columns), rows + columns, tree.potential
    g, block = at(f, rows), 1 + (_PRICED + nodes) // width
    largest, i = _set_potentials(tree, tree.after[root], nodes - 1), 0
    for _ in range(_PIVOTS * nodes):
        best, entering = -_NOISE * largest, -1
        for seen in range(1, rows + 1):
            reduced = least_difference(at(matrix, i * width), g, width) - f[i]
            entering, best = i if reduced < best else entering, min(reduced, best)
            i = i + 1 if i + 1 < rows else 0
            if seen >= block and entering >= 0:
                break
        if entering >= 0:
            j = _cheapest(at(matrix, entering * width), g, width)
            top = _pivot(tree, rows, entering, rows + j, matrix[entering * width + j])
            largest = max(largest, _set_potentials(tree, top, tree.size[top]))
            continue
        passing, largest = largest, _set_potentials(tree, tree.after[root], nodes - 1)
        if passing <= 4 * largest:  # or else larger potentials on the way overstated the noise
            break
    return largest


@ordered_subroutine
def _set_potentials(tree: _Tree, node: int, count: int) -> float:
    """Of `count` nodes from this one on, each from its parent's. Returns their largest size."""
    largest = 0.0
    for _ in range(count):
        value = tree.potential[node] = tree.price[node] - tree.potential[tree.parent[node]]
        largest, node = max(largest, abs(value)), tree.after[node]
    return largest


@ordered_subroutine
def _pivot(tree: _Tree, rows: int, row: int, column: int, cost: float) -> int:
    """Bring this pair in. Returns the top of the subtree that has moved."""
    parent, size, flow = tree.parent, tree.size, tree.flow
    apex, other = row, column
    while apex != other:
        lower = size[apex] < size[other]
        apex, other = parent[apex] if lower else apex, other if lower else parent[other]
    # Of the pairs that run empty first, the last one from the apex round the cycle leaves.
    step, leaving, node = np.inf, row, row
    while node != apex:
        blocks = (node < rows) & (flow[node] < step)
        step, leaving, node = (
            flow[node] if blocks else step,
            node if blocks else leaving,
            parent[node],
        )
    node = column
    while node != apex:
        blocks = (node >= rows) & (flow[node] <= step)
        step, leaving, node = (
            flow[node] if blocks else step,
            node if blocks else leaving,
            parent[node],
        )
    inner, outer = (row, column) if leaving < rows else (column, row)
    count = size[leaving]
    node, change, lost = inner, -step, 0
    while node != apex:
        flow[node], size[node] = flow[node] + change, size[node] - lost
        lost, change, node = count if node == leaving else lost, -change, parent[node]
    node, change = outer, -step
    while node != apex:
        flow[node], size[node] = flow[node] + change, size[node] + count
        change, node = -change, parent[node]
    _regraft(tree, leaving, inner, outer, step, cost)
    return inner


@ordered_subroutine
def _regraft(tree: _Tree, top: int, inner: int, outer: int, carried: float, cost: float) -> None:
    """Cut off the subtree of `top`, and hang it below `outer` by its node `inner`."""
    parent, after, before, last, size, flow, price, _ = tree
    count, end, node = size[top], last[top], parent[top]
    while last[node] == end:
        last[node], node = before[top], parent[node]
    _link(tree, before[top], after[end])
    # The path from `inner` up turns round. Each node on it is followed by its other descendants:
    # those that came before the path's last node, up to `gap`, and those from `resume` on.
    node, above, below = inner, outer, 0
    tail = end = last[inner]
    gap, resume = before[inner], after[end]
    while True:
        following, parent[node] = parent[node], above
        flow[node], carried = carried, flow[node]
        price[node], cost = cost, price[node]
        size[node], below = count - below, size[node]
        if node == top:
            break
        above, node, earlier = node, following, before[following]
        _link(tree, tail, node)
        tail, gap = gap, earlier
        if last[node] != end:
            _link(tree, tail, resume)
            tail = end = last[node]
            resume = after[end]
    while node != outer:
        last[node], node = tail, parent[node]
    while last[node] == outer:
        last[node], node = tail, parent[node]
    _link(tree, tail, after[outer])
    _link(tree, outer, inner)


@ordered_subroutine
def _fill_empty(n: int, m: int, costs: Pointer, potentials: Pointer) -> None:
    """Give each empty bin, marked by −inf, the greatest potential that is feasible."""
    for k in range(n + m):
        if potentials[k] == -np.inf:
            first, stride, others, count = (k * m, 1, n, m) if k < n else (k - n, m, 0, n)
            least = np.inf
            for other in range(count):
                least = min(least, costs[first + other * stride] - potentials[others + other])
            potentials[k] = least - _LAST_DIGIT * abs(least) if least < np.inf else 0.0
