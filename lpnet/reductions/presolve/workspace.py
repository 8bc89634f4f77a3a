"""The program while the rules change it, and the records that they leave for the way back.

Rows and columns are both *lines*: the m rows come first, and then the columns. Each non-zero has a
node in the doubly linked list of its row, and a twin in that of its column. Node 0 ends a list.
A line that is removed leaves a record, and its entries of that moment go to the log.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lpnet.core.arrays import Floats
from lpnet.core.jit import kernel, ordered_subroutine
from lpnet.core.products import Unsigned, compressed
from lpnet.core.program import LinearProgram

Table: TypeAlias = NDArray[Any]
"""An array of one of the types below."""
Item: TypeAlias = Any
"""An element of a `Table`, which kernels hold by reference."""

# The entries that substitutions may create: for each of A's, and in all. Memory that is never
# written to costs only its addresses.
_ROOM, _MOST_ROOM = 2, 20_000_000


def fields(floats: str, indices: str, flags: str = "", counts: str = "") -> np.dtype[Any]:
    kinds = (floats, "f8"), (counts, "i8"), (indices, "u4"), (flags, "?")
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# `size` and `cost_size` are those of the terms that went into the bounds and the cost. A `dirty`
# line waits for the rules. It has `moved` if the lines that cross it have yet to hear of a change.
# A `hopeful` column would go, but for a pivot; a `refused` one, but for the fill.
_LINE = fields(
    "lower upper cost size cost_size",
    "index first length place",
    "dirty moved hopeful refused gone",
)
# What is known of a row. Unless it is dirty: the `Sum`s of the most that Ax and −Ax can be, and its
# extreme entries. Always: the bounds on its multiplier, each with the column that proves it,
# and the `blur` of the entries that nearly cancelled.
_SPAN = fields(
    "rise_peak rise rise_size fall_peak fall fall_size largest smallest blur y_lower y_upper",
    "lower_witness upper_witness",
)
_NODE = fields("value", "line next previous twin")
_ENTRY = fields("value", "line")
# The bounds and the cost are the line's. `other`, `a`, `floor` and `ceiling` are the rule's.
_RECORD = fields("lower upper cost a floor ceiling", "kind line other start end")
# A Farkas ray has at most two entries, `sign` in `row` and `weight` in `partner`. A suspicion is
# `fragile` if it may rest on the rounding of the data.
_STATE = fields(
    "offset sign weight typical_cost",
    "row partner",
    "suspect fragile columns_seen",
    "rules fill work budget nodes entries records head tail",
)
# On the way back: a row's y and Ax, or a column's x and reduced cost, and the size of the latter.
VALUE = fields("value sum size", "")


class Workspace(NamedTuple):
    lines: Table
    spans: Table
    nodes: Table
    log: Table
    records: Table
    queue: Unsigned  # a ring of dirty lines
    state: Table


def load(lp: LinearProgram, budget: float) -> Workspace:
    """A workspace in which substitutions may take `budget` steps."""
    assert isinstance(lp.A, sp.csc_array)
    (m, n), entries = lp.shape, len(lp.A.data)
    entries += min(_ROOM * entries, _MOST_ROOM) + 100
    w = Workspace(
        np.zeros(m + n, _LINE),
        np.zeros(m, _SPAN),
        np.empty(2 * entries + 1, _NODE),
        np.empty(entries, _ENTRY),
        np.empty(m + n, _RECORD),
        np.empty(1 << (m + n).bit_length(), np.uint32),
        np.zeros(1, _STATE),
    )
    lower, upper = np.concatenate((lp.row_lower, lp.lower, lp.row_upper, lp.upper)).reshape(2, -1)
    _load(w.lines, w.nodes, w.state, *compressed(lp.A), lp.c.copy(), lower, upper, int(budget))
    return w


def unload(w: Workspace, lp: LinearProgram) -> tuple[LinearProgram, NDArray[np.intp]]:
    """What is left of the program, and the lines that make it up."""
    kept = (~w.lines["gone"]).nonzero()[0]
    m = int(kept.searchsorted(len(w.spans)))
    start = np.zeros(len(kept) - m + 1, np.int32)
    w.lines["length"][kept[m:]].cumsum(out=start[1:])
    index, value = np.empty(start[-1], np.int32), np.empty(start[-1])
    lower, upper, cost = np.empty((3, len(kept)))
    offset = _unload(w.lines, w.nodes, w.state, kept, start, index, value, lower, upper, cost)
    A = sp.csc_array((value, index, start), shape=(m, len(kept) - m))
    bounds = lower[:m], upper[:m], lower[m:], upper[m:]
    return LinearProgram(cost[m:], A, *bounds, lp.offset + offset, lp.sense), kept


@kernel
def _load(
    lines: Table,
    nodes: Table,
    state: Table,
    start: Unsigned,
    index: Unsigned,
    value: Floats,
    c: Floats,
    lower: Floats,
    upper: Floats,
    budget: int,
) -> None:
    """Each line's nodes are laid side by side, so that a walk along it is a walk through memory."""
    m = len(lines) - len(c)
    for k in range(start[len(c)]):
        lines[index[k]].length += 1
    used, costs, logarithms = 1, 0, 0.0
    for i in range(len(lines)):
        line = lines[i]
        line.index, line.lower, line.upper, line.dirty = i, lower[i], upper[i], True
        line.place = used
        if i >= m:
            line.cost, line.length = c[i - m], start[i - m + 1] - start[i - m]
            if line.cost != 0.0:
                costs, logarithms = costs + 1, logarithms + np.log(abs(line.cost))
            for k in range(start[i - m], start[i - m + 1]):
                row = lines[index[k]]
                node, twin = nodes[line.place], nodes[row.place]
                node.value, node.line, node.twin = value[k], row.index, row.place
                twin.value, twin.line, twin.twin = value[k], i, line.place
                line.place += 1
                row.place += 1
        for k in range(used, used + line.length):
            nodes[k].previous, nodes[k].next = k - 1, k + 1
        if line.length:
            line.first, nodes[used].previous, nodes[used + line.length - 1].next = used, 0, 0
        used += line.length
    state[0].nodes, state[0].budget = used, budget
    state[0].typical_cost = np.exp(logarithms / costs) if costs else np.nan


