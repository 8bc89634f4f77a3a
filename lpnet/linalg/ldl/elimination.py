"""Which matrix to factorise, and in what order: the choice among candidates by predicted cost.

(A W Aᵀ + D) d = f is what is left of a quasi-definite system once its columns are eliminated. Any
columns B may be kept instead, as nodes beside the rows, while the others, S, go into the product:

    ⎡ S W Sᵀ + D   B √W ⎤ ⎡ d ⎤   ⎡ f ⎤
    ⎣ √W Bᵀ         −I  ⎦ ⎣ v ⎦ = ⎣ 0 ⎦

Such a matrix has an LDLᵀ factor in every order (Vanderbei, "Symmetric quasidefinite matrices").
Keeping no column gives the normal equations, and keeping all the augmented system. Neither wins
everywhere, nor does one order, so a further candidate is tried while that costs little beside the
factorisations that the best one so far would take.
"""

import math
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel
from lpnet.core.limits import STEPS_PER_CALL, checkpoint, require_memory, seconds_left
from lpnet.core.products import Compressed, Unsigned
from lpnet.linalg.ldl.dissection import nested_dissection
from lpnet.linalg.ldl.minimum_fill import minimum_fill_order
from lpnet.linalg.operator import FACTOR_ADVICE

# The model of cost, in flops of a large factorisation. One factorisation with its solves pays for
# each entry of L and each term of the product; an order pays for each link of the graph.
_PER_ENTRY, _PER_TERM = 300.0, 25.0
_PER_LINK_MINIMUM_FILL, _PER_LINK_DISSECTION, _PER_NODE_DISSECTION = 8e3, 1.2e4, 1.5e5
_FLOPS_PER_SECOND = 1e10  # of a slow core
_WORTH = 8.0  # factorisations that a further candidate may cost; a solve takes about thirty
_CLEARLY_BETTER = 0.8  # of the product's cost, as the augmented system loses more digits
_DENSER, _FAR_DENSER = 2.5, 50.0  # a product with this many times the links goes second; unseen
_RIVAL = 1.5  # times the least cost, for a second graph to be dissected too
_SHORT = 2  # entries; eliminating such a column adds one link at most
_LONG = 30  # entries; a shorter column is never worth keeping on its own account


class Graph(NamedTuple):
    """The rows, and then the kept columns. Vertex v is linked to neighbours[start[v]:…]."""

    kept: Indices
    start: Indices
    neighbours: Unsigned
    terms: float  # in the product


class Elimination(NamedTuple):
    """An order of a graph's vertices, as a postorder of its elimination tree."""

    graph: Graph
    vertex: Indices  # behind each node
    node: Indices  # of each vertex
    parent: Indices  # the number of nodes, for a root
    height: Indices  # the entries in each column of L
    flops: float
    cost: float


def cheapest_elimination(by_column: Compressed, by_row: Compressed, uses: float) -> Elimination:
    """For a factor that will be computed `uses` times as often as in a usual solve."""
    m, counts = len(by_row.start) - 1, np.diff(by_column.start).astype(float)
    tried: list[Elimination] = []

    def merit(candidate: Elimination) -> float:
        return candidate.cost / (_CLEARLY_BETTER if len(candidate.graph.kept) else 1.0)

    def affords(effort: float) -> bool:
        return effort < _WORTH * uses * min(map(merit, tried))

    def by_minimum_fill(graph: Graph) -> None:
        order = minimum_fill_order(graph.start, graph.neighbours.copy())
        tried.append(_eliminated(graph, order, by_row, counts))

    few, many = _dense_columns(counts, m), np.flatnonzero(counts > _SHORT)
    links = _most_links(counts, many, m) if len(many) > len(few) else math.inf
    product, product_links = None, _most_links(counts, few, m)
    if product_links < _FAR_DENSER * links:
        product = _graph(by_column, by_row, counts, few)
        product_links = int(product.start[-1])
    if product_links > _DENSER * links:
        by_minimum_fill(_graph(by_column, by_row, counts, many))
        # The product's factor has its links at least, and is seldom less than ten times as full.
        if 5 * _PER_ENTRY * product_links < merit(tried[0]):
            by_minimum_fill(product or _graph(by_column, by_row, counts, few))
    else:
        assert product is not None
        by_minimum_fill(product)
        if affords(_PER_LINK_MINIMUM_FILL * links * (1 if product_links > 1.5 * links else 4)):
            by_minimum_fill(_graph(by_column, by_row, counts, many))
    tried.sort(key=merit)
    for graph in [rival.graph for rival in tried if merit(rival) < _RIVAL * merit(tried[0])]:
        effort = _PER_LINK_DISSECTION * graph.start[-1] + _PER_NODE_DISSECTION * len(graph.start)
        in_time = effort < _FLOPS_PER_SECOND * seconds_left()  # METIS cannot be stopped
        if in_time and affords(effort) and (cut := nested_dissection(*graph[1:3])) is not None:
            tried.append(_eliminated(graph, cut, by_row, counts))
    return min(tried, key=merit)


