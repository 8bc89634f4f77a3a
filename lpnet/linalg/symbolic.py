"""Where the Cholesky factor of A W Aᵀ has entries, grouped into dense panels.

A dense column would fill the whole factor. Those columns, D, stay out of the product and border
it instead, as the last nodes of the quasi-definite matrix [[S W Sᵀ, D √W], [√W Dᵀ, −I]].
"""

from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel
from lpnet.core.limits import STEPS_PER_CALL, checkpoint, require_memory
from lpnet.core.products import Compressed, Unsigned
from lpnet.linalg.operator import FACTOR_ADVICE
from lpnet.linalg.ordering import fill_reducing_order

IN_PRODUCT = -1  # a column's role, unless it is the number of its border node

_PANEL_WIDTH = 96  # at most: wider panels suit BLAS, but store more zeros
_WORTH_RETHINKING = 1e8  # flops in a factorisation


class Panels(NamedTuple):
    """Panel p has the nodes first[p]:first[p + 1] as columns and rows[row_start[p]:…] as rows.

    Its own nodes are its first rows. Its values are stored column by column from at[p].
    """

    first: Indices
    row_start: Indices
    rows: Unsigned
    at: Indices
    owner: Indices  # each node's panel


class Structure(NamedTuple):
    """The factor's pattern, and A arranged for filling it."""

    order: Indices  # the row of A behind each node
    role: Indices
    columns: Compressed  # A by columns, with ascending nodes for rows
    place: Unsigned  # where each entry of A by rows lies in `columns`
    panels: Panels
    flops: float


class _Tree(NamedTuple):
    """The elimination tree for one choice of border, before its postorder is applied."""

    order: Indices
    role: Indices
    earlier: tuple[Indices, Indices, Indices]
    parent: Indices
    height: Indices
    position: Indices

    @property
    def flops(self) -> float:
        return float(np.square(self.height, dtype=float).sum())


def analyse(by_column: Compressed, by_row: Compressed) -> Structure:
    m, counts = len(by_row.start) - 1, np.diff(by_column.start).astype(float)
    tree = _tree(by_column, by_row, counts, _dense_columns(counts, m))
    # With far more rows than shared columns, it is those columns that should make the matrix.
    shared = np.flatnonzero(counts > 1)
    if tree.flops > _WORTH_RETHINKING and len(shared) < m:
        lengths = np.diff(by_row.start).astype(float)
        if lengths.max() ** 3 + 10 * np.square(lengths).sum() < tree.flops:
            order = _order(by_row, by_column, lengths, np.full(m, IN_PRODUCT))
            border = order[counts[order] > 1]
            tree = min(tree, _tree(by_column, by_row, counts, border), key=lambda t: t.flops)

    # Renumber in postorder, which makes the columns of each panel consecutive.
    (begin, end, earlier), position, size = tree.earlier, tree.position, len(tree.parent)
    node = np.empty(size + 1, np.int64)
    node[position] = np.arange(size + 1)
    node = node[:size]
    order, height, parent = tree.order[node[:m]], tree.height[node], position[tree.parent[node]]
    panels = _panels(begin[node], end[node], position[earlier], parent, height, m)

    place = np.empty_like(by_row.indices)
    columns = Compressed(by_column.start, np.empty_like(place), np.empty_like(by_row.value))
    _arrange(*by_row, order, by_column.start.copy(), columns.indices, columns.value, place)
    return Structure(order, tree.role, columns, place, panels, tree.flops)


def _tree(by_column: Compressed, by_row: Compressed, counts: Floats, border: Indices) -> _Tree:
    m = len(by_row.start) - 1
    size = m + len(border)
    role = np.full(len(counts), IN_PRODUCT)
    role[border] = np.arange(m, size)

    order = _order(by_column, by_row, counts, role)
    earlier = _earlier_nodes(by_column, by_row, order, role, border)
    parent, height, position = np.full(size, size), np.ones(size, np.int64), np.arange(size + 1)
    work, done = np.ones((2, m + 1), np.int64), 0
    while (done := _elimination_tree(*earlier, m, parent, height, position, work, done)) < size:
        checkpoint()
    return _Tree(order, role, earlier, parent, height, position)