@kernel
def _unload(
    lines: Table,
    nodes: Table,
    state: Table,
    kept: NDArray[np.intp],
    start: NDArray[np.int32],
    index: NDArray[np.int32],
    value: Floats,
    lower: Floats,
    upper: Floats,
    cost: Floats,
) -> float:
    m = len(kept) - len(start) + 1
    for i in range(len(kept) - 1, -1, -1):
        line = lines[kept[i]]
        lower[i], upper[i], cost[i] = line.lower, line.upper, line.cost
        if i >= m:
            line.place = start[i - m + 1]
            continue
        k = line.first
        while k:
            column = lines[nodes[k].line]
            column.place -= 1
            index[column.place], value[column.place] = i, nodes[k].value
            k = nodes[k].next
    return float(state[0].offset)


@ordered_subroutine
def touch(queue: Unsigned, state: Item, line: Item) -> None:
    """Have the rules look at a line again."""
    if not line.dirty:
        line.dirty, queue[state.tail & (len(queue) - 1)] = True, line.index
        state.tail += 1


@ordered_subroutine
def unlink(nodes: Table, line: Item, node: Item) -> None:
    if node.previous:
        nodes[node.previous].next = node.next
    else:
        line.first = node.next
    nodes[node.next].previous = node.previous
    line.length -= 1
    line.moved |= line.length == 1  # a singleton column bounds its row's multiplier


@ordered_subroutine
def remove(w: Workspace, line: Item, kind: int) -> Item:
    """Take a line out of the matrix. Returns its record, for the rule to complete."""
    state, nodes = w.state[0], w.nodes
    record = w.records[state.records]
    state.records += 1
    record.kind, record.line, record.other = kind, line.index, line.index
    record.lower, record.upper, record.cost = line.lower, line.upper, line.cost
    record.start, line.gone, k = state.entries, True, line.first
    while k:
        node, entry = nodes[k], w.log[state.entries]
        entry.line, entry.value, other = node.line, node.value, w.lines[node.line]
        state.entries += 1
        unlink(nodes, other, nodes[node.twin])
        touch(w.queue, state, other)
        k = node.next
    record.end = state.entries
    return record
