"""Try the rules that look at one line, on every line that has changed, until none has.

Changed lines wait in a queue, so a chain of implications takes one sweep in whatever order it was
written. A long line may be touched by every link, and after a while it waits for the next sweep.
"""

import numpy as np

from lpnet.core.jit import kernel, ordered_subroutine
from lpnet.core.limits import checkpoint
from lpnet.reductions.presolve.activity import implies, measure, tell_columns
from lpnet.reductions.presolve.dominated_column import forget_witness, make_tight, price_range
from lpnet.reductions.presolve.doubleton_equation import doubleton_pivot
from lpnet.reductions.presolve.dual_fixing import fix_by_sign, frees_its_rows
from lpnet.reductions.presolve.fixed_column import fix
from lpnet.reductions.presolve.forcing_row import force, forced_sign
from lpnet.reductions.presolve.free_column import free_pivot
from lpnet.reductions.presolve.redundant_row import contradicts, is_redundant
from lpnet.reductions.presolve.rounding import plus
from lpnet.reductions.presolve.rules import (
    DOUBLETON_EQUATION,
    DUAL_FIXING,
    FIXED_COLUMN,
    FORCING_ROW,
    FREE_COLUMN,
    REDUNDANT_ROW,
    SINGLETON_ROW,
    SUBSTITUTION,
)
from lpnet.reductions.presolve.singleton_row import make_bound
from lpnet.reductions.presolve.slack_column import is_slack
from lpnet.reductions.presolve.substitution import substitute
from lpnet.reductions.presolve.workspace import Item, Workspace, remove, touch

_MAX_SWEEPS = 10  # in a row; only long lines need a second
_LONG = 50  # entries; a look at a shorter line costs too little to be rationed
_PATIENCE = 2  # passes over the matrix that a sweep may spend on second looks at long lines
_PASSES = 20  # the most that a sweep spends in all, which keeps presolve's time linear
_SLICE = 10**8  # steps, about a second, after which it returns so that a time limit is heard


def settle(w: Workspace, rules: int, fill: int) -> bool:
    """Sweep until nothing changes. False if the program is suspect."""
    for _ in range(_MAX_SWEEPS):
        checkpoint()
        waits, suspect = _sweep(w, rules, fill)
        if suspect or not waits:
            break
    return not suspect


@kernel
def _sweep(w: Workspace, rules: int, fill: int) -> tuple[bool, bool]:
    """Returns whether lines still wait, and whether the program is suspect."""
    state, lines, m = w.state[0], w.lines, len(w.spans)
    more_fill, more_rules = fill != state.fill, rules != state.rules
    state.rules, state.fill, state.head, state.tail = rules, fill, 0, 0
    for i in range(len(lines)):
        line = lines[i]
        has_hope = (more_fill and line.refused) or (
            more_rules and line.hopeful and line.length == 1
        )
        if (line.dirty or has_hope) and not line.gone:
            line.dirty = False
            touch(w.queue, state, line)
    size, first_looks = state.nodes + len(lines) + 1000, state.tail
    patience = _PATIENCE * size
    end = state.work + (_PASSES * size if _PASSES * size < _SLICE else _SLICE)
    waits, at_once = False, -1
    while state.head < state.tail or at_once >= 0:
        if state.suspect or state.work > end:
            return True, state.suspect
        if at_once >= 0:  # a pivot row, which keeps its place in the queue
            line, at_once = lines[at_once], -1
        else:
            line = lines[w.queue[state.head & (len(w.queue) - 1)]]
            state.head += 1
            if line.gone:
                continue
            is_fixed = line.index >= m and line.lower == line.upper
            if line.length > _LONG and state.head > first_looks and not is_fixed:
                patience -= line.length
                if patience < 0:
                    waits = True
                    continue
            line.dirty = False
        state.work += line.length + 1

        pivot, sign, row = 0, 0.0, line
        if line.index < m:
            rule, pivot, sign = _rule_for_row(w, line)
        else:
            rule, pivot = _rule_for_column(w, line)
        if not rule:
            continue
        if rule == DOUBLETON_EQUATION:
            line = lines[w.nodes[pivot].line]
        elif pivot:
            row = lines[w.nodes[pivot].line]
        if line.length == 1 and line.index >= m:
            forget_witness(w, line, rule == FIXED_COLUMN)
        record = remove(w, line, SUBSTITUTION if pivot else rule)
        if pivot:
            substitute(w, row, record, w.nodes[pivot].value, rule == FREE_COLUMN)
            at_once = -1 if rule == SUBSTITUTION else row.index
        elif rule == SINGLETON_ROW:
            make_bound(w, line, record)
        elif rule == FORCING_ROW:
            force(w, record, sign)
        elif rule == FIXED_COLUMN:
            fix(w, record)
        elif rule == DUAL_FIXING:
            for k in range(record.start, record.end):
                remove(w, lines[w.log[k].line], REDUNDANT_ROW)
    return waits, state.suspect