def _order(by_column: Compressed, by_row: Compressed, counts: Floats, role: Indices) -> Indices:
    """A fill-reducing order of the rows, for the product of the columns that have that role."""
    m = len(by_row.start) - 1
    links = int(min(m * m, np.square(counts[role == IN_PRODUCT]).sum()))
    require_memory(12 * links, f"the pattern of a Newton matrix of order {m}", FACTOR_ADVICE)
    start, neighbours = np.zeros(m + 1, np.int64), np.empty(links + 1, np.uint32)
    mark, done = np.full(m, -1), 0
    while (
        done := _link_rows(*by_column[:2], *by_row[:2], role, start, neighbours, mark, done)
    ) < m:
        checkpoint()
    return fill_reducing_order(start, neighbours)


def _dense_columns(counts: Floats, m: int) -> Indices:
    """The longest columns, if a border is far cheaper than the cliques that they would make."""
    long = np.flatnonzero(counts > 30)
    if not len(long):
        return long
    long = long[np.argsort(-counts[long], kind="stable")]
    # With k columns in the border: the largest clique left, the product, and the border itself.
    left, k = np.append(counts[long], 30.0), np.arange(len(long) + 1.0)
    product = np.square(counts).sum() - np.append(0.0, np.cumsum(np.square(left[:-1])))
    flops = left**3 / 3 + 10 * product + k * k * (m + k / 3) + 100 * m
    best = int(np.argmin(flops))
    return long[: best if 4 * flops[best] < flops[0] else 0]


def _earlier_nodes(
    by_column: Compressed, by_row: Compressed, order: Indices, role: Indices, border: Indices
) -> tuple[Indices, Indices, Indices]:
    """Enough of each node's earlier neighbours, earlier[begin:end], to give the same factor.

    A column's rows form a clique, and the links from its first row to the others fill that in.
    Entries that are not below their node mean nothing.
    """
    m = len(order)
    rank = np.empty(m, np.int64)
    rank[order] = np.arange(m)
    row_start = by_row.start.astype(np.int64)
    first = np.full(len(role), m + len(border))
    np.minimum.at(first, by_row.indices, np.repeat(rank, np.diff(row_start)))
    first[role != IN_PRODUCT] = m + len(border)
    begin, end, earlier = row_start[order], row_start[order + 1], first[by_row.indices]
    if not len(border):
        return begin, end, earlier
    start = len(earlier) + by_column.start.astype(np.int64)
    begin, end = np.append(begin, start[border]), np.append(end, start[border + 1])
    return begin, end, np.append(earlier, rank[by_column.indices])


def _panels(
    begin: Indices, end: Indices, earlier: Indices, parent: Indices, height: Indices, m: int
) -> Panels:
    owner = np.empty(len(parent) + 1, np.int64)
    first = np.empty(len(parent) + 1, np.int64)
    first = first[: _partition(parent, height, m, first, owner) + 1]
    width, last = np.diff(first), first[1:] - 1
    row_start, at = np.zeros((2, len(first)), np.int64)
    rows_in_panel = width + height[last] - 1
    np.cumsum(rows_in_panel, out=row_start[1:])
    np.cumsum(rows_in_panel * width, out=at[1:])
    require_memory(8 * at[-1], f"the factor of a Newton matrix of order {m}", FACTOR_ADVICE)
    rows = np.empty(row_start[-1], np.uint32)
    _list_rows(begin, end, earlier, owner, owner[parent[last]], row_start.copy(), rows)
    return Panels(first, row_start, rows, at, owner)


