"""What a row's value can be, given the bounds of its columns, and what that implies for them."""

import numpy as np

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.dominated_column import bound_multiplier
from lpnet.reductions.presolve.rounding import plus, times, without
from lpnet.reductions.presolve.rules import DOMINATED_COLUMN
from lpnet.reductions.presolve.workspace import Item, Workspace, touch


@ordered_subroutine
def measure(w: Workspace, row: Item, span: Item) -> None:
    """Fill in the row's span."""
    y_lower, y_upper = span.y_lower, span.y_upper
    rise = fall = (0.0, 0.0, row.size)
    largest, smallest = 0.0, np.inf
    span.y_lower, span.y_upper = -np.inf, np.inf
    k = row.first
    while k:
        node = w.nodes[k]
        a, column, k = node.value, w.lines[node.line], node.next
        low, high = times(a, column.lower, column.upper)
        rise, fall = plus(rise, high), plus(fall, -low)
        largest = abs(a) if abs(a) > largest else largest
        smallest = abs(a) if abs(a) < smallest else smallest
        if column.length == 1 and w.state[0].rules & DOMINATED_COLUMN:
            bound_multiplier(span, column, a, low, high)
    span.rise_peak, span.rise, span.rise_size = rise
    span.fall_peak, span.fall, span.fall_size = fall
    span.largest, span.smallest = largest, smallest
    row.moved |= span.y_lower > y_lower or span.y_upper < y_upper


@ordered_subroutine
def implied_term(
    span: Item, floor: float, ceiling: float, column: Item, a: float
) -> tuple[float, float]:
    """The range that a row with these sides leaves to the term a·x. An open end may be NaN."""
    low, high = times(a, column.lower, column.upper)
    return (
        floor - without((span.rise_peak, span.rise, span.rise_size), high),
        ceiling + without((span.fall_peak, span.fall, span.fall_size), -low),
    )


@ordered_subroutine
def implies(span: Item, floor: float, ceiling: float, column: Item, a: float) -> tuple[bool, bool]:
    """Whether a row with these sides implies the column's lower bound, and its upper one."""
    low, high = implied_term(span, floor, ceiling, column, a)
    if a > 0:
        return low >= a * column.lower > -np.inf, high <= a * column.upper < np.inf
    return high <= a * column.lower < np.inf, low >= a * column.upper > -np.inf


@ordered_subroutine
def tell_columns(w: Workspace, row: Item, span: Item) -> None:
    """Have those columns looked at for which a row that has changed may make a difference."""
    floor = row.upper if row.upper < np.inf else row.lower  # the most that a tight row implies
    ceiling = row.lower if row.lower > -np.inf else row.upper
    k = row.first
    while k:
        a, column, k = w.nodes[k].value, w.lines[w.nodes[k].line], w.nodes[k].next
        if not column.dirty:
            lower, upper = implies(span, floor, ceiling, column, a)
            if row.moved or column.hopeful or lower or upper:
                touch(w.queue, w.state[0], column)