@ordered_subroutine
def _rule_for_row(w: Workspace, row: Item) -> tuple[int, int, float]:
    """The rule that applies or 0, its pivot, and the sign of a forcing row's multiplier."""
    state, span = w.state[0], w.spans[row.index]
    measure(w, row, span)
    if contradicts(state, row, span):
        return 0, 0, 0.0
    if state.rules & REDUNDANT_ROW and is_redundant(row, span):
        return REDUNDANT_ROW, 0, 0.0
    sign = forced_sign(row, span)
    if sign and state.rules & FORCING_ROW:
        return FORCING_ROW, 0, sign
    if row.length == 1 and state.rules & SINGLETON_ROW:
        return SINGLETON_ROW, 0, 0.0
    make_tight(row, span)
    if row.length == 2 and row.lower == row.upper and state.rules & DOUBLETON_EQUATION:
        pivot = doubleton_pivot(w, row)
        if pivot:
            return DOUBLETON_EQUATION, pivot, 0.0
    if state.columns_seen:
        tell_columns(w, row, span)
    row.moved = False
    return 0, 0, 0.0


@ordered_subroutine
def _rule_for_column(w: Workspace, column: Item) -> tuple[int, int]:
    """The rule that applies or 0, and its pivot."""
    state = w.state[0]
    state.columns_seen = True
    if column.lower == column.upper and state.rules & FIXED_COLUMN:
        return FIXED_COLUMN, 0
    rise = fall = (0.0, 0.0, column.cost_size)
    lower_implied, upper_implied = column.lower == -np.inf, column.upper == np.inf
    largest, in_equation, k = 0.0, False, column.first
    while k:
        node = w.nodes[k]
        a, row, span, k = node.value, w.lines[node.line], w.spans[node.line], node.next
        if column.moved:
            touch(w.queue, state, row)
        low, high = price_range(row, span, column, a)
        rise, fall = plus(rise, high), plus(fall, -low)
        largest = abs(a) if abs(a) > largest else largest
        in_equation |= row.lower == row.upper
        if not (row.dirty or (lower_implied and upper_implied)):
            lower, upper = implies(span, row.lower, row.upper, column, a)
            lower_implied, upper_implied = lower_implied | lower, upper_implied | upper
    column.moved = column.refused = False
    may_be_tight = rise[1] < np.inf or fall[1] < np.inf
    is_free = lower_implied and upper_implied
    column.hopeful = (is_free and (in_equation or may_be_tight)) or column.length == 1
    if state.rules & DUAL_FIXING and column.lower < column.upper:
        if fix_by_sign(state, column, rise, fall) and frees_its_rows(w, column):
            return DUAL_FIXING, 0
        if column.lower == column.upper:
            return FIXED_COLUMN, 0
    if column.length == 1 and is_slack(w, column):
        return SUBSTITUTION, column.first
    if state.rules & FREE_COLUMN and (column.hopeful or may_be_tight):
        pivot = free_pivot(w, column, rise, fall, (lower_implied, upper_implied), largest)
        if pivot:
            return FREE_COLUMN, pivot
    return 0, 0
