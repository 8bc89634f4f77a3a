"""A singleton column becomes the slack of its row: without a cost in any row, else in an equation.

An equation can serve other substitutions as a pivot, so its slack is a rule apart, tried last.
"""

import numpy as np

from lpnet.core.jit import ordered_subroutine
from lpnet.reductions.presolve.rules import EQUATION_SLACK, SLACK_COLUMN
from lpnet.reductions.presolve.workspace import Item, Workspace

# How many times its own cost the slack may add to another column's, or to the typical one.
# A penalty that is spread over a row would drown the costs there, and is seldom paid.
_SPREAD_COST = 10.0


@ordered_subroutine
def is_slack(w: Workspace, column: Item) -> bool:
    state, node = w.state[0], w.nodes[column.first]
    row = w.lines[node.line]
    if row.lower < row.upper:
        return bool(column.cost == 0.0 and state.rules & SLACK_COLUMN)
    if not state.rules & EQUATION_SLACK:
        return False
    if column.cost == 0.0:
        return True
    if column.upper - column.lower < np.inf:  # its row would have two sides, and prove no sign
        return False
    added = abs(column.cost / node.value) * w.spans[node.line].largest
    return bool(not row.dirty and added <= _SPREAD_COST * state.typical_cost)
