"""The rules, as bits of a set. A record's kind is the rule that pushed it."""

import numpy as np

# NumPy's integers, since numba compiles a subroutine anew for each plain constant that it is given.
(
    REDUNDANT_ROW,
    SINGLETON_ROW,
    FORCING_ROW,
    FIXED_COLUMN,
    DUAL_FIXING,
    DOMINATED_COLUMN,
    SLACK_COLUMN,
    EQUATION_SLACK,
    FREE_COLUMN,
    DOUBLETON_EQUATION,
    IMPLIED_ROW,
    PARALLEL_ROW,
    PARALLEL_COLUMN,
    DEPENDENT_EQUATION,
    SUBSTITUTION,
) = 1 << np.arange(15, dtype=np.int64)
ALL = 2 * SUBSTITUTION - 1
# Those that combine no two rows, and so cannot heap the rounding of several rows' data on one.
PLAIN = REDUNDANT_ROW | SINGLETON_ROW | FORCING_ROW | FIXED_COLUMN | DUAL_FIXING | SLACK_COLUMN