def _dense_columns(counts: Floats, m: int) -> Indices:
    """The longest columns, if keeping them is far cheaper than the cliques that they would make."""
    long = np.flatnonzero(counts > _LONG)
    if not len(long):
        return long
    long = long[np.argsort(-counts[long], kind="stable")]
    # With k columns kept: the largest clique left, the product, and those columns themselves.
    left, k = np.append(counts[long], _LONG), np.arange(len(long) + 1.0)
    product = np.square(counts).sum() - np.append(0.0, np.cumsum(np.square(left[:-1])))
    flops = left**3 / 3 + 10 * product + k * k * (m + k / 3) + 100 * m
    best = int(np.argmin(flops))
    return long[: best if 4 * flops[best] < flops[0] else 0]


def _most_links(counts: Floats, kept: Indices, m: int) -> int:
    own = counts[kept]
    return int(min(m * m, (counts * (counts - 1)).sum() - (own * (own - 1)).sum()) + 2 * own.sum())


def _graph(by_column: Compressed, by_row: Compressed, counts: Floats, kept: Indices) -> Graph:
    m, links = len(by_row.start) - 1, _most_links(counts, kept, len(by_row.start) - 1)
    require_memory(16 * links, f"the pattern of a Newton matrix of order {m}", FACTOR_ADVICE)
    vertex = np.zeros(len(counts), np.int64)
    vertex[kept] = np.arange(m, m + len(kept))
    start, neighbours = np.zeros(m + len(kept) + 1, np.int64), np.empty(links + 1, np.uint32)
    mark, done = np.full(m, -1), 0
    matrix = *by_column[:2], *by_row[:2]
    while (done := _link(*matrix, kept, vertex, start, neighbours, mark, done)) < m:
        checkpoint()
    terms = (np.square(counts).sum() - np.square(counts[kept]).sum()) / 2
    return Graph(kept, start, neighbours[: start[-1]], terms)


def _eliminated(graph: Graph, order: Indices, by_row: Compressed, counts: Floats) -> Elimination:
    if len(graph.kept):
        order = _rows_after_partners(graph, order, by_row, counts)
    tables = np.empty((8, len(order) + 1), np.int64)
    _tree(graph.start, graph.neighbours, order, *tables)
    vertex, node, parent, height = tables[:4, :-1]
    flops = float(np.square(height, dtype=float).sum())
    cost = flops + _PER_ENTRY * float(height.sum()) + _PER_TERM * graph.terms
    return Elimination(graph, vertex, node, parent, height, flops, cost)


def _rows_after_partners(
    graph: Graph, order: Indices, by_row: Compressed, counts: Floats
) -> Indices:
    """Delay each row until a column of its own has been eliminated.

    Else its pivot would be the damping alone, whose inverse would swamp the columns' weights.
    """
    m, time = len(by_row.start) - 1, np.empty(len(order), np.int64)
    time[order] = 2 * np.arange(len(order))
    ready = np.full(len(counts), -1)
    ready[graph.kept] = time[m:]
    _match(*by_row[:2], order, counts, ready, time)
    return np.argsort(time, kind="stable")


