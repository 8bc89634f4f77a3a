"""The order in which the rules are tried."""

from lpnet.core.limits import checkpoint
from lpnet.reductions.presolve.parallel import merge_parallel
from lpnet.reductions.presolve.rules import EQUATION_SLACK
from lpnet.reductions.presolve.sweep import sweep
from lpnet.reductions.presolve.workspace import Workspace

_MAX_SWEEPS = 10  # in a row; only very long lines need a second
_MAX_ROUNDS = 3  # of the search for parallel lines; each is a pass, and few gain after the second
# The entries that one substitution may add to the matrix. Those that add none go first.
_FILL = 10


def settle(w: Workspace, rules: int, fill: int, afresh: bool) -> bool:
    """Sweep until nothing changes. False if the program is suspect."""
    for _ in range(_MAX_SWEEPS):
        checkpoint()
        if not sweep(w, rules, fill, afresh):
            break
        afresh = False
    return not w.state["suspect"][0]


def apply_rules(w: Workspace, rules: int) -> None:
    early = rules & ~EQUATION_SLACK
    if not settle(w, early, -1, False):
        return
    merge_parallel(w, rules)
    if not (settle(w, early, _FILL, True) and settle(w, rules, _FILL, True)):
        return
    for _ in range(_MAX_ROUNDS):
        if not (merge_parallel(w, rules) and settle(w, rules, _FILL, False)):
            return