@kernel
def _link_rows(
    column_start: Unsigned,
    row_of: Unsigned,
    row_start: Unsigned,
    column_of: Unsigned,
    role: Indices,
    start: Indices,
    neighbours: Unsigned,
    mark: Indices,
    done: int,
) -> int:
    """The graph of A Aᵀ: two rows are neighbours if they share a column. Returns the rows done."""
    count, effort = start[done], 0
    for i in range(done, len(mark)):
        if effort > STEPS_PER_CALL:
            return i
        mark[i] = i
        for k in range(row_start[i], row_start[i + 1]):
            j = column_of[k]
            if role[j] == IN_PRODUCT:
                for entry in range(column_start[j], column_start[j + 1]):
                    effort += 1
                    other = row_of[entry]
                    neighbours[count] = other
                    count += mark[other] != i
                    mark[other] = i
        start[i + 1] = count
    return len(mark)


@kernel
def _elimination_tree(
    begin: Indices,
    end: Indices,
    earlier: Indices,
    m: int,
    parent: Indices,
    height: Indices,
    position: Indices,
    work: Indices,
    done: int,
) -> int:
    """Each node's parent, the entries in its column, and its position in a postorder.

    Returns the nodes done.
    """
    size, effort = len(parent), 0
    for i in range(done, size):
        if effort > STEPS_PER_CALL:
            return i
        position[i] = i  # marks the nodes that row i has reached
        for k in range(begin[i], end[i]):
            j = earlier[k]
            while j < i and position[j] != i:
                position[j] = i
                height[j] += 1
                effort += 1
                if parent[j] == size:
                    parent[j] = i
                j = parent[j]
    # The border keeps its place, and counts as one root above all the rest.
    for j in range(m, size):
        position[j] = j
    for j in range(m):
        work[0, parent[j] if parent[j] < m else m] += work[0, j]  # sizes of the subtrees
    work[1, m] = m - 1  # the last position still free under each node
    for j in range(m - 1, -1, -1):
        above = parent[j] if parent[j] < m else m
        position[j] = work[1, above]
        work[1, above] -= work[0, j]
        work[1, j] = position[j] - 1
    return size


@kernel
def _partition(parent: Indices, height: Indices, m: int, first: Indices, owner: Indices) -> int:
    """Join chains of columns into panels while few zeros are stored. Returns their number."""
    count = width = zeros = 0
    for j in range(len(parent)):
        zeros += width * (height[j] + 1 - height[j - 1])
        joins = width > 0 and parent[j - 1] == j and j != m and width < _PANEL_WIDTH
        if not (joins and 8 * zeros <= 32 + (width + 1) * (height[j] + width // 2)):
            first[count] = j
            count += 1
            width = zeros = 0
        width += 1
        owner[j] = count - 1
    first[count] = len(parent)
    owner[len(parent)] = count
    return count


@kernel
def _list_rows(
    begin: Indices,
    end: Indices,
    earlier: Indices,
    owner: Indices,
    above: Indices,
    free: Indices,
    rows: Unsigned,
) -> None:
    """Append each node to its own panel and to those on the paths up from its neighbours."""
    for i in range(len(begin)):
        rows[free[owner[i]]] = i
        free[owner[i]] += 1
        for k in range(begin[i], end[i]):
            if earlier[k] < i:
                panel = owner[earlier[k]]
                while rows[free[panel] - 1] != i:
                    rows[free[panel]] = i
                    free[panel] += 1
                    panel = above[panel]


@kernel
def _arrange(
    row_start: Unsigned,
    column_of: Unsigned,
    value: Floats,
    order: Indices,
    free: Unsigned,
    node_of: Unsigned,
    arranged: Floats,
    place: Unsigned,
) -> None:
    """Transpose, visiting the rows in their new order."""
    for node in range(len(order)):
        for k in range(row_start[order[node]], row_start[order[node] + 1]):
            slot = place[k] = free[column_of[k]]
            free[column_of[k]] += 1
            node_of[slot] = node
            arranged[slot] = value[k]
