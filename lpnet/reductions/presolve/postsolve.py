"""Carry a point through the records: back to the original program, or forth for a warm start.

On the way back each line has its value, its sum and that sum's size, as they are in the program of
that moment. So a record needs only its own line's entries.
"""

import numpy as np
from numpy.typing import NDArray

from lpnet.core.arrays import Floats
from lpnet.core.jit import kernel
from lpnet.core.products import Unsigned
from lpnet.reductions.presolve.dual_fixing import satisfying_value
from lpnet.reductions.presolve.fixed_column import undo_fixed_column
from lpnet.reductions.presolve.forcing_row import undo_forcing_row
from lpnet.reductions.presolve.parallel_column import undo_parallel_column
from lpnet.reductions.presolve.parallel_row import undo_parallel_row
from lpnet.reductions.presolve.rules import (
    DUAL_FIXING,
    FIXED_COLUMN,
    FORCING_ROW,
    PARALLEL_COLUMN,
    PARALLEL_ROW,
    SINGLETON_ROW,
    SUBSTITUTION,
)
from lpnet.reductions.presolve.singleton_row import undo_singleton_row
from lpnet.reductions.presolve.substitution import undo_substitution
from lpnet.reductions.presolve.workspace import Table


@kernel
def undo(
    start: Unsigned,
    index: Unsigned,
    value: Floats,
    c: Floats,
    kept: NDArray[np.intp],
    records: Table,
    log: Table,
    values: Table,
    m: int,
    ordinary: float,
    is_ray: bool,
) -> None:
    """Pop the records, from the values of the kept lines. A ray knows no costs, and has no x."""
    for j in range(len(c)):
        column = values[kept[len(kept) - len(c) + j]]
        column.sum = 0.0 if is_ray else c[j]
        for k in range(start[j], start[j + 1]):
            row = values[kept[index[k]]]
            row.sum += value[k] * column.value
            row.size += abs(value[k] * column.value)
            column.sum -= value[k] * row.value
            column.size += abs(value[k] * row.value)
    for r in range(len(records) - 1, -1, -1):
        record = records[r]
        kind, line, total = record.kind, values[record.line], 0.0
        for k in range(record.start, record.end):
            if log[k].line != record.other or record.line < m:  # not a substitution's pivot
                term = log[k].value * values[log[k].line].value
                total += term
                line.size += abs(term)
        line.sum = total if record.line < m else -total if is_ray else record.cost - total
        if kind == SUBSTITUTION:
            undo_substitution(record, log, values)
        elif kind == SINGLETON_ROW:
            undo_singleton_row(record, values, is_ray)
        elif kind == FORCING_ROW:
            undo_forcing_row(record, log, values, ordinary)
        elif kind == PARALLEL_ROW:
            undo_parallel_row(record, values)
        elif kind == PARALLEL_COLUMN:
            undo_parallel_column(record, values)
        elif kind & (FIXED_COLUMN | DUAL_FIXING):
            x = record.lower if kind == FIXED_COLUMN else satisfying_value(r, records, log, values)
            undo_fixed_column(record, log, values, x)


@kernel
def redo(records: Table, log: Table, values: Floats) -> None:
    """Turn each line's y or x into what it is in the presolved program."""
    for r in range(len(records)):
        record = records[r]
        if record.kind & (PARALLEL_ROW | PARALLEL_COLUMN):
            values[record.other] += record.a * values[record.line]
        elif record.kind == SUBSTITUTION:
            reduced = record.cost
            for k in range(record.start, record.end):
                reduced -= log[k].value * values[log[k].line]
            values[record.other] = -reduced / record.a
