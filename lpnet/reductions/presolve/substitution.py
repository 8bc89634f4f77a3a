"""Take a column out through one of its rows: the step that three rules share, and its inverse.

The row is floor ≤ a·x + r ≤ ceiling. Unless x is a singleton without a cost, it is an equation,
and a multiple of it is taken from each other row of x and from the objective, so that x leaves
them. What remains of the row is the range that the bounds of x leave to r.

On the way back x takes up what r leaves, and the row's multiplier grows by the one that makes
the reduced cost of x vanish. No other reduced cost changes.
"""

import numpy as np

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.bounds import subtract
from lpnet.reductions.presolve.rounding import BLUR, SUM_ERROR, cancelled, snapped, times
from lpnet.reductions.presolve.workspace import Item, Table, Workspace, unlink

# An entry that falls below this share of what it was has cancelled. It is above the rounding of
# many updates, which would otherwise pass for data, and well below the optimality test's tolerance.
_CANCELLED = 1e-11
# The range of a pivot row's entries, from the pivot down. Along a chain their ratios multiply.
SPREAD = 1e-6


@ordered_subroutine
def affordable(w: Workspace, row: Item, column: Item) -> bool:
    """Whether there is room for all the fill, and time."""
    state = w.state[0]
    fill = (row.length - 1) * (column.length - 1)
    return bool(fill == 0 or (state.nodes + 2 * fill <= len(w.nodes) and state.work < state.budget))


@ordered_subroutine
def find(nodes: Table, state: Item, row: Item, column: Item) -> int:
    """The row's node for an entry, or 0. It is sought along the shorter of the two lines."""
    by_row = row.length <= column.length
    k, sought = (row.first, column.index) if by_row else (column.first, row.index)
    steps = 1
    while k and nodes[k].line != sought:
        k, steps = nodes[k].next, steps + 1
    state.work += steps
    return k if by_row or not k else nodes[k].twin


@ordered_subroutine
def _link(nodes: Table, state: Item, line: Item, other: Item, value: float) -> None:
    """Put a new node at the head of a line. New nodes come in pairs, the odd one first."""
    k, node = state.nodes, nodes[state.nodes]
    node.value, node.line, node.twin = value, other.index, k + 1 if k & 1 else k - 1
    node.previous, node.next, nodes[line.first].previous = 0, line.first, k
    line.first, state.nodes = k, k + 1
    line.length += 1


@ordered_subroutine
def substitute(w: Workspace, row: Item, record: Item, a: float, implied: bool) -> None:
    """Complete the removal of a column. If its bounds are `implied`, the row is left free."""
    state, nodes, b = w.state[0], w.nodes, row.lower
    record.other, record.a, record.floor, record.ceiling = row.index, a, row.lower, row.upper
    y_size = w.lines[record.line].cost_size / abs(a)
    if record.cost != 0.0:
        y, k = record.cost / a, row.first
        state.offset += y * b
        while k:
            column, value, k = w.lines[nodes[k].line], nodes[k].value, nodes[k].next
            term, inherited = y * value, y_size * abs(value)
            column.cost_size += abs(term)
            column.cost_size = inherited if inherited > column.cost_size else column.cost_size
            column.cost = cancelled(column.cost - term, SUM_ERROR * column.cost_size)
    for entry in range(record.start, record.end):
        target, factor = w.lines[w.log[entry].line], w.log[entry].value / a
        if target.index == row.index:
            continue
        if abs(factor) * row.size > target.size:
            target.size = abs(factor) * row.size
        subtract(target, factor * b, factor * b)
        k = row.first
        while k:
            column, term, k = w.lines[nodes[k].line], factor * nodes[k].value, nodes[k].next
            found = find(nodes, state, target, column)
            if not found:
                _link(nodes, state, target, column, -term)
                _link(nodes, state, column, target, -term)
                continue
            node, twin = nodes[found], nodes[nodes[found].twin]
            node.value = twin.value = node.value - term
            if abs(node.value) <= _CANCELLED * abs(term):
                unlink(nodes, target, node)
                unlink(nodes, column, twin)
            elif abs(node.value) < BLUR * abs(term):
                w.spans[target.index].blur = BLUR * abs(term)
    low, high = (-np.inf, np.inf) if implied else times(a, record.lower, record.upper)
    subtract(row, low, high)


@ordered_subroutine
def within_row(x: float, a: float, rest: float, floor: float, ceiling: float) -> float:
    """The value nearest x for which floor ≤ a·x + rest ≤ ceiling."""
    if rest + a * x < floor:
        return (floor - rest) / a
    return (ceiling - rest) / a if rest + a * x > ceiling else x


@ordered_subroutine
def undo_substitution(record: Item, log: Table, values: Table) -> None:
    column, row, a = values[record.line], values[record.other], record.a
    x = snapped(0.0, record.lower, record.upper, 0.0)
    x = within_row(x, a, row.sum, record.floor, record.ceiling)
    column.value = x = snapped(x, record.lower, record.upper, SUM_ERROR * row.size / abs(a))
    y, noise = row.value, SUM_ERROR * column.size / abs(a)
    row.value = cancelled(y + cancelled(column.sum / a, noise), noise if y else 0.0)
    column.sum = -a * y
    for k in range(record.start, record.end):
        target = values[log[k].line]
        target.sum += log[k].value * (x if log[k].line == record.other else record.floor / a)
        target.size += abs(log[k].value * x)
