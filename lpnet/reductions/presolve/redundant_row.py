"""A row that its columns' bounds already satisfy goes, with y = 0. Empty rows are such.

One that they cannot satisfy is a contradiction, and its multiplier starts a Farkas ray.
"""

import numpy as np

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.rounding import BLUR, CONFLICT, relative, without
from lpnet.reductions.presolve.workspace import Item


@ordered_subroutine
def contradicts(state: Item, row: Item, span: Item) -> bool:
    """A row of which substitutions have left only a blur counts too: nothing in it is sure."""
    short = relative(row.lower - span.rise_peak - span.rise, span.rise_size, span.rise_peak)
    over = relative(-row.upper - span.fall_peak - span.fall, span.fall_size, span.fall_peak)
    if short > CONFLICT or over > CONFLICT or 0 < span.largest < span.blur:
        state.suspect, state.row, state.sign = True, row.index, 1.0 if short > CONFLICT else -1.0
        state.fragile = not (short > BLUR or over > BLUR) or 0 < span.largest < span.blur
    return bool(state.suspect)


@ordered_subroutine
def is_redundant(row: Item, span: Item) -> bool:
    """If only one side of the row is redundant, that side is dropped."""
    above = -without((span.fall_peak, span.fall, span.fall_size), 0.0) >= row.lower
    below = without((span.rise_peak, span.rise, span.rise_size), 0.0) <= row.upper
    if row.lower < row.upper:
        row.moved |= (above and row.lower > -np.inf) or (below and row.upper < np.inf)
        row.lower, row.upper = -np.inf if above else row.lower, np.inf if below else row.upper
    return bool(
        row.length == 0 or ((above or row.lower == -np.inf) and (below or row.upper == np.inf))
    )
