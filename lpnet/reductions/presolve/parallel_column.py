"""A column that is s times another has the reduced cost d = δ + s·d′, where δ = c − s·c′.

If δ = 0, the two become one variable x′ + s·x, which is split again on the way back. Otherwise a
missing bound of one gives its reduced cost a sign, and with it perhaps the other's, which is fixed.
"""

import numpy as np

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.bounds import subtract
from lpnet.reductions.presolve.rounding import SUM_ERROR, snapped, times
from lpnet.reductions.presolve.substitution import within_row
from lpnet.reductions.presolve.workspace import Item, Table


@ordered_subroutine
def excess_cost(column: Item, other: Item, ratio: float) -> float:
    """δ, for a column that is `ratio` times the other."""
    excess = column.cost - ratio * other.cost
    size = abs(column.cost) + column.cost_size + abs(ratio) * other.cost_size
    return 0.0 if abs(excess) <= SUM_ERROR * size else excess


@ordered_subroutine
def fix_if_dominated(column: Item, other: Item, ratio: float, excess: float) -> bool:
    """Fix a column if the other can always take over from it, for less."""
    x = column.lower if excess > 0 else column.upper
    if abs(other.upper if ratio * excess > 0 else other.lower) < np.inf or abs(x) == np.inf:
        return False
    column.lower = column.upper = x
    column.moved = True
    return True


@ordered_subroutine
def merge_columns(kept: Item, record: Item) -> None:
    record.other, record.floor, record.ceiling = kept.index, kept.lower, kept.upper
    low, high = times(-record.a, record.lower, record.upper)
    subtract(kept, low, high)
    kept.moved = True


@ordered_subroutine
def undo_parallel_column(record: Item, values: Table) -> None:
    kept, ratio = values[record.other], record.a
    x = snapped(0.0, record.lower, record.upper, 0.0)
    x = within_row(x, -ratio, kept.value, record.floor, record.ceiling)
    noise = SUM_ERROR * (abs(kept.value) + abs(ratio * x))
    values[record.line].value = x = snapped(x, record.lower, record.upper, noise / abs(ratio))
    kept.value = snapped(kept.value - ratio * x, record.floor, record.ceiling, noise)
