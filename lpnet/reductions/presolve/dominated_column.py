"""Bounds on the multipliers, beyond the signs that the rows' sides give them.

A singleton column whose term a·x may rise for ever proves y ≤ c/a, and one whose term may fall
proves y ≥ c/a. Within such bounds other columns' reduced costs may keep one sign, so that dual
fixing applies to them, and a row whose multiplier cannot vanish is an equation. There is nothing
to undo: the witness stays in the program, and holds y within the bounds.
"""

import numpy as np

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.workspace import Item, Workspace


@ordered_subroutine
def bound_multiplier(span: Item, column: Item, a: float, low: float, high: float) -> None:
    """Take in what a singleton column proves, whose term ranges from `low` to `high`."""
    y = column.cost / a
    if high == np.inf and y < span.y_upper:
        span.y_upper, span.upper_witness = y, column.index
    if low == -np.inf and y > span.y_lower:
        span.y_lower, span.lower_witness = y, column.index


@ordered_subroutine
def forget_witness(w: Workspace, column: Item, is_fixed: bool) -> None:
    """Before a singleton goes. Unless it is fixed, it leaves its cost to the row, and shifts y."""
    span = w.spans[w.nodes[column.first].line]
    if span.lower_witness == column.index or not is_fixed:
        span.y_lower = -np.inf
    if span.upper_witness == column.index or not is_fixed:
        span.y_upper = np.inf


@ordered_subroutine
def make_tight(row: Item, span: Item) -> None:
    if span.y_lower > 0 and -np.inf < row.lower < row.upper:
        row.upper, row.moved = row.lower, True
    elif span.y_upper < 0 and row.lower < row.upper < np.inf:
        row.lower, row.moved = row.upper, True


@ordered_subroutine
def price_range(row: Item, span: Item, column: Item, a: float) -> tuple[float, float]:
    """The range of a·y, as far as the row and its other columns prove it."""
    lower = 0.0 if row.upper == np.inf else -np.inf
    upper = 0.0 if row.lower == -np.inf else np.inf
    if span.y_lower > lower and span.lower_witness != column.index:
        lower = span.y_lower
    if span.y_upper < upper and span.upper_witness != column.index:
        upper = span.y_upper
    return (a * lower, a * upper) if a > 0 else (a * upper, a * lower)
