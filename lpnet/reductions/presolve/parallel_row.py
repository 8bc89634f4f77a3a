"""A row that is a multiple of another hands its sides over to that one, and takes back the
multiplier of a side that was its own."""

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.bounds import tighten
from lpnet.reductions.presolve.rounding import BLUR, CONFLICT, relative, times
from lpnet.reductions.presolve.workspace import Item, Table


@ordered_subroutine
def rows_agree(state: Item, row: Item, kept: Item, ratio: float) -> bool:
    """Whether a row that is `ratio` times another can hold with it. If not, they make a ray."""
    low, high = times(ratio, kept.lower, kept.upper)
    size = row.size + abs(ratio) * kept.size
    short, over = relative(row.lower - high, size, high), relative(low - row.upper, size, low)
    if short > CONFLICT or over > CONFLICT:
        state.suspect, state.row, state.sign = True, row.index, 1.0 if short > CONFLICT else -1.0
        state.fragile = not (short > BLUR or over > BLUR)
        state.partner, state.weight = kept.index, -ratio * state.sign
    return not state.suspect


@ordered_subroutine
def merge_rows(row: Item, kept: Item, record: Item) -> None:
    tighten(kept, row, record)
    if row.size > abs(record.a) * kept.size:
        kept.size = row.size / abs(record.a)


@ordered_subroutine
def undo_parallel_row(record: Item, values: Table) -> None:
    kept = values[record.other]
    side = record.floor if kept.value > 0 else record.ceiling
    if side == side:
        values[record.line].value, kept.value = kept.value / record.a, 0.0
