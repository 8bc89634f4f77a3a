"""A column whose reduced cost has one sign, whatever the multipliers, goes to that sign's bound.

If there is no such bound, a column that gains by moving makes the program suspect. One without a
cost can satisfy all its rows, which go with it. On the way back it moves just far enough for that.
"""

import numpy as np

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.rounding import BLUR, CONFLICT, Sum, relative, snapped, without
from lpnet.reductions.presolve.substitution import within_row
from lpnet.reductions.presolve.workspace import Item, Table, Workspace

# A column that gains nothing is not sent to a bound beyond this, if its other bound is smaller:
# such a bound stands for infinity, and would swamp its rows.
_DISTANT = 1e6


@ordered_subroutine
def fix_by_sign(state: Item, column: Item, rise: Sum, fall: Sum) -> bool:
    """Fix a column, given the most that Aᵀy and −Aᵀy can be. True if it has no bound nor cost."""
    cost, lower, upper = column.cost, column.lower, column.upper
    may_fall, may_rise = cost >= without(rise, 0.0), -cost >= without(fall, 0.0)
    if not (may_fall or may_rise):
        return False
    x, other = (lower, upper) if may_fall else (upper, lower)
    peak, rest, size = rise if may_fall else fall
    gain = relative((cost if may_fall else -cost) - peak - rest, size, peak)
    gains = gain > CONFLICT
    if may_fall and may_rise:
        x = snapped(0.0, lower, upper, 0.0)
    elif abs(x) == np.inf:
        state.suspect, state.fragile = gains, gains and gain < BLUR
        return bool(cost == 0.0)
    elif not gains and abs(x) > _DISTANT and abs(x) > abs(other):
        return False
    column.lower = column.upper = x
    return False


@ordered_subroutine
def frees_its_rows(w: Workspace, column: Item) -> bool:
    """Whether the column can rise or fall for ever, with no side of a row in its way."""
    falls, rises, k = column.lower == -np.inf, column.upper == np.inf, column.first
    while k:
        a, row, k = w.nodes[k].value, w.lines[w.nodes[k].line], w.nodes[k].next
        falls &= abs(row.lower if a > 0 else row.upper) == np.inf
        rises &= abs(row.upper if a > 0 else row.lower) == np.inf
    return bool(falls or rises)


@ordered_subroutine
def satisfying_value(index: int, records: Table, log: Table, values: Table) -> float:
    """The x nearest zero that meets all the column's rows, whose records follow its own."""
    record = records[index]
    x = snapped(0.0, record.lower, record.upper, 0.0)
    for k in range(record.start, record.end):
        index += 1
        row = records[index]
        x = within_row(x, log[k].value, values[row.line].sum, row.lower, row.upper)
    return x
