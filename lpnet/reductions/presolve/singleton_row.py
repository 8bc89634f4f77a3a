"""A row with one entry becomes a bound on its column.

On the way back the row takes over the column's reduced cost, if that prices a bound of its own.
"""

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.bounds import tighten
from lpnet.reductions.presolve.rounding import SUM_ERROR
from lpnet.reductions.presolve.workspace import Item, Table, Workspace


@ordered_subroutine
def make_bound(w: Workspace, row: Item, record: Item) -> None:
    entry = w.log[record.start]
    record.a = entry.value
    tighten(w.lines[entry.line], row, record)


@ordered_subroutine
def undo_singleton_row(record: Item, values: Table, is_ray: bool) -> None:
    column = values[record.other]
    bound = record.floor if column.sum > 0 else record.ceiling
    # Far from the bound, a reduced cost is an error, and as a multiplier it would widen the gap.
    near = bound == bound if is_ray else abs(column.value - bound) <= 2 * abs(column.value)
    if near and abs(column.sum) > SUM_ERROR * column.size:
        values[record.line].value, column.sum = column.sum / record.a, 0.0
