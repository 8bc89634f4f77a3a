"""A column whose bounds its rows imply is substituted, and takes the pivot row with it.

That row is an equation, or it may be taken for one: the free column's reduced cost vanishes, and
the bounds on the other multipliers then leave this one a single sign.
"""

import numpy as np

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.activity import implies
from lpnet.reductions.presolve.dominated_column import price_range
from lpnet.reductions.presolve.rounding import Sum, without
from lpnet.reductions.presolve.substitution import SPREAD, affordable, find
from lpnet.reductions.presolve.workspace import Item, Workspace

_PIVOT = 1e-2  # of the largest entry in its row or in its column; less would amplify errors
_NARROW = 12  # entries that the row or else the column may have, which bounds one step's work


@ordered_subroutine
def free_pivot(
    w: Workspace, column: Item, rise: Sum, fall: Sum, implied: tuple[bool, bool], largest: float
) -> int:
    """The column's node for the shortest row that may take it out, made an equation; or 0.

    `rise` and `fall` are the most that Aᵀy and −Aᵀy can be. `implied` tells which of the column's
    bounds are known to be idle, and `largest` is its largest entry.
    """
    best, shortest, tight, k = 0, np.inf, 0.0, column.first
    while k:
        node = w.nodes[k]
        a, row, span = node.value, w.lines[node.line], w.spans[node.line]
        candidate, k = k, node.next
        if row.dirty or row.length >= shortest:
            continue
        if column.length > 1 and (
            (abs(a) < _PIVOT * span.largest and abs(a) < _PIVOT * largest)
            or span.smallest < SPREAD * span.largest
        ):
            continue
        b = row.lower
        if row.lower < row.upper:
            low, high = price_range(row, span, column, a)
            if column.cost >= without(rise, high):  # a·y ≥ 0
                b = row.lower if a > 0 else row.upper
            elif -column.cost >= without(fall, -low):
                b = row.upper if a > 0 else row.lower
            else:
                continue
        lower, upper = implies(span, b, b, column, a)
        if (lower or implied[0]) and (upper or implied[1]) and abs(b) < np.inf:
            best, shortest, tight = candidate, row.length, b
    if not best:
        return 0
    row = w.lines[w.nodes[best].line]
    if not (affordable(w, row, column) and _fills_little(w, row, column)):
        column.hopeful = column.refused = True
        return 0
    row.lower = row.upper = tight
    return best


@ordered_subroutine
def _fills_little(w: Workspace, row: Item, column: Item) -> bool:
    """Whether the matrix would gain no more entries than the state's `fill` allows."""
    state, nodes = w.state[0], w.nodes
    allowed = state.fill + row.length + column.length - 1
    if (row.length - 1) * (column.length - 1) <= allowed:
        return True
    if row.length > _NARROW and column.length > _NARROW:
        return False
    k = column.first
    while k:
        target, k, entry = w.lines[nodes[k].line], nodes[k].next, row.first
        while entry and target.index != row.index:
            allowed -= not find(nodes, state, target, w.lines[nodes[entry].line])
            if allowed < 0:
                return False
            entry = nodes[entry].next
    return True
