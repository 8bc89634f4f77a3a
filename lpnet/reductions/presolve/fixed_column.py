"""A column with equal bounds goes into the bounds of its rows, and into the objective."""

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.bounds import subtract
from lpnet.reductions.presolve.workspace import Item, Table, Workspace


@ordered_subroutine
def fix(w: Workspace, record: Item) -> None:
    w.state[0].offset += record.cost * record.lower
    if record.lower != 0.0:
        for k in range(record.start, record.end):
            term = w.log[k].value * record.lower
            subtract(w.lines[w.log[k].line], term, term)


@ordered_subroutine
def undo_fixed_column(record: Item, log: Table, values: Table, x: float) -> None:
    values[record.line].value = x
    for k in range(record.start, record.end):
        row = values[log[k].line]
        row.sum += log[k].value * x
        row.size += abs(log[k].value * x)
