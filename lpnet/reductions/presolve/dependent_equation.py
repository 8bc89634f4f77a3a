"""An equation that is a combination of others goes, with y = 0.

An equation with a column of its own among the equations is in no combination, and peeling those
off often leaves none. On the rest, presolve itself is Gaussian elimination once every column is
free, and a dependent equation ends as an empty row. One whose side does not cancel too is kept,
so that the method may spread a rounding error over all the rows, or else find a ray.
"""

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats, Indices, Mask
from lpnet.core.jit import kernel
from lpnet.core.products import Unsigned
from lpnet.core.program import LinearProgram
from lpnet.reductions.presolve.rounding import CONFLICT
from lpnet.reductions.presolve.rules import FREE_COLUMN, REDUNDANT_ROW
from lpnet.reductions.presolve.sweep import settle
from lpnet.reductions.presolve.workspace import Table, Workspace, load, unload

_FEWEST = 100  # equations; among fewer, the search costs more than the rows that it saves
_BUDGET = 15  # steps for each entry. The methods cope with dependent rows, so little is at stake.
_FILL = 10  # the entries that a pivot may add; dependence that needs more is not found in time
_WIDEST = 100  # entries in the average row; with more, a few rows less do not repay a pass


def free_dependent_equations(w: Workspace, program: LinearProgram) -> bool:
    """Take both sides off the dependent equations. Returns whether there were any."""
    if len(w.spans) < _FEWEST:
        return False
    rows = w.lines[: len(w.spans)]
    core = (rows["lower"] == rows["upper"]) & ~rows["gone"]
    if np.count_nonzero(core) < _FEWEST:
        return False
    _peel(w.lines, w.nodes, w.queue, core)
    count, entries = np.count_nonzero(core), rows["length"][core].sum()
    is_network = w.lines["place"][len(rows) :].max() <= 2  # one row to gain in each component
    if count < _FEWEST or entries > _WIDEST * count or is_network:
        return False
    A = unload(w, program)[0].A
    assert isinstance(A, sp.csc_array)
    found = core.nonzero()[0][_dependent(A[core[~rows["gone"]]], rows["lower"][core])]
    rows["lower"][found], rows["upper"][found], rows["dirty"][found] = -np.inf, np.inf, True
    return len(found) > 0


def _dependent(A: sp.csc_array, b: Floats) -> Indices:
    free = np.full(A.shape[1], np.inf)
    w = load(LinearProgram(np.zeros(len(free)), A, b, b, -free, free), _BUDGET * A.nnz)
    settle(w, FREE_COLUMN | REDUNDANT_ROW, _FILL)
    records = w.records[: w.state["records"][0]]
    empty = records[(records["line"] < len(b)) & (records["start"] == records["end"])]
    cancels = np.abs(empty["lower"]) <= CONFLICT * np.abs(b[empty["line"]])
    return empty["line"][cancels].astype(np.intp)


@kernel
def _peel(lines: Table, nodes: Table, stack: Unsigned, core: Mask) -> None:
    """Each column counts its rows in the `core` in its `place`, and is stacked when one is left."""
    height = 0
    for j in range(len(core), len(lines)):
        column = lines[j]
        column.place, k = 0, 0 if column.gone else column.first
        while k:
            column.place, k = column.place + core[nodes[k].line], nodes[k].next
        stack[height] = j
        height += column.place == 1
    while height:
        height -= 1
        k = lines[stack[height]].first
        while k and not core[nodes[k].line]:
            k = nodes[k].next
        if k:
            core[nodes[k].line], k = False, lines[nodes[k].line].first
        while k:
            column, k = lines[nodes[k].line], nodes[k].next
            column.place -= 1
            stack[height] = column.index
            height += column.place == 1
