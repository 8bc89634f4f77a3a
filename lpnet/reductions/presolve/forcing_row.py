"""A row that is met only with every column at a bound fixes them all.

Its multiplier is the least that gives each of their reduced costs the sign of its bound.
"""

import numpy as np

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.rounding import SUM_ERROR
from lpnet.reductions.presolve.workspace import Item, Table, Workspace


@ordered_subroutine
def forced_sign(row: Item, span: Item) -> float:
    """The sign of a forcing row's multiplier, and 0 for any other row."""
    rise, fall = span.rise_peak + span.rise, span.fall_peak + span.fall
    if fall - SUM_ERROR * (span.fall_size + abs(span.fall_peak)) <= -row.upper:
        return -1.0
    return 1.0 if rise - SUM_ERROR * (span.rise_size + abs(span.rise_peak)) <= row.lower else 0.0


@ordered_subroutine
def force(w: Workspace, record: Item, sign: float) -> None:
    record.a = sign
    for k in range(record.start, record.end):
        column = w.lines[w.log[k].line]
        column.lower = column.upper = column.upper if sign * w.log[k].value > 0 else column.lower
        column.moved = True


@ordered_subroutine
def undo_forcing_row(record: Item, log: Table, values: Table, ordinary: float) -> None:
    """Prices beyond `ordinary` are rounded to the safe side: they can double along a chain."""
    sign, y = record.a, 0.0
    for k in range(record.start, record.end):
        a, column = log[k].value, values[log[k].line]
        reduced = column.sum
        if column.size > ordinary:
            reduced += np.copysign(SUM_ERROR * column.size, sign * a)
        elif abs(reduced) <= SUM_ERROR * column.size:
            continue
        if sign * reduced / a > sign * y:
            y = reduced / a
    values[record.line].value = y
    for k in range(record.start, record.end):
        column = values[log[k].line]
        column.sum -= log[k].value * y
        column.size += abs(log[k].value * y)
