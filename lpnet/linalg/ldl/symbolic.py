"""Where the factor has entries, grouped into dense panels, and what goes into each panel."""

from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel
from lpnet.core.limits import require_memory
from lpnet.core.products import Compressed, Unsigned
from lpnet.linalg.ldl.elimination import Elimination, cheapest_elimination
from lpnet.linalg.operator import FACTOR_ADVICE

PANEL_WIDTH = 128  # at most: wider panels suit BLAS, but store more zeros


class Panels(NamedTuple):
    """Panel p has the nodes first[p]:first[p + 1] as columns and rows[row_start[p]:…] as rows.

    Its own nodes are its first rows. Its values are stored column by column from at[p].
    """

    first: Indices
    row_start: Indices
    rows: Unsigned
    at: Indices


class Updates(NamedTuple):
    """The earlier panels that update panel p, in start[p]:start[p + 1], and from which row on."""

    start: Indices
    source: Unsigned
    offset: Unsigned


class Terms(NamedTuple):
    """The matrix as sums. A node's column adds, for each k in start[node]:start[node + 1],

    scale[column[k]] · factor[k] · value[e]   to the row of   node[e],   for e in begin[k]:end[k].
    """

    start: Indices
    column: Unsigned
    factor: Floats
    begin: Unsigned
    end: Unsigned
    node: Unsigned
    value: Floats


class Structure(NamedTuple):
    vertex: Indices  # behind each node: a row of A, or m + a position in `kept`
    kept: Indices  # the columns of A that are nodes
    panels: Panels
    above: Indices  # each panel's parent
    updates: Updates
    terms: Terms
    flops: float
    cost: float  # of a factorisation with its solves, as the flops that would take as long


def analyse(by_column: Compressed, by_row: Compressed, uses: float = 1.0) -> Structure:
    """`uses` is how often the factor will be computed, against a usual solve."""
    chosen = cheapest_elimination(by_column, by_row, uses)
    kept, size, entries = chosen.graph.kept, len(chosen.vertex), len(by_row.value)
    panels, above, updates = _panels(chosen)

    own = np.full(len(by_column.start) - 1, -1)
    own[kept] = chosen.node[size - len(kept) :]
    column, begin, end, node = np.empty((4, entries + len(kept)), np.uint32)
    factor, value = np.empty((2, entries + len(kept)))
    terms = Terms(np.zeros(size + 1, np.int64), column, factor, begin, end, node, value)
    _arrange(*by_row, by_column.start, by_column.start.copy(), chosen.vertex, kept, own, *terms)
    return Structure(chosen.vertex, kept, panels, above, updates, terms, chosen.flops, chosen.cost)


def _panels(chosen: Elimination) -> tuple[Panels, Indices, Updates]:
    graph, vertex, node, parent, height = chosen[:5]
    tables = np.empty((5, len(parent) + 1), np.int64)
    count = _partition(parent, height, *tables)
    owner, (first, row_start, at, above) = tables[0], tables[1:, : count + 1].copy()
    require_memory(8 * at[-1], f"the factor of a Newton matrix of order {len(node)}", FACTOR_ADVICE)
    rows, start = np.empty(row_start[-1], np.uint32), np.zeros(count + 2, np.int64)
    _list_rows(*graph[1:3], vertex, node, owner, above, row_start.copy(), rows, start[2:])
    source, offset = np.empty((2, np.cumsum(start, out=start)[-1]), np.uint32)
    _list_updates(first, row_start, rows, owner, start[1:], source, offset)
    return Panels(first, row_start, rows, at), above[:-1], Updates(start[:-1], source, offset)


@kernel
def _partition(
    parent: Indices,
    height: Indices,
    owner: Indices,
    first: Indices,
    row_start: Indices,
    at: Indices,
    above: Indices,
) -> int:
    """Join chains of columns into panels while few zeros are stored. Returns their number."""
    count = width = zeros = 0
    for j in range(len(parent)):
        zeros += width * (height[j] + 1 - height[j - 1])
        joins = 0 < width < PANEL_WIDTH and parent[j - 1] == j
        if not (joins and 8 * zeros <= 32 + (width + 1) * (height[j] + width // 2)):
            first[count] = j
            count += 1
            width = zeros = 0
        width += 1
        owner[j] = count - 1
    first[count], owner[len(parent)] = len(parent), count
    row_start[0] = at[0] = 0
    for p in range(count):
        width, last = first[p + 1] - first[p], first[p + 1] - 1
        row_start[p + 1] = row_start[p] + width + height[last] - 1
        at[p + 1] = at[p] + (width + height[last] - 1) * width
        above[p] = owner[parent[last]]
    return count


@kernel
def _list_rows(
    start: Indices,
    neighbours: Unsigned,
    vertex: Indices,
    node: Indices,
    owner: Indices,
    above: Indices,
    free: Indices,
    rows: Unsigned,
    updates: Indices,
) -> None:
    """Append each node to its own panel and to those on the paths up from its neighbours."""
    for i in range(len(vertex)):
        rows[free[owner[i]]] = i
        free[owner[i]] += 1
        for k in range(start[vertex[i]], start[vertex[i] + 1]):
            if node[neighbours[k]] < i:
                panel = owner[node[neighbours[k]]]
                while rows[free[panel] - 1] != i:
                    updates[owner[i]] += owner[rows[free[panel] - 1]] != owner[i]
                    rows[free[panel]] = i
                    free[panel] += 1
                    panel = above[panel]


@kernel
def _list_updates(
    first: Indices,
    row_start: Indices,
    rows: Unsigned,
    owner: Indices,
    free: Indices,
    source: Unsigned,
    offset: Unsigned,
) -> None:
    for panel in range(len(first) - 1):
        target = panel
        for k in range(row_start[panel] + first[panel + 1] - first[panel], row_start[panel + 1]):
            if owner[rows[k]] != target:
                target = owner[rows[k]]
                source[free[target]], offset[free[target]] = panel, k - row_start[panel]
                free[target] += 1


@kernel
def _arrange(
    row_start: Unsigned,
    column_of: Unsigned,
    entry: Floats,
    column_start: Unsigned,
    free: Unsigned,
    vertex: Indices,
    kept: Indices,
    own: Indices,  # a kept column's node, else −1
    start: Indices,
    column: Unsigned,
    factor: Floats,
    begin: Unsigned,
    end: Unsigned,
    node: Unsigned,
    value: Floats,
) -> None:
    """Transpose A, visiting the rows in their new order, so that each column's nodes ascend.

    The rows before a kept column's node reach it through one more entry, a 1, behind all of A's.
    """
    m, count = len(row_start) - 1, 0
    for i in range(len(vertex)):
        if vertex[i] >= m:
            j, extra = kept[vertex[i] - m], len(entry) + vertex[i] - m
            node[extra], value[extra] = i, 1.0
            column[count], factor[count] = j, 1.0
            begin[count], end[count] = free[j], column_start[j + 1]
            count += 1
        else:
            for k in range(row_start[vertex[i]], row_start[vertex[i] + 1]):
                j = np.int64(column_of[k])
                slot = np.int64(free[j])
                free[j] += 1
                node[slot], value[slot] = i, entry[k]
                column[count], factor[count] = j, entry[k]
                if own[j] < 0:
                    begin[count], end[count] = slot, column_start[j + 1]
                else:
                    begin[count] = len(entry) + vertex[own[j]] - m
                    end[count] = begin[count] + 1
                count += own[j] < 0 or own[j] > i
        start[i + 1] = count
