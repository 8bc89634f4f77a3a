"""What a row's value can be, given the bounds of its columns, and what that implies for them."""

import numpy as np

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.dominated_column import bound_multiplier
from lpnet.reductions.presolve.rounding import plus, times, without
from lpnet.reductions.presolve.rules import DOMINATED_COLUMN
from lpnet.reductions.presolve.workspace import Item, Workspace, touch


@ordered_subroutine
def measure(w: Workspace, row: Item, span: Item) -> None:
    """Fill in the row's span, and have its columns looked at in that light."""
    state = w.state[0]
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
        if column.length == 1 and state.rules & DOMINATED_COLUMN:
            bound_multiplier(span, column, a, low, high)
        touch(w.queue, state, column)
    span.rise_peak, span.rise, span.rise_size = rise
    span.fall_peak, span.fall, span.fall_size = fall
    span.largest, span.smallest = largest, smallest


@ordered_subroutine
def implies(span: Item, floor: float, ceiling: float, column: Item, a: float) -> tuple[bool, bool]:
    """Whether a row with these sides implies the column's lower bound, and its upper one."""
    low, high = times(a, column.lower, column.upper)
    above = floor - without((span.rise_peak, span.rise, span.rise_size), high) >= low
    below = ceiling + without((span.fall_peak, span.fall, span.fall_size), -low) <= high
    return (above, below) if a > 0 else (below, above)
