"""An equation in two columns gives one in terms of the other, and is left as a singleton row."""

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.substitution import SPREAD, affordable
from lpnet.reductions.presolve.workspace import Item, Workspace

_PIVOT = 1e-3  # of the other entry; a smaller pivot would amplify the other column's error


@ordered_subroutine
def doubleton_pivot(w: Workspace, row: Item) -> int:
    """The row's node for the column that should go, or 0. The shorter one moves fewer entries."""
    k = row.first
    other = w.nodes[k].next
    if w.lines[w.nodes[other].line].length < w.lines[w.nodes[k].line].length:
        k, other = other, k
    ratio = abs(w.nodes[k].value / w.nodes[other].value)
    if ratio < _PIVOT:
        k = other
    if SPREAD <= ratio <= 1 / SPREAD and affordable(w, row, w.lines[w.nodes[k].line]):
        return k
    return 0
