"""The order in which the rules are tried."""

from lpnet.core.program import LinearProgram
from lpnet.reductions.presolve.dependent_equation import free_dependent_equations
from lpnet.reductions.presolve.implied_row import drop_implied_sides
from lpnet.reductions.presolve.parallel import merge_parallel
from lpnet.reductions.presolve.rules import DEPENDENT_EQUATION, EQUATION_SLACK, IMPLIED_ROW
from lpnet.reductions.presolve.sweep import settle
from lpnet.reductions.presolve.workspace import Workspace

_SINGLETONS_ONLY = -(1 << 40)  # a fill that no other column meets
_FILL = 10  # the entries that a substitution may add, which a row and a column less are worth
_MAX_ROUNDS = 5  # of the rules that pass over the whole matrix
_WORTH_A_ROUND = 0.01  # the share of the lines that must have gone since the last began


def apply_rules(w: Workspace, program: LinearProgram, rules: int) -> None:
    """Implications are followed first, as only their inverses withstand huge prices.

    Then come the substitutions that add no entry, and equations are last to lose their slacks.
    """
    early, state = rules & ~EQUATION_SLACK, w.state[0]
    if not (settle(w, early, _SINGLETONS_ONLY) and settle(w, early, fill=0)):
        return
    for round_ in range(_MAX_ROUNDS):
        before = state["records"]
        if rules & IMPLIED_ROW:
            drop_implied_sides(w)
        merge_parallel(w, rules)
        if not ((round_ or settle(w, early, _FILL)) and settle(w, rules, _FILL)):
            return
        if state["records"] - before <= _WORTH_A_ROUND * (len(w.lines) - before):
            break
    if rules & DEPENDENT_EQUATION and free_dependent_equations(w, program):
        settle(w, rules, _FILL)
