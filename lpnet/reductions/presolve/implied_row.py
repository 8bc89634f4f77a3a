"""A side of a row is dropped if the bounds that other rows imply for its columns satisfy it.

Each such bound has a witness, the row that implies it, and counts only while that row is whole.
So no two rows vouch for each other. There is nothing to undo: y has no weight on a missing side.
"""

import numpy as np

from lpnet.core.jit import kernel
from lpnet.reductions.presolve.activity import implied_term
from lpnet.reductions.presolve.rounding import SUM_ERROR, times
from lpnet.reductions.presolve.workspace import Table, Workspace, fields

_IMPLIED = fields("lower upper", "lower_witness upper_witness")


def drop_implied_sides(w: Workspace) -> None:
    _drop_implied_sides(w.lines, w.spans, w.nodes, np.empty(len(w.lines), _IMPLIED))


@kernel
def _drop_implied_sides(lines: Table, spans: Table, nodes: Table, implied: Table) -> None:
    inequalities = 0
    for i in range(len(spans)):
        inequalities += lines[i].lower < lines[i].upper and not lines[i].gone
    if not inequalities:
        return
    for j in range(len(spans), len(lines)):
        column, bounds = lines[j], implied[j]
        bounds.lower, bounds.upper = column.lower, column.upper
        bounds.lower_witness = bounds.upper_witness = j
        k = 0 if column.gone else column.first
        while k:
            a, row, k = nodes[k].value, lines[nodes[k].line], nodes[k].next
            low, high = implied_term(spans[row.index], row.lower, row.upper, column, a)
            lower, upper = times(1 / a, low, high)
            if lower > bounds.lower and not row.dirty:
                bounds.lower, bounds.lower_witness = lower, row.index
            if upper < bounds.upper and not row.dirty:
                bounds.upper, bounds.upper_witness = upper, row.index
    for i in range(len(spans)):
        row = lines[i]
        if row.gone or row.lower == row.upper:
            continue
        was_dirty, row.dirty, k = row.dirty, True, row.first  # a dirty row is no witness
        least = most = 0.0
        while k:
            a, column, bounds = nodes[k].value, lines[nodes[k].line], implied[nodes[k].line]
            lower = column.lower if lines[bounds.lower_witness].dirty else bounds.lower
            upper = column.upper if lines[bounds.upper_witness].dirty else bounds.upper
            low, high = times(a, lower, upper)
            least, most = least + low + SUM_ERROR * abs(low), most + high - SUM_ERROR * abs(high)
            k = nodes[k].next
        above, below = least >= row.lower > -np.inf, most <= row.upper < np.inf
        row.lower, row.upper = -np.inf if above else row.lower, np.inf if below else row.upper
        row.dirty = was_dirty or above or below
        row.moved |= above or below