@kernel
def _match(
    row_start: Unsigned,
    column_of: Unsigned,
    order: Indices,
    counts: Floats,
    ready: Indices,
    time: Indices,
) -> None:
    """Each row in turn takes the shortest column that is ready, or waits for the next one."""
    taken = 2 * len(order)
    for i in order:
        if i < len(row_start) - 1:
            best, least = -1, np.inf
            for k in range(row_start[i], row_start[i + 1]):
                j = int(np.int64(column_of[k]))
                price = counts[j] if ready[j] < time[i] else taken + ready[j]
                if ready[j] < taken and price < least:
                    best, least = j, price
            if best >= 0:
                time[i] = time[i] if time[i] > ready[best] else ready[best] + 1
                ready[best] = taken


@kernel
def _link(
    column_start: Unsigned,
    row_of: Unsigned,
    row_start: Unsigned,
    column_of: Unsigned,
    kept: Indices,
    vertex: Indices,
    start: Indices,
    neighbours: Unsigned,
    mark: Indices,
    done: int,
) -> int:
    """Link a row to its kept columns, and to the rows of its others. Returns the rows done."""
    count, effort, m = start[done], 0, len(mark)
    for i in range(done, m):
        if effort > STEPS_PER_CALL:
            return i
        mark[i] = i
        for k in range(row_start[i], row_start[i + 1]):
            j = column_of[k]
            if vertex[j]:
                neighbours[count] = vertex[j]
                count += 1
                continue
            effort += column_start[j + 1] - column_start[j]
            for entry in range(column_start[j], column_start[j + 1]):
                other = row_of[entry]
                neighbours[count] = other
                count += mark[other] != i
                mark[other] = i
        start[i + 1] = count
    for k in range(len(kept)):
        for entry in range(column_start[kept[k]], column_start[kept[k] + 1]):
            neighbours[count] = row_of[entry]
            count += 1
        start[m + k + 1] = count
    return m


@kernel
def _tree(
    start: Indices,
    neighbours: Unsigned,
    order: Indices,
    vertex: Indices,
    node: Indices,
    parent: Indices,
    height: Indices,
    ancestor: Indices,
    first: Indices,  # a node's first descendant
    last_leaf: Indices,  # of a row's subtree
    above: Indices,  # the parent, before the postorder
) -> None:
    """The elimination tree, its postorder and the column counts, in time linear in the links.

    Row i of L is a subtree with root i. A column's count is the number of such subtrees through
    it: +1 at each leaf, and −1 where two leaves meet, summed up the tree (Gilbert, Ng and Peyton,
    "An efficient algorithm to compute row and column counts for sparse Cholesky factorization").
    """
    n = len(order)
    for i in range(n):
        node[order[i]] = i
        above[i] = ancestor[i] = n
        height[i] = 1
    for i in range(n):
        for k in range(start[order[i]], start[order[i] + 1]):
            j = node[neighbours[k]]
            while j < i:
                following, ancestor[j] = ancestor[j], i
                if following == n:
                    above[j] = i
                j = following
    height[n] = 0
    for j in range(n):
        height[above[j]] += height[j]  # for now, the sizes of the subtrees
    last_leaf[n], ancestor[n] = n - 1, n  # the last position still free under a node; its own
    for j in range(n - 1, -1, -1):
        position = ancestor[j] = last_leaf[above[j]]
        last_leaf[above[j]] -= height[j]
        last_leaf[j] = position - 1
        vertex[position], node[order[j]] = order[j], position
        parent[position], first[position] = ancestor[above[j]], position + 1 - height[j]

    for j in range(n):
        height[j], ancestor[j], last_leaf[j] = first[j] == j, j, -1
    for j in range(n):
        height[parent[j]] -= 1
        for k in range(start[vertex[j]], start[vertex[j] + 1]):
            i = node[neighbours[k]]
            if i > j and last_leaf[i] < first[j]:
                height[j] += 1
                meeting, last_leaf[i] = last_leaf[i], j
                if meeting >= 0:
                    while ancestor[meeting] != meeting:
                        ancestor[meeting] = ancestor[ancestor[meeting]]
                        meeting = ancestor[meeting]
                    height[meeting] -= 1
        ancestor[j] = parent[j]
    for j in range(n):
        height[parent[j]] += height[j]
