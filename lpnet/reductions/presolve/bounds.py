"""Changes to a line's bounds, which several rules make."""

import numpy as np

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.rounding import SUM_ERROR, cancelled
from lpnet.reductions.presolve.workspace import Item

_BOUND_ERROR = 1e-15  # of its terms; a bound is data, so only its last digits are taken for zero


@ordered_subroutine
def subtract(line: Item, low: float, high: float) -> None:
    """Take a term that ranges from `low` to `high` out of the line's value."""
    line.size += low if low > 0 else -high if high < 0 else 0.0
    line.lower = cancelled(line.lower - high, _BOUND_ERROR * (line.size + abs(high)))
    line.upper = cancelled(line.upper - low, _BOUND_ERROR * (line.size + abs(low)))


@ordered_subroutine
def tighten(line: Item, row: Item, record: Item) -> None:
    """Give a line the bounds of a row that is `record.a` times it. Bounds that cross just meet.

    The record's `floor` and `ceiling` are the bounds that came from the row, or else NaN.
    """
    a = record.a
    low, high = (row.lower / a, row.upper / a) if a > 0 else (row.upper / a, row.lower / a)
    size = row.size / abs(a)
    record.other, record.floor, record.ceiling = line.index, np.nan, np.nan
    if low > line.lower:
        meets = low > line.upper - SUM_ERROR * (size + abs(low))
        record.floor = line.lower = line.upper if meets else low
        line.moved = True
    if high < line.upper:
        meets = high < line.lower + SUM_ERROR * (size + abs(high))
        record.ceiling = line.upper = line.lower if meets else high
        line.moved = True
